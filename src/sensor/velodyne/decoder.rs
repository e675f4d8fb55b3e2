//! A lidar's datagrams in, sweeps on the host's clock out: sorts the traffic, finds the model and fits the clock.

use std::collections::VecDeque;
use std::net::SocketAddr;

use fearless_simd::Level;
use serde::Serialize;

use super::assembler::Assembler;
use super::packet::{DATA_BYTES, Packet};
use super::position::Position;
use super::{Calibration, Firing, Model};
use crate::error::{Error, Result};
use crate::math::{Time, quantile, simd};
use crate::sensor::clock::{ClockFit, Unwrapper};
use crate::sensor::sender::{Heard, SenderLock};
use crate::sensor::{Fix, Sweep};

/// Packets held back until their pace has shown the model.
const PROBE_PACKETS: usize = 12;
const HOUR_NS: i64 = 3_600_000_000_000;
/// A packet leaves after its last firing and takes this long on the sensor's 100 Mbit/s link.
const WIRE_S: f64 = 100e-6;
/// A stamp up to this far behind the last is a repeated or overtaken packet, unless the clock fit finds a step.
const REORDER_NS: i64 = 100_000_000;
/// A lidar is known by its address and the port that it sends to.
pub type Sender = (SocketAddr, u16);

#[derive(Clone, Debug, Default, Serialize)]
pub struct LidarStats {
    pub model: Option<&'static str>,
    pub dual_return: bool,
    pub packets: u64,
    pub malformed_packets: u64,
    /// Repeated, or overtaken by a later one.
    pub stale_packets: u64,
    pub lost_packets: u64,
    /// From a second lidar.
    pub foreign_packets: u64,
    pub position_packets: u64,
    pub position: Option<Position>,
    pub clock_steps: u64,
    pub clock_skew_ppm: f64,
    /// The model needs a calibration file and has none.
    #[serde(skip)]
    pub uncalibrated: bool,
}

pub struct Decoder {
    calibration: Option<Calibration>,
    counting_only: bool,
    level: Level,
    probe: Vec<(Time, [u8; DATA_BYTES])>,
    assembler: Option<Assembler>,
    /// The last sweeps of an earlier sender.
    left_over: VecDeque<Sweep>,
    /// Early HDL-64E firmware sends status bytes in place of a stamp.
    stamped: bool,
    hour: Unwrapper,
    clock: ClockFit,
    last_stamp_ns: Option<i64>,
    sender: SenderLock<Sender>,
    /// For the next sweep to carry.
    fix: Option<Fix>,
    pub stats: LidarStats,
}

impl Decoder {
    /// With no calibration, the model's built-in one is used.
    pub fn new(calibration: Option<Calibration>) -> Self {
        Self::with_level(calibration, simd::best())
    }

    pub fn with_level(calibration: Option<Calibration>, level: Level) -> Self {
        Self {
            calibration,
            counting_only: false,
            level,
            probe: Vec::new(),
            assembler: None,
            left_over: VecDeque::new(),
            stamped: true,
            hour: Unwrapper::new(HOUR_NS),
            clock: ClockFit::default(),
            last_stamp_ns: None,
            sender: SenderLock::default(),
            fix: None,
            stats: LidarStats::default(),
        }
    }

    /// Carries on without a needed calibration. The points are then only good for counting.
    pub fn counting_only(self) -> Self {
        Self { counting_only: true, ..self }
    }

    /// Takes one datagram. A bad one is counted; an error means that this lidar cannot be decoded at all.
    pub fn push(&mut self, sender: Sender, arrival: Time, payload: &[u8]) -> Result<()> {
        if let Some(position) = Position::parse(payload) {
            self.stats.position_packets += 1;
            let last = self.stats.position.replace(position).and_then(|last| last.fix_time);
            if let (Some(latitude_longitude), Some((fix_s, age_s))) = (position.latitude_longitude, position.fix_time)
                && last.is_none_or(|(last_s, _)| last_s != fix_s)
            {
                self.fix = Some(Fix { time: arrival.plus(-age_s), latitude_longitude });
            }
            return Ok(());
        }
        let Some(packet) = payload.try_into().ok().map(Packet).filter(|packet| packet.is_well_formed()) else {
            self.stats.malformed_packets += 1;
            return self.refuse_triple_return(payload);
        };
        match self.sender.hear(sender, arrival) {
            Heard::Known => {}
            // It may be another model.
            Heard::Successor => {
                self.assembler.iter_mut().for_each(Assembler::flush);
                self.left_over = self.assembler.take().map(|assembler| assembler.finished).unwrap_or_default();
                self.last_stamp_ns = None;
                self.probe.clear();
            }
            Heard::Stranger => {
                self.stats.foreign_packets += 1;
                return Ok(());
            }
        }
        if self.assembler.is_some() {
            self.decode(packet, arrival);
        } else {
            self.probe.push((arrival, *packet.0));
            if self.probe.len() == PROBE_PACKETS {
                self.identify()?;
            }
        }
        Ok(())
    }

