//! An error-state Kalman filter on the body's motion, gravity, and the IMU's biases and calibration.
//!
//! It stands in for the thesis's averaged biases (Zhang 2017, 5.3.2). It works in the map's frame, and a map bends
//! slowly as it grows, mostly in pitch. So it also estimates that bend. Gravity's direction would not do for it, since
//! that also changes whenever a turn reveals the accelerometer's bias.

use std::f64::consts::SQRT_2;
use std::ops::AddAssign;

use nalgebra::SMatrix;

use super::buffer::ImuBuffer;
use super::knowledge::{Gravity, ImuKnowledge};
use super::states::{
    ACCEL_BIAS, ATTITUDE, BEND, CLOCK, Covariance, ErrorState, GRAVITY_VECTOR, GYRO_BIAS, MOUNT_SHIFT, MOUNT_TURN,
    MOVING, POSITION, STATES, VELOCITY, part, widen,
};
use super::strapdown::{Navigation, Offsets};
use super::transition::{Step, Transition};
use crate::estimation::math::{CERTAIN_SIGMAS, Mat3, Mat6, Pose, Rotation, Span, Time, Vec3, se3};
use crate::estimation::measurement::{GRAVITY, ImuNoise, ImuSample};
use crate::estimation::motion::joint::AidCross;
use crate::estimation::motion::kinematics::{Kinematics, Mat12};

/// Errors are carried forward in steps of at most this length.
pub const STEP_S: f64 = 0.026;
/// A runner's acceleration, by which the first guess of gravity may be off.
const GRAVITY_GUESS_SIGMA: f64 = 5.0;
/// After this long, matches have told gravity from that acceleration.
const GRAVITY_SETTLES_S: f64 = 0.7;
/// How much gravity varies over the Earth, and how far it may have turned in the map during an outage.
const GRAVITY_SIGMA: f64 = 0.03;
/// What calibration leaves of the errors of scale and axes acts like noise that grows with the signal.
const SCALE_ERROR: f64 = 1e-3;

/// The noise that the angular acceleration may have, in rad/s².
const SPIN_UP_SIGMA: f64 = 0.5;
/// In a second, a mount or a clock may creep by this many radians, metres or seconds.
const CREEP: f64 = 2e-5;
/// How far the map bends in a second, in radians for each m/s of speed: in pitch, and about any level axis.
const PITCH_BEND: f64 = 2e-5;
const ANY_BEND: f64 = 4e-6;
/// With nothing ahead or behind to hold its pitch, a map bends this many times as fast. That leaks gravity into the
/// speed along the open direction, and so is allowed for where an aid measures that speed.
const BLIND_BEND: f64 = 3.0;

#[derive(Clone, Debug)]
pub struct Filter {
    /// Of a frame with the body's axes at the IMU's place.
    pub(super) state: Navigation,
    pub known: ImuKnowledge,
    /// The readings with their noise taken out by a dead band. Noise would seem to show the calibration of an IMU
    /// that lies still.
    pub(super) shown: ImuSample,
    /// The covariance of its errors with the aids'. `None` until they have had a part.
    pub(super) aid_cross: Option<Box<AidCross<STATES>>>,
    /// An aid holds a direction that the lidar has left open.
    pub is_held_blind: bool,
}

