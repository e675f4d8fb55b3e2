//! A bag's topics as measurements.

use std::collections::VecDeque;
use std::net::{Ipv4Addr, SocketAddr};
use std::path::Path;

use super::{Channel, Message, Reader, messages};
use crate::config::Config;
use crate::error::{Error, Result};
use crate::math::Time;
use crate::recording::capture::{Datagram, Datagrams};
use crate::recording::point_times::PointTimes;
use crate::recording::{Findings, Source, images, sweeps};
use crate::sensor::Measurement;
use crate::sensor::velodyne::{DATA_PORT, Decoder};

struct Messages {
    reader: Reader,
    channel: Channel,
}

impl Messages {
    fn of(channel: &Channel) -> Self {
        Self { reader: channel.bag.reader(), channel: channel.clone() }
    }

    fn read<T>(&mut self, decode: impl FnOnce(&Message) -> Option<Result<T, String>>) -> Result<Option<T>> {
        let Some(message) = self.reader.read(&|topic| *topic == *self.channel.topic)? else { return Ok(None) };
        let decoded = decode(&message).unwrap_or_else(|| {
            Err(format!("it is not a standard {}. Check the driver's message type", message.topic.kind))
        });
        let blame = |cause| {
            Error::input(
                self.reader.path(),
                format!("{}, at {} s: {cause}", message.topic.name.escape_debug(), message.recorded_at),
            )
        };
        decoded.map(Some).map_err(blame)
    }

    fn is_cut_off(&self) -> bool {
        self.reader.storage.as_ref().is_some_and(|storage| storage.is_cut_off())
    }
}

/// A topic whose messages are one measurement each.
struct Direct<F>(Messages, F);

impl<F: FnMut(&Message, &mut Findings) -> Option<Result<Measurement, String>> + Send> Source for Direct<F> {
    fn read(&mut self, findings: &mut Findings) -> Result<Option<Measurement>> {
        let measurement = self.0.read(|message| self.1(message, findings));
        findings.cut_off |= self.0.is_cut_off();
        measurement
    }

    fn progress(&self) -> Option<f64> {
        Some(self.0.reader.progress())
    }
}

pub fn open_imu(channel: &Channel) -> Box<dyn Source> {
    Box::new(Direct(Messages::of(channel), |message: &Message, _: &mut Findings| {
        Some(Ok(Measurement::Imu(messages::imu(message)?)))
    }))
}

pub fn open_camera(channel: &Channel, config: &Config) -> Box<dyn Source> {
    let mut size = config.camera.as_ref().and_then(|camera| camera.size);
    Box::new(Direct(Messages::of(channel), move |message: &Message, _: &mut Findings| {
        Some(messages::image(message)?.and_then(|frame| images::checked(frame, &mut size)))
    }))
}

pub fn open_lidar(channel: &Channel, config: &Config, decoder: Decoder) -> Box<dyn Source> {
    if let Some(packets) = packets(channel) {
        return sweeps::decoded(packets, decoder);
    }
    let mut times = (!config.lidar.deskewed).then(PointTimes::default);
    Box::new(Direct(Messages::of(channel), move |message: &Message, findings: &mut Findings| {
        let (stamp, table) = messages::point_cloud(message)?;
        let sweep = table.and_then(|table| table.sweep(stamp, times.as_mut()));
        findings.lidar.untimed_sweeps = times.as_ref().map_or(0, |times| times.untimed_sweeps);
        Some(sweep.map(|sweep| Measurement::Sweep(Box::new(sweep))))
    }))
}

/// `None` for a topic of point clouds.
pub fn packets(channel: &Channel) -> Option<Box<dyn Datagrams>> {
    (channel.topic.kind == "VelodyneScan").then(|| Box::new(Packets(Messages::of(channel), VecDeque::new())) as _)
}

struct Packets(Messages, VecDeque<(Time, Vec<u8>)>);

impl Datagrams for Packets {
    fn read(&mut self, take: &mut dyn FnMut(Datagram)) -> Result<bool> {
        while self.1.is_empty() {
            let Some(scan) = self.0.read(|message| messages::velodyne_scan(message).map(Ok))? else { return Ok(false) };
            self.1 = scan.into();
        }
        let sender = (SocketAddr::from((Ipv4Addr::UNSPECIFIED, DATA_PORT)), DATA_PORT);
        self.1
            .pop_front()
            .inspect(|(time, payload)| take(Datagram { time: *time, sender, payload, stated_bytes: payload.len() }));
        Ok(true)
    }

    fn path(&self) -> &Path {
        self.0.reader.path()
    }

    fn is_cut_off(&self) -> bool {
        self.0.is_cut_off()
    }

    fn progress(&self) -> f64 {
        self.0.reader.progress()
    }
}
