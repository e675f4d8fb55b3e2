//! One round of a registration: the scan's correspondences as residuals, and what their normal equations show.

use std::ops::Range;

use fearless_simd::Level;

use super::kernels::{self, Residuals, Sums, Tolerance};
use super::scene_shape::SceneShape;
use super::sliced::Scan;
use super::targets::{Geometry, Target};
use crate::estimation::math::remapping::Degeneracy;
use crate::estimation::math::simd::LANES;
use crate::estimation::math::spread::{eigenvalues, eigenvector};
use crate::estimation::math::{Mat3, Mat6, Pose, PoseEvidence, Trajectory, Twist, Vec3, Vec3f, se3};

/// A direction is constrained if more than this many inliers face it, at an angle (24°) that no noise gives a normal.
const MIN_SUPPORT: f64 = 6.0;
const FACING_SINE: f32 = 0.4;
/// So many residuals may all be of one passing vehicle.
const FEW_UPRIGHT: f64 = 20.0;
/// One feature in so many describes the scene's shape well enough.
const SHAPE_STRIDE: usize = 3;

/// The residuals across the commonest surface. That surface, as a rule the ground, fits under a wrong pose too.
#[derive(Clone, Copy, Debug)]
pub struct Upright {
    pub residuals: f64,
    /// How many of them lie on their surfaces.
    pub fitting: f64,
    /// All the sweep's features, matched or not.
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

/// The residuals of one round of correspondences, by time slice, about `origin`.
pub struct Problem {
    origin: Vec3,
    batches: Vec<Residuals>,
    slices: Vec<Range<usize>>,
    pub residuals: usize,
    /// The typical distance of the matched features.
    pub lever_m: f64,
    /// A sample of the correspondences with planes.
    planes: Vec<PlanePoint>,
    /// All the scan's features, matched or not.
    features: usize,
}

struct PlanePoint {
    local: Vec3f,
    normal: Vec3f,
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
                    planes.push(PlanePoint { local: feature.local, normal: *normal });
                }
                let (_, phase) = scan.slice_and_phase(feature.feature);
                let point = (&feature.feature.position, phase);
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
                    count += 1;
                    range_m += feature.local.norm();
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
    pub fn degeneracy(&self, level: Level, sums: &[Sums]) -> Degeneracy {
        let information = sums.iter().map(|sums| sums.information).sum();
        let support = |direction: &Twist| kernels::support(level, &self.batches, direction, FACING_SINE);
        Degeneracy::detect(&information, self.lever_m, |direction| support(direction) > MIN_SUPPORT)
    }

    pub fn upright(&self, level: Level, sums: &[Sums]) -> Upright {
        let facing: Mat3 = sums.iter().map(|sums| sums.information.fixed_view::<3, 3>(0, 0).into_owned()).sum();
        let facing = (facing / facing.trace().max(1e-9)).cast::<f32>();
        let axis = eigenvector(&facing, eigenvalues(&facing)[2]).unwrap_or_else(Vec3f::z);
        let (residuals, fitting) = kernels::agreement(level, &self.batches, &axis);
        Upright { residuals, fitting, features: self.features }
    }

    /// Each slice's sums for a twist in the body frame, remapped and scaled by `weight`.
    pub fn evidence(
        &self,
        scan: &Scan,
        trajectory: &dyn Trajectory,
        sums: &[Sums],
        remapping: &Mat6,
        weight: f64,
    ) -> Vec<PoseEvidence> {
        let of_slice = |(slice, sums): (usize, &Sums)| {
            let time = scan.span.at((slice as f64 + 0.5) / scan.slices() as f64);
            let world_from_body = trajectory.pose_at(time);
            let jacobian = remapping * se3::adjoint(&self.body_from_local(&world_from_body).inverse());
            let weighted = jacobian.transpose() * weight;
            PoseEvidence {
                time,
                world_from_body,
                information: weighted * sums.information * jacobian,
                gradient: weighted * sums.gradient,
            }
        };
        sums.iter().enumerate().map(of_slice).collect()
    }

    pub fn shape(&self, world_from_body: &Pose) -> SceneShape {
        let turn = se3::matrix_of(&world_from_body.rotation.inverse()).cast::<f32>();
        let mut shape = SceneShape::default();
        self.planes.iter().for_each(|PlanePoint { local, normal }| {
            shape.add(&(turn * local), &(turn * normal), SHAPE_STRIDE as f32 / self.features as f32)
        });
        shape
    }

    pub fn body_from_local(&self, world_from_body: &Pose) -> Pose {
        world_from_body.inv_mul(&Pose::from(self.origin))
    }
}