impl Filter {
    /// Takes over from another motion model.
    pub fn new(mut known: ImuKnowledge, body: &Kinematics, imu: &ImuBuffer) -> Option<Self> {
        let calibration = known.calibration;
        let shown = calibration.mean(imu, around(body.time))?;
        let lever_m = calibration.lever_m();
        let rotation = body.world_from_body.rotation;
        let own_velocity = se3::linear(&body.velocity) + shown.gyro.cross(&lever_m);
        let position = se3::transform(&body.world_from_body, &lever_m);
        let state = Navigation { time: body.time, position, rotation, velocity: rotation * own_velocity };

        let mut jacobian = SMatrix::<f64, MOVING, 12>::zeros();
        jacobian
            .fixed_view_mut::<6, 6>(0, 0)
            .copy_from(&(se3::turning(&rotation) * se3::adjoint(&Pose::from(-lever_m))));
        jacobian.fixed_view_mut::<3, 3>(VELOCITY, 6).copy_from(&se3::matrix_of(&rotation));
        let moving = jacobian * body.covariance * jacobian.transpose();
        known.covariance.fixed_view_mut::<MOVING, MOVING>(0, 0).copy_from(&moving);
        if let Gravity::Unknown = known.gravity {
            let mean = calibration.mean(imu, Span { start: body.time.plus(-0.1), end: body.time.plus(0.1) })?;
            let up = mean.accel - mean.gyro.cross(&own_velocity);
            known.gravity = Gravity::Guessed { vector: rotation * -up, seconds: 0.0 };
            widen(&mut known.covariance, GRAVITY_VECTOR, GRAVITY_GUESS_SIGMA.powi(2));
        }
        Some(Self { state, known, shown, aid_cross: None, is_held_blind: false })
    }

    /// What it has learnt, for a filter that starts after an outage.
    pub fn knowledge(&self) -> ImuKnowledge {
        let mut known = self.known.clone();
        known.covariance.fixed_rows_mut::<MOVING>(0).fill(0.0);
        known.covariance.fixed_columns_mut::<MOVING>(0).fill(0.0);
        widen(&mut known.covariance, GRAVITY_VECTOR, GRAVITY_SIGMA.powi(2));
        known
    }

    pub fn time(&self) -> Time {
        self.state.time
    }

    /// The nominal motion from the state's time to another, either way.
    pub(super) fn track(&self, imu: &ImuBuffer, time: Time) -> Vec<Navigation> {
        let offsets = Offsets { gravity: self.known.gravity.vector(), ..Offsets::default() };
        self.state.track(&offsets, &self.known.calibration.walk(imu, self.time(), time))
    }

    /// Integrates up to `time`, unless the filter is already past it.
    pub fn advance(&mut self, imu: &ImuBuffer, time: Time) {
        self.advance_with(imu, time, |_, _| {});
    }

    /// The same, and shows each step's transition and nominal states to `follow`.
    pub(super) fn advance_with(
        &mut self,
        imu: &ImuBuffer,
        time: Time,
        mut follow: impl FnMut(&Transition, &[Navigation]),
    ) {
        let span = Span { start: self.time(), end: time };
        let steps = (span.seconds() / STEP_S).ceil().max(0.0);
        for index in 1..=steps as usize {
            let track = self.track(imu, if index == steps as usize { time } else { span.at(index as f64 / steps) });
            let (before, after) = (self.state, track[track.len() - 1]);
            let step_span = Span { start: before.time, end: after.time };
            let step = Step {
                rotation: se3::matrix_of(&before.rotation.nlerp(&after.rotation, 0.5)),
                force: (after.velocity - before.velocity) / step_span.seconds().max(1e-9) - self.known.gravity.vector(),
                from: self.shown,
                to: self.showing(imu, after.time),
            };
            let transition = step.transition(&self.known.calibration);
            self.transform_errors::<MOVING>(0, &transition);
            self.state = after;
            self.shown = step.to;
            self.add_noise(imu, &step, step_span);
            self.let_map_bend(step.seconds());
            if let Gravity::Guessed { seconds, .. } = &mut self.known.gravity {
                *seconds += step.seconds();
            }
            follow(&transition, &track[1..]);
        }
    }

    /// `shown`, dragged along by the readings about `time`.
    fn showing(&self, imu: &ImuBuffer, time: Time) -> ImuSample {
        let mean = self.known.calibration.mean(imu, around(time)).unwrap_or(self.shown);
        let noise = self.known.vibration(imu);
        let band = CERTAIN_SIGMAS / STEP_S.sqrt();
        ImuSample {
            time,
            gyro: self.shown.gyro + beyond(mean.gyro - self.shown.gyro, band * noise.gyro),
            accel: self.shown.accel + beyond(mean.accel - self.shown.accel, band * noise.accel),
        }
    }

