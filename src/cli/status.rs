//! `loamd status`.

use std::io::ErrorKind;
use std::net::SocketAddr;

use serde_json::{Map, Value};

use super::output::print;
use crate::error::{Error, Result};
use crate::runtime::net::http;
use crate::runtime::supervision::metric::{describe, label};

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
    let status = match http(address, "/status", None) {
        Err(cause) if cause.kind() != ErrorKind::InvalidData => {
            return Err(Error::System(format!("{address}: {cause}. Is `loamd run` serving its status there?")));
        }
        answer => answer.ok().and_then(|body| serde_json::from_str::<Map<String, Value>>(&body).ok()),
    };
    let mut status = status
        .filter(|status| status.contains_key("state"))
        .ok_or_else(|| Error::Input(format!("{address} does not serve a status. Give the daemon's output.status")))?;
    if json {
        return print(format_args!("{:#}", Value::Object(status)));
    }
    let calibration = status.remove("calibration").unwrap_or_default();
    for (name, value) in status.remove_entry("state").into_iter().chain(status) {
        print(format_args!("{:30}{}", label(&name), describe(&value)))?;
    }
    let lines = calibration["config"].as_array().map_or(&[][..], Vec::as_slice);
    if !lines.is_empty() {
        print("\n# As calibrated so far, with standard deviations")?;
    }
    lines.iter().try_for_each(|line| print(describe(line)))
}
