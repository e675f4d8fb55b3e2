//! Registers a scan: iterates between finding correspondences and bending the trajectory (Zhang 2017, 5.5.2).

use fearless_simd::Level;

use super::kernels::Tolerance;
use super::problem::{Problem, Upright, Weakness};
use super::scene_shape::SceneShape;
use super::sliced::Scan;
use super::targets::Target;
use crate::estimation::local_map::MAX_SLACK_M;
use crate::estimation::math::remapping::Degeneracy;
use crate::estimation::math::robust::RobustCost;
use crate::estimation::math::{PoseEvidence, Trajectory, se3, simd};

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
    /// One for each time slice.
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
        let mut slack_m = first_slack_m;
        let mut problem = Problem::new(self.level, scan, target, trajectory);
        let mut moved_m = 0.0;
        let mut iterations = 0;
        let probes =
            |trajectory: &dyn Trajectory| [0.15, 0.5, 0.85].map(|share| trajectory.pose_at(scan.span.at(share)));
        loop {
            let tolerance = Tolerance { cost: self.cost, sigmas: self.sigmas, slack_m: slack_m as f32 };
            let mut sums = problem.sums(self.level, scan, trajectory, tolerance, &[]);
            let Weakness { open: degeneracy, weak } =
                if self.remapping { problem.weakness(self.level, &sums, first_slack_m) } else { Weakness::default() };
            if !weak.is_empty() {
                sums = problem.sums(self.level, scan, trajectory, tolerance, &weak);
            }
            let evidence = problem.evidence(scan, trajectory, &sums, &degeneracy.remapping(), self.independence);
            let before = probes(trajectory);
            trajectory.fit(&evidence);
            let steps = before.iter().zip(probes(trajectory)).map(|(before, after)| se3::between(before, &after));
            let step_m = steps
                .map(|step| se3::linear(&step).norm() + se3::angular(&step).norm() * problem.lever_m)
                .fold(0.0, f64::max);

            iterations += 1;
            let converged = step_m < CONVERGED_STEP_M && slack_m < CONVERGED_SLACK_M;
            if converged || iterations == self.max_iterations {
                let degeneracy = degeneracy.carried(&problem.body_from_local(&before[1]));
                let inliers = sums.iter().map(|sums| sums.inliers).sum();
                let shape = problem.shape(&before[1]);
                return Match {
                    is_weak: degeneracy.count + weak.len() > 0,
                    shape,
                    evidence,
                    degeneracy,

                    inliers,
                    upright: problem.upright(self.level),
                    iterations,
                    converged,
                };
            }
            slack_m = (slack_m * ANNEALING).max(step_m.min(MAX_SLACK_M));
            moved_m += step_m;
            if moved_m > REASSOCIATE_M {
                problem = Problem::new(self.level, scan, target, trajectory);
                moved_m = 0.0;
            }
        }
    }
}