    fn add_noise(&mut self, imu: &ImuBuffer, step: &Step, span: Span) {
        let dt = step.seconds();
        let ImuNoise { gyro, accel, gyro_bias_walk, accel_bias_walk } = self.known.noise(imu);
        // A clipped axis is a missing measurement: the truth may be as much again.
        let stamps = self.known.calibration.stamps(span);
        let samples = imu.walk(stamps.start, stamps.end);
        let clipped = || samples.iter().map(|sample| self.known.clipped(imu, sample));
        let axes = step.rotation * se3::matrix_of(&self.known.calibration.body_from_imu.rotation);
        let missed = |sum: Vec3| {
            let root = axes * Mat3::from_diagonal(&(sum * (dt / samples.len().max(1) as f64)));
            root * root.transpose()
        };
        let white =
            |density: f64, signal: f64| Mat3::identity() * (density.powi(2) + (SCALE_ERROR * signal).powi(2)) * dt;
        let acceleration = step.force + self.known.gravity.vector();
        let turn = white(gyro, step.to.gyro.norm()) + missed(clipped().map(|one| one.gyro).sum());
        let push = white(accel, acceleration.norm()) + missed(clipped().map(|one| one.accel).sum());
        let covariance = &mut self.known.covariance;
        for (row, column, noise) in [
            (ATTITUDE, ATTITUDE, turn),
            (VELOCITY, VELOCITY, push),
            (POSITION, VELOCITY, push * (dt / 2.0)),
            (VELOCITY, POSITION, push * (dt / 2.0)),
            (POSITION, POSITION, push * (dt * dt / 3.0)),
        ] {
            covariance.fixed_view_mut::<3, 3>(row, column).add_assign(noise);
        }

        widen(covariance, GYRO_BIAS, gyro_bias_walk.powi(2) * dt);
        widen(covariance, ACCEL_BIAS, accel_bias_walk.powi(2) * dt);
        widen(covariance, MOUNT_TURN, CREEP.powi(2) * dt);
        widen(covariance, MOUNT_SHIFT, CREEP.powi(2) * dt);
        covariance[(CLOCK, CLOCK)] += CREEP.powi(2) * dt;
    }

    /// A turn of the map turns attitude, velocity and gravity in it alike.
    fn let_map_bend(&mut self, seconds: f64) {
        let gravity = self.known.gravity.vector();
        let velocity = self.state.velocity;
        let up = gravity.try_normalize(1e-9).unwrap_or_default();
        let axis = up.cross(&velocity);
        let variance = (axis * axis.transpose() * PITCH_BEND.powi(2)
            + (Mat3::identity() - up * up.transpose()) * ANY_BEND.powi(2) * velocity.norm_squared())
            * seconds
            * if self.is_held_blind { BLIND_BEND.powi(2) } else { 1.0 };
        let effects = [
            (ATTITUDE, Mat3::identity()),
            (VELOCITY, -velocity.cross_matrix()),
            (GRAVITY_VECTOR, -gravity.cross_matrix()),
            (BEND, Mat3::identity()),
        ];
        for ((row, left), (column, right)) in itertools::iproduct!(effects, effects) {
            self.known.covariance.fixed_view_mut::<3, 3>(row, column).add_assign(left * variance * right.transpose());
        }
    }

