//! A RoboSense's datagrams in; batches of points, and an Airy's IMU samples, out.

use byteorder::{BE, ByteOrder};

use super::difop::{self, Difop};
use super::model::{self, MARK, Mode, Model, OLD_MARK, PACKET_BYTES, unix_stamp};
use crate::drivers::clock::{Discipline, SensorTime};
use crate::drivers::decoder::Decoder;
use crate::drivers::intake::Intake;
use crate::drivers::lidar::angles::{BeamAngles, misfit, read_angles};
use crate::drivers::lidar::arrivals::{Arrivals, WIRE_S};
use crate::drivers::lidar::head::{Column, Echo, Head};
use crate::drivers::lidar::make::{Content, LidarDecoder, Make, Readiness};
use crate::drivers::lidar::turns::{RADIANS_PER_COUNT, Turns, turned};
use crate::drivers::message::Packet;
use crate::error::Result;
use crate::estimation::math::{Time, Vec3, quantile};
use crate::estimation::measurement::{GRAVITY, ImuPlace, Placing};

const IMU_MARK: [u8; 4] = [0xAA, 0x55, 0x5A, 0x05];
const IMU_BYTES: usize = 51;
/// No model turns so many hundredths of a degree in a column.
const MAX_STEP: u32 = 100;

pub const ROBOSENSE: Make = Make {
    name: "RoboSense",
    classify,
    ports: &[6699, 7788, 6688],
    calibration_file: "the unit's angle.csv, or let its DIFOP packets through, which go to port 7788 from the factory",
    open: |_| Box::new(RoboSenseDecoder::default()),
};

fn classify(payload: &[u8]) -> Option<Content> {
    let is_whole = payload.len() == PACKET_BYTES;
    let (content, is_sound) = match payload {
        _ if payload.starts_with(&difop::MARK) => (Content::Description, is_whole),
        _ if payload.starts_with(&IMU_MARK) => (Content::Auxiliary, payload.len() == IMU_BYTES),
        _ if !payload.starts_with(&MARK) && !payload.starts_with(&OLD_MARK) => return None,
        // An Airy sends other things under the same mark.
        _ if is_whole && payload[16] != 0 && Model::of(payload).is_some_and(Model::is_airy) => {
            (Content::Auxiliary, true)
        }
        _ => (Content::Points, is_whole && model::is_sound(payload)),
    };
    Some(if is_sound { content } else { Content::Damaged })
}

#[derive(Default)]
struct RoboSenseDecoder {
    /// From a file, which overrules the DIFOP packet.
    angles: Option<Vec<BeamAngles>>,
    difop: Option<Difop>,
    unit: Option<Unit>,
    /// Whether packets have followed each other as fast as only two returns of 16 lasers make them.
    is_hurried: bool,
    arrivals: Arrivals,
    turns: Turns,
}

struct Unit {
    mode: Mode,
    head: Head,
    has_own_angles: bool,
}

impl LidarDecoder for RoboSenseDecoder {
    fn calibrate(&mut self, text: &str) -> Result<(), String> {
        self.angles = Some(read_angles(text)?);
        self.unit = None;
        Ok(())
    }

    fn readiness(&self, payload: &[u8]) -> Readiness {
        if classify(payload) != Some(Content::Points) {
            return Readiness::Ready;
        }
        let Some(model) = Model::of(payload) else {
            return Readiness::Unsupported(
                "the packets are from a RoboSense model that loamd does not decode, such as a Bpearl or a Ruby. \
                 Record its driver's point clouds"
                    .into(),
            );
        };
        let is_set_up = self.unit.as_ref().is_some_and(|unit| unit.mode.model == model && unit.has_own_angles);
        match &self.angles {
            Some(own) => misfit(own, model.name(), model.lasers()).map_or(Readiness::Ready, Readiness::Misfit),
            None if is_set_up || self.own_angles(model).is_some() => Readiness::Ready,
            None if model.design_angles().is_some() => Readiness::OnDesign,
            None => Readiness::Lacking(Some(model.name())),
        }
    }
}

impl Decoder for RoboSenseDecoder {
    fn decode(&mut self, Packet { arrival, payload, .. }: &Packet, intake: &mut Intake) -> Result<()> {
        intake.set_discipline(Discipline::Unstated);
        match classify(payload) {
            Some(Content::Description) => {
                self.difop = Some(Difop { bytes: payload.clone() });
                self.unit = None;
            }
            Some(Content::Auxiliary) if payload.len() == IMU_BYTES => self.take_sample(payload, *arrival, intake),
            Some(Content::Points) => {
                Model::of(payload).into_iter().for_each(|model| self.take_blocks(model, payload, *arrival, intake))
            }
            _ => {}
        }
        Ok(())
    }

