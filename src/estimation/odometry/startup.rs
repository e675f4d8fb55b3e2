//! Starts from two sweeps, at rest or at speed.

use super::lidar_stage::LidarStage;
use super::parameters::Parameters;
use super::tracker::Tracker;
use crate::estimation::lidar::rings::Rings;
use crate::estimation::lidar::{Feature, Match, Matcher, Scan, features, start};
use crate::estimation::local_map::{MAX_SLACK_M, VoxelMap};
use crate::estimation::math::{Mat6, Rotation, Span, Time, Trajectory, Twist, TwistSize, Vec3, Vec3f, se3};
use crate::estimation::measurement::{Rig, Sweep};
use crate::estimation::motion::gp::Prior;
use crate::estimation::motion::imu_buffer::ImuBuffer;
use crate::estimation::motion::prediction::{MotionParameters, PredictedPath, Prediction};
use crate::estimation::motion::rigid::Rigid;
use crate::estimation::motion::{Kinematics, Mat12};
use crate::estimation::vision::track::Tracked;

/// The two sweeps must follow each other.
const MAX_PAUSE_S: f64 = 0.6;
/// One sweep makes a sparse map, so the start takes more features than tracking does.
const FEATURES: usize = 8000;
const MIN_FEATURES: usize = 50;
/// With no gyro, turns of up to 0.3 rad between the sweeps are tried.
const YAW_STEPS: i32 = 20;
const YAW_STEP_RAD: f64 = 0.015;
/// Each round deskews both sweeps with the velocity of the last.
const ROUNDS: usize = 3;
/// How well the velocity is then known, in m/s and rad/s.
const VELOCITY_SIGMA: TwistSize = TwistSize { linear: 0.2, angular: 0.2 };
/// The same along a direction that matching leaves open, if the search found a peak and if it found none.
const SEARCHED_SPEED_SIGMA: f64 = 1.0;
const UNSEEN_SPEED_SIGMA: f64 = 10.0;

struct Pair<'a> {
    rig: &'a Rig,
    motion: MotionParameters,
    imu: &'a ImuBuffer,
    spans: [Span; 2],
    features: [Vec<Feature>; 2],
}

/// A tracker whose map holds `first`. The map's frame is the body's at the instant returned.
pub fn start(
    rig: &Rig,
    parameters: &Parameters,
    imu: &ImuBuffer,
    first: &Sweep,
    second: &Sweep,
) -> Option<(Tracker, Time)> {
    let rings = [Rings::of(first), Rings::of(second)];
    let pair = Pair {
        rig,
        motion: parameters.motion,
        imu,
        spans: [first.span, second.span],
        features: rings.each_ref().map(|rings| features::extract(rings, FEATURES)),
    };
    let follows = second.span.middle() > first.span.end && second.span.start.since(first.span.end) < MAX_PAUSE_S;
    if !follows || pair.features.iter().any(|features| features.len() < MIN_FEATURES) {
        return None;
    }
    let coarse = pair.search(&rings);
    let (velocity, found) = pair.refine(coarse);
    let unseen = if coarse == Twist::zeros() { UNSEEN_SPEED_SIGMA } else { SEARCHED_SPEED_SIGMA };
    let open = found.degeneracy.projector.fixed_columns::<3>(0);
    let spread = VELOCITY_SIGMA.covariance() + open * open.transpose() * unseen.powi(2);
    let (prediction, path) = pair.predict(velocity, &spread);
    let scan = pair.scan(0, &path);
    let middle = first.span.middle();
    let mut tracker =
        Tracker::new(rig, parameters, prediction, Some(LidarStage::new(parameters, &scan, &path)), first.span);
    tracker.visual.iter_mut().for_each(|visual| visual.add_depths(&scan, &path));
    Some((tracker, middle))
}