    /// Takes the errors that a measurement has shown, and by how much it has lessened their covariance.
    pub(super) fn update(&mut self, error: &ErrorState, explained: &Covariance) {
        let covariance = self.known.covariance - explained;
        self.known.covariance = (covariance + covariance.transpose()) / 2.0;
        self.correct(error);
        if let Gravity::Guessed { vector, seconds: GRAVITY_SETTLES_S.. } = self.known.gravity {
            let mut row = ErrorState::zeros();
            row.fixed_rows_mut::<3>(GRAVITY_VECTOR).copy_from(&vector.normalize());
            let spread = self.known.covariance * row;
            let gain = spread / (row.dot(&spread) + GRAVITY_SIGMA.powi(2));
            self.correct(&(gain * (GRAVITY - vector.norm())));
            self.known.covariance -= gain * spread.transpose();
            self.aid_cross.iter_mut().for_each(|cross| **cross -= gain * (row.transpose() * **cross));
            self.known.gravity = Gravity::Found(self.known.gravity.vector());
        }
    }

    fn correct(&mut self, error: &ErrorState) {
        self.state.rotation = Rotation::from_scaled_axis(part(error, ATTITUDE)) * self.state.rotation;
        self.state.position += part(error, POSITION) + self.state.rotation * part(error, MOUNT_SHIFT);
        self.state.velocity += part(error, VELOCITY);
        let earlier = self.known.calibration;
        let push_before = self.push_by_error();
        self.known.calibration.correct(error);
        self.shown.accel = self.known.calibration.force_again(&earlier, &self.shown.accel);
        self.known.bend += part(error, BEND);
        let mut carried = Covariance::identity();
        match &mut self.known.gravity {
            Gravity::Unknown => {}
            Gravity::Guessed { vector, .. } => *vector += part(error, GRAVITY_VECTOR),
            Gravity::Found(vector) => {
                // It turns and keeps its size, and what is known of that size turns with it.
                let turn =
                    Rotation::rotation_between(vector, &(*vector + part(error, GRAVITY_VECTOR))).unwrap_or_default();
                *vector = turn * (*vector + vector.normalize() * vector.normalize().dot(&part(error, GRAVITY_VECTOR)));
                carried.fixed_view_mut::<3, 3>(GRAVITY_VECTOR, GRAVITY_VECTOR).copy_from(&se3::matrix_of(&turn));
            }
        }
        // On a straight road only the sum of tilt, bias, scale and mount is known. The weights in that sum have just
        // changed with the estimates, which would seem to tell them apart. So the bias's error takes up the change.
        let push = self.push_by_error();
        let bias_by_push = push.fixed_columns::<3>(ACCEL_BIAS).into_owned().try_inverse().unwrap_or_default();
        let taken_up = bias_by_push * (push_before - push * carried);
        carried.fixed_rows_mut::<3>(ACCEL_BIAS).add_assign(taken_up);
        self.transform_errors::<6>(ACCEL_BIAS, &carried.fixed_rows::<6>(ACCEL_BIAS).into_owned());
    }

    /// The acceleration that each error causes while the readings stay as they are.
    fn push_by_error(&self) -> SMatrix<f64, 3, STATES> {
        let step = Step {
            rotation: se3::matrix_of(&self.state.rotation),
            force: Vec3::zeros(),
            from: self.shown,
            to: ImuSample { time: self.shown.time.plus(1.0), ..self.shown },
        };
        step.transition(&self.known.calibration).fixed_rows::<3>(VELOCITY).into()
    }

    /// Replaces the errors of `N` states by sums of all errors, with a row of `map` for each.
    fn transform_errors<const N: usize>(&mut self, first: usize, map: &SMatrix<f64, N, STATES>) {
        let covariance = &mut self.known.covariance;
        let rows = map * *covariance;
        covariance.fixed_rows_mut::<N>(first).copy_from(&rows);
        covariance.fixed_columns_mut::<N>(first).copy_from(&rows.transpose());
        covariance.fixed_view_mut::<N, N>(first, first).copy_from(&(rows * map.transpose()));
        if let Some(cross) = &mut self.aid_cross {
            let rows = map * **cross;
            cross.fixed_rows_mut::<N>(first).copy_from(&rows);
        }
    }

