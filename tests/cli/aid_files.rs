//! Wheels and GNSS in folders, bags and KITTI drives.

use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};

use serde::Serialize;
use serde_json::{Value, json};

use crate::loamd;
use crate::support::*;

/// The messages of each topic in a bag.
const STEPS: u32 = 10;

fn has(list: &Value, words: &str) -> bool {
    list.as_array().unwrap().iter().any(|text| text.as_str().unwrap().contains(words))
}

/// A third of a second of a lidar, and the time in ns at which it starts.
fn short_drive(name: &str) -> (PathBuf, i64) {
    let folder = scratch(name);
    let part = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/formats/log-v2/000000");
    fs::copy(part.join("lidar.pcap"), folder.join("lidar.pcap")).unwrap();
    let samples = fs::read_to_string(part.join("imu.csv")).unwrap();
    (folder, samples.lines().nth(1).unwrap().split(',').next().unwrap().parse().unwrap())
}

fn rows(start_ns: i64, values: &[&str]) -> String {
    values.iter().zip(0..).map(|(values, step)| format!("{},{values}\n", start_ns + step * 50_000_000)).collect()
}

#[test]
fn a_folders_aids_are_summed_up_and_a_broken_one_can_be_left_out() {
    let (folder, start_ns) = short_drive("aid-folder");
    let out = folder.join("out");
    fs::write(folder.join("wheel.csv"), rows(start_ns, &["33", "33", "1e9", "33", "33"])).unwrap();
    let fix = "47.3,8.6,480,0.5,1";
    fs::write(folder.join("gnss.csv"), rows(start_ns, &[",,,,", fix, fix, fix])).unwrap();
    let printed = loamd!["replay", folder, "--out", out].ok();
    assert!(printed.contains("3 fixes, 20.0 Hz, longest gap 0.05 s, typical σ 0.50 m, 1 with no fix"), "{printed}");
    let summary = read_json(&out.join("summary.json"));
    assert_eq!((&summary["wheel"]["samples"], &summary["wheel"]["rejected_samples"]), (&json!(4), &json!(1)));
    assert!(summary["gnss"]["sigma_m"] == 0.5 && has(&summary["problems"], "wheel.scale"), "{summary}");

    fs::write(folder.join("gnss.csv"), rows(start_ns, &["4718.0,836.0"])).unwrap();
    assert!(loamd!["replay", folder, "--out", out].fails(65).contains("gnss.csv: latitude 4718"));
    assert!(!loamd!["replay", folder, "--out", out, "--without", "gnss"].ok().contains("GNSS"));
}

#[test]
fn an_aid_on_another_clock_is_named_and_is_nothing_to_calibrate() {
    let (folder, start_ns) = short_drive("aid-clock");
    fs::write(folder.join("wheel.csv"), rows(start_ns + 18_000_000_000, &["33"; 5])).unwrap();
    let text = loamd!["inspect", folder].ok();
    assert!(
        text.contains("wheel     5 samples") && text.contains("do not overlap") && !text.contains("gnss"),
        "{text}"
    );
    assert!(loamd!["calibrate", folder].fails(65).contains("nothing to calibrate"));
    fs::remove_file(folder.join("lidar.pcap")).unwrap();
    assert!(loamd!["inspect", folder].fails(65).contains("not a recording"));
}

