//! Bundle adjustment over a window of keyframes (Zhang 2017, 3.5), with the landmarks eliminated by Schur complements.

use std::collections::BTreeMap;
use std::sync::Arc;

use nalgebra::{DMatrix, DVector, Matrix2x3, Matrix3, Matrix3x6, Matrix6x3};

use super::keyframe::{Keyframe, Landmark};
use crate::estimation::math::{Mat3, Pose, Twist, TwistSize, Vec3, se3};

pub const WINDOW: usize = 8;
const ITERATIONS: usize = 4;
/// The scale of the Geman-McClure weights, in standard deviations.
const SIGMAS: f64 = 2.0;
/// How well the odometry knows the motion from one keyframe to the next, in metres and radians.
const ODOMETRY_SIGMA: TwistSize = TwistSize { linear: 0.01, angular: 0.001 };

/// A landmark with its observations, by keyframe.
struct ScenePoint<'a> {
    in_world: Vec3,
    observations: Vec<(usize, &'a Landmark)>,
}

/// Returns what carries the last keyframe to its adjusted pose. The first stays. `noise` is that of a ray.
pub fn adjust(keyframes: &[Arc<Keyframe>], noise: f64) -> Pose {
    let mut poses: Vec<Pose> = keyframes.iter().map(|keyframe| keyframe.world_from_camera).collect();
    let mut points = points_of(keyframes);
    for _ in 0..ITERATIONS {
        let (mut information, mut gradient) = odometry_terms(keyframes, &poses);
        let eliminated: Vec<_> =
            points.iter().map(|point| point.eliminate(&poses, noise, &mut information, &mut gradient)).collect();
        let Some(steps) = information.cholesky().map(|factor| -factor.solve(&gradient)) else { break };
        let step = |index: usize| -> Twist { steps.fixed_rows::<6>(6 * index).into() };
        for (point, (alone, couplings)) in points.iter_mut().zip(eliminated) {
            point.in_world -= alone + couplings.iter().map(|(index, coupling)| coupling * step(*index)).sum::<Vec3>();
        }
        poses.iter_mut().enumerate().for_each(|(index, pose)| *pose = se3::plus(pose, &step(index)));
    }
    let shift = poses.last().zip(keyframes.last()).map(|(pose, keyframe)| pose * keyframe.world_from_camera.inverse());
    shift.filter(se3::is_finite).unwrap_or_default()
}

/// The landmarks that were seen at least twice and have a depth.
fn points_of(keyframes: &[Arc<Keyframe>]) -> Vec<ScenePoint<'_>> {
    let mut by_id: BTreeMap<u64, Vec<(usize, &Landmark)>> = BTreeMap::new();
    for (index, keyframe) in keyframes.iter().enumerate() {
        keyframe.landmarks.iter().for_each(|landmark| by_id.entry(landmark.id).or_default().push((index, landmark)));
    }
    let point = |observations: Vec<(usize, _)>| {
        let &(index, landmark): &(usize, &Landmark) =
            observations.iter().rfind(|(_, one): &&(usize, &Landmark)| one.sigma < 0.3 * one.inverse_depth())?;
        let in_world = keyframes[index].world_from_camera
            * nalgebra::Point3::from(landmark.ray.push(1.0) / landmark.inverse_depth());
        (observations.len() > 1).then_some(ScenePoint { in_world: in_world.coords, observations })
    };
    by_id.into_values().filter_map(point).collect()
}

/// Holds the first pose, and each later one loosely to the one before.
fn odometry_terms(keyframes: &[Arc<Keyframe>], poses: &[Pose]) -> (DMatrix<f64>, DVector<f64>) {
    let mut information = DMatrix::zeros(6 * poses.len(), 6 * poses.len());
    let mut gradient = DVector::zeros(6 * poses.len());
    information.fixed_view_mut::<6, 6>(0, 0).fill_diagonal(1e14);
    let weight = ODOMETRY_SIGMA.information();
    for later in 1..poses.len() {
        let measured = keyframes[later - 1].world_from_camera.inv_mul(&keyframes[later].world_from_camera);
        let (error, by_earlier, by_later) = se3::relative_error(&poses[later - 1], &poses[later], &measured);
        let blocks = [(later - 1, by_earlier), (later, by_later)];
        for (row, left) in &blocks {
            gradient
                .fixed_rows_mut::<6>(6 * row)
                .zip_apply(&(left.transpose() * weight * error), |sum, term| *sum += term);
            for (column, right) in &blocks {
                information
                    .fixed_view_mut::<6, 6>(6 * row, 6 * column)
                    .zip_apply(&(left.transpose() * weight * right), |sum, term| *sum += term);
            }
        }
    }
    (information, gradient)
}

