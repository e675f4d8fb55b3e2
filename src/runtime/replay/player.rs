//! Stands in for the sensors: sends what they sent, at the pace at which they sent it.

use std::collections::BTreeMap;
use std::io::{self, ErrorKind, Write};
use std::net::{Ipv4Addr, SocketAddr, TcpStream};
use std::time::{Duration, Instant};

use crate::drivers::camera::wire::frame_message;
use crate::drivers::imu::line::SampleLine;
use crate::drivers::lidar::note::Note;
use crate::drivers::{Message, SensorMessage};
use crate::error::{Error, Result};
use crate::estimation::math::Time;
use crate::estimation::measurement::{Measurement, SensorId, SensorKind};
use crate::formats::config::Config;
use crate::formats::datasets::{gnss_table, wheel_table};
use crate::runtime::clock::now;
use crate::runtime::net::UdpTarget;

/// Messages are read or rendered this far ahead: about half a second.
const READ_AHEAD: usize = 1000;
const CONNECT_EVERY: Duration = Duration::from_secs(1);
const CAMERA_TIMEOUT: Duration = Duration::from_millis(200);
/// A longer pause in a recording is a step of its clock, and is not waited out.
const MAX_PAUSE_S: f64 = 10.0;

pub struct Player {
    links: BTreeMap<SensorId, Link>,
    last: Option<Played>,
    began: Time,
}

enum Link {
    Datagrams(UdpTarget),
    Lidar(LidarLink),
    Stream(ImageLink),
}

/// The daemon cannot ask a recording which lidar it is or how it is calibrated, so it is told.
struct LidarLink {
    target: UdpTarget,
    note: Vec<u8>,
    noted_at: Option<Instant>,
}

struct ImageLink {
    target: SocketAddr,
    stream: Option<TcpStream>,
    last_try: Option<Instant>,
}

#[derive(Clone, Copy)]
struct Played {
    time: Time,
    due: Instant,
}

impl Player {
    /// With where each sensor's messages go. Those of any other are left out.
    pub fn new(targets: &BTreeMap<SensorId, SocketAddr>, config: &Config) -> Result<Self> {
        let mut links = BTreeMap::new();
        for ((&id, &target), host) in targets.iter().zip(1..) {
            let link = match id.kind {
                SensorKind::Camera => Link::Stream(ImageLink { target, stream: None, last_try: None }),
                SensorKind::Lidar => {
                    let source = (target.ip() == Ipv4Addr::LOCALHOST).then_some(Ipv4Addr::new(127, 0, 0, host).into());
                    let calibration = config.lidar_calibration(id)?.unwrap_or_default();
                    let note = [&calibration, ""]
                        .into_iter()
                        .find_map(|calibration| Note { lidar: id, calibration }.to_payload());
                    let target = UdpTarget::open_from(source, target).map_err(|cause| unreachable(target, &cause))?;
                    Link::Lidar(LidarLink { target, note: note.unwrap_or_default(), noted_at: None })
                }
                SensorKind::Imu | SensorKind::Wheel | SensorKind::Gnss => {
                    Link::Datagrams(UdpTarget::open(target).map_err(|cause| unreachable(target, &cause))?)
                }
            };
            links.insert(id, link);
        }
        Ok(Self { links, last: None, began: Time::default() })
    }

    /// Returns how many messages there were.
    pub fn play_all(&mut self, messages: impl Iterator<Item = Result<SensorMessage>> + Send) -> Result<u64> {
        std::thread::scope(|scope| {
            let (sender, ahead) = crossbeam_channel::bounded(READ_AHEAD);
            let reader =
                scope.spawn(move || messages.map(|message| sender.send(message)).take_while(Result::is_ok).count());
            while !ahead.is_full() && !reader.is_finished() {
                std::thread::sleep(Duration::from_millis(1));
            }
            self.began = now();
            ahead.into_iter().try_fold(0, |count, message| self.play(message?).map(|()| count + 1))
        })
    }

    /// When the first message was sent.
    pub fn began(&self) -> Time {
        self.began
    }

    /// Waits until the message is due, and sends it.
    fn play(&mut self, SensorMessage { sensor, message }: SensorMessage) -> Result<()> {
        let time = message.time();
        let due = self.last.map_or_else(Instant::now, |last| match time.since(last.time) {
            pause_s @ 0.0..MAX_PAUSE_S => last.due + Duration::from_secs_f64(pause_s),
            pause_s @ -1.0..0.0 => last.due - Duration::from_secs_f64(-pause_s),
            _ => last.due,
        });
        self.last = Some(Played { time, due });
        let bytes = match message {
            Message::Packet(packet) => packet.payload,
            Message::Decoded(Measurement::Imu(sample)) => format!("{}\n", SampleLine(&sample)).into_bytes(),
            Message::Decoded(Measurement::Frame(frame)) => frame_message(&frame),
            Message::Decoded(Measurement::Wheel(wheel)) => line(|out| wheel_table::write_row(out, &wheel)),
            Message::Decoded(Measurement::Fix(fix)) if sensor.kind == SensorKind::Gnss => {
                line(|out| gnss_table::write_row(out, &fix))
            }
            Message::Decoded(_) => return Ok(()),
        };
        std::thread::sleep(due.saturating_duration_since(Instant::now()));
        match self.links.get_mut(&sensor) {
            Some(Link::Datagrams(target)) => send(target, &bytes)?,
            Some(Link::Lidar(LidarLink { target, note, noted_at })) => {
                if noted_at.is_none_or(|at| at.elapsed() > CONNECT_EVERY) {
                    *noted_at = Some(Instant::now());
                    send(target, note)?;
                }
                send(target, &bytes)?;
            }
            Some(Link::Stream(link)) => link.send(&bytes),
            None => {}
        }
        Ok(())
    }
}

impl ImageLink {
    /// A daemon need not have a camera, so an image that nobody takes is no error.
    fn send(&mut self, bytes: &[u8]) {
        if self.stream.is_none() && self.last_try.is_none_or(|at| at.elapsed() > CONNECT_EVERY) {
            let connected = self.connect();
            if let (Err(cause), None) = (&connected, self.last_try) {
                tracing::warn!(
                    "images are not sent to {}: {cause}. Set camera.listen on the daemon to use them",
                    self.target
                );
            }
            self.stream = connected.ok();
            self.last_try = Some(Instant::now());
        }
        if self.stream.as_mut().is_some_and(|stream| stream.write_all(bytes).is_err()) {
            self.stream = None;
            self.last_try = Some(Instant::now());
        }
    }

    fn connect(&self) -> io::Result<TcpStream> {
        let stream = TcpStream::connect_timeout(&self.target, CAMERA_TIMEOUT)?;
        stream.set_nodelay(true)?;
        stream.set_write_timeout(Some(CAMERA_TIMEOUT)).and(Ok(stream))
    }
}

fn line(write: impl FnOnce(&mut Vec<u8>) -> io::Result<()>) -> Vec<u8> {
    let mut bytes = Vec::new();
    // Writing to memory cannot fail.
    let _ = write(&mut bytes);
    bytes
}

fn send(target: &UdpTarget, bytes: &[u8]) -> Result<()> {
    match target.send(bytes) {
        Err(cause) if cause.kind() != ErrorKind::WouldBlock => Err(unreachable(target.address, &cause)),
        _ => Ok(()),
    }
}

fn unreachable(target: SocketAddr, cause: &std::io::Error) -> Error {
    Error::System(format!("cannot send to {target}: {cause}. Check the address"))
}
