//! The IMU's mount and clock offset, from a trajectory that the lidar found alone.

use nalgebra::SVector;

use super::alignment::{Alignment, MAX_OFFSET_S};
use super::stretch::Stretch;
use crate::estimation::math::{Pose, Rotation, Span, TimedPose, Vec3, least_squares, se3};
use crate::estimation::measurement::{Calibrated, GRAVITY, ImuSample};
use crate::estimation::motion::inertial::ImuBuffer;
use crate::estimation::motion::inertial::strapdown::{Navigation, Offsets};

/// Each residual compares the IMU with the poses this many before and after one.
const STRIDE: usize = 2;
const MIN_POSES: usize = 30;
const MAX_POSES: usize = 1500;
/// How far each parameter may be from where the fit starts.
#[rustfmt::skip]
const PRIOR_SIGMAS: [f64; 16] = [
    0.2, 0.2, 0.2,    // the turn
    0.5, 0.5, 0.5,    // the lever arm
    0.05,             // the clock offset
    0.05, 0.05, 0.05, // the gyro's bias
    0.3, 0.3, 0.3,    // the accelerometer's bias
    2.0, 2.0, 2.0,    // gravity
];

type Parameters = SVector<f64, 16>;

/// `None` if the two hardly overlap. Of `guess`, only the lever arm is used, where the motion does not show it.
pub fn calibrate(stretch: &Stretch, samples: &[ImuSample], guess: &Pose) -> Option<Calibrated> {
    let stretch = &stretch[..stretch.len().min(MAX_POSES)];
    let mut buffer = ImuBuffer::default();
    samples.iter().for_each(|sample| buffer.push(*sample));
    let alignment = Alignment::new(stretch, samples, MIN_POSES)?;
    let first_offset_s = alignment.offset_s();
    let first_rotation = alignment.rotation(first_offset_s);
    let mount = |parameters: &Parameters| {
        let rotation = Rotation::from_scaled_axis(part(parameters, 0)) * first_rotation;
        (se3::pose(guess.translation.vector + part(parameters, 3), rotation), first_offset_s + parameters[6])
    };
    let is_covered = |triple: &[TimedPose; 3]| {
        buffer.covers(Span { start: triple[0].time.plus(-MAX_OFFSET_S), end: triple[2].time.plus(MAX_OFFSET_S) })
    };
    let triples: Vec<_> = stretch
        .windows(2 * STRIDE + 1)
        .step_by(STRIDE)
        .map(|poses| [poses[0], poses[STRIDE], poses[2 * STRIDE]])
        .filter(is_covered)
        .collect();
    let forces = triples.iter().filter_map(|[_, TimedPose { time, pose }, _]| {
        Some(pose.rotation * first_rotation * buffer.at(time.plus(-first_offset_s))?.accel)
    });
    let gravity = -forces.sum::<Vec3>().try_normalize(1e-6)? * GRAVITY;
    let residuals = |parameters: &Parameters| {
        let (body_from_imu, offset_s) = mount(parameters);
        let offsets = Offsets {
            gyro_bias: part(parameters, 7),
            accel_bias: part(parameters, 10),
            gravity: gravity + part(parameters, 13),
        };
        let misses = triples.iter().map(|triple| {
            misses(
                &triple.map(|one| TimedPose { time: one.time.plus(-offset_s), pose: one.pose * body_from_imu }),
                &buffer,
                &offsets,
            )
        });
        let (turns, shifts): (Vec<_>, Vec<_>) = misses.unzip();
        [turns, shifts].map(|vectors| vectors.iter().flatten().copied().collect()).into()
    };

    let solution = least_squares::solve(&PRIOR_SIGMAS.into(), residuals);
    let (body_from_sensor, offset_s) = mount(&solution.parameters);
    Some(Calibrated {
        body_from_sensor,
        offset_s,
        turn_sigmas: part(&solution.sigmas, 0),
        shift_sigmas: part(&solution.sigmas, 3),
        offset_sigma: solution.sigmas[6],
    })
}

fn part(parameters: &Parameters, first: usize) -> Vec3 {
    parameters.fixed_rows::<3>(first).into()
}

/// Integrates from the middle pose to both others, from rest. What is left of the positions must be one velocity.
fn misses(
    [before, TimedPose { time, pose }, after]: &[TimedPose; 3],
    buffer: &ImuBuffer,
    offsets: &Offsets,
) -> (Vec3, Vec3) {
    let start =
        Navigation { time: *time, position: pose.translation.vector, rotation: pose.rotation, velocity: Vec3::zeros() };
    let [(_, earlier_velocity), (turn, later_velocity)] = [before, after].map(|TimedPose { time: end, pose }| {
        let reached =
            buffer.walk(*time, *end).array_windows().fold(start, |state, [from, to]| state.step(offsets, from, to));
        (
            se3::rotation_vector(&(reached.rotation / pose.rotation)),
            (pose.translation.vector - reached.position) / end.since(*time),
        )
    });
    (turn, later_velocity - earlier_velocity)
}
