//! Wheels and GNSS, live: over loopback, and from a mock receiver behind a pseudo-terminal.

use std::fs::File;
use std::io::Write;
use std::net::UdpSocket;
use std::time::Instant;

use crate::loamd;
use crate::support::*;

fn sentence(body: &str) -> String {
    format!("${body}*{:02X}\r\n", body.bytes().fold(0, |sum, byte| sum ^ byte))
}

#[test]
fn a_serial_receiver_and_wheels_reach_the_status() {
    let pty = nix::pty::openpty(None, None).unwrap();
    let serial = format!("gnss.serial={}", nix::unistd::ttyname(&pty.slave).unwrap().display());
    let mut device = File::from(pty.master);
    let daemon = Daemon::start(loamd!["run", "--set", serial, "--set", "wheel.listen=127.0.0.1:0"]);
    let health = daemon.health();
    assert_eq!([&health["wheel_state"], &health["gnss_state"]], ["silent"; 2]);

    wait_until(|| {
        device.write_all(sentence("GPGGA,,,,,,0,00,99.99,,,,,,").as_bytes()).unwrap();
        daemon.health()["gnss_state"] == "heard, but no fix"
    });
    let wheels = UdpSocket::bind("127.0.0.1:0").unwrap();
    wheels.send_to(b"fast", &daemon.wheel).unwrap();
    let began = Instant::now();
    wait_until(|| {
        let since = began.elapsed();
        let gga = format!("GNGGA,1200{:05.2},4830.0,N,01115.0,E,4,17,0.7,500,M,47,M,,", since.as_secs_f64());
        device.write_all(sentence(&gga).as_bytes()).unwrap();
        wheels.send_to(format!("{},-1.5\n", since.as_nanos()).as_bytes(), &daemon.wheel).unwrap();
        let health = daemon.health();
        ["wheel", "gnss"].iter().all(|aid| health["sensor_rate_hz"][aid].as_f64() > Some(0.0))
    });
    let health = daemon.health();
    assert_eq!([&health["wheel_state"], &health["gnss_state"], &health["gnss_fix"]], ["heard", "heard", "rtk-fixed"]);
    let figures = ["wheel_speed_meters_per_second", "gnss_satellites", "gnss_sigma_meters"].map(|name| &health[name]);
    assert_eq!(figures.map(|figure| figure.as_f64().unwrap()), [-1.5, 17.0, 0.02]);
    assert_eq!(health["malformed_total"]["wheel"], 1.0);
    daemon.stop();
}

#[test]
fn simulated_aids_are_played_to_a_daemon_that_may_do_without_them() {
    let folder = scratch("aided");
    loamd!["simulate", "fast", "--seconds", "1", "--aid", "wheel,gnss", "--out", folder].ok();
    let links = ["--set", "wheel.listen=127.0.0.1:0", "--set", "gnss.listen=127.0.0.1:0"];
    let daemon = Daemon::start(loamd!["run", "--without", "wheel"].args(links));
    assert_eq!(daemon.health()["wheel_state"], "absent");
    daemon.stop();

    let _turn = real_time();
    let daemon = Daemon::start(loamd!["run"].args(links));
    // The lidar and the IMU go to a socket that nothing reads.
    let unread = UdpSocket::bind("127.0.0.1:0").unwrap();
    let away = unread.local_addr().unwrap().to_string();
    loamd!["play", folder, "--lidar", away, "--imu", away, "--wheel", daemon.wheel, "--gnss", daemon.gnss].ok();
    let health = daemon.health();
    assert!((33.0..35.0).contains(&health["wheel_speed_meters_per_second"].as_f64().unwrap()), "{health}");
    assert_eq!((&health["gnss_fix"], &health["gnss_sigma_meters"]), (&"unstated".into(), &0.8.into()));
    daemon.stop();
}
