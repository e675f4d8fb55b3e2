//! Recognises an IMU that is not what the config says: in other units, turned by right angles, or far off in time.
//!
//! Such errors are too large for the filter, which only refines. They are found by laying the samples beside the
//! last few seconds of poses.

use itertools::Itertools;

use super::alignment::Alignment;
use crate::estimation::math::{Mat3, Rotation, TimedPose, Vec3, least_by, quantile, se3};
use crate::estimation::measurement::{GRAVITY, ImuSample, ImuScale};
use crate::estimation::motion::inertial::ImuCalibration;

/// Over half a second, the specific force stays this near to gravity's size on anything that drives, walks or flies.
const FORCE: std::ops::Range<f64> = 0.4 * GRAVITY..2.5 * GRAVITY;
/// Rates that differ by less than this, in rad/s, plus this share of their size, agree.
const AGREEMENT: f64 = 0.015;
const AGREEMENT_SHARE: f64 = 0.2;
/// Another reading of the samples must take away this share of the misfit. A misfit that is this many times the
/// agreement and has no such reading is a fault.
const CLEARLY_BETTER: f64 = 0.5;
const FAULTY: f64 = 2.5;
const MIN_POSES: usize = 15;

/// What no calibration mends.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum ImuFault {
    /// The typical size of the accelerations, which is gravity's in no unit.
    Force(f64),
    Mirrored,
    /// It disagrees with the other sensors, for no reason that is known.
    Disagrees,
}

pub enum Finding {
    Agrees,
    /// The samples fit far better so.
    Differs(Box<ImuCalibration>),
    Faulty(ImuFault),
}

/// What turns the accelerations into m/s², if they are in those, in g or in thousandths of g.
pub fn accel_unit(samples: &[ImuSample]) -> Result<f64, ImuFault> {
    let blocks = samples.chunk_by(|a, b| a.time.0 / 500_000_000 == b.time.0 / 500_000_000);
    let mean =
        |block: &[ImuSample]| (block.iter().map(|sample| sample.accel).sum::<Vec3>() / block.len() as f64).norm();
    let size = quantile(&mut blocks.map(mean).collect_vec(), 0.5).unwrap_or(0.0);
    let largest = samples.iter().map(|sample| sample.accel.norm()).fold(0.0, f64::max);
    match size {
        // A runner is weightless for a moment, but never for long.
        0.8..1.25 if largest < FORCE.start * 2.0 => Ok(GRAVITY),
        800.0..1250.0 => Ok(GRAVITY / 1000.0),
        _ if FORCE.contains(&size) => Ok(1.0),
        _ => Err(ImuFault::Force(size)),
    }
}

/// `None` if the poses and the samples overlap too little.
pub fn examine(poses: &[TimedPose], samples: &[ImuSample], assumed: &ImuCalibration) -> Option<Finding> {
    let in_units = |unit: ImuScale| {
        let scaled = |one: &ImuSample| ImuSample { gyro: one.gyro * unit.gyro, accel: one.accel * unit.accel, ..*one };
        Alignment::new(poses, &samples.iter().map(scaled).collect_vec(), MIN_POSES)
    };
    let alignment = in_units(assumed.unit)?;
    let accel = match accel_unit(samples) {
        Ok(unit) => unit.copysign(assumed.unit.accel),
        Err(fault) => return Some(Finding::Faulty(fault)),
    };
    let mount = assumed.body_from_imu.rotation;
    let agreement = AGREEMENT + AGREEMENT_SHARE * alignment.trajectory_rate();
    let misfit = alignment.misfit(&mount, assumed.time_offset_s);
    if accel == assumed.unit.accel && misfit < agreement {
        return Some(Finding::Agrees);
    }

    let ratio =
        |unit: &f64| (alignment.gyro_rate() * unit / assumed.unit.gyro / alignment.trajectory_rate()).ln().abs();
    // At rest the gyro shows only its noise, which says nothing of its unit.
    let is_turning = alignment.trajectory_rate() > AGREEMENT;
    let gyro = least_by([1.0, 1f64.to_radians()], ratio).filter(|_| is_turning).unwrap_or(assumed.unit.gyro);
    let readings = [accel, -accel].into_iter().filter_map(|accel| {
        let unit = ImuScale { gyro, accel };
        Some(Reading::best(&in_units(unit)?, unit, assumed))
    });
    let best = readings.reduce(|best, other| if other.misfit < CLEARLY_BETTER * best.misfit { other } else { best })?;
    let is_better = best.misfit < CLEARLY_BETTER * misfit || accel != assumed.unit.accel;
    let rate_misfit = alignment.rate_misfit(&mount, assumed.time_offset_s);
    Some(if is_better && best.misfit < FAULTY * agreement && !best.is_mirrored {
        Finding::Differs(Box::new(best.calibration))
    } else if rate_misfit > FAULTY * agreement {
        Finding::Faulty(if best.is_mirrored { ImuFault::Mirrored } else { ImuFault::Disagrees })
    } else {
        Finding::Agrees
    })
}

/// One way to read the samples.
struct Reading {
    calibration: ImuCalibration,
    misfit: f64,
    is_mirrored: bool,
}

impl Reading {
    /// Each departure from what is assumed must be clearly better, since gentle motion leaves much open.
    fn best(alignment: &Alignment, unit: ImuScale, assumed: &ImuCalibration) -> Self {
        let given = assumed.body_from_imu.rotation;
        let found_s = alignment.offset_s();
        let found = alignment.rotation(found_s);
        let is_off = alignment.rate_misfit(&found, found_s)
            < CLEARLY_BETTER * alignment.rate_misfit(&found, assumed.time_offset_s);
        let offset_s = if is_off { found_s } else { assumed.time_offset_s };
        let misfit = |rotation: &Rotation| alignment.misfit(rotation, offset_s);
        let square = least_by(right_angles().map(|turn| given * turn), misfit).unwrap_or(given);
        let better = |best: Rotation, other: Rotation| {
            if misfit(&other) < CLEARLY_BETTER * misfit(&best) { other } else { best }
        };
        let rotation = [square, alignment.rotation(offset_s)].into_iter().fold(given, better);
        let placed = ImuCalibration::at(se3::pose(assumed.lever_m(), rotation));
        Self {
            calibration: ImuCalibration { time_offset_s: offset_s, unit, ..placed },
            misfit: misfit(&rotation),
            is_mirrored: alignment.is_mirrored(offset_s),
        }
    }
}

/// The 24 ways to lay a box on a table.
fn right_angles() -> impl Iterator<Item = Rotation> {
    let axes = [Vec3::x(), Vec3::y(), Vec3::z(), -Vec3::x(), -Vec3::y(), -Vec3::z()];
    let square = axes.into_iter().cartesian_product(axes).filter(|(x, y)| x.dot(y) == 0.0);
    square.map(|(x, y)| se3::rotation_of(&Mat3::from_columns(&[x, y, x.cross(&y)])))
}
