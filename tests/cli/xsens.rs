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

    let outputs = [0x10, 0x60, 0xFF, 0xFF, 0x40, 0x20, 0, 200, 0x80, 0x20, 0, 200];
    for (id, payload) in [(0x30, &[][..]), (0xC0, &outputs), (0x10, &[])] {
        let mut request = vec![0; payload.len() + 5];
        device.read_exact(&mut request).unwrap();
        assert_eq!(request, frame(id, payload));
        device.write_all(&frame(id + 1, payload)).unwrap();
    }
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