/// The whitened errors of an observation's ray and inverse depth, with their derivatives by the pose and by the point.
pub(super) fn residual(
    world_from_camera: &Pose,
    in_world: &Vec3,
    seen: &Landmark,
    noise: f64,
) -> Option<(Vec3, Matrix3x6<f64>, Mat3)> {
    let point =
        Some(world_from_camera.inverse_transform_point(&(*in_world).into()).coords).filter(|point| point.z > 0.05)?;
    let ray = point.xy() / point.z;
    let depth_weight = if seen.measured { seen.sigma.recip() } else { 0.0 };
    let mut by_point = Matrix3::zeros();
    by_point
        .fixed_rows_mut::<2>(0)
        .copy_from(&(Matrix2x3::new(1.0, 0.0, -ray.x, 0.0, 1.0, -ray.y) / (point.z * noise)));
    by_point[(2, 2)] = -depth_weight / (point.z * point.z);
    let mut by_pose = Matrix3x6::zeros();
    by_pose.fixed_columns_mut::<3>(0).copy_from(&-by_point);
    by_pose.fixed_columns_mut::<3>(3).copy_from(&(by_point * point.cross_matrix()));
    let error = ((ray - seen.ray) / noise).push((point.z.recip() - seen.inverse_depth()) * depth_weight);
    Some((error, by_pose, by_point * se3::matrix_of(&world_from_camera.rotation).transpose()))
}

impl ScenePoint<'_> {
    /// Adds this point's terms with the point eliminated. Its own step is minus the first result, less each of the
    /// second times that pose's step.
    fn eliminate(
        &self,
        poses: &[Pose],
        noise: f64,
        information: &mut DMatrix<f64>,
        gradient: &mut DVector<f64>,
    ) -> (Vec3, Vec<(usize, Matrix3x6<f64>)>) {
        let mut own = Mat3::identity() * 1e-3;
        let mut own_gradient = Vec3::zeros();
        let mut couplings = Vec::<(usize, Matrix6x3<f64>)>::new();
        for &(index, seen) in &self.observations {
            let Some((error, by_pose, by_point)) = residual(&poses[index], &self.in_world, seen, noise) else {
                continue;
            };
            let weight = (1.0 + error.norm_squared() / (SIGMAS * SIGMAS)).powi(-2);
            let weighted = by_pose.transpose() * weight;
            information
                .fixed_view_mut::<6, 6>(6 * index, 6 * index)
                .zip_apply(&(weighted * by_pose), |sum, term| *sum += term);
            gradient.fixed_rows_mut::<6>(6 * index).zip_apply(&(weighted * error), |sum, term| *sum += term);
            own += by_point.transpose() * by_point * weight;
            own_gradient += by_point.transpose() * error * weight;
            couplings.push((index, weighted * by_point));
        }
        let inverse = own.try_inverse().unwrap_or_else(Mat3::zeros);
        let solved: Vec<_> =
            couplings.iter().map(|(index, coupling)| (*index, inverse * coupling.transpose())).collect();
        for (row, coupling) in &couplings {
            gradient
                .fixed_rows_mut::<6>(6 * row)
                .zip_apply(&(coupling * inverse * own_gradient), |sum, term| *sum -= term);
            for (column, right) in &solved {
                information
                    .fixed_view_mut::<6, 6>(6 * row, 6 * column)
                    .zip_apply(&(coupling * right), |sum, term| *sum -= term);
            }
        }
        (inverse * own_gradient, solved)
    }
}
