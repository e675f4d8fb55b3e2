//! Registers a scan: iterates between finding correspondences and bending the trajectory (Zhang 2017, 5.5.2).

use std::ops::Range;

use fearless_simd::Level;

use super::Scan;
use super::geometry::SceneShape;
use super::kernels::{self, Residuals, Sums, Tolerance};
use super::targets::{Geometry, Target};
use crate::math::remapping::Degeneracy;
use crate::math::robust::RobustCost;
use crate::math::simd::{self, LANES};
use crate::math::spread::{eigenvalues, eigenvector};
use crate::math::{Mat3, Mat6, Pose, PoseEvidence, Trajectory, Twist, Vec3, Vec3f, se3};

/// The slack of the robust cost shrinks by this factor in each iteration, down to the last step's size.
const ANNEALING: f64 = 0.4;
/// Steps and slack below these mean convergence.
const CONVERGED_STEP_M: f64 = 1e-3;
const CONVERGED_SLACK_M: f64 = 0.015;
/// Correspondences are found again once the points have moved this far.
const REASSOCIATE_M: f64 = 0.02;
/// A direction is constrained if more than this many inliers face it, at an angle (24°) that no noise gives a normal.
const MIN_SUPPORT: f64 = 6.0;
const FACING_SINE: f32 = 0.4;
/// So many residuals may all be of one passing vehicle.
const FEW_UPRIGHT: f64 = 20.0;
/// One feature in so many describes the scene's shape well enough.
const SHAPE_STRIDE: usize = 3;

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
    pub residuals: usize,
    /// The sum of the robust weights.
    pub inliers: f64,
    pub upright: Upright,
    pub iterations: usize,
    pub converged: bool,
    pub shape: SceneShape,
}

/// The residuals across the commonest surface. That surface, as a rule the ground, fits under a wrong pose too.
#[derive(Clone, Copy, Debug)]
pub struct Upright {
    pub residuals: f64,
    /// How many of them lie on their surfaces.
    pub fitting: f64,
    /// All the sweep's features, matched or not.
    features: usize,
}

/// The residuals of one round of correspondences, by time slice, about `origin`.
pub struct Problem {
    origin: Vec3,
    batches: Vec<Residuals>,
    slices: Vec<Range<usize>>,
    residuals: usize,
    /// The typical distance of the matched features.
    lever_m: f64,
    /// A sample of the correspondences with planes, each as its place and normal, and the number of all features.
    planes: Vec<(Vec3f, Vec3f)>,
    features: usize,
}

impl Upright {
    /// Near one if they are too few to tell.
    pub fn share(&self) -> f64 {
        (self.fitting + FEW_UPRIGHT) / (self.residuals + FEW_UPRIGHT)
    }

    /// Those that fit, for each feature.
    pub fn hold(&self) -> f64 {
        self.fitting / self.features.max(1) as f64
    }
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
    /// Bends `trajectory` until `scan` lies on `target`. `slack_m` is how far off its points may be at first.
    pub fn register(
        &self,
        scan: &Scan,
        target: &impl Target,
        trajectory: &mut dyn Trajectory,
        mut slack_m: f64,
    ) -> Match {
        let mut problem = Problem::new(self.level, scan, target, trajectory);
        let mut moved_m = 0.0;
        let mut iterations = 0;
        let probes =
            |trajectory: &dyn Trajectory| [0.15, 0.5, 0.85].map(|share| trajectory.pose_at(scan.span.at(share)));
        loop {
            let tolerance = Tolerance { cost: self.cost, sigmas: self.sigmas, slack_m: slack_m as f32 };
            let sums = problem.sums(self.level, scan, trajectory, tolerance);
            let degeneracy = if self.remapping { problem.degeneracy(self.level, &sums) } else { Degeneracy::default() };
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
                    shape,
                    evidence,
                    degeneracy,
                    residuals: problem.residuals,
                    inliers,
                    upright: problem.upright(self.level, &sums),
                    iterations,
                    converged,
                };
            }
            slack_m = (slack_m * ANNEALING).max(step_m);
            moved_m += step_m;
            if moved_m > REASSOCIATE_M {
                problem = Problem::new(self.level, scan, target, trajectory);
                moved_m = 0.0;
            }
        }
    }
}

