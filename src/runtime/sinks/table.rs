//! Which outputs the config asks for. A new output is one more line here.

use std::net::SocketAddr;

use super::autopilot::AutopilotLink;
use super::clients::Clients;
use super::datagrams::Datagrams;
use super::sink::Sinks;
use crate::error::Result;
use crate::formats::config::Config;
use crate::runtime::ros2::health;
use crate::runtime::ros2::link::Ros;
use crate::runtime::ros2::poses::RosPoses;
use crate::runtime::supervision::threads::Threads;

pub struct Outputs {
    /// In the order in which each pose goes to them.
    pub sinks: Sinks,
    /// Where clients connect.
    pub address: SocketAddr,
}

pub fn open_outputs(config: &Config, ros: Option<&Ros>, threads: &mut Threads) -> Result<Outputs> {
    let output = &config.output;
    let clients = Clients::open(output, threads.shared.clone())?;
    let address = clients.address;
    let mut sinks = Sinks::new();
    if !output.udp.is_empty() {
        sinks.push(Box::new(Datagrams::open(&output.udp, output.udp_version)?));
    }
    sinks.push(Box::new(clients));
    if output.mavlink.udp.is_some() || output.mavlink.serial.is_some() {
        sinks.push(Box::new(AutopilotLink::start(output, threads)?));
    }
    if let Some(ros) = ros {
        health::start(ros, threads)?;
        sinks.push(Box::new(RosPoses::start(ros, config, threads)?));
    }
    Ok(Outputs { sinks, address })
}
