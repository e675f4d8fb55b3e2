//! Transform integration (Zhang 2017, 5.6): from estimates that jump to a pose that a controller can follow.

use super::estimate::{Estimate, State};
use super::message::PoseMessage;
use crate::estimation::math::{Pose, Rotation, Time, Twist, TwistSize, Vec3, se3};
use crate::estimation::measurement::SensorId;

/// A correction is blended in with this time constant, and never faster than these rates, in m/s and rad/s.
const BLEND_S: f64 = 0.15;
const MAX_BLEND_RATE: TwistSize = TwistSize { linear: 0.5, angular: 0.2 };
/// The same for the velocity's corrections. Shorter, since a controller damps with it.
const VELOCITY_BLEND_S: f64 = 0.05;
/// A longer step between ticks, or one backwards, is the clock being set, unless the estimate has gone on meanwhile.
const MAX_TICK_S: f64 = 1.5;
/// Nobody who asks more seldom than this steers by the steps between poses.
const CONTROL_TICK_S: f64 = 0.3;

#[derive(Default)]
pub struct Stream {
    seq: u64,
    last: Option<Tick>,
}

/// The control pose and velocity that were published.
#[derive(Clone, Copy, Default)]
struct Tick {
    time: Time,
    pose: Pose,
    velocity: Twist,
}

impl Stream {
    /// The next pose. It moves as the estimate says the body did since the last tick, and then a little towards it.
    pub fn tick(&mut self, estimate: &Estimate, now: Time) -> PoseMessage {
        let body = estimate.body.as_ref().filter(|body| body.is_finite());
        let last = self.last.unwrap_or_default();
        let motion_at = |time: Time| body.map_or((last.pose, Twist::zeros()), |body| body.motion_at(time));
        let (best, best_velocity) = motion_at(now);
        let mut state = estimate.state_at(now);
        let is_fresh = body.is_some_and(|body| now.since(body.time).abs() < CONTROL_TICK_S);
        let (pose, velocity) = match self.last.map(|last| last.time) {
            Some(before) if is_fresh && now.since(before) > CONTROL_TICK_S => (best, best_velocity),
            Some(before) if state != State::Initializing => {
                let before = if (0.0..MAX_TICK_S).contains(&now.since(before)) { before } else { now };
                let (earlier, earlier_velocity) = motion_at(before);
                let dt = now.since(before);
                let lag = (last.velocity - earlier_velocity) * (-dt / VELOCITY_BLEND_S).exp();
                (pull(&(last.pose * earlier.inv_mul(&best)), &best, dt), best_velocity + lag)
            }
            _ => (best, best_velocity),
        };
        // What has yet to be blended in is an error of the published pose.
        let unblended = se3::twist(
            best.translation.vector - pose.translation.vector,
            se3::rotation_vector(&(best.rotation / pose.rotation)),
        );
        let mut covariance = estimate.covariance_at(now) + unblended * unblended.transpose();
        if (body.is_none() && state != State::Initializing) || !covariance.iter().all(|value| value.is_finite()) {
            state = State::Lost;
            covariance = Estimate::default().covariance_at(now);
        }
        self.last = Some(Tick { time: now, pose, velocity });
        self.seq += 1;
        let sensors = SensorId::reported(estimate.sensors.iter().copied());
        let age_s = |sensor: SensorId| estimate.used_at(sensor).map(|used| now.since(used).max(0.0));
        PoseMessage {
            seq: self.seq - 1,
            t_ns: now.0,
            state,
            position: pose.translation.vector.into(),
            orientation_xyzw: pose.rotation.coords.into(),
            velocity: se3::linear(&velocity).into(),
            angular_velocity: se3::angular(&velocity).into(),
            covariance: covariance.iter().map(|value| *value as f32).collect(),
            age_s: sensors.iter().map(|&sensor| (sensor, age_s(sensor))).collect(),
            in_use: sensors.iter().map(|&sensor| (sensor, estimate.is_in_use(sensor, now))).collect(),
            unconstrained: estimate.unconstrained_at(now) as u8,
            restarts: estimate.restarts,
            map_position: best.translation.vector.into(),
            map_orientation_xyzw: best.rotation.coords.into(),
            localized: false,
            latitude_longitude: None,
        }
    }
}

fn pull(pose: &Pose, towards: &Pose, dt: f64) -> Pose {
    let step = |error: Vec3, rate: f64| (error * -(-dt / BLEND_S).exp_m1()).cap_magnitude(rate * dt);
    let turn = step(se3::rotation_vector(&(towards.rotation / pose.rotation)), MAX_BLEND_RATE.angular);
    let shift = step(towards.translation.vector - pose.translation.vector, MAX_BLEND_RATE.linear);
    se3::pose(
        pose.translation.vector + shift,
        Rotation::new_normalize(*(Rotation::from_scaled_axis(turn) * pose.rotation)),
    )
}
