//! A keyframe: the frame that later ones are measured against, with what is known of each corner's depth.
//!
//! Every landmark has an inverse depth and a standard deviation of it. With a small one, its residual is the
//! reprojection error (Zhang 2017, eq. 3.3 and 3.4); with a large one, the epipolar constraint (eq. 3.6).

use nalgebra::{Matrix2, Matrix2x3, Matrix2x6};

use super::depth_map::DepthMap;
use super::track::{InverseDepth, Track, Tracked};
use crate::estimation::math::{Pose, Vec2, Vec3, quantile};

/// The standard deviation of an inverse depth that nothing has measured, in 1/m.
const UNKNOWN_SIGMA: f64 = 2.0;
/// Triangulation rests on the estimated motion, so it must never outvote a sensor on the scale.
const TRIANGULATED_SHARE: f64 = 0.1;
/// A depth that is carried to the next keyframe loses this share.
const CARRIED_SHARE: f64 = 0.01;
/// A frame that shares fewer of its tracks with the keyframe, or has more parallax to it, becomes the next.
const MIN_SHARED: f64 = 0.85;
const MAX_PARALLAX_RAD: f64 = 0.02;
/// The squared error, in standard deviations, of a landmark that has moved or was mistracked.
pub const OUTLIER: f64 = 16.0;

#[derive(Clone, Copy, Debug)]
pub struct Landmark {
    pub id: u64,
    pub ray: Vec2,
    /// The surface that it lies on, as in `depth_map::Patch`.
    pub plane: Vec3,
    /// Of its inverse depth.
    pub sigma: f64,
    /// Its depth goes back to a sensor.
    pub measured: bool,
}

pub struct Keyframe {
    pub world_from_camera: Pose,
    /// In the order of their ids.
    pub landmarks: Vec<Landmark>,
    /// The median inverse depth.
    nearness: f64,
}

/// A landmark's error in another frame.
pub struct Reprojection {
    pub error: Vec2,
    /// By the pose of that frame's camera.
    pub jacobian: Matrix2x6<f64>,
    pub information: Matrix2<f64>,
    /// In the keyframe, given this observation too.
    pub updated: InverseDepth,
}

impl Landmark {
    pub fn inverse_depth(&self) -> f64 {
        self.plane.dot(&self.ray.push(1.0))
    }

    /// `noise` is the standard deviation of `seen`. `None` behind the camera.
    pub fn reprojection(&self, camera_from_key: &Pose, seen: &Vec2, noise: f64) -> Option<Reprojection> {
        let turned = camera_from_key.rotation * self.ray.push(1.0);
        let shift = camera_from_key.translation.vector;
        let linearised = |inverse_depth: f64| {
            let point = Some(turned + shift * inverse_depth).filter(|point| point.z > 0.05)?;
            let ray = point.xy() / point.z;
            let projection = Matrix2x3::new(1.0, 0.0, -ray.x, 0.0, 1.0, -ray.y) / point.z;
            let by_depth = projection * shift;
            let error = ray - seen + by_depth * (self.inverse_depth() - inverse_depth);
            let variance = (self.sigma.powi(-2) + by_depth.norm_squared() / (noise * noise)).recip();
            let updated = (self.inverse_depth() - variance * by_depth.dot(&error) / (noise * noise)).max(0.0);
            let gain = by_depth * by_depth.transpose() * (variance / (noise * noise));
            let mut jacobian = Matrix2x6::zeros();
            jacobian.fixed_columns_mut::<3>(0).copy_from(&(projection * -inverse_depth));
            jacobian.fixed_columns_mut::<3>(3).copy_from(&(projection * point.cross_matrix()));
            let information = (Matrix2::identity() - gain) / (noise * noise);
            Some(Reprojection {
                error,
                jacobian,
                information,
                updated: InverseDepth { value: updated, sigma: variance.sqrt() },
            })
        };
        let first = linearised(self.inverse_depth())?;
        // A depth that is hardly known is a poor place to linearise at.
        if self.sigma > 0.3 * self.inverse_depth() && first.updated.sigma < 0.5 * first.updated.value {
            linearised(first.updated.value)
        } else {
            Some(first)
        }
    }
}

impl Reprojection {
    /// The squared error in standard deviations.
    pub fn square(&self) -> f64 {
        self.error.dot(&(self.information * self.error))
    }
}

