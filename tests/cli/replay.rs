use std::fs;
use std::process::Command;

use crate::loamd;
use crate::support::*;

#[test]
fn the_bytes_do_not_depend_on_cores_or_matchers() {
    let folder = scratch("same-bytes");
    loamd!["replay", *DRIVE, "--out", folder.join("a")].ok();
    let core = core_affinity::get_core_ids().unwrap()[0].id.to_string();
    Command::new("taskset")
        .args(["-c", &core, env!("CARGO_BIN_EXE_loamd"), "replay", "--set", "odometry.matchers=1", "--out"])
        .arg(folder.join("b"))
        .arg(&*DRIVE)
        .ok();
    for name in ["trajectory.tum", "stream.tum", "summary.json"] {
        assert!(
            fs::read(folder.join("a").join(name)).unwrap() == fs::read(folder.join("b").join(name)).unwrap(),
            "{name}"
        );
    }
    assert!(absolute_error(&folder.join("a/trajectory.tum"), &DRIVE.join("truth.tum")) < 0.03);
}

#[test]
fn exported_sweeps_replay_like_their_packets() {
    let folder = scratch("clouds");
    loamd!["export", *DRIVE, "--out", folder.join("sweeps")].ok();
    // A file does not say that its sweep is partial.
    fs::remove_file(folder.join("sweeps").read_dir().unwrap().map(|entry| entry.unwrap().path()).min().unwrap())
        .unwrap();
    loamd!["replay", folder, "--config", DRIVE.join("rig.toml"), "--out", folder.join("from-clouds")].ok();
    loamd!["replay", *DRIVE, "--without", "imu", "--out", folder.join("from-packets")].ok();
    assert!(
        absolute_error(&folder.join("from-clouds/trajectory.tum"), &folder.join("from-packets/trajectory.tum")) < 0.01
    );
}

#[test]
fn a_kitti_odometry_sequence_gives_a_pose_for_each_frame() {
    let folder = scratch("kitti-odometry");
    fs::create_dir(folder.join("velodyne")).unwrap();
    // A room 24 by 16 by 5 m, crossed at 0.3 m a frame.
    for frame in 0..12 {
        let mut bytes = Vec::new();
        for (ring, step) in (0..40).flat_map(|ring| (0..900).map(move |step| (ring, step))) {
            let pitch = (8.0 - 0.7 * ring as f32).to_radians();
            let yaw = (0.4 * step as f32 + 0.1).to_radians();
            let ray = [pitch.cos() * yaw.cos(), pitch.cos() * yaw.sin(), pitch.sin()];
            let eye = [0.3 * frame as f32, 1.0, -0.8];
            let range = (0..3)
                .map(|axis| ([12f32, 8.0, 2.5][axis].copysign(ray[axis]) - eye[axis]) / ray[axis])
                .fold(f32::MAX, f32::min);
            bytes.extend([ray[0] * range, ray[1] * range, ray[2] * range, 0.5].map(f32::to_le_bytes).concat());
        }
        fs::write(folder.join(format!("velodyne/{frame:06}.bin")), bytes).unwrap();
    }
    fs::write(
        folder.join("times.txt"),
        (0..12).map(|frame| format!("{:e}\n", f64::from(frame) / 10.0)).collect::<String>(),
    )
    .unwrap();
    fs::write(folder.join("calib.txt"), "Tr: 0 -1 0 0 0 0 -1 0 1 0 0 0\n").unwrap();
    fs::write(
        folder.join("poses.txt"),
        (0..12).map(|frame| format!("1 0 0 0 0 1 0 0 0 0 1 {}\n", 0.3 * f64::from(frame))).collect::<String>(),
    )
    .unwrap();
    loamd!["replay", folder, "--out", folder.join("out")].ok();
    let score = loamd![
        "eval",
        folder.join("out/trajectory.tum"),
        folder.join("poses.txt"),
        "--kitti-calib",
        folder.join("calib.txt"),
        "--json"
    ]
    .json();
    assert!(score["poses"] == 12 && score["relative_m"].as_f64().unwrap() < 0.03, "{score}");
}
