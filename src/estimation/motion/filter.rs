//! An error-state Kalman filter on the IMU's pose and velocity, both biases and gravity.
//!
//! It stands in for the thesis's averaged biases (Zhang 2017, 5.3.2). Errors of position, attitude and velocity are
//! in the world's axes. Gravity is a free vector, so a start at any tilt and acceleration is a linear problem.
//!
//! A map bends slowly as it grows, mostly in pitch, and the filter works in the map's frame. So it also estimates the
//! angle by which the map around the sensor has turned since the start. Gravity's direction would not do for that,
//! since it also changes whenever a turn reveals the accelerometer's bias.

use nalgebra::{SMatrix, SVector};

use super::imu_buffer::ImuBuffer;
use super::kinematics::{Kinematics, Mat12};
use super::strapdown::{Navigation, Offsets};
use crate::estimation::math::{Mat3, Mat6, Pose, PoseEvidence, Rotation, Span, Time, Trajectory, Vec3, se3};
use crate::estimation::measurement::{GRAVITY, ImuNoise, ImuSample, Sensor};

const STATES: usize = 21;
const POSITION: usize = 0;
const ATTITUDE: usize = 3;
const VELOCITY: usize = 6;
const GYRO_BIAS: usize = 9;
const ACCEL_BIAS: usize = 12;
const GRAVITY_VECTOR: usize = 15;
const BEND: usize = 18;

type ErrorState = SVector<f64, STATES>;
type Covariance = SMatrix<f64, STATES, STATES>;

/// Turn-on biases of a MEMS IMU, in rad/s and m/s².
const GYRO_BIAS_SIGMA: f64 = 0.02;
const ACCEL_BIAS_SIGMA: f64 = 0.1;
/// Gravity is first guessed from the accelerometer, so it is off by the vehicle's acceleration.
const GRAVITY_GUESS_SIGMA: f64 = 2.0;
/// How far gravity may have turned in the map during an outage of the IMU.
const GRAVITY_RETURN_SIGMA: f64 = 0.05;
/// How much gravity varies over the Earth.
const GRAVITY_SIZE_SIGMA: f64 = 0.02;
/// Errors of scale and alignment act like noise that grows with the signal: this much in a second.
const SCALE_ERROR: f64 = 1e-3;
/// How far the map bends in a second, in radians for each m/s of speed: in pitch, and about any level axis.
const PITCH_BEND: f64 = 2e-5;
const ANY_BEND: f64 = 4e-6;

#[derive(Clone, Debug)]
pub struct Filter {
    state: Navigation,
    pub offsets: Offsets,
    /// The map's turn so far, as a rotation vector.
    pub bend: Vec3,
    covariance: Covariance,
    /// The reading at the state's time.
    reading: ImuSample,
    body_from_imu: Pose,
    noise: ImuNoise,
}

