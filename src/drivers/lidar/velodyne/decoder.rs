//! A Velodyne's datagrams in, batches of points out: sorts the traffic, finds the model and reads the stamps.

use fearless_simd::Level;

use super::assembler::Assembler;
use super::calibration::Calibration;
use super::model::{Firing, Model};
use super::packet::{DATA_BYTES, DATA_PORT, DataPacket};
use super::position::{POSITION_PORT, Position};
use crate::drivers::clock::{Discipline, Stamp, Unwrapper};
use crate::drivers::decoder::Decoder;
use crate::drivers::intake::Intake;
use crate::drivers::lidar::arrivals::{Arrivals, WIRE_S};
use crate::drivers::lidar::make::{Content, LidarDecoder, Make, Readiness, Uncalibrated};
use crate::drivers::message::Packet;
use crate::drivers::tally::{Angles, Pps};
use crate::error::{Error, Result};
use crate::estimation::math::{Time, quantile, simd};
use crate::estimation::measurement::Measurement;

/// Packets held back until their pace has shown the model.
const PROBE_PACKETS: usize = 12;
const HOUR_NS: i64 = 3_600_000_000_000;

pub const VELODYNE: Make = Make {
    name: "Velodyne",
    classify: |payload| match payload.try_into() {
        Ok(bytes) if DataPacket { bytes }.is_well_formed() || has_three_blocks_a_firing(payload) => {
            Some(Content::Points)
        }
        Ok(_) => Some(Content::Damaged),
        Err(_) => Position::has_its_shape(payload).then_some(Content::Auxiliary),
    },
    ports: &[DATA_PORT, POSITION_PORT],
    calibration_file: "the unit's db.xml or ROS YAML file",
    open: |uncalibrated| Box::new(VelodyneDecoder::new(None, uncalibrated, simd::best())),
};

fn has_three_blocks_a_firing(payload: &[u8]) -> bool {
    matches!(payload, [0xFF, 0xEE, .., 0x3A | 0x3B, 0xA1])
}

pub struct VelodyneDecoder {
    calibration: Option<Calibration>,
    uncalibrated: Uncalibrated,
    level: Level,
    probe: Vec<Probed>,
    /// `None` until the model is known.
    assembler: Option<Assembler>,
    /// Early HDL-64E firmware sends status bytes in place of a stamp.
    is_stamped: bool,
    hour: Unwrapper,
    arrivals: Arrivals,
    /// The time in the last position packet's sentence. Each sentence is sent many times.
    last_fix_s: Option<f64>,
}

struct Probed {
    arrival: Time,
    bytes: [u8; DATA_BYTES],
}

impl Probed {
    fn packet(&self) -> DataPacket<'_> {
        DataPacket { bytes: &self.bytes }
    }
}

impl LidarDecoder for VelodyneDecoder {
    fn calibrate(&mut self, text: &str) -> Result<(), String> {
        if !text.trim_start().starts_with('<') && !text.contains("laser_id") && !text.contains("lasers:") {
            return Err(String::new());
        }
        self.calibration = Some(Calibration::parse(text)?);
        Ok(())
    }

    fn readiness(&self, payload: &[u8]) -> Readiness {
        if !has_three_blocks_a_firing(payload) {
            return Readiness::Ready;
        }
        Readiness::Unsupported(
            "the VLS-128 is in triple or dual-with-confidence mode. Set it to strongest, last or dual return".into(),
        )
    }
}

impl Decoder for VelodyneDecoder {
    fn decode(&mut self, Packet { arrival, payload, .. }: &Packet, intake: &mut Intake) -> Result<()> {
        if let Some(position) = Position::parse(payload) {
            return self.take_position(&position, *arrival, intake);
        }
        let packet = payload[..].try_into().ok().map(|bytes| DataPacket { bytes });
        let Some(packet) = packet.filter(|packet| packet.is_well_formed()) else {
            intake.tally.malformed += 1;
            return Ok(());
        };
        if self.assembler.is_some() {
            self.take_data(packet, *arrival, intake);
            return Ok(());
        }
        self.probe.push(Probed { arrival: *arrival, bytes: *packet.bytes });
        if self.probe.len() == PROBE_PACKETS { self.identify(intake) } else { Ok(()) }
    }

    fn finish(&mut self, intake: &mut Intake) -> Result<()> {
        if !self.probe.is_empty() {
            self.identify(intake)?;
        }
        self.flush(intake);
        Ok(())
    }
}

impl VelodyneDecoder {
    /// With no calibration, the model's built-in one is used.
    pub fn new(calibration: Option<Calibration>, uncalibrated: Uncalibrated, level: Level) -> Self {
        Self {
            calibration,
            uncalibrated,
            level,
            probe: Vec::new(),
            assembler: None,
            is_stamped: true,
            hour: Unwrapper::new(HOUR_NS),
            arrivals: Arrivals::default(),
            last_fix_s: None,
        }
    }