impl Keyframe {
    /// Takes each corner's depth from the lidar, else from the camera itself, else from the last keyframe.
    pub fn new(tracked: &Tracked, world_from_camera: Pose, depths: &DepthMap, last: Option<&Self>, noise: f64) -> Self {
        let view = depths.view(&world_from_camera, tracked.tracks.iter().map(|track| track.ray));
        let nearness = last.map_or(0.0, |last| last.nearness);
        let landmark = |track: &Track| {
            let facing = |InverseDepth { value, sigma }, measured| Landmark {
                id: track.id,
                ray: track.ray,
                plane: Vec3::z() * value,
                sigma,
                measured,
            };
            let by_lidar = view.patch(&track.ray).map(|patch| {
                let value = patch.plane.dot(&track.ray.push(1.0));
                Landmark { plane: patch.plane, ..facing(InverseDepth { value, sigma: patch.sigma * value }, true) }
            });
            let measured =
                by_lidar.filter(|landmark| landmark.sigma > 0.0).or(track.sensed.map(|sensed| facing(sensed, true)));
            let carried = || last?.carried(track, &world_from_camera, noise);
            measured
                .or_else(carried)
                .unwrap_or_else(|| facing(InverseDepth { value: nearness, sigma: UNKNOWN_SIGMA }, false))
        };
        Self::of(world_from_camera, tracked.tracks.iter().map(landmark).collect(), nearness)
    }

    /// `nearness` stands in if no landmark has a depth.
    pub(super) fn of(world_from_camera: Pose, landmarks: Vec<Landmark>, nearness: f64) -> Self {
        let mut known: Vec<f64> =
            landmarks.iter().filter(|one| one.sigma < one.inverse_depth()).map(Landmark::inverse_depth).collect();
        Self { world_from_camera, landmarks, nearness: quantile(&mut known, 0.5).unwrap_or(nearness) }
    }

    /// The track's landmark in a later keyframe, triangulated further.
    fn carried(&self, track: &Track, world_from_camera: &Pose, noise: f64) -> Option<Landmark> {
        let landmark = self.landmark(track.id)?;
        let camera_from_key = world_from_camera.inv_mul(&self.world_from_camera);
        let reprojection = landmark
            .reprojection(&camera_from_key, &track.ray, noise)
            .filter(|reprojection| reprojection.square() < OUTLIER)?;
        // A measured depth stays as it is: triangulation would only teach it the motion's own error.
        let (inverse_depth, sigma) = match landmark.measured {
            true => (landmark.inverse_depth(), landmark.sigma + CARRIED_SHARE * landmark.inverse_depth()),
            false => (
                reprojection.updated.value,
                reprojection.updated.sigma.max(TRIANGULATED_SHARE * reprojection.updated.value),
            ),
        };
        let depth_ratio = (camera_from_key.rotation * landmark.ray.push(1.0)
            + camera_from_key.translation.vector * inverse_depth)
            .z
            .max(0.05);
        let plane = Vec3::z() * (inverse_depth / depth_ratio);
        let sigma = (sigma / depth_ratio).min(UNKNOWN_SIGMA);
        Some(Landmark { ray: track.ray, plane, sigma, ..*landmark })
    }

    pub fn typical_depth_m(&self) -> f64 {
        if self.nearness > 0.0 { self.nearness.max(0.02).recip() } else { 5.0 }
    }

    pub fn landmark(&self, id: u64) -> Option<&Landmark> {
        self.landmarks.binary_search_by_key(&id, |landmark| landmark.id).ok().map(|index| &self.landmarks[index])
    }

    /// The surface that a track lies on, or for a new one, that of the nearest landmark with a depth.
    pub(super) fn plane_for(&self, track: &Track) -> Vec3 {
        let has_depth = |landmark: &&Landmark| landmark.sigma < 0.5 * UNKNOWN_SIGMA;
        let distance = |landmark: &Landmark| (landmark.ray - track.ray).norm_squared();
        let nearest = || self.landmarks.iter().filter(has_depth).min_by(|a, b| distance(a).total_cmp(&distance(b)));
        let landmark = self.landmark(track.id).filter(has_depth).or_else(nearest);
        landmark.map_or(Vec3::zeros(), |landmark| landmark.plane)
    }

    pub fn is_outdated_by(&self, tracked: &Tracked, world_from_camera: &Pose) -> bool {
        let shared = tracked.tracks.iter().filter(|track| self.landmark(track.id).is_some()).count() as f64;
        let parallax_rad = world_from_camera.inv_mul(&self.world_from_camera).translation.vector.norm() * self.nearness;
        shared <= MIN_SHARED * tracked.tracks.len().max(self.landmarks.len()) as f64
            || parallax_rad > MAX_PARALLAX_RAD
            || self.nearness == 0.0
    }
}
