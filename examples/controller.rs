//! A controller's side of the stream: steers towards a goal, and stops unless the pose can be trusted.
//!
//! `cargo run --example controller -- 127.0.0.1:7400`

use std::error::Error;
use std::io::{BufRead, BufReader};
use std::net::TcpStream;
use std::time::Duration;

use serde::Deserialize;

const GOAL: [f64; 2] = [100.0, 0.0];

/// Only the fields that this controller needs. Later versions may add others.
#[derive(Deserialize)]
struct Pose {
    state: String,
    position: [f64; 3],
    orientation_xyzw: [f64; 4],
}

fn main() -> Result<(), Box<dyn Error>> {
    let stream = TcpStream::connect(std::env::args().nth(1).unwrap_or("127.0.0.1:7400".into()))?;
    // A silent daemon must stop the vehicle too.
    stream.set_read_timeout(Some(Duration::from_millis(100)))?;
    for line in BufReader::new(stream).lines().map_while(Result::ok) {
        let Pose { state, position, orientation_xyzw: [x, y, z, w] } = serde_json::from_str(&line)?;
        if state == "tracking" {
            let heading = (2.0 * (w * z + x * y)).atan2(1.0 - 2.0 * (y * y + z * z));
            let (sin, cos) = ((GOAL[1] - position[1]).atan2(GOAL[0] - position[0]) - heading).sin_cos();
            println!("steer {:+.1} deg", sin.atan2(cos).to_degrees());
        } else {
            println!("stop: {state}");
        }
    }
    println!("stop: the stream has ended");
    Ok(())
}
