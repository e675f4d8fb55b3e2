//! An Ouster's datagrams in; batches of points and IMU samples out. Nothing can be read without its metadata.

use std::f32::consts::TAU;

use super::metadata::Metadata;
use super::packet::{self, COLUMNS, PacketColumn, Sample};
use crate::drivers::clock::SensorTime;
use crate::drivers::decoder::Decoder;
use crate::drivers::intake::Intake;
use crate::drivers::lidar::arrivals::Arrivals;
use crate::drivers::lidar::head::{Channel, Column, Echo, Head};
use crate::drivers::lidar::make::{Content, LidarDecoder, Make, Readiness};
use crate::drivers::lidar::turns::{FULL_TURN, SEAM, Turns};
use crate::drivers::message::Packet;
use crate::error::Result;
use crate::estimation::math::Time;
use crate::estimation::measurement::{ImuPlace, Placing};

/// The motor holds its speed to well within this share, and the modes differ by a factor of two.
const PACE_TOLERANCE: f64 = 0.3;
/// Over two periods of the IMU in any mode.
const OPENING_PACKETS: usize = 32;

pub const OUSTER: Make = Make {
    name: "Ouster",
    classify: packet::classify,
    ports: &[7502, 7503],
    calibration_file: "the JSON that the lidar serves at http://ADDRESS/api/v1/sensor/metadata, or that its recorder saved",
    open: |_| Box::new(OusterDecoder::default()),
};

#[derive(Default)]
struct OusterDecoder {
    unit: Option<Unit>,
    opening: Opening,
    arrivals: Arrivals,
    turns: Turns,
}

/// The IMU's packets show the clock better than the points, which leave later. So the first points wait for one.
#[derive(Default)]
enum Opening {
    #[default]
    Unheard,
    Waiting(Vec<Packet>),
    Over,
}

struct Unit {
    metadata: Metadata,
    head: Head,
}

impl LidarDecoder for OusterDecoder {
    fn calibrate(&mut self, text: &str) -> Result<(), String> {
        let metadata = Metadata::parse(text)?;
        let channels = (0..metadata.lasers.len()).map(|laser| Channel { laser, delay_us: 0.0 });
        self.unit = Some(Unit { head: Head::new(&metadata.lasers, channels, metadata.optics), metadata });
        Ok(())
    }

    fn readiness(&self, payload: &[u8]) -> Readiness {
        match &self.unit {
            None => Readiness::Lacking(None),
            Some(_) if packet::classify(payload) != Some(Content::Points) => Readiness::Ready,
            Some(unit) => misfit(&unit.metadata, payload).map_or(Readiness::Ready, Readiness::Misfit),
        }
    }
}

/// A length alone does not tell the profile, nor the mode.
fn misfit(metadata: &Metadata, payload: &[u8]) -> Option<String> {
    let bytes = packet::data_bytes(metadata.profile, metadata.lasers.len());
    if payload.len() != bytes {
        return Some(format!("its profile has packets of {bytes} bytes, and these have {}", payload.len()));
    }
    let sent_by = (!metadata.profile.is_legacy).then(|| packet::serial(payload, metadata.has_fusa_header));
    if let Some((own, other)) = metadata.serial.zip(sent_by).filter(|(own, other)| own != other && *other != 0) {
        return Some(format!("it is of the unit {own}, and the packets are from {other}"));
    }
    let mut columns = packet::columns(payload, metadata.profile);
    let first = columns.next()?;
    let last = columns.last()?;
    let expected_s = (last.number as f64 - first.number as f64) * metadata.column_s();
    let is_in_step = (seconds_between(first.stamp, last.stamp) / expected_s - 1.0).abs() < PACE_TOLERANCE;
    (last.number >= metadata.columns || !is_in_step)
        .then(|| "the lidar was in another lidar_mode when it was saved".into())
}

fn seconds_between(earlier: SensorTime, later: SensorTime) -> f64 {
    Time(later.0).since(Time(earlier.0))
}