#[test]
fn a_kitti_drives_oxts_are_fixes_only_on_request() {
    let drive = scratch("aid-kitti").join("drive");
    for folder in ["oxts/data", "velodyne_points/data"] {
        fs::create_dir_all(drive.join(folder)).unwrap();
    }
    fs::write(drive.join("../calib_imu_to_velo.txt"), "R: 1 0 0 0 1 0 0 0 1\nT: 0 0 0\n").unwrap();
    let times: String = (1..=3).map(|tenth| format!("2011-09-26 13:00:00.{tenth}\n")).collect();
    for list in ["oxts/timestamps.txt", "velodyne_points/timestamps_start.txt", "velodyne_points/timestamps_end.txt"] {
        fs::write(drive.join(list), &times).unwrap();
    }
    for frame in 0..3 {
        let record = format!("49.0 8.4 114.0 {}0.15 0.03 4 8 4 4 0\n", "0 ".repeat(20));
        fs::write(drive.join(format!("oxts/data/{frame:010}.txt")), record).unwrap();
        let point = [5f32, 1.0, 0.0, 0.5].map(f32::to_le_bytes);
        fs::write(drive.join(format!("velodyne_points/data/{frame:010}.bin")), point.as_flattened()).unwrap();
    }
    let unasked = loamd!["inspect", drive, "--json"].json();
    assert!(unasked["gnss"]["samples"] == 0 && has(&unasked["notes"], "gnss.oxts"), "{unasked}");
    let asked = loamd!["inspect", drive, "--json", "--set", "gnss.oxts=true"].json();
    assert_eq!((&asked["gnss"]["samples"], &asked["gnss"]["sigma_m"]), (&json!(3), &json!(0.15)));
}

#[derive(Serialize)]
struct Header {
    sec: u32,
    nanosec: u32,
    frame_id: &'static str,
}

fn header(step: u32, frame_id: &'static str) -> Header {
    Header { sec: 100, nanosec: step * 10_000_000, frame_id }
}

fn cdr(fields: impl Serialize) -> Vec<u8> {
    [vec![0, 1, 0, 0], cdr_encoding::to_vec::<_, byteorder::LittleEndian>(&fields).unwrap()].concat()
}

struct Topic {
    name: &'static str,
    kind: &'static str,
    messages: Vec<Vec<u8>>,
}

impl Topic {
    fn of(name: &'static str, kind: &'static str, message: impl Fn(u32) -> Vec<u8>) -> Self {
        Self { name, kind, messages: (0..STEPS).map(message).collect() }
    }

    /// It moves a metre with each message.
    fn odometry(name: &'static str, velocity: [f64; 3]) -> Self {
        let covariance = [[0f64; 6]; 6];
        Self::of(name, "nav_msgs/msg/Odometry", |step| {
            let pose = [f64::from(step), 0.0, 0.0, 0.0, 0.0, 0.0, 1.0];
            cdr((header(step, "odom"), "axle", pose, covariance, velocity, [0f64; 3], covariance))
        })
    }

    fn twist(name: &'static str) -> Self {
        Self::of(name, "geometry_msgs/msg/TwistStamped", |step| cdr((header(step, ""), [2f64, 0.0, 0.0], [0f64; 3])))
    }

    /// The first two have no fix.
    fn fixes(name: &'static str, covariance_type: u8) -> Self {
        Self::of(name, "sensor_msgs/msg/NavSatFix", |step| {
            let status: i8 = if step < 2 { -1 } else { 0 };
            let covariance = [0.25, 0.0, 0.0, 0.0, 0.25, 0.0, 0.0, 0.0, 1f64];
            cdr((header(step, "antenna"), status, 1u16, [47.3, 8.6, f64::NAN], covariance, covariance_type))
        })
    }
}

/// With an IMU besides, since aids alone make no recording.
fn bag(name: &str, topics: Vec<Topic>) -> PathBuf {
    let path = scratch(name).join("drive.mcap");
    let imu = Topic::of("/imu", "sensor_msgs/msg/Imu", |step| cdr((header(step, "imu"), [0f64; 27], 9.8, [0f64; 9])));
    let mut writer = mcap::Writer::new(fs::File::create(&path).unwrap()).unwrap();
    for Topic { name, kind, messages } in topics.into_iter().chain([imu]) {
        let schema = writer.add_schema(kind, "ros2msg", b"").unwrap();
        let channel_id = writer.add_channel(schema, name, "cdr", &BTreeMap::new()).unwrap();
        let header = mcap::records::MessageHeader { channel_id, sequence: 0, log_time: 1, publish_time: 1 };
        messages.iter().for_each(|bytes| writer.write_to_known_channel(&header, bytes).unwrap());
    }
    writer.finish().unwrap();
    path
}

