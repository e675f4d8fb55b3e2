//! Real recordings, from `LOAMD_DATA`.

use std::path::Path;
use std::process::Command;

use crate::common::real_data;
use crate::loamd;
use crate::support::*;

#[test]
fn eval_gives_the_published_kitti_figures() {
    let Some(folder) = real_data("kitti-metric") else { return };
    for (sequence, expected) in [("09", "2.607 %, 0.288 deg"), ("10", "2.293 %, 0.369 deg")] {
        let output = loamd![
            "eval",
            folder.join(format!("{sequence}.estimate.txt")),
            folder.join(format!("{sequence}.truth.txt"))
        ]
        .ok();
        assert!(output.contains(expected), "{output}");
    }
}

#[test]
fn captures_are_recognised_and_found_clean() {
    let Some(folder) = real_data("velodyne") else { return };
    for (name, model, packets) in [
        ("vlp16-moving", "VLP-16", 291),
        ("vlp16-gps", "VLP-16", 293),
        ("vlp16-wrong-model-byte", "VLP-16", 84),
        ("hdl32-moving", "HDL-32E", 876),
        ("hdl32", "HDL-32E", 500),
    ] {
        let report = loamd!["inspect", folder.join(format!("{name}.pcap")), "--json"].json();
        assert_eq!((&report["lidar"]["model"], &report["lidar"]["packets"]), (&model.into(), &packets.into()));
        // Under two whole turns are too few to start from.
        let problems = report["problems"].as_array().unwrap();
        let is_short = report["lidar"]["sweeps"].as_u64().unwrap() < 4;
        assert!(
            problems.iter().all(|problem| is_short && problem.to_string().contains("Record for longer")),
            "{report}"
        );
    }
    assert!(loamd!["inspect", folder.join("vlp16-gps.pcap")].ok().contains("PPS locked, at 36.82913, -2.40757"));
    assert!(
        loamd!["export", folder.join("hdl64-old.pcap"), "--out", scratch("uncalibrated")]
            .fails(78)
            .contains("lidar.calibration")
    );
}

fn exported_points(folder: &Path) -> Vec<[f32; 3]> {
    let mut points = Vec::new();
    for bytes in folder.read_dir().unwrap().map(|entry| std::fs::read(entry.unwrap().path()).unwrap()) {
        let body = bytes.windows(12).position(|window| window == b"DATA binary\n").unwrap() + 12;
        points.extend(
            bytes[body..]
                .chunks(22)
                .map(|row| [0, 4, 8].map(|at| f32::from_le_bytes(row[at..at + 4].try_into().unwrap()))),
        );
    }
    points
}

/// VeloView of that time had no vertical offsets for the VLP-16, and treats the HDL-64E's corrections otherwise.
#[test]
fn points_lie_where_veloview_puts_them() {
    let Some(folder) = real_data("velodyne") else { return };
    let calibration = format!("lidar.calibration={}", folder.join("hdl64-old.db.xml").display());
    for (name, setting, tolerance_m) in [("vlp16-moving", "version=1", 0.02), ("hdl64-old", &calibration, 0.12)] {
        let out = scratch(name);
        loamd!["export", folder.join(format!("{name}.pcap")), "--out", out, "--set", setting].ok();
        let ours = exported_points(&out);
        let table = Command::new("unzip").arg("-p").arg(folder.join(format!("{name}.veloview.zip"))).ok();
        let miss = |line: &str| {
            let theirs: Vec<f32> = line.split(',').map(|number| number.parse().unwrap()).collect();
            ours.iter()
                .map(|[x, y, z]| (x - theirs[1]).powi(2) + (y + theirs[0]).powi(2) + (z - theirs[2]).powi(2))
                .fold(f32::MAX, f32::min)
                .sqrt()
        };
        let mut misses: Vec<f32> = table.lines().skip(1).step_by(199).map(miss).collect();
        misses.sort_by(f32::total_cmp);
        assert!(misses[misses.len() * 9 / 10] < tolerance_m, "{name}: {misses:?}");
    }
}

