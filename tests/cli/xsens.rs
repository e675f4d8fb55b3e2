//! A mock MTi behind a pseudo-terminal.

use std::fs::File;
use std::io::{Read, Write};
use std::time::{Duration, Instant};

use crate::loamd;
use crate::support::*;

fn frame(id: u8, payload: &[u8]) -> Vec<u8> {
    let body = [&[0xFF, id, payload.len() as u8], payload].concat();
    [&[0xFA], &body[..], &[body.iter().fold(0u8, |sum, byte| sum.wrapping_sub(*byte))]].concat()
}

/// Expects the set-up for one rate, and grants another.
fn set_up(device: &mut File, asked_hz: u16, granted_hz: u16) {
    let outputs = |rate_hz| [0x1060, 0xFFFF, 0x4020, rate_hz, 0x8020, rate_hz].map(u16::to_be_bytes).concat();
    for (id, payload, answer) in
        [(0x30, vec![], vec![]), (0xC0, outputs(asked_hz), outputs(granted_hz)), (0x10, vec![], vec![])]
    {
        let mut request = vec![0; payload.len() + 5];
        device.read_exact(&mut request).unwrap();
        assert_eq!(request, frame(id, &payload));
        device.write_all(&frame(id + 1, &answer)).unwrap();
    }
}

#[test]
fn a_rate_that_overflows_the_line_is_lowered_and_overflows_are_counted() {
    let pty = nix::pty::openpty(None, None).unwrap();
    let serial = format!("imu.serial={}", nix::unistd::ttyname(&pty.slave).unwrap().display());
    let checked = loamd!["config", "--set", serial, "--set", "imu.rate_hz=400"].output().unwrap();
    assert!(checked.status.success() && String::from_utf8_lossy(&checked.stderr).contains("400 Hz need 168000 baud"));

    let mut device = File::from(pty.master);
    let daemon = Daemon::start(loamd!["run", "--set", serial, "--set", "imu.rate_hz=400"]);
    set_up(&mut device, 400, 400);
    // The second was on its way when the device was told to stop.
    device.write_all(&frame(0x42, &[0x29]).repeat(2)).unwrap();
    set_up(&mut device, 200, 200);
    device.write_all(&frame(0x42, &[0x29]).repeat(3)).unwrap();
    wait_until(|| daemon.health()["overflows_total"]["imu"] == 4.0);
    let messages = daemon.stop();
    for expected in ["error 0x29 (data overflow), so it is set to 200 Hz", "overflows in the IMU"] {
        assert!(messages.contains(expected), "{messages}");
    }
}

#[test]
fn the_device_is_configured_and_its_samples_are_logged() {
    let _turn = real_time();
    let log = scratch("xsens");
    let pty = nix::pty::openpty(None, None).unwrap();
    let path = nix::unistd::ttyname(&pty.slave).unwrap();
    let mut device = File::from(pty.master);
    let daemon = Daemon::start(loamd![
        "run",
        "--set",
        format!("imu.serial={}", path.display()),
        "--set",
        format!("log.dir={}", log.display())
    ]);

    set_up(&mut device, 200, 200);
    let began = Instant::now();
    for index in 0..100u32 {
        let floats = |values: [f32; 3]| values.map(f32::to_be_bytes).concat();
        // The counter wraps half way.
        let ticks = (50 * index).wrapping_sub(2500).to_be_bytes();
        let payload = [
            &[0x10, 0x60, 4],
            &ticks[..],
            &[0x40, 0x20, 12],
            &floats([0.5, 0.0, 9.75]),
            &[0x80, 0x20, 12],
            &floats([0.0, -0.25, index as f32 / 64.0]),
        ]
        .concat();
        std::thread::sleep((Duration::from_millis(5) * index).saturating_sub(began.elapsed()));
        device.write_all(&[&b"noise"[..usize::from(index == 30) * 5], &frame(0x36, &payload)].concat()).unwrap();
    }
    std::thread::sleep(Duration::from_millis(200));
    daemon.stop();

    let run = log.read_dir().unwrap().next().unwrap().unwrap().path();
    let table = std::fs::read_to_string(run.join("000000/imu.csv")).unwrap();
    let rows: Vec<(i64, &str)> = table
        .lines()
        .skip(1)
        .map(|line| line.split_once(',').unwrap())
        .map(|(ns, rest)| (ns.parse().unwrap(), rest))
        .collect();
    assert_eq!((rows.len(), rows[32].1), (100, "0,-0.25,0.5,0.5,0,9.75"));
    assert!((rows[99].0 - rows[0].0 - 495_000_000).abs() < 100_000_000);
}