impl Filter {
    /// Takes over from another motion model. With `earlier`, its biases and gravity are kept.
    pub fn new(
        sensor: &Sensor<ImuNoise>,
        body: &Kinematics,
        imu: &ImuBuffer,
        earlier: Option<&Filter>,
    ) -> Option<Self> {
        let body_from_imu = sensor.body_from_sensor;
        let reading = imu.at(body.time)?;
        let world_from_imu = body.world_from_body * body_from_imu;
        let rotation = world_from_imu.rotation;
        let imu_from_body = se3::adjoint(&body_from_imu.inverse());
        let rate = reading.gyro - earlier.map_or(Vec3::zeros(), |earlier| earlier.offsets.gyro_bias);
        let own_velocity =
            se3::linear(&(imu_from_body * se3::twist(se3::linear(&body.velocity), body_from_imu.rotation * rate)));
        let state = Navigation {
            time: body.time,
            position: world_from_imu.translation.vector,
            rotation,
            velocity: rotation * own_velocity,
        };

        let mut covariance = Covariance::zeros();
        let to_world = se3::turning(&rotation) * imu_from_body;
        let mut jacobian = SMatrix::<f64, 9, 12>::zeros();
        jacobian.fixed_view_mut::<6, 6>(0, 0).copy_from(&to_world);
        jacobian.fixed_view_mut::<3, 3>(VELOCITY, 6).copy_from(&se3::matrix_of(&body.world_from_body.rotation));
        covariance.fixed_view_mut::<9, 9>(0, 0).copy_from(&(jacobian * body.covariance * jacobian.transpose()));
        let mut rest = covariance.fixed_view_mut::<9, 9>(GYRO_BIAS, GYRO_BIAS);
        let offsets = if let Some(earlier) = earlier {
            // Widened, since both the biases and the map's tilt have wandered meanwhile.
            rest.copy_from(&(earlier.covariance.fixed_view::<9, 9>(GYRO_BIAS, GYRO_BIAS) * 2.0));
            (6..9).for_each(|axis| rest[(axis, axis)] += GRAVITY_RETURN_SIGMA.powi(2));
            earlier.offsets
        } else {
            rest.set_diagonal(&SVector::from_fn(|row, _| {
                [GYRO_BIAS_SIGMA, ACCEL_BIAS_SIGMA, GRAVITY_GUESS_SIGMA][row / 3].powi(2)
            }));
            let readings = imu.walk(body.time, body.time.plus(0.2));
            let up = readings.iter().map(|reading| reading.accel - reading.gyro.cross(&own_velocity)).sum::<Vec3>()
                / readings.len() as f64;
            Offsets { gravity: rotation * -up, ..Offsets::default() }
        };

        Some(Self {
            state,
            offsets,
            bend: earlier.map_or(Vec3::zeros(), |earlier| earlier.bend),
            covariance,
            reading,
            body_from_imu,
            noise: sensor.model,
        })
    }

    pub fn time(&self) -> Time {
        self.state.time
    }

    /// A bias many times any turn-on bias is the filter explaining away a fault.
    pub fn has_sound_biases(&self) -> bool {
        self.offsets.gyro_bias.norm() < 6.0 * GYRO_BIAS_SIGMA
            && self.offsets.accel_bias.norm() < 15.0 * ACCEL_BIAS_SIGMA
    }

    /// Integrates up to `time`, unless the filter is already past it.
    pub fn advance(&mut self, imu: &ImuBuffer, time: Time) {
        if time > self.time() {
            let seconds = time.since(self.time());
            imu.walk(self.time(), time).array_windows().for_each(|[from, to]| self.step(from, to));
            self.let_map_bend(seconds);
        }
    }

    fn step(&mut self, from: &ImuSample, to: &ImuSample) {
        let dt = to.time.since(from.time);
        let rate = (from.gyro - self.offsets.gyro_bias).norm_squared();
        let transition = self.transition(from, to);
        // F P Fᵀ, as F (F P)ᵀ.
        transition.apply(&mut self.covariance);
        self.covariance.transpose_mut();
        transition.apply(&mut self.covariance);
        let ImuNoise { gyro, accel, gyro_bias_walk, accel_bias_walk } = self.noise;
        let scale = SCALE_ERROR.powi(2);
        let pushed = (transition.force + self.offsets.gravity).norm_squared();
        for (first, variance_per_s) in [
            (ATTITUDE, gyro * gyro + scale * rate),
            (VELOCITY, accel * accel + scale * pushed),
            (GYRO_BIAS, gyro_bias_walk * gyro_bias_walk),
            (ACCEL_BIAS, accel_bias_walk * accel_bias_walk),
        ] {
            (first..first + 3).for_each(|index| self.covariance[(index, index)] += variance_per_s * dt);
        }
        self.state = self.state.step(&self.offsets, from, to);
        self.reading = *to;
    }

    /// A turn of the map turns attitude, velocity and gravity in it alike.
    fn let_map_bend(&mut self, seconds: f64) {
        let mut effect = SMatrix::<f64, STATES, 3>::zeros();
        let blocks = [
            (ATTITUDE, Mat3::identity()),
            (VELOCITY, -self.state.velocity.cross_matrix()),
            (GRAVITY_VECTOR, -self.offsets.gravity.cross_matrix()),
            (BEND, Mat3::identity()),
        ];
        blocks.iter().for_each(|(row, block)| effect.fixed_rows_mut::<3>(*row).copy_from(block));
        let up = self.offsets.gravity.normalize();
        let axis = up.cross(&self.state.velocity);
        let density = (axis * axis.transpose() * PITCH_BEND.powi(2)
            + (Mat3::identity() - up * up.transpose()) * ANY_BEND.powi(2) * self.state.velocity.norm_squared())
            * seconds;
        self.covariance += effect * density * effect.transpose();
    }

