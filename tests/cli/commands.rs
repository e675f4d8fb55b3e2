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
fn inspect_names_an_imu_table_with_no_samples() {
    let folder = scratch("no-samples");
    loamd!["simulate", "fast", "--seconds", "1", "--out", folder].ok();
    fs::write(folder.join("imu.csv"), "t,wx,wy,wz,ax,ay,az\n").unwrap();
    assert!(loamd!["inspect", folder].ok().contains("no usable sample"));
}

#[test]
fn a_simulated_fault_is_named_and_its_mend_is_printed_as_config() {
    let folder = scratch("faults");
    let [drive, out, mended] = ["drive", "out", "mended.toml"].map(|name| folder.join(name));
    loamd!["simulate", "swung", "--seconds", "8", "--fault", "units,sloppy", "--out", drive].ok();
    assert!(loamd!["inspect", drive].ok().contains("deg/s"));
    loamd!["replay", drive, "--out", out].ok();
    let found = &read_json(&out.join("summary.json"))["calibration"];
    assert!((found["imu"]["time_offset_s"].as_f64().unwrap() + 0.05).abs() < 2e-3, "{found}");
    let lines: Vec<&str> = found["config"].as_array().unwrap().iter().filter_map(|line| line.as_str()).collect();
    let stated = fs::read_to_string(drive.join("rig.toml")).unwrap();
    fs::write(&mended, stated[..stated.find("[imu]").unwrap()].to_owned() + &lines.join("\n")).unwrap();
    assert_eq!(loamd!["inspect", drive, "--config", mended, "--json"].json()["problems"], serde_json::json!([]));
}

#[test]
fn wrong_input_is_named_with_its_exit_status() {
    let folder = scratch("wrong-input");
    let out = folder.join("out");
    let text = folder.join("notes.pcap");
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
    let inside_out = "lidar.mask=[{min=[0,0,1],max=[1,1,0]}]";
    assert!(loamd!["config", "--set", inside_out].fails(78).contains("lidar.mask: the box"));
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

#[test]
fn the_priors_rank_as_in_tangs_table_and_qc_is_printed_as_config() {
    let table = loamd!["prior", "compare", "--sequences", "1"].ok();
    let drifts: Vec<f64> = table.lines().last().unwrap().split_whitespace().map(|word| word.parse().unwrap()).collect();
    let [_, jerk, acceleration, jerk_distorted, acceleration_distorted, discrete] = drifts[..] else {
        panic!("{table}")
    };
    assert!(
        jerk < acceleration
            && jerk < jerk_distorted
            && jerk_distorted < acceleration_distorted
            && acceleration_distorted < discrete,
        "{table}"
    );
    let file = scratch("qc").join("qc.toml");
    fs::write(&file, loamd!["prior", "fit", DRIVE.join("truth.tum"), "--prior", "wnoa"].ok()).unwrap();
    assert!(loamd!["config", file].ok().contains("qc = ["));
}

#[test]
#[ignore = "long; run with --ignored"]
fn a_bias_model_of_one_unit_helps_and_one_of_two_units_is_shrunk_to_nothing() {
    let folder = scratch("bias");
    let [one, same_unit, other_unit] = [("1", "1"), ("2", "1"), ("3", "2")].map(|(seed, unit)| {
        loamd!["simulate", "fast", "--seconds", "6", "--seed", seed, "--unit", unit, "--out", folder.join(seed)].ok();
        folder.join(seed)
    });
    let model = folder.join("model.bias");
    let steam = "odometry.method=steam";
    let train = |other| loamd!["bias", "train", one, other, "--out", model, "--window", "2", "--set", steam].ok();
    let tried = || loamd!["bias", "eval", one, "--model", model, "--set", steam].ok();
    let trained = train(&same_unit);
    assert!(trained.contains(same_unit.to_str().unwrap()) && trained.contains("lowers the drift"), "{trained}");
    assert!(tried().contains("lowers the drift"));
    let trained = train(&other_unit);
    assert!(trained.contains("shrunk to nothing") && tried().contains("by +0.0 %"), "{trained}");
    assert!(loamd!["bias", "train", one.join("lidar.pcap"), "--out", model].fails(65).contains("truth.tum"));
}