    fn flush(&mut self, intake: &mut Intake) {
        if let Some(assembler) = &mut self.assembler {
            assembler.turns.flush();
            assembler.turns.hand_over(intake);
        }
    }

    fn take_position(&mut self, position: &Position, arrival: Time, intake: &mut Intake) -> Result<()> {
        intake.tally.lidar.position_packets += 1;
        intake.tally.lidar.position = Some(position.status);
        intake.set_discipline(if position.status.pps == Pps::Locked {
            Discipline::Steered
        } else {
            Discipline::FreeRunning
        });
        let before_s = std::mem::replace(&mut self.last_fix_s, position.fix_s);
        let is_new = position.fix_s.is_some() && position.fix_s != before_s;
        let Some(place) = position.place.filter(|_| is_new) else { return Ok(()) };
        let time = arrival.plus(-position.age_s);
        intake.accept(Stamp::Host(time), Measurement::Fix(place.fix_at(time)))
    }

    fn identify(&mut self, intake: &mut Intake) -> Result<()> {
        let probe = std::mem::take(&mut self.probe);
        let column_us = |interval_us: fn(&Probed, &Probed) -> f64| {
            let per_column =
                |[earlier, later]: &[Probed; 2]| interval_us(earlier, later) / earlier.packet().columns() as f64;
            let mut intervals: Vec<f64> = probe.array_windows().map(per_column).collect();
            intervals.retain(|us| (20.0..1000.0).contains(us));
            // Lost packets lengthen an interval, and nothing shortens one.
            quantile(&mut intervals, 0.3)
        };
        let by_stamp =
            column_us(|earlier, later| f64::from(later.packet().stamp_us()) - f64::from(earlier.packet().stamp_us()));
        self.is_stamped = by_stamp.is_some();
        let pace = by_stamp.or_else(|| column_us(|earlier, later| later.arrival.since(earlier.arrival) * 1e6));
        let firing = Firing::identify(probe[0].packet(), pace).map_err(Error::Input)?;
        intake.tally.lidar.model = Some(firing.model.name());
        self.assembler = Some(Assembler::new(firing, &self.calibration_for(firing.model, intake)?, self.level));
        probe.iter().for_each(|probed| self.take_data(probed.packet(), probed.arrival, intake));
        Ok(())
    }

    fn calibration_for(&self, model: Model, intake: &mut Intake) -> Result<Calibration> {
        let id = intake.sensor;
        let name = model.name();
        match self.calibration.clone().or_else(|| Calibration::built_in(model)) {
            Some(calibration) if calibration.lasers.len() == model.lasers() => Ok(calibration),
            Some(calibration) => Err(Error::Config(format!(
                "{id}.calibration lists {} lasers, but the packets are from a {name}, which has {}. Give this unit's file",
                calibration.lasers.len(),
                model.lasers()
            ))),
            None if self.uncalibrated == Uncalibrated::Count => {
                intake.tally.lidar.angles = Angles::Missing { file: VELODYNE.calibration_file };
                Ok(Calibration::flat(model))
            }
            None => Err(Error::Config(format!(
                "{id}.calibration is not set, and each {name} needs its own. Set it to the unit's db.xml or ROS YAML file"
            ))),
        }
    }

    fn take_data(&mut self, packet: DataPacket, arrival: Time, intake: &mut Intake) {
        let Some(assembler) = &mut self.assembler else { return };
        let firing = assembler.firing;
        if packet.banks() != firing.model.lasers().div_ceil(32) {
            intake.tally.malformed += 1;
            return;
        }
        let is_dual = packet.is_dual();
        let packet_s = packet.columns() as f64 * firing.column_us * 1e-6;
        let advance = assembler.advance(packet);
        let blind_s = advance.blind_s();
        let sent = arrival.plus(-packet_s - blind_s - WIRE_S);
        let first_firing = if self.is_stamped {
            let stamp = self.hour.steady(i64::from(packet.stamp_us()) * 1000);
            let period_s = (is_dual == intake.tally.lidar.dual_return).then_some(packet_s);
            let Some(time) = self.arrivals.admit_across(blind_s, stamp, sent, period_s, intake) else { return };
            time.plus(-firing.lead_us() * 1e-6)
        } else {
            intake.tally.lidar.packets += 1;
            intake.time_of(Stamp::Host(sent))
        };
        intake.tally.lidar.dual_return = is_dual;
        assembler.push(packet, &advance, first_firing);
        assembler.turns.hand_over(intake);
    }
}