    fn transition(&self, from: &ImuSample, to: &ImuSample) -> Transition {
        let rotation = se3::matrix_of(&self.state.rotation);
        Transition {
            dt: to.time.since(from.time),
            rotation,
            force: rotation * ((from.accel + to.accel) / 2.0 - self.offsets.accel_bias),
        }
    }

    fn correct(&mut self, error: &ErrorState) {
        let part = |at: usize| -> Vec3 { error.fixed_rows::<3>(at).into() };
        self.state.position += part(POSITION);
        self.state.rotation = Rotation::from_scaled_axis(part(ATTITUDE)) * self.state.rotation;
        self.state.velocity += part(VELOCITY);
        self.offsets.gyro_bias += part(GYRO_BIAS);
        self.offsets.accel_bias += part(ACCEL_BIAS);
        self.offsets.gravity += part(GRAVITY_VECTOR);
        self.bend += part(BEND);
    }

    /// Once gravity's direction is roughly known, its size can be imposed. That separates it from the bias.
    pub fn impose_gravity(&mut self) {
        let mut row = ErrorState::zeros();
        row.fixed_rows_mut::<3>(GRAVITY_VECTOR).copy_from(&self.offsets.gravity.normalize());
        let spread = self.covariance * row;
        let gain = spread / (row.dot(&spread) + GRAVITY_SIZE_SIGMA.powi(2));
        self.correct(&(gain * (GRAVITY - self.offsets.gravity.norm())));
        self.covariance -= gain * spread.transpose();
    }

    /// Multiplies the error of the body's pose by `map`.
    pub fn reshape_pose_error(&mut self, map: &Mat6) {
        let to_body = self.to_body(&self.state.rotation);
        let mut whole = Covariance::identity();
        whole.fixed_view_mut::<6, 6>(0, 0).copy_from(&(to_body.try_inverse().unwrap_or_default() * map * to_body));
        self.covariance = whole * self.covariance * whole.transpose();
    }

    /// From errors of position and attitude to a perturbation of the body's pose.
    fn to_body(&self, world_from_imu: &Rotation) -> Mat6 {
        se3::adjoint(&self.body_from_imu) * se3::turning(&world_from_imu.inverse())
    }

    pub fn kinematics(&self) -> Kinematics {
        let rate = self.reading.gyro - self.offsets.gyro_bias;
        let back = self.state.rotation.inverse();
        let velocity = back * self.state.velocity;
        let body_from_imu = se3::adjoint(&self.body_from_imu);
        let acceleration =
            self.reading.accel - self.offsets.accel_bias + back * self.offsets.gravity - rate.cross(&velocity);
        let mut jacobian = SMatrix::<f64, 12, 9>::zeros();
        let to_body = self.to_body(&self.state.rotation);
        jacobian.fixed_view_mut::<6, 6>(0, 0).copy_from(&to_body);
        jacobian.fixed_view_mut::<3, 3>(6, VELOCITY).copy_from(&to_body.fixed_view::<3, 3>(0, 0));
        let mut covariance: Mat12 = jacobian * self.covariance.fixed_view::<9, 9>(0, 0) * jacobian.transpose();
        // One reading's noise, at a typical 200 Hz.
        (9..12).for_each(|axis| covariance[(axis, axis)] += self.noise.gyro * self.noise.gyro * 200.0);
        Kinematics {
            time: self.time(),
            world_from_body: self.state.world_from_imu() * self.body_from_imu.inverse(),
            velocity: body_from_imu * se3::twist(velocity, rate),
            acceleration: body_from_imu * se3::twist(acceleration, Vec3::zeros()),
            covariance,
        }
    }
}

