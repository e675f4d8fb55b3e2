//! Starts a tracker from two sweeps, at rest or at speed.

use super::lidar_stage::LidarStage;
use super::parameters::Parameters;
use super::tracker::Tracker;
use crate::estimation::lidar::companions::Companions;
use crate::estimation::lidar::rings::Rings;
use crate::estimation::lidar::search::{Clouds, Search};
use crate::estimation::lidar::{Feature, Match, Matcher, Scan, features};
use crate::estimation::local_map::{MAX_SLACK_M, VoxelMap};
use crate::estimation::math::{MAX_PAUSE_S, Mat6, Pose, Span, TimedPose, Trajectory, Twist, TwistSize, Vec3f, se3};
use crate::estimation::measurement::{Rig, Sweep, Vantage};
use crate::estimation::motion::inertial::{ImuBuffer, ImuKnowledge};
use crate::estimation::motion::prediction::{PredictedPath, Prediction};
use crate::estimation::motion::rigid::Rigid;
use crate::estimation::motion::{Kinematics, Mat12};

/// One sweep makes a sparse map, so the start takes more features than tracking does.
const FEATURES: usize = 8000;
/// The search is for speeds and rates of turn up to these.
const MAX_VELOCITY: TwistSize = TwistSize { linear: 50.0, angular: 3.0 };
/// Sweeps that are far apart are compared in cells this many times as wide.
const FAR_CELLS: f64 = 3.0;
/// Each round deskews both sweeps with the velocity of the last.
const ROUNDS: usize = 3;
/// How far a round may move the second sweep. A gyro holds the turn far better.
const STEP_SIGMA: TwistSize = TwistSize { linear: 0.2, angular: 0.03 };
const GYRO_STEP_SIGMA: f64 = 5e-4;
/// How well the velocity is then known, in m/s and rad/s, and the speed along a direction that matching leaves open.
const VELOCITY_SIGMA: TwistSize = TwistSize { linear: 0.2, angular: 0.2 };
pub const UNSEEN_SPEED_SIGMA: f64 = 10.0;

pub struct Pair<'a> {
    rig: &'a Rig,
    parameters: &'a Parameters,
    imu: &'a ImuBuffer,
    vantage: Vantage,
    spans: [Span; 2],
    rings: [Rings; 2],
    features: [Vec<Feature>; 2],
}

/// What a start assumes.
#[derive(Clone)]
pub struct Hypothesis {
    pub velocity: Twist,
    /// `None` for a start without the IMU.
    pub imu: Option<ImuKnowledge>,
}

impl<'a> Pair<'a> {
    /// `None` unless the two are of one lidar, follow each other and show something.
    pub fn new(rig: &'a Rig, parameters: &'a Parameters, imu: &'a ImuBuffer, sweeps: [&Sweep; 2]) -> Option<Self> {
        let spans @ [first, second] = sweeps.map(|sweep| sweep.span);
        let rings = sweeps.map(Rings::of);
        let features = rings.each_ref().map(|rings| features::extract(rings, FEATURES));
        let follows = second.middle() > first.end && second.start.since(first.end) < MAX_PAUSE_S;
        let shows = features.iter().all(|features| features.len() >= features::MIN_FEATURES);
        let vantage = sweeps[0].vantage;
        (follows && shows && vantage.lidar == sweeps[1].vantage.lidar).then_some(Self {
            rig,
            parameters,
            imu,
            vantage,
            spans,
            rings,
            features,
        })
    }

    /// The likeliest velocities by the two sweeps, each to within a few m/s. There is always one.
    pub fn search(&self, imu: Option<&ImuKnowledge>) -> Vec<Hypothesis> {
        let found = self.search_between(imu, [0, 1].map(|index| (self.spans[index], &self.rings[index])), 1.0);
        if found.is_empty() { vec![Hypothesis { velocity: Twist::zeros(), imu: imu.cloned() }] } else { found }
    }

    /// The same by the first sweep and a much later one. Over that long, trees and bushes tell the motion too.
    pub fn search_far(&self, imu: Option<&ImuKnowledge>, later: &Sweep) -> Vec<Hypothesis> {
        if later.vantage.lidar != self.vantage.lidar {
            return Vec::new();
        }
        self.search_between(imu, [(self.spans[0], &self.rings[0]), (later.span, &Rings::of(later))], FAR_CELLS)
    }

