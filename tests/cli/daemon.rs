use std::net::{TcpStream, UdpSocket};
use std::os::unix::net::UnixStream;
use std::time::Duration;

use crate::loamd;
use crate::support::*;

#[test]
fn poses_reach_every_output_and_the_log_replays() {
    let _turn = real_time();
    let folder = scratch("live");
    let socket_file = tempfile::tempdir().unwrap().keep().join("poses");
    let udp = UdpSocket::bind("127.0.0.1:0").unwrap();
    let settings = [
        format!("output.unix={}", socket_file.display()),
        format!("output.udp=['{}']", udp.local_addr().unwrap()),
        format!("log.dir={}", folder.join("log").display()),
    ];
    let daemon = Daemon::with_imu(&settings.iter().flat_map(|setting| ["--set", setting]).collect::<Vec<_>>());
    let tcp = daemon.listen();
    let unix = collect(UnixStream::connect(&socket_file).unwrap());
    udp.set_read_timeout(Some(Duration::from_millis(500))).unwrap();
    let datagrams = std::thread::spawn(move || {
        let mut bytes = [0; 999];
        std::iter::from_fn(|| udp.recv(&mut bytes).ok().map(|length| bytes[..length].to_vec())).collect::<Vec<_>>()
    });
    // One client never reads, one vanishes, and a stranger sends rubbish to both sensors' ports.
    let _deaf = TcpStream::connect(&daemon.poses).unwrap();
    drop(TcpStream::connect(&daemon.poses).unwrap());
    for address in [&daemon.lidar, &daemon.imu] {
        UdpSocket::bind("127.0.0.1:0").unwrap().send_to(&[b'x'; 1206], address).unwrap();
    }
    daemon.play(&DRIVE);
    assert_eq!(loamd!["listen", daemon.poses, "--json", "--count", "3"].ok().lines().count(), 3);
    let messages = daemon.stop();
    assert!(messages.contains("1 malformed lidar packets") && messages.contains("1 malformed IMU"), "{messages}");
    std::fs::remove_dir(socket_file.parent().unwrap()).expect("the socket file is removed");

    let tcp = tcp.join().unwrap();
    let unix = unix.join().unwrap();
    let datagrams = datagrams.join().unwrap();
    assert_tracked(&tcp, 350);
    assert_eq!((&tcp[0]["state"], tcp.last()), (&"initializing".into(), unix.last()));
    assert!(tcp.windows(2).all(|pair| pair[1]["seq"].as_u64() == pair[0]["seq"].as_u64().map(|seq| seq + 1)));
    assert!(tcp.iter().all(|pose| numbers(&pose["covariance"]).len() == 36 && numbers(&pose["position"]).len() == 3));

    let (pose, datagram) = (tcp.last().unwrap(), datagrams.last().unwrap());
    let word = |at: usize| u64::from_le_bytes(datagram[at..at + 8].try_into().unwrap());
    assert_eq!((datagram.len(), &datagram[..6]), (368, &b"LOAM\x01\x00"[..]));
    assert_eq!((Some(word(8)), Some(word(16))), (pose["seq"].as_u64(), pose["t_ns"].as_u64()));
    assert!((f64::from_bits(word(24)) - numbers(&pose["position"])[0]).abs() < 1e-9);

    loamd!["replay", folder.join("log"), "--out", folder.join("out")].ok();
    let summary = read_json(&folder.join("out/summary.json"));
    let original = loamd!["inspect", *DRIVE, "--json"].json();
    assert_eq!(
        (&summary["lidar"]["packets"], &summary["imu"]["samples"]),
        (&original["lidar"]["packets"], &original["imu"]["samples"])
    );
    assert!(summary["estimator"]["inertial_sweeps"].as_u64().unwrap() > 40);
}

#[test]
fn a_lone_lidar_streams_and_is_reported_lost_when_it_stops() {
    let _turn = real_time();
    let autopilot = UdpSocket::bind("127.0.0.1:0").unwrap();
    let link = format!("output.mavlink.udp={}", autopilot.local_addr().unwrap());
    let daemon = Daemon::start(loamd!["run", "--set", link]);
    let poses = daemon.listen();
    daemon.play(&DRIVE.join("lidar.pcap"));
    std::thread::sleep(Duration::from_secs(1));
    let messages = daemon.stop();
    assert_eq!(messages.matches("output.mavlink.starts_level").count(), 1, "{messages}");
    let poses = poses.join().unwrap();
    assert_tracked(&poses, 600);
    assert!(poses.iter().all(|pose| pose["level"] == false));
    assert_eq!(poses.last().unwrap()["state"], "lost");
}

#[test]
#[ignore = "long; run with --ignored"]
fn matchers_that_fall_behind_work_side_by_side_on_older_maps() {
    let _turn = real_time();
    let daemon = Daemon::with_imu(&["--match-delay-ms", "250"]);
    let poses = daemon.listen();
    daemon.play(&DRIVE);
    let messages = daemon.stop();
    let counts: Vec<u32> =
        messages.split("stopping:").nth(1).unwrap().split(' ').filter_map(|word| word.parse().ok()).collect();
    // One matcher could have done 20 in this time.
    assert!(counts[0] > 35 && counts[1] > 35, "{messages}");
    let last = poses.join().unwrap().pop().unwrap();
    assert_eq!((&last["state"], &last["restarts"]), (&"degraded".into(), &0.into()));
    assert!((32.5..34.2).contains(&numbers(&last["velocity"])[0]));
}

#[test]
fn a_port_in_use_is_named() {
    let taken = UdpSocket::bind("127.0.0.1:0").unwrap();
    let error = loamd!["run", "--set", format!("lidar.listen={}", taken.local_addr().unwrap())].fails(74);
    assert!(error.contains("lidar.listen") && error.contains("in use"));
}

#[test]
fn the_demo_scores_its_drive() {
    let _turn = real_time();
    let output = loamd!["demo", "--seconds", "6", "--out", scratch("demo")].ok();
    let metres: f64 =
        output.split("absolute error").nth(1).unwrap().split_whitespace().next().unwrap().parse().unwrap();
    assert!(output.contains("tracking") && output.contains("report.html") && metres < 0.2, "{output}");
}
