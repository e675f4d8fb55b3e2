//! How the body moves. Every route is smooth, so that an IMU can be had by differences.

use std::f64::consts::TAU;

use nalgebra::Vector2;

use crate::estimation::math::{Pose, Rotation, Vec3, se3};

/// The body's pose, by the seconds since the start.
pub type Route = Box<dyn Fn(f64) -> Pose + Send + Sync>;

const BODY_HEIGHT_M: f64 = 0.5;

/// Heads along a curve on the ground, at `progress(t)`, and rocks a little as it goes.
fn driving(
    curve: impl Fn(f64) -> Vector2<f64> + Send + Sync + 'static,
    progress: impl Fn(f64) -> f64 + Send + Sync + 'static,
) -> Route {
    Box::new(move |t| {
        let at = progress(t);
        let ahead = curve(at + 1e-3) - curve(at - 1e-3);
        let rocking = ((progress(t + 0.5) - at) * 4.0).tanh();
        let roll = 0.006 * rocking * (4.1 * t).sin();
        let pitch = 0.004 * rocking * (5.3 * t).sin();
        se3::pose(
            curve(at).push(BODY_HEIGHT_M + 0.01 * rocking * (6.7 * t).sin()),
            Rotation::from_euler_angles(roll, pitch, ahead.y.atan2(ahead.x)),
        )
    })
}

/// The distance covered when speed goes smoothly from `initial` to `cruise`, mostly between 2 and 6 s.
fn setting_off(initial: f64, cruise: f64, t: f64) -> f64 {
    let softplus = |t: f64| (t - 4.0).max(0.0) + (-(1.2 * (t - 4.0)).abs()).exp().ln_1p() / 1.2;
    initial * t + (cruise - initial) * (softplus(t) - softplus(0.0))
}

/// A street that winds along x. Speeds are in m/s.
pub fn street(initial: f64, cruise: f64) -> Route {
    driving(|x| Vector2::new(x, 12.0 * (1.0 - (x / 60.0).cos())), move |t| setting_off(initial, cruise, t))
}

/// From rest, straight along x.
pub fn straight(cruise: f64) -> Route {
    driving(|x| Vector2::new(x, 0.0), move |t| setting_off(0.0, cruise, t))
}

/// From rest, straight along x at a speed that keeps changing.
pub fn surging() -> Route {
    driving(|x| Vector2::new(x, 0.0), |t| setting_off(0.0, 10.0, t + 1.0 - (0.4 * t).cos()))
}

/// A walk along x with the body 1.5 m up, turning at up to about 90°/s.
pub fn swung() -> Route {
    Box::new(|t| {
        let size = (t / 2.0).tanh().powi(2);
        let [roll, pitch, yaw] =
            [(0.25, 2.3), (0.2, 3.1), (0.6, 2.6)].map(|(angle, rate)| size * angle * f64::sin(rate * t));
        se3::pose(Vec3::new(1.5 * t, 0.2 * size * (1.7 * t).sin(), 1.5), Rotation::from_euler_angles(roll, pitch, yaw))
    })
}

/// Laps round a rectangle with these half sides, fast on the straights and slow in the corners.
pub fn block(half_x_m: f64, half_y_m: f64, lap_s: f64) -> Route {
    let squared = |value: f64| (1.8 * value).tanh() / 1.8f64.tanh();
    let curve = move |metres: f64| {
        let (sin, cos) = (metres / half_x_m).sin_cos();
        Vector2::new(half_x_m * squared(sin), -half_y_m * squared(cos))
    };
    driving(curve, move |t| setting_off(0.0, half_x_m * TAU / lap_s, t))
}

#[derive(Clone, Copy)]
pub struct Waypoint {
    pub position: Vec3,
    pub yaw: f64,
}

/// Places along a route, about `step_m` apart.
pub fn waypoints(route: &Route, seconds: f64, step_m: f64) -> Vec<Waypoint> {
    let mut points: Vec<Waypoint> = Vec::new();
    for pose in (0..(seconds * 50.0) as u32).map(|step| route(f64::from(step) / 50.0)) {
        if points.last().is_none_or(|last| (pose.translation.vector - last.position).norm() >= step_m) {
            points.push(Waypoint { position: pose.translation.vector, yaw: se3::yaw(&pose.rotation) });
        }
    }
    points
}
