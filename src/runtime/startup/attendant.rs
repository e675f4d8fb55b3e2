//! The thread that looks after one lidar. A power cycle shows as a silence, after which all is done again.

use std::io;
use std::net::{IpAddr, SocketAddr};
use std::time::{Duration, Instant};

use crossbeam_channel::{Receiver, RecvTimeoutError, Sender};

use super::livox::Commander;
use super::{hesai, ouster};
use crate::drivers::Packet;
use crate::drivers::lidar::hesai::decoder::HESAI;
use crate::drivers::lidar::livox::control::{DISCOVERY_PORT, FIRST_COMMAND_PORT, FirstCommand, Said};
use crate::drivers::lidar::livox::decoder::LIVOX;
use crate::drivers::lidar::livox::model::Model;
use crate::drivers::lidar::make::{Content, Make, Uncalibrated};
use crate::drivers::lidar::makes::classify;
use crate::drivers::lidar::note::Note;
use crate::drivers::lidar::ouster::decoder::OUSTER;
use crate::estimation::measurement::SensorId;
use crate::formats::config::lidar::{Lidar, LidarAddress};
use crate::runtime::net::POLL;

/// A lidar whose points have stopped for this long has been restarted, or waits to be started.
const SILENCE: Duration = Duration::from_secs(1);
/// The first generation of Livox lets go of a host that is silent for a few of these.
const BEAT: Duration = Duration::from_millis(500);
const ASK_AGAIN: Duration = Duration::from_secs(2);
/// An Ouster that has been aimed takes this long to send again.
const REINITIALISING: Duration = Duration::from_secs(30);

pub struct Attendant {
    id: SensorId,
    keys: Lidar,
    ports: Vec<u16>,
    commander: Commander,
    /// Whose points came last, and when. Before any, when the wait began.
    streaming: Option<Streaming>,
    heard_at: Instant,
    /// The Livox that is being started.
    livox: Option<Livox>,
    /// A recording that is played says itself what there is to know.
    played_at: Option<Instant>,
    beat_at: Instant,
    aim_at: Instant,
    complaint: String,
}

struct Streaming {
    make: &'static Make,
    packet: Packet,
    /// When to ask for its calibration, if that is still to do.
    ask_at: Option<Instant>,
}

#[derive(Clone, Copy)]
struct Livox {
    commands: SocketAddr,
    needs_heartbeat: bool,
    heard_at: Instant,
}

impl Attendant {
    pub fn new(id: SensorId, keys: Lidar, ports: Vec<u16>, commander: Commander) -> Self {
        let now = Instant::now();
        Self {
            id,
            keys,
            ports,
            commander,
            streaming: None,
            heard_at: now,
            livox: None,
            played_at: None,
            beat_at: now,
            // A Livox at that address has had two chances to answer by then.
            aim_at: now + SILENCE + 2 * BEAT,
            complaint: String::new(),
        }
    }

    /// `heard` has all of the lidar's answers and a sample of its other packets. It runs until that is closed.
    pub fn run(mut self, heard: &Receiver<Packet>, notes: &Sender<Packet>) {
        loop {
            let outcome = match heard.recv_timeout(POLL) {
                Ok(packet) => self.hear(packet),
                Err(RecvTimeoutError::Timeout) => Ok(()),
                Err(RecvTimeoutError::Disconnected) => return,
            };
            let is_played = self.played_at.is_some_and(|at| at.elapsed() < 3 * SILENCE);
            // What has come during a slow request is heard first, or the lidar would seem silent.
            let may_act = heard.is_empty() && !is_played;
            if let Err(complaint) = outcome.and_then(|()| if may_act { self.act(notes) } else { Ok(()) })
                && std::mem::replace(&mut self.complaint, complaint) != self.complaint
            {
                tracing::warn!("{}: {}", self.id, self.complaint);
            }
        }
    }

    fn is_silent(&self) -> bool {
        self.heard_at.elapsed() > SILENCE
    }

    fn hear(&mut self, packet: Packet) -> Result<(), String> {
        let ip = packet.sender.address.ip();
        if Note::read(&packet.payload).is_some() {
            self.played_at = Some(Instant::now());
        }
        match classify(&packet.payload) {
            Some((make, Content::Points)) => {
                if self.streaming.is_none() || self.is_silent() {
                    let is_asked = (*make == OUSTER || *make == HESAI)
                        && self.keys.calibration.is_none()
                        && self.played_at.is_none();
                    self.streaming = Some(Streaming { make, packet, ask_at: is_asked.then(Instant::now) });
                }
                if self.streaming.as_ref().is_some_and(|own| own.packet.sender.address.ip() == ip) {
                    self.heard_at = Instant::now();
                }
                Ok(())
            }
            Some((make, Content::Description)) if *make == LIVOX && self.played_at.is_none() => {
                let answered = Said::parse(&packet.payload).map_or(Ok(()), |said| self.hear_livox(said, ip));
                answered.map_err(|cause| {
                    format!("the Livox at {ip} cannot be started: {cause}. Give this host an address in its subnet")
                })
            }
            _ => Ok(()),
        }
    }