    /// Multiplies the error of the body's pose by `map`.
    pub fn reshape_pose_error(&mut self, map: &Mat6) {
        let to_body = to_body(&self.state.rotation, &self.known.calibration.lever_m());
        let in_map = to_body.try_inverse().unwrap_or_default() * map * to_body;
        if self.aid_cross.is_some() {
            self.turn_with_map(&(Mat6::identity() - in_map).fixed_rows::<3>(ATTITUDE).fixed_resize(0.0));
        }
        self.transform_errors::<6>(POSITION, &in_map.fixed_resize(0.0));
    }

    /// The error of attitude that the map takes over is a turn of the map, in which velocity and gravity are given. An
    /// aid measures the velocity against the attitude, so it would find a sideslip if they did not turn too.
    fn turn_with_map(&mut self, turn: &SMatrix<f64, 3, STATES>) {
        for (first, vector) in [(VELOCITY, self.state.velocity), (GRAVITY_VECTOR, self.known.gravity.vector())] {
            let mut map = vector.cross_matrix() * turn;
            map.fixed_columns_mut::<3>(first).fill_with_identity();
            self.transform_errors::<3>(first, &map);
        }
    }

    /// The body's motion at `time`, which is at most a step after the state's.
    pub fn kinematics(&self, imu: &ImuBuffer, time: Time) -> Kinematics {
        let state = self.track(imu, time).pop().unwrap_or(self.state);
        let calibration = &self.known.calibration;
        let mean = |from_s: f64, to_s: f64| {
            calibration.mean(imu, Span { start: time.plus(from_s), end: time.plus(to_s) }).unwrap_or(self.shown)
        };
        let reading = mean(0.0, 0.0);
        let noise = self.known.sample_noise(imu);
        // The noisier the gyro, the longer the two stretches whose difference gives the change of rate.
        let half_s = (noise.gyro * SQRT_2 / SPIN_UP_SIGMA).powf(2.0 / 3.0).clamp(STEP_S / 2.0, 2.0 * STEP_S);
        let spin_up = (mean(-half_s, 0.0).gyro - mean(-2.0 * half_s, -half_s).gyro) / half_s;
        let back = state.rotation.inverse();
        let velocity = back * state.velocity;
        let acceleration = reading.accel + back * self.known.gravity.vector() - reading.gyro.cross(&velocity);
        let body_from_place = se3::adjoint(&Pose::from(calibration.lever_m()));

        let mut jacobian = SMatrix::<f64, 12, MOVING>::zeros();
        jacobian.fixed_view_mut::<6, 6>(0, 0).copy_from(&to_body(&state.rotation, &calibration.lever_m()));
        jacobian.fixed_view_mut::<3, 3>(6, VELOCITY).copy_from(&se3::matrix_of(&back));
        let mut covariance: Mat12 =
            jacobian * self.known.covariance.fixed_view::<MOVING, MOVING>(0, 0) * jacobian.transpose();
        (9..12).for_each(|axis| covariance[(axis, axis)] += noise.gyro.powi(2) / (STEP_S / 2.0));
        Kinematics {
            time,
            world_from_body: state.world_from_imu() * Pose::from(-calibration.lever_m()),
            velocity: body_from_place * se3::twist(velocity, reading.gyro),
            acceleration: body_from_place * se3::twist(acceleration, spin_up),
            covariance,
            ..Kinematics::default()
        }
    }
}

/// From errors of position and attitude to a perturbation of the body's pose.
pub(super) fn to_body(rotation: &Rotation, lever_m: &Vec3) -> Mat6 {
    se3::adjoint(&Pose::from(*lever_m)) * se3::turning(&rotation.inverse())
}

fn around(time: Time) -> Span {
    Span { start: time.plus(-STEP_S / 2.0), end: time.plus(STEP_S / 2.0) }
}

/// What is left of each component beyond a dead band.
fn beyond(vector: Vec3, band: f64) -> Vec3 {
    vector.map(|value| value - value.clamp(-band, band))
}
