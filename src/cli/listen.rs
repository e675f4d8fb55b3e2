//! `loamd listen`.

use std::io::{BufRead, BufReader, Read};
use std::net::TcpStream;
use std::os::unix::net::UnixStream;

use super::output::print;
use crate::error::{Error, Result};
use crate::estimation::math::{Time, Vec3, se3};
use crate::estimation::odometry::PoseMessage;

/// Fifty times a pose's line.
const MAX_LINE_BYTES: u64 = 64 << 10;
/// The table shows a pose this often.
const ROW_S: f64 = 0.2;

pub const HEADING: &str = "state               x         y         z     yaw   speed  sigma (m)";

#[derive(clap::Args)]
pub struct Arguments {
    /// The daemon's output.tcp, or the path of its output.unix
    #[arg(default_value = "127.0.0.1:7400")]
    address: String,
    /// Prints every pose as the JSON line that it came as
    #[arg(long)]
    json: bool,
    /// Stops after printing this many poses
    #[arg(long, value_name = "N")]
    count: Option<usize>,
}

pub fn run(arguments: Arguments) -> Result<()> {
    let poses = connect(&arguments.address)?;
    let mut shown = Time(0);
    if !arguments.json {
        print(HEADING)?;
    }

    let lines = poses.filter_map(|read| match read {
        Ok(PoseLine { line, .. }) if arguments.json => Some(Ok(line)),
        Ok(PoseLine { pose, .. }) if Time(pose.t_ns).since(shown).abs() >= ROW_S => {
            shown = Time(pose.t_ns);
            Some(Ok(row(&pose)))
        }
        Ok(_) => None,
        Err(error) => Some(Err(error)),
    });
    lines.take(arguments.count.unwrap_or(usize::MAX)).try_for_each(|line| print(line?))
}

pub struct PoseLine {
    pub pose: PoseMessage,
    /// As it came.
    line: String,
}

/// A daemon's poses, until it stops.
pub fn connect(address: &str) -> Result<impl Iterator<Item = Result<PoseLine>> + use<>> {
    let stream: std::io::Result<Box<dyn Read + Send>> = if address.contains('/') || !address.contains(':') {
        UnixStream::connect(address).map(|stream| Box::new(stream) as _)
    } else {
        TcpStream::connect(address).map(|stream| Box::new(stream) as _)
    };
    let address = address.to_owned();
    let mut reader = BufReader::new(
        stream.map_err(|cause| Error::System(format!("{address}: {cause}. Is `loamd run` publishing there?")))?,
    );
    Ok(std::iter::from_fn(move || {
        let mut line = Vec::new();
        let length = reader.by_ref().take(MAX_LINE_BYTES).read_until(b'\n', &mut line).ok()?;
        // A last line with no end is the daemon stopping.
        (line.pop() == Some(b'\n') || length as u64 == MAX_LINE_BYTES).then(|| {
            let pose = serde_json::from_slice(&line)
                .map_err(|_| Error::Input(format!("{address} does not send poses. Give the daemon's output.tcp")))?;
            Ok(PoseLine { pose, line: String::from_utf8_lossy(&line).into_owned() })
        })
    }))
}

pub fn row(pose: &PoseMessage) -> String {
    let [x, y, z] = pose.position;
    let yaw = se3::yaw(&pose.pose().rotation).to_degrees();
    let sigma = pose.covariance.iter().step_by(7).take(3).sum::<f32>().sqrt();
    format!(
        "{:12} {x:8.2}  {y:8.2}  {z:8.2}  {yaw:6.1}  {:6.2}  {sigma:9.3}",
        pose.state,
        Vec3::from(pose.velocity).norm()
    )
}
