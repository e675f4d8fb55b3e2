//! `loamd scan`.

use std::collections::BTreeMap;
use std::fmt::Write as _;
use std::io::Write as _;
use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::path::PathBuf;
use std::time::Duration;

use super::output::print;
use crate::drivers::lidar::makes::factory_ports;
use crate::drivers::tally::Angles;
use crate::error::{Error, Result};
use crate::estimation::measurement::SensorId;
use crate::formats::files::OutputFile;
use crate::runtime::census::{self, Heard};
use crate::runtime::net::optional;
use crate::runtime::sources::ports::Ports;

#[derive(clap::Args)]
pub struct Arguments {
    /// How long to listen
    #[arg(long, default_value_t = 3, value_parser = clap::value_parser!(u64).range(1..=600))]
    seconds: u64,
    /// Listens here, and not on every make's factory ports. May be repeated
    #[arg(long, value_name = "ADDRESS")]
    listen: Vec<SocketAddr>,
    /// Looks for idle Livox lidars by a broadcast on this interface. May be repeated
    #[arg(long, value_name = "NAME")]
    interface: Vec<String>,
    /// Writes the config to this new file, and does not print it
    #[arg(long, value_name = "FILE")]
    out: Option<PathBuf>,
}

pub fn run(Arguments { seconds, listen, interface, out }: Arguments) -> Result<()> {
    if let Some(taken) = out.as_ref().filter(|path| path.symlink_metadata().is_ok()) {
        return Err(Error::Usage(format!("{} exists, and may be a config in use. Name a new file", taken.display())));
    }
    let factory = || factory_ports().into_iter().map(|port| (Ipv4Addr::UNSPECIFIED, port).into()).collect();
    let addresses: Vec<SocketAddr> = if listen.is_empty() { factory() } else { listen };
    let mut ports = Ports::default();
    let bound: Vec<_> =
        addresses.into_iter().filter_map(|address| optional(ports.bind("--listen".into(), address))).collect();
    let first =
        *bound.first().ok_or_else(|| Error::System("no port could be listened on. Stop `loamd run` first".into()))?;
    tracing::info!(
        "listening on {} for {seconds} s",
        if bound.len() == 1 { first.to_string() } else { format!("{} ports", bound.len()) }
    );
    let heard = census::take(ports, first, &interface, Duration::from_secs(seconds))?;
    if heard.is_empty() {
        return Err(Error::Input(
            "no lidar was heard. Give this host an address in the lidar's subnet. An idle Mid-360 or HAP answers to \
             --interface, and an Ouster that sends elsewhere starts once lidar.address names it"
                .into(),
        ));
    }
    print(format_args!(
        "{:10} {:12} {:22} {:>8} {:>7} {:13} IMU",
        "make", "model", "from, to port", "rate", "loss", "clock"
    ))?;
    heard.iter().try_for_each(|(ip, one)| print(row(*ip, one)))?;
    for (ip, one) in &heard {
        let facts = &one.tally().lidar;
        let missing = facts.problem(SensorId::LIDAR).filter(|_| matches!(facts.angles, Angles::Missing { .. }));
        one.error.as_ref().map(Error::to_string).or(missing).inspect(|problem| tracing::warn!("{ip}: {problem}"));
    }
    let config = config(&heard);
    let Some(path) = out else { return print(format_args!("\n{}", config.trim_end())) };
    OutputFile::put(&path, |out| out.write_all(config.as_bytes()))?;
    print(format_args!("\nconfig written to {}", path.display()))
}

fn row(ip: IpAddr, heard @ Heard { make, points_port, points, imu, .. }: &Heard) -> String {
    let tally = heard.tally();
    let model = tally.lidar.model.unwrap_or("unknown");
    let Some(port) = points_port else { return format!("{make:10} {model:12} {ip:22} {:>8}", "idle") };
    let hz = |rate: Option<f64>| rate.map_or("-".into(), |rate| format!("{rate:.1} Hz"));
    let loss = 100.0 * tally.lost as f64 / (tally.lost + tally.lidar.packets).max(1) as f64;
    let place = format!("{ip}, {port}");
    format!(
        "{make:10} {model:12} {place:22} {:>8} {loss:>5.1} % {:13} {}",
        hz(points.rate_hz()),
        tally.clock_state(),
        hz(imu.rate_hz())
    )
}

/// A lidar with an IMU comes first, since that defines the body.
fn config(heard: &BTreeMap<IpAddr, Heard>) -> String {
    let mut lidars: Vec<_> = heard.iter().collect();
    lidars.sort_by_key(|(_, one)| one.imu.count == 0);
    let mut text = String::from(
        "# A starting config. Measure each mount: x forward, y left, z up, in metres and degrees.\nversion = 1\n",
    );
    let factory = factory_ports();
    for ((ip, one), number) in lidars.into_iter().zip(1..) {
        let table = if number == 1 { "lidar".into() } else { format!("lidars.{}{number}", one.make.to_lowercase()) };
        let _ = write!(
            text,
            "\n[{table}]  # {} {}\naddress = \"{ip}\"\n",
            one.make,
            one.tally().lidar.model.unwrap_or_default()
        );
        if let Some(port) =
            one.points_port.filter(|port| one.other_ports.iter().chain([port]).any(|port| !factory.contains(port)))
        {
            let others: Vec<_> = one.other_ports.iter().filter(|other| **other != port).collect();
            let _ = write!(text, "listen = \"0.0.0.0:{port}\"\nother_ports = {others:?}\n");
        }
        text.push_str("mount = { xyz = [0.0, 0.0, 0.0], rpy_deg = [0.0, 0.0, 0.0] }\n");
    }
    text
}
