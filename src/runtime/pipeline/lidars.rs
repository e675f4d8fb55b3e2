//! The threads of the lidars. One takes all their packets off the sockets, and so is never late for the next. Each
//! lidar has one that logs and decodes them, and one that talks to it.

use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::sync::Arc;

use crossbeam_channel::{Receiver, RecvTimeoutError, Sender};

use super::log::Log;
use super::sensor::Decoding;
use crate::drivers::lidar::livox::control;
use crate::drivers::lidar::make::Uncalibrated;
use crate::drivers::lidar::makes::holds_points;
use crate::drivers::lidar::note::Note;
use crate::drivers::lidar::router::{Route, Router};
use crate::drivers::{Driver, Message, Packet};
use crate::error::{Error, Result};
use crate::estimation::math::Time;
use crate::estimation::measurement::{Reading, Rig, SensorId};
use crate::formats::config::Config;
use crate::formats::log::part::Record;
use crate::runtime::clock::now;
use crate::runtime::net::{POLL, unbindable};
use crate::runtime::queue::{self, Queue};
use crate::runtime::sources::ports::{Bound, Ports};
use crate::runtime::sources::source::Received;
use crate::runtime::startup::attendant::Attendant;
use crate::runtime::startup::livox::Commander;
use crate::runtime::supervision::shared::Shared;
use crate::runtime::supervision::threads::Threads;
use crate::runtime::supervision::watchdog::Pulse;

/// Half a second of the lidar with the most packets, and of the one with the most bytes.
const PACKET_QUEUE: usize = 8192;
const QUEUE_BYTES: usize = 32 << 20;
/// An attendant is shown points this often, and may be this many packets behind.
const SAMPLE_S: f64 = 0.1;
const ATTENDANT_QUEUE: usize = 64;

pub struct LiveLidars {
    ports: Ports,
    router: Router,
    lidars: Vec<LiveLidar>,
}

struct LiveLidar {
    driver: Driver,
    attendant: Attendant,
    address: SocketAddr,
}

/// Where the reader puts one lidar's packets.
struct Outlet {
    decoder: Queue<Received>,
    attendant: Sender<Packet>,
    sampled_at: Time,
}

impl LiveLidars {
    pub fn open(config: &Config, rig: &Rig) -> Result<Self> {
        let mut ports = Ports::default();
        let mut routes = Vec::new();
        let mut lidars = Vec::new();
        let topics = config.live_topics();
        for (id, keys) in config.all_lidars().filter(|(id, _)| rig.ids().contains(id) && !topics.contains_key(id)) {
            let driver = config.driver(id, Uncalibrated::Await)?;
            let Bound { data: address, ports: own } = ports.bind_for(id, keys)?;
            let Some(socket) = ports.socket(address).map(|source| source.socket.try_clone()) else { continue };
            let socket = socket.map_err(|cause| unbindable(&format!("{id}.listen"), address, &cause))?;
            routes.push(Route {
                named_port: keys.listen.and(Some(address.port())),
                ports: own.clone(),
                ..config.route(id)?
            });
            let attendant = Attendant::new(id, keys.clone(), own.clone(), Commander::new(socket.into(), own));
            lidars.push(LiveLidar { driver, attendant, address });
        }
        // One limit holds for all sockets, so it is named once.
        let small_buffer = lidars.iter().find_map(|lidar| ports.socket(lidar.address)?.buffer_warning());
        small_buffer.inspect(|warning| tracing::warn!("{warning}"));
        Ok(Self { ports, router: Router::new(routes), lidars })
    }

    pub fn addresses(&self) -> impl Iterator<Item = (SensorId, SocketAddr)> {
        self.lidars.iter().map(|lidar| (lidar.driver.sensor(), lidar.address))
    }

