use std::sync::Arc;

use nalgebra::Matrix3;
use rand::RngExt;

use super::flow::{Seed, follow};
use super::keyframe::{Keyframe, Landmark};
use super::pyramid::Pyramid;
use super::{bundle, corners, tracking};
use crate::estimation::math::checks::{assert_jacobian, rng};
use crate::estimation::math::{Pose, Time, Twist, Vec2, Vec3, se3};
use crate::estimation::measurement::{CameraModel, Frame, Image, Lens, Projection};

/// A smooth pattern, seen through `place`.
fn image(gain: f64, place: impl Fn(Vec2) -> Vec2) -> Image<u8> {
    let mut rng = rng(2);
    let waves: Vec<(Vec2, f64)> = (0..40)
        .map(|index| {
            (Vec2::from_fn(|_, _| rng.random_range(-1.0..1.0)) * 0.6 * 0.93f64.powi(index), rng.random_range(0.0..6.0))
        })
        .collect();
    let value =
        |at: Vec2| gain * (110.0 + 7.0 * waves.iter().map(|(wave, phase)| (wave.dot(&at) + phase).sin()).sum::<f64>());
    Image {
        width: 320,
        height: 240,
        pixels: (0..320 * 240)
            .map(|index| value(place(Vec2::new(f64::from(index % 320), f64::from(index / 320)))).round() as u8)
            .collect(),
    }
}

#[test]
fn corners_are_followed_through_a_shift_and_a_change_of_exposure() {
    let shift = Vec2::new(11.3, -6.6);
    let before = Pyramid::of(&image(1.0, |at| at));
    let after = Pyramid::of(&image(0.6, |at| at - shift));
    let corners = corners::spread(&before, &[]).0;
    let misses: Vec<f64> = corners
        .iter()
        .filter_map(|from| {
            Some((follow(&before, &after, &Seed { from: *from, to: *from, warp: None })? - from - shift).norm())
        })
        .collect();
    assert!(corners.len() > 250 && misses.len() > corners.len() * 4 / 5, "{} of {}", misses.len(), corners.len());
    assert!(misses.iter().sum::<f64>() / (misses.len() as f64) < 0.05 && misses.iter().all(|miss| *miss < 0.5));
}

#[test]
fn a_seed_with_its_warp_follows_a_surface_that_comes_nearer() {
    let centre = Vec2::new(160.0, 120.0);
    let zoom = 1.25;
    let before = Pyramid::of(&image(1.0, |at| at));
    let after = Pyramid::of(&image(1.0, |at| centre + (at - centre) / zoom));
    for from in corners::spread(&before, &[]).0.into_iter().filter(|corner| (corner - centre).norm() < 70.0) {
        let to = centre + (from - centre) * zoom;
        let found = follow(
            &before,
            &after,
            &Seed { from, to: to.add_scalar(1.0), warp: Some(Matrix3::new_scaling(zoom as f32)) },
        );
        assert!((found.unwrap() - to).norm() < 0.15);
    }
}

#[test]
fn nothing_is_followed_into_another_picture() {
    let before = Pyramid::of(&image(1.0, |at| at));
    let after = Pyramid::of(&image(1.0, |at| at.yx() * 1.7));
    let corners = corners::spread(&before, &[]).0;
    assert!(
        corners.iter().filter_map(|from| follow(&before, &after, &Seed { from: *from, to: *from, warp: None })).count()
            < corners.len() / 50
    );
}

#[test]
fn a_stereo_pair_and_a_depth_image_give_the_depth() {
    let camera = CameraModel {
        lens: Lens::new(Projection::Pinhole, [200.0, 200.0, 160.0, 120.0], &[]),
        readout_s: 0.0,
        depth_units_per_m: Some(1000.0),
        baseline_m: Some(0.5),
    };
    let grey = image(1.0, |at| at);
    let right = image(1.0, |at| at + Vec2::x() * 12.5);
    let depth = Image { width: 320, height: 240, pixels: vec![8000; 320 * 240] };
    for (right, depth) in [(Some(right), None), (None, Some(depth))] {
        let frame = Frame { time: Time(0), grey: grey.clone(), right, depth, colour: None };
        let tracks = tracking::track(&camera, frame.into(), None, None).tracks;
        let depths: Vec<f64> = tracks.iter().filter_map(|track| Some(track.sensed?.value.recip())).collect();
        assert!(depths.len() > 200 && depths.iter().all(|depth| (depth - 8.0).abs() < 0.2));
    }
}

#[test]
fn both_residuals_have_the_right_jacobians() {
    let landmark = Landmark { id: 0, ray: Vec2::new(0.3, -0.2), plane: Vec3::z() * 0.25, sigma: 0.01, measured: true };
    let pose = se3::exp(&Twist::new(0.3, -0.1, 0.5, 0.05, -0.1, 0.2));
    let seen = Vec2::new(0.25, -0.1);
    let point = Vec3::new(1.0, -0.7, 4.2);
    let reprojection = |step: &Twist| landmark.reprojection(&se3::plus(&pose, step).inverse(), &seen, 1e-3).unwrap();
    assert_jacobian(&reprojection(&Twist::zeros()).jacobian, |step| reprojection(step).error);
    let (_, by_pose, by_point) = bundle::residual(&pose, &point, &landmark, 1e-3).unwrap();
    assert_jacobian(&by_pose, |step| bundle::residual(&se3::plus(&pose, step), &point, &landmark, 1e-3).unwrap().0);
    assert_jacobian(&by_point, |step| bundle::residual(&pose, &(point + step), &landmark, 1e-3).unwrap().0);
}

#[test]
fn a_corner_with_no_depth_costs_only_its_distance_from_the_epipolar_line() {
    let landmark = Landmark { id: 0, ray: Vec2::new(0.2, 0.0), plane: Vec3::zeros(), sigma: 2.0, measured: false };
    let square = |seen: Vec2| landmark.reprojection(&Pose::translation(-0.5, 0.0, 0.0), &seen, 1e-3).unwrap().square();
    assert!(square(Vec2::new(0.1, 0.0)) < 0.1 && (square(Vec2::new(0.1, 3e-3)) - 9.0).abs() < 0.1);
}

#[test]
fn bundle_adjustment_takes_out_a_drift() {
    let mut rng = rng(4);
    let points: Vec<Vec3> = (0..80)
        .map(|_| Vec3::new(rng.random_range(-6.0..6.0), rng.random_range(-3.0..3.0), rng.random_range(8.0..20.0)))
        .collect();
    let pose = |index: usize, error: f64| Pose::translation(error * index as f64, 0.0, 0.5 * index as f64);
    let keyframe = |index: usize| {
        let landmark = |(id, point): (usize, &Vec3)| {
            let seen = point - pose(index, 0.0).translation.vector;
            Landmark { id: id as u64, ray: seen.xy() / seen.z, plane: Vec3::z() / seen.z, sigma: 1e-3, measured: true }
        };
        Arc::new(Keyframe::of(pose(index, 0.003), points.iter().enumerate().map(landmark).collect(), 0.0))
    };
    let shift = bundle::adjust(&(0..bundle::WINDOW).map(keyframe).collect::<Vec<_>>(), 1e-3);
    assert!(se3::between(&(shift * pose(7, 0.003)), &pose(7, 0.0)).norm() < 0.003);
}
