//! Registers a scan: iterates between finding correspondences and bending the trajectory (Zhang 2017, 5.5.2).

use std::sync::Arc;

use fearless_simd::Level;

use super::kernels::Tolerance;
use super::problem::{Problem, Upright, Weakness};
use super::scene_shape::SceneShape;
use super::sliced::Scan;
use super::targets::Target;
use crate::estimation::local_map::MAX_SLACK_M;
use crate::estimation::math::remapping::Degeneracy;
use crate::estimation::math::robust::RobustCost;
use crate::estimation::math::{Pose, PoseEvidence, Trajectory, se3, simd};

/// The slack of the robust cost shrinks by this factor in each iteration, down to the last step's size.
const ANNEALING: f64 = 0.4;
/// Steps and slack below these mean convergence.
const CONVERGED_STEP_M: f64 = 1e-3;
const CONVERGED_SLACK_M: f64 = 0.015;
/// Correspondences are found again once the points have moved this far.
const REASSOCIATE_M: f64 = 0.02;

#[derive(Clone, Copy)]
pub struct Matcher {
    pub level: Level,
    pub cost: RobustCost,
    /// The robust cost's scale, in standard deviations of a residual.
    pub sigmas: f32,
    pub max_iterations: usize,
    /// Residuals share the errors of the map and of the calibration, so they are worth less than their count.
    pub independence: f64,
    pub remapping: bool,
}

/// A registration with its evidence.
#[derive(Clone, Debug)]
pub struct Match {
    /// One for each time slice of each scan.
    pub evidence: Vec<PoseEvidence>,
    /// For twists in the body frame, in mid-sweep.
    pub degeneracy: Degeneracy,
    /// Some direction is open, or held by few surfaces.
    pub is_weak: bool,

    /// The sum of the robust weights.
    pub inliers: f64,
    pub upright: Upright,
    pub iterations: usize,
    pub converged: bool,
    pub shape: SceneShape,
}

impl Default for Matcher {
    fn default() -> Self {
        Self {
            level: simd::best(),
            cost: RobustCost::GemanMcclure,
            sigmas: 3.0,
            max_iterations: 15,
            independence: 0.3,
            remapping: true,
        }
    }
}

impl Matcher {
    /// Bends `trajectory` until `scan` lies on `target`. `first_slack_m` is how far off its points may be.
    pub fn register(
        &self,
        scan: &Scan,
        target: &impl Target,
        trajectory: &mut dyn Trajectory,
        first_slack_m: f64,
    ) -> Match {
        self.register_with(&[], scan, target, trajectory, first_slack_m)
    }

    /// The same for `earlier` scans too, all at once. Apart from its evidence, the match is that of `scan`.
    pub fn register_with(
        &self,
        earlier: &[Arc<Scan>],
        scan: &Scan,
        target: &impl Target,
        trajectory: &mut dyn Trajectory,
        first_slack_m: f64,
    ) -> Match {
        let mut slack_m = first_slack_m;
        let mut others: Vec<_> = earlier.iter().map(|scan| Association::new(self, scan, target, trajectory)).collect();
        let mut newest = Association::new(self, scan, target, trajectory);
        let mut iterations = 0;
        loop {
            let linearise = |one: &mut Association| one.linearise(self, trajectory, slack_m, first_slack_m);
            let mut evidence: Vec<_> = others.iter_mut().flat_map(|other| linearise(other).evidence).collect();
            let Linearised { evidence: own, weakness, inliers } = linearise(&mut newest);
            evidence.extend(own);
            let [_, middle, _] = newest.probes;
            trajectory.fit(&evidence);
            let step_m = newest.follow(trajectory);

            iterations += 1;
            let converged = step_m < CONVERGED_STEP_M && slack_m < CONVERGED_SLACK_M;
            if converged || iterations == self.max_iterations {
                let problem = &newest.problem;
                return Match {
                    evidence,
                    degeneracy: weakness.open.carried(&problem.body_from_local(&middle)),
                    is_weak: weakness.open.count + weakness.weak.len() > 0,
                    inliers,
                    upright: problem.upright(self.level),
                    iterations,
                    converged,
                    shape: problem.shape(&middle),
                };
            }
            slack_m = (slack_m * ANNEALING).max(step_m.min(MAX_SLACK_M));
            for other in &mut others {
                other.follow(trajectory);
            }
            for moved in others.iter_mut().chain([&mut newest]).filter(|one| one.moved_m > REASSOCIATE_M) {
                *moved = Association::new(self, moved.scan, target, trajectory);
            }
        }
    }
}

/// A scan with its correspondences.
struct Association<'a> {
    scan: &'a Scan,
    problem: Problem,
    /// The poses early in the scan, in its middle and late in it.
    probes: [Pose; 3],
    /// How far its points have moved since the correspondences were found.
    moved_m: f64,
}

/// A scan's normal equations at one trajectory.
struct Linearised {
    evidence: Vec<PoseEvidence>,
    weakness: Weakness,
    inliers: f64,
}

impl<'a> Association<'a> {
    fn new(matcher: &Matcher, scan: &'a Scan, target: &impl Target, trajectory: &dyn Trajectory) -> Self {
        let problem = Problem::new(matcher.level, scan, target, trajectory);
        Self { scan, problem, probes: probes(scan, trajectory), moved_m: 0.0 }
    }

    fn linearise(
        &mut self,
        &Matcher { level, cost, sigmas, independence, remapping, .. }: &Matcher,
        trajectory: &dyn Trajectory,
        slack_m: f64,
        first_slack_m: f64,
    ) -> Linearised {
        let Self { scan, problem, .. } = self;
        let tolerance = Tolerance { cost, sigmas, slack_m: slack_m as f32 };
        let mut sums = problem.sums(level, scan, trajectory, tolerance, &[]);
        let weakness = if remapping { problem.weakness(level, &sums, first_slack_m) } else { Weakness::default() };
        if !weakness.weak.is_empty() {
            sums = problem.sums(level, scan, trajectory, tolerance, &weakness.weak);
        }
        let evidence = problem.evidence(scan, trajectory, &sums, &weakness.open.remapping(), independence);
        Linearised { evidence, weakness, inliers: sums.iter().map(|sums| sums.inliers).sum() }
    }

    /// Returns how far the trajectory's last step has moved a typical point.
    fn follow(&mut self, trajectory: &dyn Trajectory) -> f64 {
        let before = std::mem::replace(&mut self.probes, probes(self.scan, trajectory));
        let steps = before.iter().zip(&self.probes).map(|(before, after)| se3::between(before, after));
        let step_m = steps
            .map(|step| se3::linear(&step).norm() + se3::angular(&step).norm() * self.problem.lever_m)
            .fold(0.0, f64::max);
        self.moved_m += step_m;
        step_m
    }
}

fn probes(scan: &Scan, trajectory: &dyn Trajectory) -> [Pose; 3] {
    [0.15, 0.5, 0.85].map(|share| trajectory.pose_at(scan.span.at(share)))
}
