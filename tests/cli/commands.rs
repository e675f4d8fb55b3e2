use std::fs;
use std::path::Path;

use crate::loamd;
use crate::support::*;

#[test]
fn inspect_finds_nothing_wrong_in_a_clean_recording() {
    let report = loamd!["inspect", *DRIVE, "--json"].json();
    assert_eq!((&report["lidar"]["model"], &report["lidar"]["sweeps"]), (&"VLP-16".into(), &51.into()));
    assert_eq!(report["problems"], serde_json::json!([]));
}

#[test]
fn wrong_input_is_named_with_its_exit_status() {
    let folder = scratch("wrong-input");
    let (out, text) = (folder.join("out"), folder.join("notes.pcap"));
    fs::write(&text, "not a capture at all, just some words").unwrap();
    assert!(loamd!["replay", folder.join("absent"), "--out", out].fails(65).contains("absent: cannot be read"));
    assert!(loamd!["replay", text, "--out", out].fails(65).contains("not a pcap"));
    assert!(loamd!["replay", folder, "--out", out].fails(65).contains("not a recording"));
    assert!(loamd!["replay", *DRIVE, "--out", out, "--set", "lidar.colour=red"].fails(78).contains("colour"));
    assert!(loamd!["replay", *DRIVE, "--out", out, "--set", "colour"].fails(2).contains("KEY=VALUE"));
    assert!(
        loamd!["config", "--set", format!("lidar.calibration={}", text.display())]
            .fails(78)
            .contains("lidar.calibration")
    );
    assert!(loamd!["eval", text, text].fails(65).contains("no poses"));

    fs::copy(DRIVE.join("lidar.pcap"), folder.join("lidar.pcap")).unwrap();
    fs::write(folder.join("imu.csv"), "1,0,0,0,0,0,9.8\n2,0,0,oops,0,0,9.8\n").unwrap();
    assert!(loamd!["replay", folder, "--out", out].fails(65).contains("imu.csv: line 2: oops"));
    assert!(!out.join("trajectory.tum").exists());
}

#[test]
fn every_shipped_config_is_valid() {
    let root = Path::new(env!("CARGO_MANIFEST_DIR"));
    for entry in root.join("configs").read_dir().unwrap() {
        assert!(loamd!["config", entry.unwrap().path()].ok().contains("[output]"));
    }
}