#[test]
fn real_bags_of_every_kind_are_read() {
    let Some(folder) = real_data("bags") else { return };
    for (name, model, points) in [
        ("vlp16-dual", Some("VLP-16"), 59_414),
        ("vlp32c", Some("VLP-32C"), 131_305),
        ("vls128", Some("VLS-128"), 765_932),
        ("pointcloud2-lz4.bag", None, 124_914),
        ("ros1-profile.mcap", None, 262_144),
    ] {
        let report = loamd!["inspect", folder.join(name), "--json"].json();
        assert_eq!((report["lidar"]["model"].as_str(), &report["lidar"]["points"]), (model, &points.into()), "{name}");
    }
    let registered = loamd!["replay", folder.join("pointcloud2-lz4.bag"), "--out", scratch("registered")].fails(65);
    assert!(registered.contains("in a map's or the world's frame"), "{registered}");
    let ouster = folder.join("ros1-profile.mcap");
    let choice = loamd!["replay", ouster, "--out", scratch("choice"), "--set", "camera.intrinsics=[9,9,9,9]"].fails(78);
    assert!(choice.contains("/img_node/noise_image (Image)") && choice.contains("camera.topic=NAME"), "{choice}");

    let bytes = std::fs::read(&ouster).unwrap();
    let cut = scratch("cut").join("cut.mcap");
    std::fs::write(&cut, &bytes[..bytes.len() * 9 / 10]).unwrap();
    assert_eq!(loamd!["inspect", cut, "--json"].json()["cut_off"], true);
}

#[test]
fn demo_follows_a_real_depth_camera() {
    let (Some(source), folder) = (real_data("tum-rpy"), scratch("tum")) else { return };
    for name in ["rgb", "depth", "depth.txt", "rig.toml"] {
        std::os::unix::fs::symlink(source.join(name), folder.join(name)).unwrap();
    }
    std::fs::write(
        folder.join("rgb.txt"),
        std::fs::read_to_string(source.join("rgb.txt")).unwrap().replace(".png", ".jpg"),
    )
    .unwrap();
    loamd!["replay", folder, "--out", folder.join("out"), "--set", "odometry.method=demo"].ok();
    assert!(absolute_error(&folder.join("out/trajectory.tum"), &source.join("truth.tum")) < 0.02);
}

/// The references are float32 in NumPy's format, drawn from what each maker's own decoder gives.
#[test]
fn other_makes_points_lie_where_their_makers_put_them() {
    let Some(folder) = real_data("makes") else { return };
    for (input, calibration, reference, model) in [
        ("ouster/os1-32-legacy.pcap", "", "os1-32-legacy", "OS1-32"),
        ("ouster/os2-128-single.pcap", "", "os2-128-single", "OS2-128"),
        ("ouster/os0-32-dual.pcap", "", "os0-32-dual", "OS0-32"),
        ("ouster/os0-128-window-wrap.pcap", "", "os0-128-window-wrap", "OS0-128"),
        ("ouster/from-bag.bag", "", "from-bag", "OS0-128"),
        (
            "ouster/edge/two-sensors-fragmented.pcap",
            "two-sensors-fragmented.1.json",
            "two-sensors-fragmented.1",
            "OS0-128",
        ),
        (
            "ouster/edge/two-sensors-fragmented.pcap",
            "two-sensors-fragmented.2.json",
            "two-sensors-fragmented.2",
            "OS1-64",
        ),
        ("hesai/xt32.pcap", "xt32.csv", "xt32.firetime", "XT32"),
        ("hesai/xt32m_bag", "xt32m.csv", "xt32m.firetime", "XT32M2X"),
        ("hesai/pandar40p.pcap", "pandar40p.csv", "pandar40p.firetime", "Pandar40P"),
        ("hesai/pandar64.pcap", "pandar64.csv", "pandar64.firetime", "Pandar64"),
        ("hesai/qt64.pcap", "qt64.csv", "qt64.firetime", "QT64"),
        ("robosense/helios5515.pcap", "", "helios5515", "Helios"),
        ("robosense/helios5515_bag", "helios5515.csv", "helios5515", "Helios"),
        ("livox/tele15.pcap", "", "tele15", "Avia or kin"),
    ] {
        let path = folder.join(input);
        let setting = match calibration {
            "" => "version=1".into(),
            file => format!("lidar.calibration={}", path.with_file_name(file).display()),
        };
        assert_eq!(loamd!["inspect", path, "--json", "--set", setting].json()["lidar"]["model"], model);
        let out = scratch("makes");
        loamd!["export", path, "--out", out, "--set", setting].ok();
        let ours = exported_points(&out);
        let theirs = std::fs::read(path.with_file_name(format!("{reference}.reference.npy"))).unwrap();
        let is_found = |row: &&[u8]| {
            let theirs = [0, 4, 8].map(|at| f32::from_le_bytes(row[at..at + 4].try_into().unwrap()));
            ours.iter().any(|point| point.iter().zip(theirs).all(|(ours, theirs)| (ours - theirs).abs() < 2e-3))
        };
        let found = theirs[128..].chunks(12).take(200).filter(is_found).count();
        assert!(found >= 196, "{input}: {found} of 200");
    }
    let imu = &loamd!["inspect", folder.join("ouster/edge/os0-128-imu-only.pcap"), "--json"].json()["imu"];
    assert_eq!(imu["samples"], 64);
}
