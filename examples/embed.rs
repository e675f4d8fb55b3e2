//! The estimator inside another program, fed from a Velodyne's port:
//! `cargo run --release --example embed`, and then `loamd play` a capture.

use std::net::UdpSocket;
use std::time::Instant;

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let socket = UdpSocket::bind(std::env::args().nth(1).as_deref().unwrap_or("127.0.0.1:2368"))?;
    let (mut odometry, began, mut payload) = (loamd::Odometry::new(None, false)?, Instant::now(), [0; 1500]);
    for count in 0u64.. {
        let length = socket.recv(&mut payload)?;
        let now_ns = began.elapsed().as_nanos() as i64;
        odometry.push_packet(now_ns, &payload[..length])?;
        if count % 500 == 0 {
            let pose = odometry.pose(now_ns);
            println!("{:.2?} {}", pose.position, if pose.is_tracking { "tracking" } else { "not tracking" });
        }
    }
    Ok(())
}
