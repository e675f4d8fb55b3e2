//! A Livox's datagrams in; batches of points and IMU samples out. Its points come calibrated, and have no turns.

use byteorder::{ByteOrder, LE};

use super::control::{self, DISCOVERY_PORT, Said};
use super::model::Model;
use super::packet::{self, DataPacket, Generation};
use super::record::{Record, Return};
use crate::drivers::clock::{SensorTime, Unwrapper};
use crate::drivers::decoder::Decoder;
use crate::drivers::intake::Intake;
use crate::drivers::lidar::arrivals::{Arrivals, WIRE_S};
use crate::drivers::lidar::make::{Content, LidarDecoder, Make, Readiness};
use crate::drivers::lidar::turns::BATCH_S;
use crate::drivers::message::Packet;
use crate::error::Result;
use crate::estimation::math::{Span, Time, Vec3, Vec3f};
use crate::estimation::measurement::{GRAVITY, Point, PointBatch, Points, Turn};

/// The ports of a host for a Mid-360's points and its IMU, and for a HAP's.
pub const MID360_PORTS: [u16; 2] = [56_301, 56_401];
pub const HAP_PORTS: [u16; 2] = [57_000, 58_000];
/// The first generation broadcasts to this one.
const ANNOUNCEMENT_PORT: u16 = 55_000;
/// The pace of the firings tells some models apart, if it is within this share of one's.
const PACE_TOLERANCE: f64 = 0.1;

pub const LIVOX: Make = Make {
    name: "Livox",
    classify,
    ports: &[MID360_PORTS[0], MID360_PORTS[1], HAP_PORTS[0], HAP_PORTS[1], ANNOUNCEMENT_PORT, DISCOVERY_PORT],
    calibration_file: "nothing, since a Livox sends calibrated points",
    open: |_| Box::new(LivoxDecoder::default()),
};

fn classify(payload: &[u8]) -> Option<Content> {
    match DataPacket::parse(payload) {
        Some(DataPacket { record: Some(_), .. }) => Some(Content::Points),
        Some(_) => Some(Content::Auxiliary),
        None if Said::parse(payload).is_some() => Some(Content::Description),
        // Shorter ones may be an Ouster's IMU packets, which start with a stamp.
        None => (payload.len() > 48 && (control::is_frame(payload) || packet::has_second_header(payload)))
            .then_some(Content::Damaged),
    }
}

struct LivoxDecoder {
    announced: Option<Model>,
    /// As far as the pace shows it.
    paced: Option<Model>,
    second: Unwrapper,
    arrivals: Arrivals,
    batch: Option<PointBatch>,
}

impl Default for LivoxDecoder {
    fn default() -> Self {
        Self {
            announced: None,
            paced: None,
            second: Unwrapper::new(1_000_000_000),
            arrivals: Arrivals::default(),
            batch: None,
        }
    }
}

impl LidarDecoder for LivoxDecoder {
    fn calibrate(&mut self, _: &str) -> Result<(), String> {
        Err(String::new())
    }

    fn readiness(&self, _: &[u8]) -> Readiness {
        Readiness::Ready
    }
}

impl Decoder for LivoxDecoder {
    fn decode(&mut self, Packet { arrival, payload, .. }: &Packet, intake: &mut Intake) -> Result<()> {
        let Some(packet) = DataPacket::parse(payload) else {
            if let Some(Said::Waiting(model) | Said::Found { model, .. }) = Said::parse(payload) {
                self.announced = model;
                intake.tally.lidar.model = model.map(Model::name).or(intake.tally.lidar.model);
            }
            return Ok(());
        };
        let stamp = packet.steady_stamp(&mut self.second);
        intake.set_discipline(packet.discipline);
        match (packet.record, self.model()) {
            (Some(record), _) => self.take_points(&packet, record, stamp, *arrival, intake),
            (None, Some(model)) => {
                let vector = |at: usize| Vec3::from_fn(|axis, _| LE::read_f32(&packet.body[at + 4 * axis..]).into());
                intake.accept_built_in(stamp, *arrival, [vector(0), vector(12) * GRAVITY], model.imu_place());
            }
            // Where the IMU is depends on the model, which the first points will show.
            (None, None) => {}
        }
        Ok(())
    }

