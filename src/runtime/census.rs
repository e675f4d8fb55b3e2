//! Listens for a while, and says which lidars are there.

use std::collections::{BTreeMap, BTreeSet};
use std::net::{IpAddr, SocketAddr};
use std::time::{Duration, Instant};

use super::sources::ports::Ports;
use super::startup::livox::Commander;
use super::startup::ouster;
use crate::drivers::lidar::livox::control::Said;
use crate::drivers::lidar::make::{Content, Uncalibrated};
use crate::drivers::lidar::makes::classify;
use crate::drivers::lidar::note::Note;
use crate::drivers::lidar::ouster::decoder::OUSTER;
use crate::drivers::{Driver, Message, Packet, Tally};
use crate::error::{Error, Result};
use crate::estimation::measurement::{MAX_LIDARS, Measurement, SensorId};
use crate::formats::config::Config;
use crate::formats::recording::coverage::Coverage;

const DISCOVER_EVERY: Duration = Duration::from_secs(1);

/// One device, by its address.
pub struct Heard {
    pub make: &'static str,
    pub points_port: Option<u16>,
    /// Those that its other packets go to.
    pub other_ports: BTreeSet<u16>,
    pub points: Coverage,
    pub imu: Coverage,
    driver: Driver,
    /// An Ouster's metadata, which is being fetched.
    fetching: Option<std::thread::JoinHandle<Option<Packet>>>,
    is_asked: bool,
    /// Why its packets cannot be decoded.
    pub error: Option<Error>,
}

/// `first` is one of the ports' addresses. A Livox that is idle answers a broadcast on one of the `interfaces`.
pub fn take(
    mut ports: Ports,
    first: SocketAddr,
    interfaces: &[String],
    duration: Duration,
) -> Result<BTreeMap<IpAddr, Heard>> {
    let socket = ports.socket(first).and_then(|source| source.socket.try_clone().ok());
    let mut commander = socket.map(|socket| Commander::new(socket.into(), Vec::new()));
    let mut heard = BTreeMap::new();
    let began = Instant::now();
    let mut discover_at = began;
    while began.elapsed() < duration {
        if let Some(commander) = commander.as_mut().filter(|_| Instant::now() >= discover_at) {
            discover_at += DISCOVER_EVERY;
            for interface in interfaces {
                commander.discover_on(interface).map_err(|cause| {
                    Error::Usage(format!("no broadcast can be sent on {interface:?}: {cause}. Name an interface that `ip link` shows to be up"))
                })?;
            }
        }
        ports.receive().into_iter().try_for_each(|packet| note(&mut heard, packet))?;
    }
    heard.values_mut().for_each(|one| one.take(None));
    heard.retain(|_, one| !one.make.is_empty());
    Ok(heard)
}

fn note(heard: &mut BTreeMap<IpAddr, Heard>, packet: Packet) -> Result<()> {
    let ip = packet.sender.address.ip();
    let is_note = Note::read(&packet.payload).is_some();
    let class = classify(&packet.payload).filter(|(_, content)| *content != Content::Damaged);
    // Such as this host's own broadcast.
    let is_request = Said::parse(&packet.payload) == Some(Said::Other);
    let has_room = heard.len() < 4 * MAX_LIDARS;
    if !heard.contains_key(&ip) && has_room && (is_note || class.is_some() && !is_request) {
        heard.insert(ip, Heard::new()?);
    }
    let Some(one) = heard.get_mut(&ip) else { return Ok(()) };
    one.is_asked |= is_note;
    if let Some((make, content)) = class {
        one.make = make.name;
        if content == Content::Points {
            one.points_port = Some(packet.sender.to_port);
        } else if Said::parse(&packet.payload).is_none() {
            one.other_ports.insert(packet.sender.to_port);
        }
        if content == Content::Points && *make == OUSTER && !std::mem::replace(&mut one.is_asked, true) {
            let Packet { arrival, sender, .. } = packet;
            one.fetching = Some(std::thread::spawn(move || {
                let text = ouster::metadata((ip, ouster::PORT).into()).ok()?;
                Some(Packet {
                    arrival,
                    sender,
                    payload: Note { lidar: SensorId::LIDAR, calibration: &text }.to_payload()?,
                })
            }));
        }
    }
    if let Some(metadata) = one.fetching.take_if(|thread| thread.is_finished()).and_then(|thread| thread.join().ok()?) {
        one.take(Some(metadata));
    }
    one.take(Some(packet));
    Ok(())
}

impl Heard {
    fn new() -> Result<Self> {
        Ok(Self {
            make: "",
            points_port: None,
            other_ports: BTreeSet::new(),
            points: Coverage::default(),
            imu: Coverage::default(),
            driver: Config::default().driver(SensorId::LIDAR, Uncalibrated::Count)?,
            fetching: None,
            is_asked: false,
            error: None,
        })
    }

    pub fn tally(&self) -> &Tally {
        self.driver.tally()
    }

    /// `None` is the end.
    fn take(&mut self, packet: Option<Packet>) {
        let taken = match packet {
            Some(packet) => self.driver.take(Message::Packet(packet)),
            None => self.driver.finish(),
        };
        self.error = self.error.take().or(taken.err());
        while let Some(reading) = self.driver.next_reading() {
            if !reading.is_for_odometry() {
                continue;
            }
            let coverage = if matches!(reading.measurement, Measurement::BuiltInImu(_)) {
                &mut self.imu
            } else {
                &mut self.points
            };
            coverage.note(&reading.measurement);
        }
    }
}
