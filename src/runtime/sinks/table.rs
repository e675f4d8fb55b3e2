//! Which outputs the config asks for. A new output is one more line here.

use std::net::SocketAddr;

use super::autopilot::AutopilotLink;
use super::clients::Clients;
use super::datagrams::Datagrams;
use super::sink::Sinks;
use crate::error::Result;
use crate::formats::config::keys::Output;
use crate::runtime::supervision::threads::Threads;

pub struct Outputs {
    /// In the order in which each pose goes to them.
    pub sinks: Sinks,
    /// Where clients connect.
    pub address: SocketAddr,
}

pub fn open_outputs(config: &Output, threads: &mut Threads) -> Result<Outputs> {
    let clients = Clients::open(config, threads.shared.clone())?;
    let address = clients.address;
    let mut sinks = Sinks::new();
    if !config.udp.is_empty() {
        sinks.push(Box::new(Datagrams::open(&config.udp, config.udp_version)?));
    }
    sinks.push(Box::new(clients));
    if config.mavlink.udp.is_some() || config.mavlink.serial.is_some() {
        sinks.push(Box::new(AutopilotLink::start(config, threads)?));
    }
    Ok(Outputs { sinks, address })
}