    fn finish(&mut self, intake: &mut Intake) -> Result<()> {
        self.turns.flush();
        self.turns.hand_over(intake);
        Ok(())
    }
}

impl RoboSenseDecoder {
    fn own_angles(&self, model: Model) -> Option<Vec<BeamAngles>> {
        self.angles.clone().or_else(|| self.difop.as_ref()?.angles(model))
    }

    /// A sample is of no use until a DIFOP packet has said how the IMU is turned.
    fn take_sample(&self, payload: &[u8], arrival: Time, intake: &mut Intake) {
        let Some(imu_from_lidar) = self.difop.as_ref().and_then(Difop::imu_from_lidar) else { return };
        let counts = |at: usize| Vec3::from_fn(|axis, _| f64::from(BE::read_i32(&payload[at + 4 * axis..])) / 32_768.0);
        let accel = counts(14) * (2.0 * f64::from(payload[43]).exp2() * GRAVITY);
        let gyro = counts(26) * (250.0 * f64::from(payload[44]).exp2()).to_radians();
        let place = ImuPlace { lidar_from_imu: imu_from_lidar.inverse(), placing: Placing::Guessed };
        intake.accept_built_in(unix_stamp(&payload[4..]), arrival, [gyro, accel], place);
    }

    fn mode(&mut self, model: Model, payload: &[u8], stamp: SensorTime) -> Mode {
        let single_ns = 2e3 * model.firing_us() * model.blocks() as f64;
        let pace = self.arrivals.step_ns(stamp).map(|step_ns| step_ns as f64 / single_ns);
        self.is_hurried |= pace.is_some_and(|pace| (0.45..0.55).contains(&pace));
        let is_dual = match model {
            Model::Airy48 | Model::Airy96 => payload[17] == 3,
            Model::Rs32 | Model::Helios => {
                (0..6).all(|pair| model.azimuth(payload, 2 * pair) == model.azimuth(payload, 2 * pair + 1))
            }
            Model::Rs16 | Model::Helios16P => self.difop.as_ref().map_or(self.is_hurried, Difop::is_dual),
        };
        Mode { model, is_dual, mounting: self.difop.as_ref().map(Difop::mounting) }
    }

    fn take_blocks(&mut self, model: Model, payload: &[u8], arrival: Time, intake: &mut Intake) {
        let stamp = model.stamp(payload);
        let mode = self.mode(model, payload, stamp);
        if self.unit.as_ref().is_none_or(|unit| unit.mode != mode) {
            let own = self.own_angles(model);
            let has_own_angles = own.is_some();
            let head =
                own.or_else(|| model.design_angles()).map(|angles| Head::new(&angles, mode.channels(), model.optics()));
            self.unit = head.map(|head| Unit { mode, head, has_own_angles });
        }
        let Some(Unit { head, .. }) = &self.unit else { return };
        let stride = mode.blocks_per_column();
        let column_s = mode.column_us() * 1e-6;
        let packet_s = (model.blocks() / stride) as f64 * column_s;
        let sent = arrival.plus(-packet_s - WIRE_S);
        let Some(time) = self.arrivals.admit(stamp, sent, Some(packet_s), intake) else { return };
        intake.tally.lidar.model = Some(model.name());
        intake.tally.lidar.dual_return = mode.is_dual;

        let azimuths: Vec<u32> =
            (0..model.blocks()).step_by(stride).map(|block| model.azimuth(payload, block)).collect();
        // The median leaves out the gap of a limited field of view.
        let mut steps: Vec<u32> = azimuths.array_windows().map(|[from, to]| turned(*from, *to)).collect();
        let step = quantile(&mut steps, 0.5).filter(|step| *step < MAX_STEP).unwrap_or(0);
        let spin_rad_s = step as f32 * RADIANS_PER_COUNT / column_s as f32;
        let halves = model.lasers().div_ceil(model.channels());
        for block in 0..model.blocks() {
            let azimuth = azimuths[block / stride];
            let time = time.plus((block / stride) as f64 * column_s);
            let column = Column {
                azimuth,
                azimuth_rad: azimuth as f32 * RADIANS_PER_COUNT,
                time,
                seconds: column_s,
                spin_rad_s,
            };
            let first = block % halves * model.channels();
            let echoes = model.echoes(payload, block);
            let new = |(echo, earlier): (Echo, Echo)| echo.unless_repeated(earlier);
            if block % stride >= halves {
                head.project(
                    column,
                    first,
                    echoes.zip(model.echoes(payload, block - halves)).map(new),
                    &mut self.turns,
                );
            } else if mode.is_dual && model.lasers() == 16 {
                let second = echoes.clone().skip(16).zip(echoes.clone()).map(new);
                head.project(column, first, echoes.take(16).chain(second), &mut self.turns);
            } else {
                head.project(column, first, echoes, &mut self.turns);
            }
        }
        self.turns.hand_over(intake);
    }
}
