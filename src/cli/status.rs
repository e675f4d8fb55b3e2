//! `loamd status`.

use std::io::{self, Read, Write};
use std::net::{SocketAddr, TcpStream};
use std::time::Duration;

use serde_json::{Map, Value};

use super::output::print;
use crate::error::{Error, Result};
use crate::runtime::supervision::metric::{describe, label};

const PATIENCE: Duration = Duration::from_secs(2);
const MAX_ANSWER_BYTES: u64 = 1 << 20;

#[derive(clap::Args)]
pub struct Arguments {
    /// The daemon's output.status
    #[arg(default_value = "127.0.0.1:7403")]
    address: SocketAddr,
    /// Prints one JSON object
    #[arg(long)]
    json: bool,
}

pub fn run(Arguments { address, json }: Arguments) -> Result<()> {
    let answer = ask(address)
        .map_err(|cause| Error::System(format!("{address}: {cause}. Is `loamd run` serving its status there?")))?;
    let status =
        answer.split_once("\r\n\r\n").and_then(|(_, body)| serde_json::from_str::<Map<String, Value>>(body).ok());
    let mut status = status
        .filter(|status| status.contains_key("state"))
        .ok_or_else(|| Error::Input(format!("{address} does not serve a status. Give the daemon's output.status")))?;
    if json {
        return print(format_args!("{:#}", Value::Object(status)));
    }
    let calibration = status.remove("calibration").unwrap_or_default();
    for (name, value) in status.remove_entry("state").into_iter().chain(status) {
        print(format_args!("{:28}{}", label(&name), describe(&value)))?;
    }
    let lines = calibration["config"].as_array().map_or(&[][..], Vec::as_slice);
    if !lines.is_empty() {
        print("\n# As calibrated so far, with standard deviations")?;
    }
    lines.iter().try_for_each(|line| print(describe(line)))
}

fn ask(address: SocketAddr) -> io::Result<String> {
    let mut stream = TcpStream::connect_timeout(&address, PATIENCE)?;
    let mut answer = String::new();
    stream.set_read_timeout(Some(PATIENCE))?;
    write!(stream, "GET /status HTTP/1.0\r\nHost: {address}\r\n\r\n")?;
    stream.take(MAX_ANSWER_BYTES).read_to_string(&mut answer).and(Ok(answer))
}