impl Decoder for OusterDecoder {
    fn decode(&mut self, packet @ Packet { arrival, payload, .. }: &Packet, intake: &mut Intake) -> Result<()> {
        let Some(Unit { metadata, .. }) = &self.unit else { return Ok(()) };
        if packet::classify(payload) == Some(Content::Points) {
            match &mut self.opening {
                Opening::Unheard => self.opening = Opening::Waiting(vec![packet.clone()]),
                Opening::Waiting(first) if first.len() < OPENING_PACKETS => first.push(packet.clone()),
                Opening::Waiting(_) | Opening::Over => {
                    self.end_opening(intake);
                    self.take_columns(payload, *arrival, intake);
                }
            }
            return Ok(());
        }
        let place = ImuPlace { lidar_from_imu: metadata.lidar_from_imu, placing: Placing::Stated };
        let samples = packet::samples(payload);
        for Sample { stamp, gyro, accel } in &samples {
            intake.set_discipline(metadata.discipline(*stamp));
            let sent = arrival.plus(-seconds_between(*stamp, samples[samples.len() - 1].stamp).clamp(0.0, 0.1));
            intake.accept_built_in(*stamp, sent, [*gyro, *accel], place);
        }
        self.end_opening(intake);
        Ok(())
    }

    fn finish(&mut self, intake: &mut Intake) -> Result<()> {
        self.end_opening(intake);
        self.turns.flush();
        self.turns.hand_over(intake);
        Ok(())
    }
}

impl OusterDecoder {
    fn end_opening(&mut self, intake: &mut Intake) {
        if let Opening::Waiting(first) = std::mem::replace(&mut self.opening, Opening::Over) {
            first.iter().for_each(|packet| self.take_columns(&packet.payload, packet.arrival, intake));
        }
    }

    fn take_columns(&mut self, payload: &[u8], arrival: Time, intake: &mut Intake) {
        let Some(Unit { metadata, head }) = &self.unit else { return };
        let profile = metadata.profile;
        let columns = packet::columns(payload, profile);
        let Some(newest) = columns.clone().last().map(|column| column.stamp) else { return };
        let packet_s = COLUMNS as f64 * metadata.column_s();
        let is_sound = |column: PacketColumn| {
            column.number < metadata.columns && (0.0..2.0 * packet_s).contains(&seconds_between(column.stamp, newest))
        };
        if !columns.clone().all(is_sound) {
            intake.tally.malformed += 1;
            return;
        }
        intake.set_discipline(metadata.discipline(newest));
        let is_steady = metadata.window == [0, metadata.columns - 1];
        let Some(end) = self.arrivals.admit(newest, arrival, is_steady.then_some(packet_s), intake) else { return };
        intake.tally.lidar.model = Some(metadata.model);
        intake.tally.lidar.dual_return = profile.returns > 1;
        for PacketColumn { stamp, number, pixels } in columns {
            let share = number as f32 / metadata.columns as f32;
            // Column zero looks backwards, which is where the seam lies.
            let column = Column {
                azimuth: (SEAM + (share * FULL_TURN as f32) as u32) % FULL_TURN,
                azimuth_rad: share * TAU,
                time: end.plus(-seconds_between(stamp, newest)),
                seconds: metadata.column_s(),
                spin_rad_s: 0.0,
            };
            let pixels = pixels.chunks_exact(profile.pixel_bytes);
            head.project(column, 0, pixels.clone().map(|pixel| profile.echo(pixel, 0)), &mut self.turns);
            if profile.returns > 1 {
                let second = |pixel| Echo::unless_repeated(profile.echo(pixel, 1), profile.echo(pixel, 0));
                head.project(column, 0, pixels.map(second), &mut self.turns);
            }
            if number == metadata.last_column() {
                self.turns.close();
            }
        }
        self.turns.hand_over(intake);
    }
}