    fn search_between(&self, imu: Option<&ImuKnowledge>, sweeps: [(Span, &Rings); 2], cells: f64) -> Vec<Hypothesis> {
        let at_rest = Hypothesis { velocity: Twist::zeros(), imu: imu.cloned() };
        let spans @ [first, second] = sweeps.map(|(span, _)| span);
        let (_, path) = self.predict(&at_rest, &Mat6::identity(), spans);
        let level = Pose::from_parts(Default::default(), se3::levelling(&path.up(first.middle())));
        let [fixed, moving] = sweeps.map(|(span, rings)| self.levelled(&level, span, rings, &path));
        let seconds = second.middle().since(first.middle());
        let reach = MAX_VELOCITY * seconds;
        let yaw_rad = if let PredictedPath::Inertial(_) = path { 0.0 } else { reach.angular };
        let search = Search { reach_m: reach.linear, yaw_rad, ..Search::scaled_to(&fixed, cells) };

        let moving_by = |motion: Pose| Hypothesis {
            velocity: se3::log(&level.inv_mul(&(motion * level))) / seconds,
            ..at_rest.clone()
        };
        search.peaks(&Clouds { fixed, moving }).into_iter().map(moving_by).collect()
    }

    /// Every point of a sweep.
    fn levelled(&self, level: &Pose, span: Span, rings: &Rings, path: &dyn Trajectory) -> Vec<Vec3f> {
        let points: Vec<Feature> = rings.iter().flatten().map(Feature::from).collect();
        let scan = Scan::new(&points, span, self.vantage.body_from_lidar, path);
        scan.place(path).iter().map(|placed| se3::transform(level, &placed.in_world).cast()).collect()
    }

    /// A tracker whose map holds the first sweep, in the frame of the body in its middle. Refines the velocity.
    pub fn start(&self, hypothesis: &mut Hypothesis) -> Tracker {
        let companions = self.companions(hypothesis);
        let found = self.refine(hypothesis, &companions);
        let open = found.degeneracy.projector.fixed_columns::<3>(0);
        let spread = VELOCITY_SIGMA.covariance() + open * open.transpose() * UNSEEN_SPEED_SIGMA.powi(2);
        let (prediction, path) = self.predict(hypothesis, &spread, self.spans);
        let scan = self.scan(0, &path, &companions);
        let stage = LidarStage::new(self.parameters, &scan, &path, [(self.vantage.lidar, companions)].into());
        let mut tracker = Tracker::new(self.rig, self.parameters, prediction, Some(stage), self.spans[0]);
        tracker.visual.iter_mut().for_each(|visual| visual.add_depths(&scan, &path));
        tracker
    }

    fn seconds(&self) -> f64 {
        self.spans[1].middle().since(self.spans[0].middle())
    }

    fn predict(
        &self,
        Hypothesis { velocity, imu }: &Hypothesis,
        spread: &Mat6,
        [first, second]: [Span; 2],
    ) -> (Prediction, PredictedPath) {
        let mut covariance = Mat12::zeros();
        covariance.fixed_view_mut::<6, 6>(6, 6).copy_from(spread);
        let body = Kinematics { time: first.middle(), velocity: *velocity, covariance, ..Kinematics::default() };
        let prediction = Prediction::new(self.parameters.motion, imu.clone(), &body);
        let path = prediction.path(self.imu, Span { start: first.start, end: second.end });
        (prediction, path)
    }

    /// What keeps pace with the lidar, if that moves as assumed.
    fn companions(&self, hypothesis: &Hypothesis) -> Companions {
        let (_, path) = self.predict(hypothesis, &Mat6::identity(), self.spans);
        let view = |index: usize| {
            let time = self.spans[index].middle();
            (&self.features[index][..], TimedPose { time, pose: path.pose_at(time) * self.vantage.body_from_lidar })
        };
        Companions::between([view(0), view(1)])
    }

    fn scan(&self, index: usize, path: &PredictedPath, companions: &Companions) -> Scan {
        Scan::new(&companions.without(&self.features[index]), self.spans[index], self.vantage.body_from_lidar, path)
    }

    fn refine(&self, hypothesis: &mut Hypothesis, companions: &Companions) -> Match {
        let mut round = |slack_m: f64| {
            let (_, path) = self.predict(hypothesis, &Mat6::identity(), self.spans);
            let mut map = VoxelMap::default();
            self.scan(0, &path, companions).place(&path).add_to(&mut map);
            let doubt = if let PredictedPath::Inertial(_) = path {
                TwistSize { angular: GYRO_STEP_SIGMA, ..STEP_SIGMA }
            } else {
                STEP_SIGMA
            };
            let mut rigid = Rigid::new(&path, self.spans[1].middle(), doubt.information());
            let found = Matcher::default().register(&self.scan(1, &path, companions), &map, &mut rigid, slack_m);
            let predicted = path.pose_at(self.spans[1].middle());
            hypothesis.velocity +=
                se3::turning(&predicted.rotation) * se3::between(&predicted, &rigid.moved_pivot) / self.seconds();
            found
        };
        (1..ROUNDS).for_each(|_| drop(round(MAX_SLACK_M / 2.0)));
        round(0.0)
    }
}
