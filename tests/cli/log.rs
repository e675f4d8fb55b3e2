use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use crate::loamd;
use crate::support::*;

/// Every file below a folder, by name.
fn files(folder: &Path) -> Vec<PathBuf> {
    let mut entries: Vec<PathBuf> = folder.read_dir().unwrap().map(|entry| entry.unwrap().path()).collect();
    entries.sort();
    entries.into_iter().flat_map(|path| if path.is_dir() { files(&path) } else { vec![path] }).collect()
}

fn live_trajectory(log: &Path) -> String {
    files(log)
        .iter()
        .filter(|path| path.ends_with("trajectory.tum"))
        .map(|path| fs::read_to_string(path).unwrap())
        .collect()
}

#[test]
fn a_live_run_with_a_camera_aids_and_lagging_matchers_replays_bit_for_bit() {
    let _turn = real_time();
    let folder = scratch("exact");
    let drive = folder.join("drive");
    let log = folder.join("log");
    let out = folder.join("out");
    loamd!["simulate", "tunnel", "--seconds", "5", "--aid", "wheel,gnss", "--out", drive].ok();
    let settings = [
        "imu.listen=127.0.0.1:0",
        "camera.listen=127.0.0.1:0",
        "wheel.listen=127.0.0.1:0",
        "gnss.listen=127.0.0.1:0",
        "imu.time_offset_s=0.001",
        "wheel.scale=0.99",
        "gnss.time_offset_s=-0.002",
        "log.part_mb=1",
        &format!("log.dir={}", log.display()),
    ];
    let daemon = Daemon::start(
        loamd!["run", "--match-delay-ms", "130", "--config", drive.join("rig.toml")]
            .args(settings.iter().flat_map(|setting| ["--set", setting])),
    );
    let poses = daemon.listen();
    daemon.play(&drive);
    daemon.stop();
    loamd!["replay", log, "--out", out, "--jsonl"].ok();

    let counters = &read_json(&out.join("summary.json"))["estimator"];
    assert!(
        counters["lagging_sweeps"].as_u64() > Some(30) && counters["used_frames"].as_u64() > Some(50),
        "{counters}"
    );
    assert!(counters["rolling_epochs"].as_u64() > Some(20) && counters["used_fixes"].as_u64() > Some(0), "{counters}");
    assert!(files(&log).iter().filter(|path| path.ends_with("lidar.pcap")).count() > 3);
    assert!(
        live_trajectory(&log).lines().count()
            == fs::read_to_string(out.join("trajectory.tum")).unwrap().lines().count()
    );
    assert_same_but_for_levelling(&live_trajectory(&log), &fs::read_to_string(out.join("trajectory.tum")).unwrap());
    let live = poses.join().unwrap();
    let replayed = collect(fs::File::open(out.join("stream.jsonl")).unwrap()).join().unwrap();
    assert!(replayed.len() > 700 && live.ends_with(&replayed));
}

#[test]
#[ignore = "long; run with --ignored"]
fn after_a_kill_the_log_lacks_at_most_a_second() {
    let _turn = real_time();
    let folder = scratch("killed");
    let daemon = Daemon::with_imu(&["--set", &format!("log.dir={}", folder.join("log").display())]);
    let _player = daemon.start_playing(&DRIVE);
    wait_until(|| daemon.health()["sweeps_total"]["matched"].as_f64() > Some(27.0));
    let killed_s = SystemTime::now().duration_since(UNIX_EPOCH).unwrap().as_secs_f64();
    drop(daemon);
    loamd!["replay", folder.join("log"), "--out", folder.join("out")].ok();
    let replayed = fs::read_to_string(folder.join("out/trajectory.tum")).unwrap();
    let live = live_trajectory(&folder.join("log"));
    let last_s: f64 = replayed.lines().last().unwrap().split(' ').next().unwrap().parse().unwrap();
    assert!(killed_s - last_s < 1.0 && live.lines().count() > 10);
    assert_same_but_for_levelling(&live, &replayed);
}

#[test]
#[ignore = "long; run with --ignored"]
fn the_quota_removes_the_oldest_parts_and_nothing_of_the_users() {
    let _turn = real_time();
    let log = scratch("quota");
    let old = log.join("2020-01-01T00-00-00.000Z");
    fs::create_dir_all(old.join("000000")).unwrap();
    for (name, bytes) in
        [("log.toml", 9), ("000000/lidar.pcap", 900_000), ("000000/notes.txt", 9), ("../lidar.pcap", 9)]
    {
        fs::write(old.join(name), vec![b'#'; bytes]).unwrap();
    }
    let daemon = Daemon::with_imu(&["--set", &format!("log.dir={}", log.display()), "--set", "log.quota_mb=2"]);
    daemon.play(&DRIVE);
    daemon.stop();
    let bytes: u64 = files(&log).iter().map(|path| path.metadata().unwrap().len()).sum();
    assert!((1_000_000..2_000_000).contains(&bytes), "{bytes}");
    assert!(
        !old.join("000000/lidar.pcap").exists()
            && old.join("000000/notes.txt").exists()
            && log.join("lidar.pcap").exists()
    );
    fs::remove_file(log.join("lidar.pcap")).unwrap();
    let output = loamd!["replay", log, "--out", scratch("quota-out")].output().unwrap();
    assert!(output.status.success() && String::from_utf8_lossy(&output.stderr).contains("not exact"));
}

#[test]
#[ignore = "long; run with --ignored"]
fn a_disk_that_takes_no_more_is_reported_and_the_poses_go_on() {
    let _turn = real_time();
    let log = scratch("full");
    let mut limited = Command::new("sh");
    limited.args([
        "-c",
        r#"trap '' XFSZ; ulimit -f 400; exec "$@""#,
        "sh",
        env!("CARGO_BIN_EXE_loamd"),
        "run",
        "--set",
    ]);
    let daemon = Daemon::start(limited.arg(format!("log.dir={}", log.display())));
    let poses = daemon.listen();
    daemon.play(&DRIVE.join("lidar.pcap"));
    std::thread::sleep(Duration::from_millis(100));
    let messages = daemon.stop();
    assert!(messages.contains("cannot be written") && messages.contains("records left out of the log"), "{messages}");
    assert_tracked(&poses.join().unwrap(), 600);
}

/// A replay levels the whole trajectory by what it knows at the end, which leaves each pose's distance from the start.
#[track_caller]
fn assert_same_but_for_levelling(live: &str, replayed: &str) {
    let time_and_distance = |line: &str| {
        let numbers: Vec<f64> = line.split(' ').map(|number| number.parse().unwrap()).collect();
        [numbers[0], numbers[1].hypot(numbers[2]).hypot(numbers[3])]
    };
    for (ours, theirs) in live.lines().map(time_and_distance).zip(replayed.lines().map(time_and_distance)) {
        assert!(ours[0] == theirs[0] && (ours[1] - theirs[1]).abs() < 3e-6, "{ours:?} {theirs:?}");
    }
}
