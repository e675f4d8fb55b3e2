//! Transform integration (Zhang 2017, 5.6): from estimates that jump to a pose that a controller can follow.

use std::collections::VecDeque;

use super::estimate::{DRIFT, Estimate, Integrity, LEVEL_RAD, Phase, State};
use super::integrity::{HORIZON_S, SIGMAS};
use super::message::PoseMessage;
use crate::estimation::math::{Pose, Rotation, Time, TimedPose, Twist, TwistSize, Vec3, se3};
use crate::estimation::measurement::SensorId;
use crate::estimation::motion::Kinematics;

/// A correction is blended in with these time constants, and from a sure velocity at up to these rates, in m/s and rad/s.
const BLEND_S: TwistSize = TwistSize { linear: 0.15, angular: 0.05 };
const BLEND_RATE: TwistSize = TwistSize { linear: 0.5, angular: 0.2 };
/// A body that turns may be corrected faster by this share of its own rate, since late samples then leave it behind.
const TURN_SHARE: f64 = 0.15;
/// The time constant for the velocity's corrections. It is short, since a controller damps with it.
const VELOCITY_BLEND_S: f64 = 0.05;
/// A longer step between ticks, or one backwards, is the clock being set, unless the estimate has gone on meanwhile.
const MAX_TICK_S: f64 = 1.5;
/// Nobody who asks more seldom than this steers by the steps between poses.
const CONTROL_TICK_S: f64 = 0.3;

#[derive(Default)]
pub struct Stream {
    seq: u64,
    last: Option<Tick>,
    /// What has been published since the start, back to the last pose that is a second old.
    recent: VecDeque<TimedPose>,
    /// The length of the published path.
    travelled_m: f64,
}

/// The control pose and velocity that were published.
#[derive(Clone, Copy, Default)]
struct Tick {
    time: Time,
    phase: Phase,
    pose: Pose,
    velocity: Twist,
    is_level: bool,
}

impl Stream {
    /// The next pose. It moves as the estimate says the body did since the last tick, and then a little towards it.
    pub fn tick(&mut self, estimate: &Estimate, now: Time) -> PoseMessage {
        let body = estimate.body.as_ref().filter(|body| body.is_finite());
        let last = self.last.unwrap_or_default();
        let motion_at = |time: Time| body.map_or((last.pose, Twist::zeros()), |body| body.motion_at(time));
        let (best, best_velocity) = motion_at(now);

        let is_fresh = body.is_some_and(|body| now.since(body.time).abs() < CONTROL_TICK_S);
        let (pose, velocity) = match self.last.filter(|last| last.phase != Phase::Initializing).map(|last| last.time) {
            Some(before) if is_fresh && now.since(before) > CONTROL_TICK_S => (best, best_velocity),
            Some(before) => {
                let before = if (0.0..MAX_TICK_S).contains(&now.since(before)) { before } else { now };
                let (earlier, earlier_velocity) = motion_at(before);
                let dt = now.since(before);
                let lag = (last.velocity - earlier_velocity) * (-dt / VELOCITY_BLEND_S).exp();
                let rate = body.map_or(BLEND_RATE, |body| blend_rate(body, &best_velocity));
                (pull(&(last.pose * earlier.inv_mul(&best)), &best, rate, dt), best_velocity + lag)
            }
            None => (best, best_velocity),
        };
        // What has yet to be blended in is an error of the published pose.
        let unblended = se3::displacement(&pose, &best);
        let mut covariance = estimate.covariance_at(now) + unblended * unblended.transpose();
        let Integrity { mut state, reason, bound } = self.judge(estimate, TimedPose { time: now, pose });
        if (body.is_none() && state != State::Initializing) || !covariance.iter().all(|value| value.is_finite()) {
            state = State::Lost;
            covariance = Estimate::default().covariance_at(now);
        }
        // The control pose turns at a limited rate, so it may come level later than the world.
        let is_level = estimate.is_level && (last.is_level || se3::angular(&unblended).xy().norm() < LEVEL_RAD);
        if last.phase != Phase::Initializing {
            self.travelled_m += (pose.translation.vector - last.pose.translation.vector).norm();
        }
        let lag = velocity - best_velocity;
        self.last = Some(Tick { time: now, phase: estimate.phase, pose, velocity, is_level });
        self.seq += 1;
        let sensors = SensorId::reported(estimate.sensors.iter().copied());
        let age_s = |sensor: SensorId| estimate.used_at(sensor).map(|used| now.since(used).max(0.0));
        let in_map = estimate.by_gnss * best;
        let earth = estimate.earth.filter(|_| matches!(state, State::Tracking | State::Degraded));
        let located = earth.map(|earth| earth.locate(&best));
        PoseMessage {
            seq: self.seq - 1,
            t_ns: now.0,
            state,
            reason,
            error_bound_m: bound.map(|bound| bound.linear as f32),
            error_bound_rad: bound.map(|bound| bound.angular as f32),
            position: pose.translation.vector.into(),
            orientation_xyzw: pose.rotation.coords.into(),
            velocity: se3::linear(&velocity).into(),
            angular_velocity: se3::angular(&velocity).into(),
            covariance: covariance.iter().map(|value| *value as f32).collect(),
            age_s: sensors.iter().map(|&sensor| (sensor, age_s(sensor))).collect(),
            in_use: sensors.iter().map(|&sensor| (sensor, estimate.is_in_use(sensor, now))).collect(),
            unconstrained: estimate.unconstrained_at(now) as u8,
            restarts: estimate.restarts,
            level: is_level,
            map_position: in_map.translation.vector.into(),
            map_orientation_xyzw: in_map.rotation.coords.into(),
            localized: false,
            latitude_longitude: located.map(|located| located.latitude_longitude),
            height_m: located.and_then(|located| located.height_m),
            heading_deg: located.map(|located| located.heading_deg),
            earth_sigma_m: earth.map(|earth| earth.sigma_m as f32),
            by_gnss: estimate.by_gnss,
            levelling: estimate.levelling,
            time: now,
            velocity_covariance: estimate.velocity_covariance_at(now) + lag * lag.transpose(),
            drift_m: DRIFT * self.travelled_m,
        }
    }