    /// At the end of the stream, gives up what was held back.
    pub fn finish(&mut self) -> Result<()> {
        if !self.probe.is_empty() {
            self.identify()?;
        }
        self.assembler.iter_mut().for_each(Assembler::flush);
        Ok(())
    }

    pub fn next_sweep(&mut self) -> Option<Sweep> {
        let sweep = self.left_over.pop_front().or_else(|| self.assembler.as_mut()?.finished.pop_front())?;
        Some(Sweep { model: self.stats.model, fix: self.fix.take(), ..sweep })
    }

    fn refuse_triple_return(&self, payload: &[u8]) -> Result<()> {
        match payload {
            [0xFF, 0xEE, .., 0x3A | 0x3B, 0xA1] if payload.len() == DATA_BYTES && self.assembler.is_none() => {
                Err(Error::Input(
                    "the VLS-128 is in triple or dual-with-confidence mode. Set it to strongest, last or dual return"
                        .into(),
                ))
            }
            _ => Ok(()),
        }
    }

    fn identify(&mut self) -> Result<()> {
        let probe = std::mem::take(&mut self.probe);
        let column_us = |interval_us: &dyn Fn(usize) -> f64| {
            let mut intervals: Vec<f64> =
                (1..probe.len()).map(|i| interval_us(i) / Packet(&probe[i - 1].1).columns().1 as f64).collect();
            intervals.retain(|us| (20.0..1000.0).contains(us));
            // Lost packets lengthen an interval, and nothing shortens one.
            quantile(&mut intervals, 0.3)
        };
        let stamp_us = |i: usize| f64::from(Packet(&probe[i].1).stamp_us());
        let by_stamp = column_us(&|i| stamp_us(i) - stamp_us(i - 1));
        self.stamped = by_stamp.is_some();
        let pace = by_stamp.or_else(|| column_us(&|i| probe[i].0.since(probe[i - 1].0) * 1e6));
        let firing = Firing::identify(Packet(&probe[0].1), pace).map_err(Error::Input)?;
        self.stats.model = Some(firing.model.name());
        self.assembler = Some(Assembler::new(firing, &self.calibration_for(firing.model)?, self.level));
        probe.iter().for_each(|(arrival, bytes)| self.decode(Packet(bytes), *arrival));
        Ok(())
    }

    fn calibration_for(&mut self, model: Model) -> Result<Calibration> {
        let name = model.name();
        match self.calibration.clone().or_else(|| Calibration::built_in(model)) {
            Some(calibration) if calibration.0.len() == model.lasers() => Ok(calibration),
            Some(calibration) => Err(Error::Config(format!(
                "lidar.calibration lists {} lasers, but the packets are from a {name}, which has {}. Give this unit's file",
                calibration.0.len(),
                model.lasers()
            ))),
            None if self.counting_only => {
                self.stats.uncalibrated = true;
                Ok(Calibration::flat(model))
            }
            None => Err(Error::Config(format!(
                "lidar.calibration is not set, and each {name} needs its own. Set it to the unit's db.xml or ROS YAML file"
            ))),
        }
    }

    fn decode(&mut self, packet: Packet, arrival: Time) {
        let Some(assembler) = &mut self.assembler else { return };
        let firing = assembler.firing;
        if packet.banks() != firing.model.lasers().div_ceil(32) {
            self.stats.malformed_packets += 1;
            return;
        }
        let packet_s = packet.columns().1 as f64 * firing.column_us * 1e-6;
        let mut first_firing = arrival.plus(-packet_s - WIRE_S);
        if self.stamped {
            let stamp = self.hour.steady(i64::from(packet.stamp_us()) * 1000);
            let step_ns = self.last_stamp_ns.map_or(1, |last_ns| stamp.0 - last_ns);
            let steps = self.clock.steps;
            first_firing = self.clock.host_time(stamp, first_firing).plus(-firing.lead_us() * 1e-6);
            if (-REORDER_NS..=0).contains(&step_ns) && self.clock.steps == steps {
                self.stats.stale_packets += 1;
                return;
            }
            // A longer pause is the blind sector of a limited field of view, or an outage.
            if step_ns < 10_000_000 && packet.is_dual() == self.stats.dual_return {
                self.stats.lost_packets += (step_ns as f64 * 1e-9 / packet_s - 0.5).max(0.0) as u64;
            }
            self.last_stamp_ns = Some(stamp.0);
            self.stats.clock_steps = self.clock.steps;
            self.stats.clock_skew_ppm = -self.clock.skew() * 1e6;
        }
        self.stats.packets += 1;
        self.stats.dual_return = packet.is_dual();
        assembler.push(packet, first_firing);
    }
}
