//! A small file of each stored format and version. They must open in every later release.

use std::path::{Path, PathBuf};

use crate::loamd;
use crate::support::*;

const PACKETS: u32 = 262;
const SAMPLES: u32 = 71;
const FRAMES: u32 = 2;

fn stored(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/formats").join(name)
}

#[test]
fn a_log_of_each_version_opens_whole() {
    for name in ["log-v1", "log-v2"] {
        let out = scratch(name);
        loamd!["replay", stored(name), "--out", out].ok();
        let report = loamd!["inspect", stored(name), "--json"].json();
        assert_eq!(
            (&report["lidar"]["packets"], &report["imu"]["samples"], &report["camera"]["frames"]),
            (&PACKETS.into(), &SAMPLES.into(), &FRAMES.into())
        );
        assert!(read_json(&out.join("summary.json"))["poses"].as_u64() >= Some(2));
    }
}

#[test]
fn a_log_of_a_ros_topics_clouds_opens_whole() {
    let out = scratch("log-v2-sweeps");
    loamd!["replay", stored("log-v2-sweeps"), "--out", out].ok();
    assert_eq!(loamd!["inspect", stored("log-v2-sweeps"), "--json"].json()["lidar"]["sweeps"], 4);
    assert!(read_json(&out.join("summary.json"))["poses"].as_u64() >= Some(2));
}

#[test]
fn a_version_1_map_opens_whole() {
    let info = loamd!["map", "info", stored("v1.map"), "--json"].json();
    assert_eq!((&info["points"], &info["tiles"]), (&3.into(), &2.into()));
    let cloud = scratch("map-v1").join("map.ply");
    loamd!["map", "export", stored("v1.map"), "--out", cloud].ok();
    assert!(
        std::fs::read(cloud)
            .unwrap()
            .ends_with(&[[40f32, 2.0, 3.0, 9.0].map(f32::to_le_bytes).as_flattened(), &[1, 2, 3]].concat())
    );
}

#[test]
fn a_stored_bias_model_moves_the_poses_and_suits_only_its_own_setup() {
    let folder = scratch("bias-v1");
    let steam = "odometry.method=steam";
    loamd!["replay", *DRIVE, "--out", folder.join("plain"), "--set", steam].ok();
    let [_, model] = ["v1.bias", "v2.bias"].map(|name| {
        let model = format!("odometry.bias_model={}", stored(name).display());
        loamd!["replay", *DRIVE, "--out", folder.join(name), "--set", steam, "--set", model].ok();
        let moved_m = absolute_error(&folder.join("plain/trajectory.tum"), &folder.join(name).join("trajectory.tum"));
        assert!((1e-4..0.5).contains(&moved_m), "{name}: {moved_m}");
        model
    });
    assert!(loamd!["replay", *DRIVE, "--out", folder, "--set", model].fails(78).contains("trained with method steam"));
    loamd!["simulate", "fast", "--seconds", "1", "--lasers", "32", "--out", folder.join("other")].ok();
    assert!(
        loamd!["replay", folder.join("other"), "--out", folder, "--set", "odometry.method=steam", "--set", model]
            .fails(78)
            .contains("this is a HDL-32E")
    );
}

#[test]
fn a_version_1_config_keeps_every_key() {
    let printed = loamd!["config", stored("v1.toml")].ok();
    let stored = std::fs::read_to_string(stored("v1.toml")).unwrap();
    assert!(stored.lines().count() > 80 && stored.lines().all(|line| printed.lines().any(|ours| ours == line)));
}
