//! The daemon and the commands with lidars of other makes.

use std::fs;
use std::net::UdpSocket;
use std::path::Path;
use std::thread::{scope, sleep};
use std::time::Duration;

use loamd::internals::lab::simulator::LidarKind;
use serde_json::{Value, json};

use crate::loamd;
use crate::mocks::{Drive, Livox, Served};
use crate::support::*;

/// With no config but addresses, and a log in `folder`.
fn daemon_for(address: impl std::fmt::Display, folder: &Path) -> Daemon {
    let log = format!("log.dir={}", folder.join("log").display());
    Daemon::start(loamd!["run", "--set", format!("lidar.address={address}"), "--set", log, "--set", "log.part_mb=4"])
}

/// Replays the log, fails unless that gives the bytes that were published, and returns the summary.
#[track_caller]
fn replayed(folder: &Path, live: &[Value]) -> Value {
    loamd!["replay", folder.join("log"), "--out", folder.join("out"), "--jsonl"].ok();
    let again = collect(fs::File::open(folder.join("out/stream.jsonl")).unwrap()).join().unwrap();
    assert!(again.len() > 400 && live.ends_with(&again));
    let summary = read_json(&folder.join("out/summary.json"));
    let speed = numbers(&again[400]["velocity"])[0];
    assert!((32.0..34.5).contains(&speed) && again[400]["in_use"]["imu"] == true, "{}", again[400]);
    assert_eq!(summary["calibration"]["imu"]["built_in"], true);
    summary
}

#[test]
fn a_mid_360_and_an_ouster_are_started_and_tracked_and_their_logs_replay_bit_for_bit() {
    let [of_livox, of_ouster] = [LidarKind::Livox, LidarKind::Ouster].map(|kind| Drive::of(kind, 3.0));
    let _turn = real_time();
    scope(|both| {
        both.spawn(|| {
            let (lidar, folder) = (Livox::at(2), scratch("mid360"));
            let daemon = daemon_for(lidar.address(), &folder);
            let poses = daemon.listen();
            of_livox.send(&lidar.socket, lidar.start_as_mid360());
            // Its power is cut, and it is started again.
            lidar.start_as_mid360();
            daemon.stop();
            assert_eq!(replayed(&folder, &poses.join().unwrap())["lidar"]["model"], "Mid-360");
        });
        let (lidar, folder) = (Served::at(3), scratch("ouster"));
        let daemon = daemon_for(lidar.address(), &folder);
        let poses = daemon.listen();
        let port = daemon.lidar.rsplit(':').next().unwrap();
        let asked = [(); 5].map(|()| lidar.answer_as_ouster(&of_ouster.calibration));
        let set = |key: &str| format!("GET cmd/set_config_param?args={key}+{port}");
        assert_eq!(
            asked[1..],
            [&set("udp_port_imu"), &set("udp_port_lidar"), "GET cmd/set_udp_dest_auto", "GET cmd/reinitialize"]
        );
        scope(|streaming| {
            streaming.spawn(|| assert_eq!(lidar.answer_as_ouster(&of_ouster.calibration), "GET metadata"));
            of_ouster.send(&lidar.socket, daemon.lidar.parse().unwrap());
        });
        daemon.stop();
        let summary = replayed(&folder, &poses.join().unwrap());
        assert!(
            summary["lidar"]["model"] == "OS1-32" && summary["lidar"]["packets"].as_u64() > Some(1850),
            "{summary}"
        );
        // A later part has the metadata too, for when the quota has taken the first.
        let run = folder.join("log").read_dir().unwrap().next().unwrap().unwrap().path();
        assert_eq!(loamd!["inspect", run.join("000001"), "--json"].json()["problems"], json!([]));
    });
}

