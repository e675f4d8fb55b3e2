use std::io::{Read, Write};
use std::net::{TcpStream, UdpSocket};
use std::os::unix::net::UnixDatagram;
use std::time::Duration;

use crate::loamd;
use crate::support::*;

/// What the daemon has told systemd since the last call.
fn notices(socket: &UnixDatagram) -> String {
    let mut bytes = [0; 256];
    std::iter::from_fn(|| {
        socket.recv(&mut bytes).ok().map(|length| String::from_utf8_lossy(&bytes[..length]).into_owned())
    })
    .collect()
}

#[test]
fn the_watchdog_is_fed_only_while_every_thread_advances() {
    let _turn = real_time();
    let folder = tempfile::tempdir().unwrap();
    let socket = UnixDatagram::bind(folder.path().join("notify")).unwrap();
    socket.set_nonblocking(true).unwrap();
    let daemon =
        Daemon::start(loamd!["run", "--match-delay-ms", "2000"].env("NOTIFY_SOCKET", folder.path().join("notify")));
    let mut told = String::new();
    wait_until(|| {
        told += &notices(&socket);
        told.matches("WATCHDOG=1").count() >= 3
    });
    assert!(told.starts_with("READY=1") && told.contains("STATUS=initializing"), "{told}");

    // Every match now hangs for two seconds.
    let player = daemon.start_playing(&DRIVE.join("lidar.pcap"));
    let mut silent = 0;
    wait_until(|| {
        silent = if notices(&socket).contains("WATCHDOG=1") { 0 } else { silent + 1 };
        silent >= 12
    });
    drop(player);
    wait_until(|| notices(&socket).contains("WATCHDOG=1"));
    daemon.stop();
    assert!(notices(&socket).contains("STOPPING=1"));
}

fn get(address: &str, path: &str) -> String {
    let mut stream = TcpStream::connect(address).unwrap();
    let mut answer = String::new();
    write!(stream, "GET {path} HTTP/1.1\r\nHost: {address}\r\n\r\n").unwrap();
    stream.read_to_string(&mut answer).unwrap();
    answer
}

#[test]
fn the_status_follows_the_sensors_and_strangers_change_nothing() {
    let _turn = real_time();
    let daemon = Daemon::with_imu(&[]);
    assert_eq!(daemon.health()["state"], "initializing");
    let poses = daemon.listen();
    let mut player = daemon.start_playing(&DRIVE);
    wait_until(|| daemon.health()["state"] == "tracking");
    let stranger = UdpSocket::bind("127.0.0.1:0").unwrap();
    let capture = std::fs::read(DRIVE.join("lidar.pcap")).unwrap();
    for index in 0..40 {
        stranger.send_to(&capture[24 + 1264 * index + 58..][..1206], &daemon.lidar).unwrap();
        stranger.send_to(format!("{},1,1,1,9,0,0", index * 5_000_000).as_bytes(), &daemon.imu).unwrap();
    }
    wait_until(|| {
        daemon.health()["foreign_total"]["imu"] == 40.0
            && daemon.health()["sensor_rate_hz"]["imu"].as_f64() > Some(150.0)
    });
    wait_until(|| daemon.health()["calibration"]["imu"]["time_offset_sigma_s"].is_number());
    assert!(loamd!["status", daemon.status].ok().contains("[imu]\nmount = { xyz = ["));
    let metrics = get(&daemon.status, "/metrics");
    assert!(
        metrics.contains("# TYPE loamd_foreign_total counter")
            && metrics.contains("loamd_foreign_total{sensor=\"lidar\"} 40\n"),
        "{metrics}"
    );
    assert!(
        get(&daemon.status, "/").starts_with("HTTP/1.1 404")
            && loamd!["status", daemon.status].ok().contains("correction latency")
    );
    player.0.wait().unwrap();
    wait_until(|| daemon.health()["state"] == "lost");

    // The sensors start again with their clocks set back, and in another place.
    let _player = daemon.start_playing(&DRIVE);
    wait_until(|| daemon.health()["state"] == "tracking");
    assert_eq!(daemon.health()["restarts_total"], 1.0);
    daemon.stop();
    let poses = poses.join().unwrap();
    assert_tracked(&poses, 350);
    assert!(
        poses.iter().filter(|pose| pose["state"] == "tracking").all(|pose| pose["age_s"]["lidar"].as_f64() < Some(0.2))
    );
}

#[test]
fn a_wrong_image_stream_is_cut_off_and_named() {
    let daemon =
        Daemon::start(loamd!["run", "--set", "camera={listen='127.0.0.1:0', size=[64,64], intrinsics=[50,50,32,32]}"]);
    let header = |side: u16, bytes: u32| {
        [&b"LIMG\x01\0\0\0"[..], &[0; 8], &side.to_le_bytes(), &side.to_le_bytes(), &bytes.to_le_bytes()].concat()
    };
    for message in
        [b"GET / HTTP/1.1\r\nHost: here\r\n\r\n".to_vec(), header(64, u32::MAX), [header(8, 64), vec![0; 64]].concat()]
    {
        let mut stream = TcpStream::connect(&daemon.camera).unwrap();
        stream.write_all(&message).and(stream.set_read_timeout(Some(Duration::from_secs(10)))).unwrap();
        assert!(
            stream
                .read(&mut [0])
                .map_or_else(|cause| cause.kind() == std::io::ErrorKind::ConnectionReset, |length| length == 0)
        );
    }
    std::thread::sleep(Duration::from_millis(100));
    let messages = daemon.stop();
    assert!(["LIMG", "48 MiB", "8 × 8 pixels"].iter().all(|cause| messages.contains(cause)), "{messages}");
}