/// With no lidar, a tracker whose first keyframe is `frame`, at any velocity.
pub fn start_by_camera(rig: &Rig, parameters: &Parameters, imu: &ImuBuffer, frame: &Tracked) -> (Tracker, Time) {
    let time = frame.time();
    let mut covariance = Mat12::zeros();
    covariance.fixed_view_mut::<6, 6>(6, 6).copy_from(&se3::isotropic(UNSEEN_SPEED_SIGMA.powi(2), 1.0));
    // Frames come so often that the jerk prior would follow the jitter of their stamps, and overshoot.
    let steady = MotionParameters { prior: Prior::Wnoa, ..parameters.motion };
    let prediction = Prediction::new(steady, rig.imu(), &Kinematics { time, covariance, ..Kinematics::default() });
    let span = Span { start: time, end: time };
    let path = prediction.path(imu, span);
    let mut tracker = Tracker::new(rig, parameters, prediction, None, span);
    tracker.visual.iter_mut().for_each(|visual| visual.follow(frame, &path, false));
    (tracker, time)
}

impl Pair<'_> {
    fn seconds(&self) -> f64 {
        self.spans[1].middle().since(self.spans[0].middle())
    }

    fn predict(&self, velocity: Twist, spread: &Mat6) -> (Prediction, PredictedPath) {
        let mut covariance = Mat12::zeros();
        covariance.fixed_view_mut::<6, 6>(6, 6).copy_from(spread);
        let prediction = Prediction::new(
            self.motion,
            self.rig.imu(),
            &Kinematics { time: self.spans[0].middle(), velocity, covariance, ..Kinematics::default() },
        );
        let path = prediction.path(self.imu, Span { start: self.spans[0].start, end: self.spans[1].end });
        (prediction, path)
    }

    fn scan(&self, index: usize, path: &PredictedPath) -> Scan {
        Scan::new(&self.features[index], self.spans[index], self.rig.body_from_lidar(), path)
    }

    /// The velocity to within a few m/s.
    fn search(&self, rings: &[Rings; 2]) -> Twist {
        let (_, path) = self.predict(Twist::zeros(), &Mat6::identity());
        let (up, yaw_steps) = match &path {
            PredictedPath::Inertial(path) => (-path.predicted().offsets.gravity, 0),
            PredictedPath::Continuous(_) => (Vec3::z(), YAW_STEPS),
        };
        let level_from_map = Rotation::rotation_between(&up, &Vec3::z()).unwrap_or_default();
        let [first, second] = [0, 1].map(|index| {
            let points: Vec<Feature> = rings[index].iter().flatten().map(Feature::from).collect();
            let scan = Scan::new(&points, self.spans[index], self.rig.body_from_lidar(), &path);
            scan.place(&path).iter().map(|placed| (level_from_map * placed.in_world).cast()).collect::<Vec<Vec3f>>()
        });
        let guess = start::guess(&first, &second, (-yaw_steps..=yaw_steps).map(|step| f64::from(step) * YAW_STEP_RAD));
        se3::twist(level_from_map.inverse() * guess.shift, Vec3::z() * guess.yaw_rad) / self.seconds()
    }

    fn refine(&self, mut velocity: Twist) -> (Twist, Match) {
        let mut round = |slack_m: f64| {
            let (_, path) = self.predict(velocity, &Mat6::identity());
            let mut map = VoxelMap::default();
            self.scan(0, &path).place(&path).add_to(&mut map);
            let mut rigid = Rigid::new(&path, self.spans[1].middle(), se3::isotropic(25.0, 1000.0));
            let found = Matcher::default().register(&self.scan(1, &path), &map, &mut rigid, slack_m);
            let predicted = path.pose_at(self.spans[1].middle());
            velocity +=
                se3::turning(&predicted.rotation) * se3::between(&predicted, &rigid.moved_pivot) / self.seconds();
            found
        };
        (1..ROUNDS).for_each(|_| drop(round(MAX_SLACK_M / 2.0)));
        let found = round(0.0);
        (velocity, found)
    }
}
