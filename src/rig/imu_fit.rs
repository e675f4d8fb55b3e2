//! The IMU's mount and clock offset, from a trajectory that the lidar found alone.

use nalgebra::SVector;

use super::Track;
use super::alignment::{Alignment, MAX_OFFSET_S};
use crate::math::{Pose, Rotation, Span, Time, Vec3, least_squares, se3};
use crate::motion::imu_buffer::ImuBuffer;
use crate::motion::strapdown::{Navigation, Offsets};
use crate::sensor::ImuSample;

/// Each residual compares the IMU with the poses this many before and after one.
const STRIDE: usize = 2;
const MAX_POSES: usize = 1500;
/// How far the turn, the lever arm, the offset, the two biases and gravity may be from where the fit starts.
const PRIORS: [f64; 6] = [0.2, 0.5, 0.05, 0.05, 0.3, 2.0];

/// A mount and a clock offset, each with its standard deviation.
pub struct Calibrated {
    pub body_from_sensor: Pose,
    pub offset_s: f64,
    /// About the body's axes, in radians.
    pub turn_sigmas: Vec3,
    pub shift_sigmas: Vec3,
    pub offset_sigma: f64,
}

type Parameters = SVector<f64, 16>;

/// `None` if the two hardly overlap. Of `guess`, only the lever arm is used, where the motion does not show it.
pub fn calibrate(track: &Track, samples: &[ImuSample], guess: &Pose) -> Option<Calibrated> {
    let track = &track[..track.len().min(MAX_POSES)];
    let mut buffer = ImuBuffer::default();
    samples.iter().for_each(|sample| buffer.push(*sample));
    let alignment = Alignment::new(track, samples)?;
    let first_offset_s = alignment.offset_s();
    let first_rotation = alignment.rotation(first_offset_s);
    let mount = |parameters: &Parameters| {
        let rotation = Rotation::from_scaled_axis(part(parameters, 0)) * first_rotation;
        (se3::pose(guess.translation.vector + part(parameters, 3), rotation), first_offset_s + parameters[6])
    };
    let is_covered = |triple: &[(Time, Pose); 3]| {
        buffer.covers(Span { start: triple[0].0.plus(-MAX_OFFSET_S), end: triple[2].0.plus(MAX_OFFSET_S) })
    };
    let triples: Vec<_> = track
        .windows(2 * STRIDE + 1)
        .step_by(STRIDE)
        .map(|poses| [poses[0], poses[STRIDE], poses[2 * STRIDE]])
        .filter(is_covered)
        .collect();
    let forces = triples.iter().filter_map(|[_, (time, pose), _]| {
        Some(pose.rotation * first_rotation * buffer.at(time.plus(-first_offset_s))?.accel)
    });
    let gravity = -forces.sum::<Vec3>().try_normalize(1e-6)? * crate::sensor::imu::GRAVITY;
    let residuals = |parameters: &Parameters| {
        let (body_from_imu, offset_s) = mount(parameters);
        let offsets = Offsets {
            gyro_bias: part(parameters, 7),
            accel_bias: part(parameters, 10),
            gravity: gravity + part(parameters, 13),
        };
        let misses = triples.iter().map(|triple| {
            misses(&triple.map(|(time, pose)| (time.plus(-offset_s), pose * body_from_imu)), &buffer, &offsets)
        });
        let (turns, shifts): (Vec<_>, Vec<_>) = misses.unzip();
        [turns, shifts].map(|vectors| vectors.iter().flatten().copied().collect()).into()
    };
    let prior = Parameters::from_fn(|row, _| PRIORS[[0, 0, 0, 1, 1, 1, 2, 3, 3, 3, 4, 4, 4, 5, 5, 5][row]]);
    let solution = least_squares::solve(&prior, residuals);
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
fn misses([before, (time, pose), after]: &[(Time, Pose); 3], buffer: &ImuBuffer, offsets: &Offsets) -> (Vec3, Vec3) {
    let start =
        Navigation { time: *time, position: pose.translation.vector, rotation: pose.rotation, velocity: Vec3::zeros() };
    let [earlier, later] = [before, after].map(|(end, pose)| {
        let reached =
            buffer.walk(*time, *end).array_windows().fold(start, |state, [from, to]| state.step(offsets, from, to));
        (
            se3::rotation_vector(&(reached.rotation / pose.rotation)),
            (pose.translation.vector - reached.position) / end.since(*time),
        )
    });
    (later.0, later.1 - earlier.1)
}