/// How errors grow over one step. The matrix is mostly identity, so it is applied by blocks.
struct Transition {
    dt: f64,
    rotation: Mat3,
    /// Specific force in the world.
    force: Vec3,
}

impl Transition {
    fn apply(&self, errors: &mut Covariance) {
        for mut column in errors.column_iter_mut() {
            let part = |at: usize| -> Vec3 { column.fixed_rows::<3>(at).into() };
            let acceleration =
                part(ATTITUDE).cross(&self.force) - self.rotation * part(ACCEL_BIAS) + part(GRAVITY_VECTOR);
            let rates =
                [part(VELOCITY) + acceleration * (self.dt / 2.0), -(self.rotation * part(GYRO_BIAS)), acceleration];
            (0..9).for_each(|row| column[row] += rates[row / 3][row % 3] * self.dt);
        }
    }
}

/// The filter's prediction through a stretch of time, with a correction to its state in the middle.
#[derive(Clone)]
pub struct InertialPath {
    filter: Filter,
    track: Vec<Navigation>,
    error: ErrorState,
    information: Covariance,
}

impl InertialPath {
    pub fn new(mut filter: Filter, imu: &ImuBuffer, span: Span) -> Self {
        filter.advance(imu, span.middle());
        let towards = |time: Time| filter.state.track(&filter.offsets, &imu.walk(filter.time(), time));
        let mut track = towards(span.start.min(filter.time()));
        track.reverse();
        track.extend(towards(span.end.max(filter.time())));
        track.dedup_by_key(|state| state.time);
        Self { filter, track, error: ErrorState::zeros(), information: Covariance::zeros() }
    }

    pub fn predicted(&self) -> &Filter {
        &self.filter
    }

    /// What the last `fit` has added to position and attitude.
    pub fn correction_at(&self, time: Time) -> SVector<f64, 6> {
        self.spread(time) * self.error
    }

    /// The filter after the last `fit`.
    pub fn corrected(&self) -> Filter {
        let mut filter = self.filter.clone();
        filter.correct(&self.error);
        let covariance = self.posterior(&filter.covariance).unwrap_or(filter.covariance);
        filter.covariance = (covariance + covariance.transpose()) / 2.0;
        filter
    }

    /// `(P⁻¹ + H)⁻¹ P⁻¹ right`, in a form that allows a singular `P`.
    fn posterior<const N: usize>(&self, right: &SMatrix<f64, STATES, N>) -> Option<SMatrix<f64, STATES, N>> {
        (Covariance::identity() + self.filter.covariance * self.information).lu().solve(right)
    }

    /// How the errors of position and attitude at `time` follow from the state's. The gyro's bias is left out: within
    /// one sweep it turns less than the gyro's noise does, and it would take the blame for any skew of the lidar's.
    fn spread(&self, time: Time) -> SMatrix<f64, 6, STATES> {
        let seconds = time.since(self.filter.time());
        let mut spread = SMatrix::<f64, 6, STATES>::identity();
        spread.fixed_view_mut::<3, 3>(POSITION, VELOCITY).fill_diagonal(seconds);
        spread.fixed_view_mut::<3, 3>(POSITION, GRAVITY_VECTOR).fill_diagonal(seconds * seconds / 2.0);
        spread
    }

    fn world_from_imu(&self, time: Time) -> Pose {
        let later = self.track.partition_point(|state| state.time < time).min(self.track.len() - 1);
        let before = &self.track[later.saturating_sub(1)];
        let after = &self.track[later];
        let share = if later > 0 { time.since(before.time) / after.time.since(before.time) } else { 0.0 };
        let predicted = se3::interpolate(&before.world_from_imu(), &after.world_from_imu(), share);
        let error = self.correction_at(time);
        se3::pose(
            predicted.translation.vector + se3::linear(&error),
            Rotation::from_scaled_axis(se3::angular(&error)) * predicted.rotation,
        )
    }

    fn jacobian(&self, time: Time) -> SMatrix<f64, 6, STATES> {
        self.filter.to_body(&self.world_from_imu(time).rotation) * self.spread(time)
    }
}