    fn finish(&mut self, intake: &mut Intake) -> Result<()> {
        self.batch.take().into_iter().for_each(|batch| intake.accept_timed(batch.into()));
        Ok(())
    }
}

impl LivoxDecoder {
    fn model(&self) -> Option<Model> {
        self.announced.or(self.paced)
    }

    /// From one firing of the packet to the next.
    fn firing_ns(&mut self, packet: &DataPacket, record: Record, stamp: SensorTime) -> f64 {
        let firings = (packet.body.len() / record.bytes()) as f64;
        let stated_ns =
            packet.span_ns.filter(|span_ns| *span_ns > 0.0 && firings > 1.0).map(|span_ns| span_ns / (firings - 1.0));
        let pace_ns = stated_ns.or_else(|| Some(self.arrivals.step_ns(stamp)? as f64 / firings));
        let kin = match (packet.generation, record) {
            (Generation::Second, _) => [Model::Mid360, Model::Hap],
            (Generation::First, Record::BareCartesian | Record::BareSpherical) => [Model::Mid40; 2],
            (Generation::First, _) => [Model::Unnamed, Model::Mid70],
        };
        let has_pace = |model: &Model| pace_ns.is_some_and(|ns| (ns / model.firing_ns() - 1.0).abs() < PACE_TOLERANCE);
        let paced = *self.paced.insert(kin.into_iter().find(has_pace).or(self.paced).unwrap_or(kin[0]));
        stated_ns.unwrap_or(self.announced.unwrap_or(paced).firing_ns())
    }

    fn take_points(
        &mut self,
        packet: &DataPacket,
        record: Record,
        stamp: SensorTime,
        arrival: Time,
        intake: &mut Intake,
    ) {
        let firing_s = self.firing_ns(packet, record, stamp) * 1e-9;
        let firings = packet.body.chunks_exact(record.bytes());
        let packet_s = firings.len() as f64 * firing_s;
        let sent = arrival.plus(-packet_s - WIRE_S);
        let Some(start) = self.arrivals.admit(stamp, sent, Some(packet_s), intake) else { return };
        let model = self.model().map(Model::name);
        intake.tally.lidar.model = model;
        intake.tally.lidar.dual_return = record.returns() > 1;

        let is_apart = |batch: &mut PointBatch| start < batch.span.start || start.since(batch.span.end) > BATCH_S;
        self.batch.take_if(is_apart).into_iter().for_each(|batch| intake.accept_timed(batch.into()));
        let batch = self.batch.get_or_insert_with(|| PointBatch {
            span: Span { start, end: start },
            points: Points::with_capacity((1.1 * BATCH_S / firing_s).min(2e4) as usize),
            turn: Turn::Unknown,
            model,
        });
        let start_s = start.since(batch.span.start);
        for (firing, bytes) in firings.enumerate() {
            let time_s = (start_s + firing as f64 * firing_s) as f32;
            let mut last = Vec3f::zeros();
            for Return { position, reflectivity, tag } in (0..record.returns()).map(|index| record.read(bytes, index)) {
                if tag & packet.doubts() == 0 && position != Vec3f::zeros() && position != last {
                    batch.points.push(Point { position, intensity: reflectivity.into(), ring: 0, time_s });
                    last = position;
                }
            }
        }
        batch.span.end = batch.span.end.max(start.plus(packet_s));
        let is_full = |batch: &mut PointBatch| {
            batch.span.seconds() + packet_s / 2.0 >= BATCH_S || batch.points.is_too_many_for_a_batch()
        };
        self.batch.take_if(is_full).into_iter().for_each(|batch| intake.accept_timed(batch.into()));
    }
}