#[test]
fn lidars_on_one_port_are_each_started_and_asked_again_after_a_power_cycle() {
    let [of_avia, of_hesai] = [LidarKind::Avia, LidarKind::Hesai].map(|kind| Drive::of(kind, 0.25));
    let (avia, hesai, ouster) = (Livox::at(4), Served::at(5), Served::at(6));
    let shared = UdpSocket::bind("127.0.0.1:0").unwrap().local_addr().unwrap();
    let folder = scratch("three");
    let keys = |address| format!("address = '{address}'\nlisten = '{shared}'\n");
    let config = format!(
        "lidar.address = '{}'\nlog.dir = 'log'\n[lidars.hesai]\n{}[lidars.ouster]\n{}",
        avia.address(),
        keys(hesai.address()),
        keys(ouster.address())
    );
    fs::write(folder.join("rig.toml"), config).unwrap();
    let daemon = Daemon::start(loamd!["run", "--config", folder.join("rig.toml")]);
    scope(|all| {
        all.spawn(|| of_avia.send(&avia.socket, avia.start_as_avia(&daemon.lidar)));
        all.spawn(|| {
            let metadata = json!({"sensor_info": {"image_rev": "ousteros-image-prod-bootes-v3.1.0+2024"}, "config_params": {"udp_port_imu": shared.port()}});
            let asked = [(); 2].map(|()| ouster.answer_as_ouster(&metadata.to_string()));
            assert_eq!(asked[1], format!(r#"POST config?reinit=true&persist=false {{"udp_dest":"@auto","udp_port_lidar":{}}}"#, shared.port()));
        });
        for pause_ms in [2000, 200] {
            scope(|streaming| {
                streaming.spawn(|| hesai.answer_as_hesai(&of_hesai.calibration));
                of_hesai.send(&hesai.socket, shared);
            });
            sleep(Duration::from_millis(pause_ms));
        }
    });
    daemon.stop();
    let report = loamd!["inspect", folder.join("log"), "--json"].json();
    assert_eq!([&report["lidar"]["model"], &report["lidars.hesai"]["model"]], ["Avia", "XT32"]);
    assert!(
        report["lidars.hesai"]["packets"].as_u64() > Some(1200) && !report["problems"].to_string().contains("design"),
        "{report}"
    );
}

#[test]
fn scan_lists_what_is_played_and_writes_a_config_that_loads() {
    let folder = scratch("scan");
    loamd!["simulate", "street", "--lidar", "robosense,ouster", "--seconds", "1", "--out", folder.join("drive")].ok();
    let listen = UdpSocket::bind("127.0.0.1:0").unwrap().local_addr().unwrap().to_string();
    let config = folder.join("rig.toml");
    let table = scope(|both| {
        let scan = both.spawn(|| loamd!["scan", "--listen", listen, "--seconds", "4", "--out", config].ok());
        sleep(Duration::from_millis(500));
        loamd!["play", folder.join("drive"), "--lidar", listen].ok();
        scan.join().unwrap()
    });
    let row = |make: &str| {
        table.lines().find(|line| line.starts_with(make)).unwrap().split_whitespace().collect::<Vec<_>>().join(" ")
    };
    assert!(
        row("RoboSense").contains("Helios 127.0.0.1,") && row("RoboSense").contains("Hz 0.0 % free-running -"),
        "{table}"
    );
    let imu_hz: f64 = row("Ouster").rsplit(' ').nth(1).unwrap().parse().unwrap();
    assert!(row("Ouster").contains("OS1-32 127.0.0.2,") && (90.0..110.0).contains(&imu_hz), "{table}");
    let printed = loamd!["config", config].ok();
    assert!(printed.contains("[lidars.robosense2]") && printed.contains("address = \"127.0.0.2\""), "{printed}");
    assert!(loamd!["scan", "--listen", listen, "--out", config].fails(2).contains("exists"));
}

#[test]
fn a_calibration_that_is_missing_or_borrowed_is_named_with_its_mend() {
    let folder = scratch("uncalibrated-makes");
    let drive = folder.join("drive");
    loamd!["simulate", "street", "--lidar", "ouster,hesai", "--seconds", "1", "--out", drive].ok();
    let (ouster, hesai) = (drive.join("lidar.pcap"), drive.join("lidars/rear/lidar.pcap"));
    let export = |capture: &Path, calibration: Option<&Path>| {
        let mut command = std::process::Command::new(env!("CARGO_BIN_EXE_loamd"));
        command.arg("export").arg(capture).arg("--out").arg(folder.join("out"));
        command.args(
            calibration.iter().flat_map(|path| ["--set".into(), format!("lidar.calibration={}", path.display())]),
        );
        command
    };
    let metadata = fs::read_to_string(drive.join("lidar.json")).unwrap();
    fs::remove_file(drive.join("lidar.json")).unwrap();
    assert!(export(&ouster, None).fails(78).contains("/api/v1/sensor/metadata"));
    for (from, to, cause) in [
        ("122000000042", "122000000043", "of the unit"),
        ("1024", "2048", "another lidar_mode"),
        ("NIR16", "NIR16_DUAL", "bytes"),
    ] {
        fs::write(folder.join("other.json"), metadata.replace(from, to)).unwrap();
        assert!(export(&ouster, Some(&folder.join("other.json"))).fails(78).contains(cause), "{cause}");
    }
    assert!(export(&hesai, Some(&folder.join("other.json"))).fails(78).contains("not for a Hesai"));
    let output = export(&hesai, None).output().unwrap();
    assert!(output.status.success() && String::from_utf8_lossy(&output.stderr).contains("design angles"));
}