impl Trajectory for InertialPath {
    fn pose_at(&self, time: Time) -> Pose {
        self.world_from_imu(time) * self.filter.body_from_imu.inverse()
    }

    fn fit(&mut self, evidence: &[PoseEvidence]) {
        let (mut information, mut gradient) = (Covariance::zeros(), ErrorState::zeros());
        for evidence in evidence {
            let equations = evidence.on_parameters(&self.pose_at(evidence.time), &self.jacobian(evidence.time));
            information += equations.information;
            gradient += equations.gradient;
        }
        self.information = information;
        self.error =
            self.posterior(&(self.filter.covariance * (information * self.error - gradient))).unwrap_or(self.error);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::estimation::math::Twist;
    use crate::estimation::math::checks::{assert_jacobian, assert_jacobian_within};
    use crate::estimation::measurement::SensorId;

    /// A turning, accelerating IMU that sits askew and off centre.
    fn moving() -> (Filter, ImuBuffer) {
        let mut imu = ImuBuffer::default();
        for step in 0..60 {
            let gyro = Vec3::new(0.3, -0.2, 0.5);
            let accel = Vec3::new(1.0 + 0.01 * step as f64, -2.0, 9.0);
            imu.push(ImuSample { time: Time(step * 5_000_000), gyro, accel });
        }
        let [roll, pitch, yaw] = [170.0, 5.0, 40.0].map(f64::to_radians);
        let sensor = Sensor {
            id: SensorId::IMU,
            body_from_sensor: se3::pose(Vec3::new(0.3, -0.1, 0.2), Rotation::from_euler_angles(roll, pitch, yaw)),
            time_offset_s: 0.0,
            model: ImuNoise { gyro: 5e-4, accel: 2e-3, gyro_bias_walk: 2e-5, accel_bias_walk: 4e-4 },
        };
        let world_from_body = se3::exp(&Twist::new(5.0, 2.0, 1.0, 0.2, -0.4, 1.0));
        let body = Kinematics { world_from_body, velocity: Twist::x() * 8.0, ..Kinematics::default() };
        (Filter::new(&sensor, &body, &imu, None).unwrap(), imu)
    }

    #[test]
    fn the_transition_matches_differences() {
        let (filter, imu) = moving();
        let (from, to) = (imu.at(Time(0)).unwrap(), imu.at(Time(5_000_000)).unwrap());
        let mut transition = Covariance::identity();
        filter.transition(&from, &to).apply(&mut transition);
        let nominal = filter.state.step(&filter.offsets, &from, &to);
        // The model is first order in the step, whose own effects are 5e-3 to 5e-2.
        assert_jacobian_within(2e-4, &transition, |error| {
            let mut moved = filter.clone();
            moved.correct(error);
            let state = moved.state.step(&moved.offsets, &from, &to);
            let mut after = *error;
            after.fixed_rows_mut::<3>(POSITION).copy_from(&(state.position - nominal.position));
            after.fixed_rows_mut::<3>(ATTITUDE).copy_from(&se3::rotation_vector(&(state.rotation / nominal.rotation)));
            after.fixed_rows_mut::<3>(VELOCITY).copy_from(&(state.velocity - nominal.velocity));
            after
        });
    }

    #[test]
    fn the_paths_jacobian_matches_differences() {
        let (filter, imu) = moving();
        let path = InertialPath::new(filter, &imu, Span { start: Time(100_000_000), end: Time(200_000_000) });
        let time = Time(113_000_000);
        assert_jacobian(&path.jacobian(time), |error| {
            se3::between(&path.pose_at(time), &InertialPath { error: *error, ..path.clone() }.pose_at(time))
        });
    }

    #[test]
    fn the_body_comes_back_as_it_went_in() {
        let body = moving().0.kinematics();
        assert!((se3::log(&body.world_from_body) - Twist::new(5.0, 2.0, 1.0, 0.2, -0.4, 1.0)).norm() < 1e-9);
        assert!((se3::linear(&body.velocity) - Vec3::x() * 8.0).norm() < 1e-9);
    }
}