impl Problem {
    pub fn new(level: Level, scan: &Scan, target: &impl Target, trajectory: &dyn Trajectory) -> Self {
        let placed = scan.place_with(level, trajectory);
        let mut batches = Vec::with_capacity(256);
        let mut slices = Vec::new();
        let mut residuals = 0;
        let mut range_m = 0.0;
        let mut planes = Vec::new();
        let mut features = 0usize;
        for slice in 0..scan.slices() {
            let first = batches.len();
            let mut count = 0;
            for feature in placed.in_slice(slice) {
                features += 1;
                let Some(found) = target.correspondence(&feature) else { continue };
                if let (Geometry::Plane { normal }, 0) = (&found.geometry, features % SHAPE_STRIDE) {
                    planes.push((feature.local, *normal));
                }
                let point = (&feature.feature.position, scan.slice_and_phase(feature.feature).1);
                found.geometry.for_each_normal(|normal| {
                    if count % LANES == 0 {
                        batches.push(Residuals::default());
                    }
                    batches[first + count / LANES].set(
                        count % LANES,
                        point,
                        normal,
                        normal.dot(&(feature.local - found.offset)),
                        found.variance,
                    );
                    count = count + 1;
                    range_m = range_m + feature.local.norm();
                });
            }
            slices.push(first..batches.len());
            residuals += count;
        }
        Self {
            origin: placed.origin,
            planes,
            features,
            batches,
            slices,
            residuals,
            lever_m: (f64::from(range_m) / residuals.max(1) as f64).max(1.0),
        }
    }

    pub fn sums(&mut self, level: Level, scan: &Scan, trajectory: &dyn Trajectory, tolerance: Tolerance) -> Vec<Sums> {
        let poses = scan.poses(trajectory, &self.origin);
        let slices = poses.iter().zip(&self.slices);
        slices
            .map(|(pose, slice)| kernels::accumulate(level, pose, &mut self.batches[slice.clone()], tolerance))
            .collect()
    }

    /// Noisy normals on a bare wall fake information along it, and the more of them, the more. So a direction is
    /// judged not by its eigenvalue but by how many surfaces really face it.
    fn degeneracy(&self, level: Level, sums: &[Sums]) -> Degeneracy {
        let information = sums.iter().map(|sums| sums.information).sum();
        let support = |direction: &Twist| kernels::support(level, &self.batches, direction, FACING_SINE);
        Degeneracy::detect(&information, self.lever_m, |direction| support(direction) > MIN_SUPPORT)
    }

    fn upright(&self, level: Level, sums: &[Sums]) -> Upright {
        let facing: Mat3 = sums.iter().map(|sums| sums.information.fixed_view::<3, 3>(0, 0).into_owned()).sum();
        let facing = (facing / facing.trace().max(1e-9)).cast::<f32>();
        let axis = eigenvector(&facing, eigenvalues(&facing)[2]).unwrap_or_else(Vec3f::z);
        let (residuals, fitting) = kernels::agreement(level, &self.batches, &axis);
        Upright { residuals, fitting, features: self.features }
    }

    /// Each slice's sums for a twist in the body frame, remapped and scaled by `worth`.
    fn evidence(
        &self,
        scan: &Scan,
        trajectory: &dyn Trajectory,
        sums: &[Sums],
        remapping: &Mat6,
        worth: f64,
    ) -> Vec<PoseEvidence> {
        let of_slice = |(slice, sums): (usize, &Sums)| {
            let time = scan.span.at((slice as f64 + 0.5) / scan.slices() as f64);
            let world_from_body = trajectory.pose_at(time);
            let jacobian = remapping * se3::adjoint(&self.body_from_local(&world_from_body).inverse());
            let weighted = jacobian.transpose() * worth;
            PoseEvidence {
                time,
                world_from_body,
                information: weighted * sums.information * jacobian,
                gradient: weighted * sums.gradient,
            }
        };
        sums.iter().enumerate().map(of_slice).collect()
    }

    fn shape(&self, world_from_body: &Pose) -> SceneShape {
        let turn = se3::matrix_of(&world_from_body.rotation.inverse()).cast::<f32>();
        let mut shape = SceneShape::default();
        self.planes.iter().for_each(|(local, normal)| {
            shape.add(&(turn * local), &(turn * normal), SHAPE_STRIDE as f32 / self.features as f32)
        });
        shape
    }

    fn body_from_local(&self, world_from_body: &Pose) -> Pose {
        world_from_body.inv_mul(&Pose::from(self.origin))
    }
}