    fn hear_livox(&mut self, said: Said, ip: IpAddr) -> io::Result<()> {
        let now = Instant::now();
        self.livox.take_if(|livox| livox.heard_at.elapsed() > 3 * SILENCE);
        let is_free =
            self.livox.is_none_or(|livox| livox.commands.ip() == ip) && (self.streaming.is_none() || self.is_silent());
        // Answers to discovery are broadcast, and may be meant for another host.
        let has_asked = self.is_silent() && (self.keys.address.is_some() || self.keys.interface.is_some());
        match said {
            Said::Waiting(_) if is_free => {
                let commands = self.at(ip, FIRST_COMMAND_PORT);
                self.livox = Some(Livox { commands, needs_heartbeat: true, heard_at: now });
                self.commander.connect_first(commands)
            }
            Said::Found { model, command_port } if is_free && has_asked => {
                let commands = SocketAddr::new(ip, command_port);
                self.livox = Some(Livox { commands, needs_heartbeat: false, heard_at: now });
                self.commander.start_second(commands, model.unwrap_or(Model::Mid360))
            }
            _ => {
                self.livox.iter_mut().filter(|livox| livox.commands.ip() == ip).for_each(|livox| livox.heard_at = now);
                Ok(())
            }
        }
    }

    /// Where the lidar at `ip` takes requests.
    fn at(&self, ip: IpAddr, port: u16) -> SocketAddr {
        self.keys.address.filter(|address| address.ip == ip).unwrap_or(LidarAddress { ip, port: None }).or_port(port)
    }

    fn act(&mut self, notes: &Sender<Packet>) -> Result<(), String> {
        self.played_at = None;
        if self.beat_at.elapsed() >= BEAT {
            self.beat_at = Instant::now();
            self.beat()?;
        }
        if self.is_silent() { self.aim() } else { self.ask(notes) }
    }

    fn beat(&mut self) -> Result<(), String> {
        let is_starting = self.streaming.is_none() || self.is_silent();
        if let Some(livox) = self.livox.filter(|livox| livox.needs_heartbeat && livox.heard_at.elapsed() < 3 * SILENCE)
        {
            // It refuses to start until its motor is up to speed.
            let commands = [FirstCommand::Heartbeat, FirstCommand::Start, FirstCommand::EnableImu];
            let mut due = commands.into_iter().take(if is_starting { 3 } else { 1 });
            let told = due.try_for_each(|command| self.commander.tell_first(command, livox.commands));
            return told.map_err(|cause| format!("{} cannot be reached: {cause}. Check its link", livox.commands));
        }
        match (self.keys.address, &self.keys.interface) {
            _ if !self.is_silent() || !self.may_be(&LIVOX) => Ok(()),
            (Some(address), _) => self.commander.discover(address.or_port(DISCOVERY_PORT)).map_err(|cause| {
                format!("{address} cannot be reached: {cause}. Give this host an address in its subnet")
            }),
            (None, Some(interface)) => self.commander.discover_on(interface).map_err(|cause| {
                format!("no broadcast can be sent on {interface:?}: {cause}. Name an interface that `ip link` shows to be up")
            }),
            (None, None) => Ok(()),
        }
    }

    fn may_be(&self, make: &Make) -> bool {
        self.streaming.as_ref().is_none_or(|last| last.make == make)
    }

    /// A silent lidar that the config names may be an Ouster that sends elsewhere.
    fn aim(&mut self) -> Result<(), String> {
        let is_due = Instant::now() >= self.aim_at && self.livox.is_none() && self.may_be(&OUSTER);
        let Some(address) = self.keys.address.filter(|_| is_due) else { return Ok(()) };
        let aimed = ouster::aim(address.or_port(ouster::PORT), &self.ports);
        self.aim_at = Instant::now() + if matches!(aimed, Ok(true)) { REINITIALISING } else { ASK_AGAIN };
        aimed.map(drop).map_err(|cause| {
            format!("nothing comes from {address}, and it answers neither as a Livox nor as an Ouster: {cause}. Check its power, and where it sends to")
        })
    }

    fn ask(&mut self, notes: &Sender<Packet>) -> Result<(), String> {
        let is_due = |own: &&Streaming| own.ask_at.is_some_and(|at| at <= Instant::now());
        let Some(Streaming { make, packet, .. }) = self.streaming.as_ref().filter(is_due) else { return Ok(()) };
        let ip = packet.sender.address.ip();
        let answer = if **make == OUSTER {
            ouster::metadata(self.at(ip, ouster::PORT))
        } else {
            hesai::angles(self.at(ip, hesai::PORT))
        };
        let payload = answer.map_err(|cause| cause.to_string()).and_then(|text| {
            (make.open)(Uncalibrated::Refuse)
                .calibrate(&text)
                .map_err(|cause| format!("its answer cannot be used. {cause}"))?;
            Note { lidar: self.id, calibration: &text }.to_payload().ok_or("its answer is too long".into())
        });
        let sent = payload.map(|payload| drop(notes.try_send(Packet { payload, ..*packet }))).map_err(|cause| {
            format!(
                "the {} at {ip} does not give its calibration: {cause}. Set {}.calibration to {}",
                make.name, self.id, make.calibration_file
            )
        });
        self.streaming.iter_mut().for_each(|own| own.ask_at = sent.is_err().then(|| Instant::now() + ASK_AGAIN));
        // It is sending, so after its next silence there is no start to wait for.
        self.aim_at = Instant::now();
        sent
    }
}