    fn judge(&mut self, estimate: &Estimate, now: TimedPose) -> Integrity {
        let is_steady = |last: &TimedPose| (0.0..MAX_TICK_S).contains(&now.time.since(last.time));
        if estimate.phase == Phase::Initializing || !self.recent.back().is_some_and(is_steady) {
            self.recent.clear();
        }
        // Who asks again and again for one instant adds nothing.
        self.recent.pop_back_if(|last| last.time == now.time);
        self.recent.push_back(now);
        let old = self.recent.partition_point(|one| now.time.since(one.time) >= HORIZON_S);
        self.recent.drain(..old.saturating_sub(1));
        estimate.integrity(self.recent[0], now)
    }
}

/// A step is already as uncertain as the velocity that it comes from, so it may take a correction of that size. With no
/// IMU, that velocity can err the same way in every sweep, and a lower rate would fall ever farther behind.
fn blend_rate(body: &Kinematics, velocity: &Twist) -> TwistSize {
    let turning = TwistSize { linear: 0.0, angular: TURN_SHARE * se3::angular(velocity).norm() };
    BLEND_RATE + turning + TwistSize::sigma_of(&body.velocity_covariance()) * SIGMAS
}

fn pull(pose: &Pose, towards: &Pose, rate: TwistSize, dt: f64) -> Pose {
    let step = |error: Vec3, blend_s: f64, rate: f64| (error * -(-dt / blend_s).exp_m1()).cap_magnitude(rate * dt);

    let turn = step(se3::rotation_vector(&(towards.rotation / pose.rotation)), BLEND_S.angular, rate.angular);
    let shift = step(towards.translation.vector - pose.translation.vector, BLEND_S.linear, rate.linear);
    se3::pose(
        pose.translation.vector + shift,
        Rotation::new_normalize(*(Rotation::from_scaled_axis(turn) * pose.rotation)),
    )
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::estimation::motion::Mat12;

    /// How far the control pose has turned after 10 s at rest, if each sweep wrongly gives a turn of 0.4 rad/s.
    fn turned_rad(rate_sigma: f64) -> f64 {
        let mut stream = Stream::default();
        let poses = (0..2000).map(|tick| {
            let body = Kinematics {
                time: Time(tick / 20 * 100_000_000),
                velocity: se3::twist(Vec3::zeros(), Vec3::z() * 0.4),
                covariance: Mat12::identity() * rate_sigma.powi(2),
                ..Kinematics::default()
            };
            stream.tick(&running(body), Time(tick * 5_000_000)).pose()
        });
        poses.fold(0.0, |most, pose| pose.rotation.angle().max(most))
    }

    fn running(body: Kinematics) -> Estimate {
        Estimate { phase: Phase::Running, body: Some(body), ..Estimate::default() }
    }

    #[test]
    fn a_pose_is_level_only_once_it_has_followed_the_world() {
        let mut stream = Stream::default();
        let tilted = Pose::rotation(Vec3::y() * 0.3);
        assert!(!stream.tick(&running(Kinematics { world_from_body: tilted, ..Kinematics::default() }), Time(0)).level);
        for time in (1..=400).map(|tick| Time(tick * 5_000_000)) {
            let levelled = Estimate { is_level: true, ..running(Kinematics { time, ..Kinematics::default() }) };
            let pose = stream.tick(&levelled, time);
            assert_eq!(pose.level, pose.pose().rotation.angle() < LEVEL_RAD);
        }
        assert!(stream.last.unwrap().is_level);
    }

    #[test]
    fn the_drift_grows_with_the_path_and_the_velocitys_variance_with_silence() {
        let mut stream = Stream::default();
        let moving = |time: Time| Kinematics {
            time,
            world_from_body: Pose::translation(10.0 * time.since(Time(0)), 0.0, 0.0),
            velocity: se3::twist(Vec3::x() * 10.0, Vec3::zeros()),
            covariance: Mat12::identity() * 1e-4,
            ..Kinematics::default()
        };
        let times = (0..=1000).map(|tick| Time(tick * 100_000_000));
        let last = times.map(|time| stream.tick(&running(moving(time)), time)).last().unwrap();
        assert!((last.drift_m - 0.4).abs() < 1e-9 && (last.velocity_covariance[(0, 0)] - 1e-4).abs() < 1e-9);
        let later = stream.tick(&running(moving(last.time)), last.time.plus(0.25));
        assert!(later.velocity_covariance[(0, 0)] > 1e-3, "{}", later.velocity_covariance);
    }

    #[test]
    fn the_errors_of_an_unsure_rate_do_not_pile_up() {
        assert!(turned_rad(0.0) > 1.0 && turned_rad(0.15) < 0.06, "{} {}", turned_rad(0.0), turned_rad(0.15));
    }

    /// At 10 m/s along x, as it is known at `time`, and `aside_m` to the left.
    fn driving(time: Time, aside_m: f64) -> Estimate {
        running(Kinematics {
            time,
            world_from_body: Pose::translation(10.0 * time.since(Time(0)), aside_m, 0.0),
            velocity: se3::twist(Vec3::x() * 10.0, Vec3::zeros()),
            ..Kinematics::default()
        })
    }

    #[test]
    fn a_correction_is_blended_in_at_a_limited_rate_while_the_motion_goes_on_at_once() {
        let mut stream = Stream::default();
        let tick = |tick: i64| {
            let known = driving(Time(tick / 20 * 100_000_000), if tick < 100 { 0.0 } else { 0.3 });
            stream.tick(&known, Time(tick * 5_000_000))
        };
        let poses: Vec<PoseMessage> = (0..500).map(tick).collect();
        for [before, after] in poses.array_windows() {
            let step = Vec3::from(after.position) - Vec3::from(before.position);
            assert!((step.x - 0.05).abs() < 1e-9 && (0.0..=0.002_500_1).contains(&step.y), "{step}");
            assert_eq!(after.seq, before.seq + 1);
        }
        // The map's pose jumps, and the covariance covers what the control pose has yet to follow.
        assert!((poses[100].map_position[1] - 0.3).abs() < 1e-9 && poses[100].covariance[7] > 0.08);
        assert!((poses[499].position[1] - 0.3).abs() < 1e-3 && poses[499].covariance[7] < 0.01);
    }

    #[test]
    fn an_estimate_that_is_not_finite_holds_the_pose_and_is_lost() {
        let mut stream = Stream::default();
        let sound = stream.tick(&driving(Time(0), 1.0), Time(0));
        let broken = stream.tick(&driving(Time(0), f64::NAN), Time(5_000_000));
        assert_eq!((broken.state, broken.position), (State::Lost, sound.position));
        assert!(broken.covariance.iter().all(|value| value.is_finite()) && broken.covariance[0] > 1e5);
    }

    #[test]
    fn a_clock_that_is_set_back_moves_no_pose() {
        let mut stream = Stream::default();
        let known = driving(Time(0).plus(100.0), 0.0);
        let before = stream.tick(&known, Time(0).plus(100.0));
        let after = stream.tick(&known, Time(0).plus(40.0));
        assert_eq!(after.position, before.position);
    }
}
