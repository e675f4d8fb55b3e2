//! One round of a registration: the scan's correspondences as residuals, and what their normal equations show.

use std::collections::BTreeMap;
use std::ops::Range;

use fearless_simd::Level;
use itertools::{Either, Itertools};

use super::kernels::{self, Facing, Residuals, Sums, Tolerance};
use super::scene_shape::SceneShape;
use super::sliced::Scan;
use super::targets::{Geometry, Target};
use crate::estimation::local_map::MAX_SLACK_M;
use crate::estimation::math::remapping::{Degeneracy, Direction, weak_ones};
use crate::estimation::math::simd::LANES;
use crate::estimation::math::{Mat3, Mat6, Pose, PoseEvidence, Trajectory, Vec3, Vec3f, se3};

/// A direction is open unless more inliers face it than chance gives: a few, more from a slack start, and a share of
/// the first outliers.
const CHANCE_INLIERS: Range<f64> = 2.0..6.0;

const CHANCE_SHARE: f64 = 0.3;
/// With fewer than this many, it is weak.
const STRONG_INLIERS: f64 = 30.0;
/// So many residuals may all be of one passing vehicle.
const FEW_UPRIGHT: f64 = 20.0;
/// A place is this share of the typical range across.
const PLACE_SHARE: f64 = 1.0 / 6.0;
/// One feature in so many describes the scene's shape well enough.
const SHAPE_STRIDE: usize = 3;

/// The residuals across the commonest surface. That surface, as a rule the ground, fits under a wrong pose too.
#[derive(Clone, Copy, Debug)]
pub struct Upright {
    pub residuals: f64,
    /// How many of them lie on their surfaces.
    pub fitting: f64,
    /// Along the two axes that the fewest surfaces face, the rarest first.
    pub places: [Votes; 2],
    /// All the sweep's features, matched or not.
    pub features: usize,
}

/// Each place with surfaces that face an axis votes on whether they fit. A wrong pose splits the vote.
#[derive(Clone, Copy, Debug, Default)]
pub struct Votes {
    pub cast: f64,
    /// How many more are for than against.
    pub margin: f64,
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

/// The directions that no surfaces face, and those that few do.
#[derive(Default)]
pub struct Weakness {
    pub open: Degeneracy,
    pub weak: Vec<Direction>,
}

/// The residuals of one round of correspondences, by time slice, about `origin`.
pub struct Problem {
    origin: Vec3,
    batches: Vec<Residuals>,
    slices: Vec<Range<usize>>,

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
                        found.variance + feature.mount_variance,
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
            lever_m: (f64::from(range_m) / residuals.max(1) as f64).max(1.0),
        }
    }

    pub fn sums(
        &mut self,
        level: Level,
        scan: &Scan,
        trajectory: &dyn Trajectory,
        tolerance: Tolerance,
        weak: &[Direction],
    ) -> Vec<Sums> {
        let poses = scan.poses(trajectory, &self.origin);
        let slices = poses.iter().zip(&self.slices);
        slices
            .map(|(pose, slice)| kernels::accumulate(level, pose, &mut self.batches[slice.clone()], tolerance, weak))
            .collect()
    }

    /// Noisy normals on a bare wall fake information along it, and the more of them, the more. So a direction is
    /// judged not by its eigenvalue but by how many surfaces really face it.
    pub fn weakness(&self, level: Level, sums: &[Sums], first_slack_m: f64) -> Weakness {
        let information = sums.iter().map(|sums| sums.information).sum();
        let Some(all) = Direction::weakest_first(&information, self.lever_m) else {
            return Weakness { open: Degeneracy::total(), weak: Vec::new() };
        };
        let slackness = (first_slack_m / MAX_SLACK_M).min(1.0);
        let chance = CHANCE_INLIERS.start + (CHANCE_INLIERS.end - CHANCE_INLIERS.start) * slackness;
        let supported = all.into_iter().map(|direction| {
            let Facing { inliers, outliers } = kernels::facing(level, &self.batches, &direction.twist);
            (direction, inliers - CHANCE_SHARE * outliers.min(STRONG_INLIERS))
        });
        let (weak, open): (Vec<_>, Vec<_>) =
            weak_ones(supported, |(_, support)| *support < STRONG_INLIERS).into_iter().partition_map(
                |(direction, support)| {
                    if support > chance { Either::Left(direction) } else { Either::Right(direction) }
                },
            );
        Weakness { open: Degeneracy::along(open), weak }
    }

    pub fn upright(&self, level: Level) -> Upright {
        let [all, fitting] = [f32::INFINITY, 3.0].map(|sigmas| {
            kernels::scatter(level, &self.batches, sigmas)
                .try_symmetric_eigen(1e-9, 100)
                .unwrap_or_else(|| Mat3::zeros().symmetric_eigen())
        });
        let [rarest, rare, _] = [0, 1, 2]
            .into_iter()
            .sorted_by(|a, b| all.eigenvalues[*a].total_cmp(&all.eigenvalues[*b]))
            .collect_array()
            .unwrap_or_default();
        Upright {
            residuals: all.eigenvalues.sum() - all.eigenvalues.max(),
            fitting: fitting.eigenvalues.sum() - fitting.eigenvalues.max(),
            places: [rarest, rare].map(|axis| self.places(&all.eigenvectors.column(axis).into_owned().cast())),
            features: self.features,
        }
    }

    fn places(&self, axis: &Vec3f) -> Votes {
        let size_m = (PLACE_SHARE * self.lever_m) as f32;
        let mut votes = BTreeMap::<[i32; 3], f32>::new();
        for one in self.batches.iter().flat_map(Residuals::weighed).filter(|one| one.normal.dot(axis).abs() > 0.6) {
            *votes.entry(one.placed.map(|metres| (metres / size_m).floor() as i32).into()).or_default() +=
                2.0 * one.weight - 1.0;
        }
        let votes = || votes.values().map(|vote| f64::from(vote.clamp(-1.0, 1.0)));
        Votes { cast: votes().map(f64::abs).sum(), margin: votes().sum() }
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