fn inspected(topics: Vec<Topic>, name: &str) -> Value {
    loamd!["inspect", bag(name, topics), "--json"].json()
}

#[test]
fn a_wheel_topic_is_taken_unasked_only_if_it_shows_what_it_is() {
    let rolling = [2.0, 0.0, 0.0];
    for topics in [
        vec![Topic::odometry("/odom", rolling)],
        vec![Topic::odometry("/wheel/odom", [2.0, 0.1, 0.0]), Topic::odometry("/odom", [0.0; 3])],
        vec![Topic::twist("/vehicle/speed"), Topic::twist("/wheel/cmd_vel")],
    ] {
        let report = inspected(topics, "aid-taken");
        assert!(report["wheel"]["samples"] == STEPS && report["notes"] == json!([]), "{report}");
    }
    for topic in [
        Topic::odometry("/odom", [0.0; 3]),
        Topic::odometry("/odom", [2.0, 0.01, -0.02]),
        Topic::odometry("/lio/odometry", rolling),
        Topic::odometry("/ground_truth/wheel", rolling),
    ] {
        let report = inspected(vec![topic], "aid-offered");
        assert!(report["wheel"]["samples"] == 0 && has(&report["notes"], "wheel.topic"), "{report}");
    }
    let path = bag("aid-named", vec![Topic::odometry("/lio/odometry", rolling)]);
    assert_eq!(
        loamd!["inspect", path, "--json", "--set", "wheel.topic=/lio/odometry"].json()["wheel"]["samples"],
        STEPS
    );
}

#[test]
fn a_twist_that_is_never_filled_in_is_not_standing_still() {
    let report = inspected(vec![Topic::odometry("/wheel/odom", [0.0; 3])], "aid-unfilled");
    assert!(report["wheel"]["blank_samples"] == STEPS - 1 && has(&report["problems"], "stays zero"), "{report}");
}

#[test]
fn a_lone_topic_of_fixes_is_taken_whatever_is_wrong_in_it() {
    let mut fixes = Topic::fixes("/fix", 2);
    fixes.messages[5].truncate(40);
    let gnss = &inspected(vec![fixes], "aid-fixes")["gnss"];
    let found = ["samples", "blank_samples", "rejected_samples", "sigma_m"].map(|key| gnss[key].as_f64().unwrap());
    assert_eq!(found, [7.0, 2.0, 1.0, 0.5]);
    assert_eq!(inspected(vec![Topic::fixes("/fix", 0)], "aid-fixes")["gnss"]["sigma_m"], 2.5);
    let several = inspected(vec![Topic::fixes("/front/fix", 2), Topic::fixes("/rear/fix", 2)], "aid-fixes");
    assert!(several["gnss"]["samples"] == 0 && has(&several["problems"], "gnss.topic"), "{several}");
}

#[test]
fn aids_are_mounted_by_the_static_transforms() {
    let mounts = Topic::of("/tf_static", "tf2_msgs/msg/TFMessage", |step| {
        let link = |child, x: f64| (header(step, "base_link"), child, [x, 0.0, 0.0, 0.0, 0.0, 0.0, 1.0]);
        cdr(vec![link("imu", 0.5), link("axle", -1.25), link("antenna", 0.75)])
    });
    let path = bag("aid-mounts", vec![mounts, Topic::odometry("/odom", [2.0, 0.0, 0.0]), Topic::fixes("/fix", 2)]);
    let config: toml::Table = loamd!["config", "--recording", path].ok().parse().unwrap();
    assert_eq!(["wheel", "gnss"].map(|id| config[id]["mount"]["xyz"][0].as_float()), [Some(-1.25), Some(0.75)]);
}