    pub fn start(self, threads: &mut Threads, readings: &Queue<Reading>, log: &Log) -> Result<()> {
        let Self { ports, router, lidars } = self;
        if lidars.is_empty() {
            return Ok(());
        }
        let (notes, noted) = crossbeam_channel::bounded(lidars.len());
        let mut outlets = BTreeMap::new();
        for LiveLidar { driver, attendant, .. } in lidars {
            let id = driver.sensor();
            let decoding = Decoding::new(driver, readings, &threads.shared);
            let (decoder, waiting) = queue::bounded(PACKET_QUEUE, &threads.shared.sensors[&id].packets);
            let pulse = threads.watchdog.pulse();
            let log = log.clone();
            threads.spawn("decoder", move |shared| decode(decoding, shared, &pulse, &waiting, &log))?;
            let (shown, heard) = crossbeam_channel::bounded(ATTENDANT_QUEUE);
            let notes = notes.clone();
            // It may be waiting for a lidar's answer when the daemon stops.
            threads.spawn_detached("attendant", move |_| attendant.run(&heard, &notes))?;
            outlets.insert(id, Outlet { decoder, attendant: shown, sampled_at: Time::default() });
        }
        let pulse = threads.watchdog.pulse();
        threads.spawn("lidar", move |shared| read(ports, router, outlets, &noted, shared, &pulse))
    }
}

fn read(
    mut ports: Ports,
    mut router: Router,
    mut outlets: BTreeMap<SensorId, Outlet>,
    noted: &Receiver<Packet>,
    shared: &Arc<Shared>,
    pulse: &Pulse,
) {
    let mut has_warned = false;
    while shared.is_running() {
        pulse.beat();
        for packet in ports.receive() {
            let lidar = router.route(&packet).unwrap_or_else(|error| {
                if !std::mem::replace(&mut has_warned, true) {
                    tracing::error!("{error}");
                }
                None
            });
            match lidar.and_then(|lidar| outlets.get_mut(&lidar)) {
                Some(outlet) => outlet.deliver(packet),
                None => outlets.values().take(1).for_each(|first| _ = first.decoder.offer(Received::Foreign)),
            }
        }
        for packet in noted.try_iter() {
            if let Some(outlet) = Note::read(&packet.payload).and_then(|note| outlets.get(&note.lidar)) {
                outlet.decoder.offer(Received::Message(Message::Packet(Packet { arrival: now(), ..packet })));
            }
        }
    }
}

impl Outlet {
    fn deliver(&mut self, packet: Packet) {
        let payload = &packet.payload;
        let is_sample = packet.arrival.since(self.sampled_at).abs() > SAMPLE_S && holds_points(payload);
        if is_sample {
            self.sampled_at = packet.arrival;
        }
        if is_sample || control::is_frame(payload) || Note::read(payload).is_some() {
            // An attendant that is behind has seen enough.
            let _ = self.attendant.try_send(packet.clone());
        }
        self.decoder.offer_below(QUEUE_BYTES / payload.len().max(1), Received::Message(Message::Packet(packet)));
    }
}

/// Logs and decodes a lidar's packets, until the reader has gone.
fn decode(mut decoding: Decoding, shared: &Shared, pulse: &Pulse, packets: &Receiver<Received>, log: &Log) {
    let id = decoding.driver.sensor();
    let mut angles = decoding.driver.tally().lidar.angles;
    let mut complaint = String::new();
    loop {
        pulse.beat();
        let mut received = match packets.recv_timeout(POLL) {
            Ok(received) => received,
            Err(RecvTimeoutError::Timeout) => continue,
            Err(RecvTimeoutError::Disconnected) => return,
        };
        if let Received::Message(Message::Packet(packet)) = &mut received {
            // The log keeps microseconds, and a replay must see the same times.
            packet.arrival = Time(packet.arrival.0 / 1000 * 1000);
            log.record(|| Record::Packet(id, packet.clone()));
        }
        let has_worked = decoding.driver.tally().lidar.packets > 0;
        let taken = decoding.take(received);
        let facts = &decoding.driver.tally().lidar;
        match taken {
            Ok(()) => {}
            // Once the lidar has worked, what cannot be decoded is a stranger's. That must not end the daemon, and
            // nor must one lidar of several.
            Err(error @ Error::Config(_)) if !has_worked && shared.config.load().lidars.is_empty() => {
                return shared.fail(error);
            }
            Err(error) if error.to_string() == complaint => {}
            Err(error) => {
                complaint = error.to_string();
                tracing::warn!("{complaint}");
            }
        }
        if std::mem::replace(&mut angles, facts.angles) != angles {
            facts.problem(id).inspect(|problem| tracing::warn!("{problem}"));
        }
        if let Some(name) = facts.name().filter(|_| !has_worked && facts.packets > 0) {
            tracing::info!("{id}: {name}");
        }
        if packets.is_empty() {
            decoding.report();
        }
    }
}
