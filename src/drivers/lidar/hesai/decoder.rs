//! A Hesai's datagrams in, batches of points out. Its angles are not in its packets.

use std::f64::consts::FRAC_PI_2;
use std::sync::LazyLock;

use byteorder::{ByteOrder, LE};

use super::model::{self, MODELS, Model};
use crate::drivers::clock::Discipline;
use crate::drivers::decoder::Decoder;
use crate::drivers::intake::Intake;
use crate::drivers::lidar::angles::{BeamAngles, misfit, read_angles};
use crate::drivers::lidar::arrivals::{Arrivals, WIRE_S};
use crate::drivers::lidar::head::{Channel, Column, Echo, Head, Optics};
use crate::drivers::lidar::make::{LidarDecoder, Make, Readiness};
use crate::drivers::lidar::turns::{RADIANS_PER_COUNT, Turns};
use crate::drivers::message::Packet;
use crate::error::Result;
use crate::estimation::math::{Pose, Vec3};

/// Twice the fastest motor setting.
const MAX_SPIN_RAD_S: f32 = 250.0;

/// The models that have design angles.
static DESIGNED: LazyLock<Vec<&str>> =
    LazyLock::new(|| MODELS.iter().filter(|model| model.design_angles().is_some()).map(|model| model.name).collect());

pub const HESAI: Make = Make {
    name: "Hesai",
    classify: model::classify,
    ports: &[2368],
    calibration_file: "the unit's angle correction file, a CSV that its web page and PandarView export",
    open: |_| Box::new(HesaiDecoder::default()),
};

#[derive(Default)]
struct HesaiDecoder {
    angles: Option<Vec<BeamAngles>>,
    unit: Option<Unit>,
    arrivals: Arrivals,
    turns: Turns,
}

struct Unit {
    model: &'static Model,
    /// For each sequence of firing.
    heads: [Head; 2],
}

impl LidarDecoder for HesaiDecoder {
    fn calibrate(&mut self, text: &str) -> Result<(), String> {
        self.angles = Some(read_angles(text)?);
        self.unit = None;
        Ok(())
    }

    fn readiness(&self, payload: &[u8]) -> Readiness {
        match (Model::of(payload), &self.angles) {
            (None, _) => Readiness::Unsupported(
                "the packets are from a Hesai model that loamd does not decode, such as the AT128. \
                 Record its driver's point clouds"
                    .into(),
            ),
            (Some(model), Some(own)) => {
                misfit(own, model.name, model.lasers).map_or(Readiness::Ready, Readiness::Misfit)
            }
            (Some(model), None) if DESIGNED.contains(&model.name) => Readiness::OnDesign,
            (Some(model), None) => Readiness::Lacking(Some(model.name)),
        }
    }
}

impl Unit {
    fn new(model: &'static Model, angles: &[BeamAngles]) -> Self {
        // In the maker's frame, azimuth zero lies along +y.
        let optics = Optics { lidar_from_head: Pose::rotation(Vec3::z() * FRAC_PI_2), ..Optics::default() };
        let head = |sequence| {
            let delays_us = model.delays_us(sequence).into_iter().enumerate();
            Head::new(angles, delays_us.map(|(laser, delay_us)| Channel { laser, delay_us }), optics)
        };
        Self { model, heads: [0, 1].map(head) }
    }
}

impl Decoder for HesaiDecoder {
    fn decode(&mut self, Packet { arrival, payload, .. }: &Packet, intake: &mut Intake) -> Result<()> {
        let Some(model) = Model::of(payload) else { return Ok(()) };
        if self.unit.as_ref().is_none_or(|unit| unit.model.name != model.name) {
            self.unit = self.angles.clone().or_else(|| model.design_angles()).map(|angles| Unit::new(model, &angles));
        }
        let Some(Unit { heads, .. }) = &self.unit else { return Ok(()) };
        let returns = model.returns_per_firing(payload);
        let firings = model.blocks / returns;
        let firing_s = model.firing_us * 1e-6;
        let lead_s = model.lead_us(firings) * 1e-6;
        let packet_s = firings as f64 * firing_s;
        let sent = arrival.plus(-(lead_s + packet_s).max(0.0) - WIRE_S);
        intake.set_discipline(Discipline::Unstated);
        let Some(time) = self.arrivals.admit(model.stamp(payload), sent, Some(packet_s), intake) else { return Ok(()) };
        intake.tally.lidar.model = Some(model.name);
        intake.tally.lidar.dual_return = returns > 1;

        let metres_per_count = model.metres_per_count(payload);
        let echoes = |block| {
            let echo = move |bytes: &[u8]| Echo {
                range_m: f32::from(LE::read_u16(bytes)) * metres_per_count,
                intensity: bytes[2],
            };
            model.returns(payload, block).chunks_exact(model.return_bytes).map(echo)
        };
        for block in 0..firings * returns {
            let azimuth = model.azimuth(payload, block);
            let column = Column {
                azimuth,
                azimuth_rad: azimuth as f32 * RADIANS_PER_COUNT,
                time: time.plus(lead_s + (block / returns) as f64 * firing_s),
                seconds: firing_s,
                spin_rad_s: model.spin_rad_s(payload).min(MAX_SPIN_RAD_S),
            };
            let head = &heads[model.sequence(payload, block)];
            match block % returns {
                0 => head.project(column, 0, echoes(block), &mut self.turns),
                later => {
                    let earlier = echoes(block - 1).zip(echoes(block - later));
                    let new = echoes(block)
                        .zip(earlier)
                        .map(|(echo, (last, first))| echo.unless_repeated(last).unless_repeated(first));
                    head.project(column, 0, new, &mut self.turns);
                }
            }
        }
        self.turns.hand_over(intake);
        Ok(())
    }

    fn finish(&mut self, intake: &mut Intake) -> Result<()> {
        self.turns.flush();
        self.turns.hand_over(intake);
        Ok(())
    }
}
