//! Depth for corners from lidar points (Zhang 2017, 3.4.3): the points of the last moments, on the camera's unit
//! sphere, in a 2D k-d tree.

use std::collections::VecDeque;

use crate::estimation::math::nearest::Nearest;
use crate::estimation::math::spread::Spread;
use crate::estimation::math::{Pose, Vec2, Vec3, Vec3f};

/// Sweeps from this many places are kept. A sparse lidar's rings fill the view only as it moves.
const SWEEPS: usize = 12;
/// A sweep from within this distance of the last but one replaces the last.
const IN_PLACE_M: f64 = 0.05;
/// Each square of this angle keeps its nearest point, which gives an even density and hides what lies behind.
const CELL_RAD: f32 = 0.008;
const NEIGHBOURS: usize = 7;
const RADIUS_RAD: f32 = 0.07;
const SLENDERNESS: f32 = 20.0;
/// The noise of the points, and the sine of the flattest angle at which a ray may meet their patch.
const NOISE_M: f32 = 0.01;
const MIN_INCIDENCE: f32 = 0.04;

#[derive(Clone, Default)]
pub struct DepthMap {
    sweeps: VecDeque<SweepPoints>,
}

/// In the world.
#[derive(Clone)]
struct SweepPoints {
    taken_from: Vec3,
    points: Vec<Vec3>,
}

/// The depth map as one camera pose sees it.
pub struct DepthView {
    points: Vec<Vec3f>,
    nearest: Nearest<2>,
}

/// A surface `plane · p = 1` in the camera's frame, so that the inverse depth along a ray is `plane · (x, y, 1)`.
pub struct Patch {
    pub plane: Vec3,
    /// Of the inverse depth, as a share of it.
    pub sigma: f64,
}

/// Stereographic coordinates: angles on the unit sphere, true to scale near the axis, with no trigonometry.
fn on_sphere(point: &Vec3f) -> [f32; 2] {
    (point.xy() * (2.0 / (point.norm() + point.z))).into()
}

impl DepthMap {
    pub fn add(&mut self, taken_from: Vec3, points: Vec<Vec3>) {
        if let [.., earlier, _] = self.sweeps.make_contiguous()
            && !points.is_empty()
            && (taken_from - earlier.taken_from).norm() < IN_PLACE_M
        {
            self.sweeps.pop_back();
        }
        self.sweeps.push_back(SweepPoints { taken_from, points });
        self.sweeps.drain(..self.sweeps.len().saturating_sub(SWEEPS));
    }

    /// Of the directions within the box that `rays` span.
    pub fn view(&self, world_from_camera: &Pose, rays: impl Iterator<Item = Vec2>) -> DepthView {
        let (mut low, mut high) = ([0f32; 2], [0f32; 2]);
        for place in rays.map(|ray| on_sphere(&ray.push(1.0).cast())) {
            low = [0, 1].map(|axis| low[axis].min(place[axis] - RADIUS_RAD));
            high = [0, 1].map(|axis| high[axis].max(place[axis] + RADIUS_RAD));
        }
        let [columns, rows] = [0, 1].map(|axis| ((high[axis] - low[axis]) / CELL_RAD) as usize + 1);
        let mut cells = vec![None::<Vec3f>; columns * rows];
        let camera_from_world = world_from_camera.inverse().to_matrix();
        for in_world in self.sweeps.iter().flat_map(|sweep| &sweep.points) {
            let point: Vec3f = (camera_from_world * in_world.push(1.0)).xyz().cast();
            let place = on_sphere(&point);
            if point.z > 0.2 && (0..2).all(|axis| (low[axis]..high[axis]).contains(&place[axis])) {
                let [column, row] = [0, 1].map(|axis| ((place[axis] - low[axis]) / CELL_RAD) as usize);
                let cell = &mut cells[row * columns + column];
                // Points of one surface give way to the newer, not the nearer, which would favour their noise.
                *cell = cell.filter(|known| known.z < 0.8 * point.z).or(Some(point));
            }
        }
        let points: Vec<Vec3f> = cells.into_iter().flatten().collect();
        DepthView { nearest: Nearest::among(&points.iter().map(on_sphere).collect::<Vec<_>>()), points }
    }
}

impl DepthView {
    /// The thesis takes three points. With more, a corner on the edge of a thing is known by not lying on a plane.
    pub fn patch(&self, ray: &Vec2) -> Option<Patch> {
        let ray: Vec3f = ray.push(1.0).cast();
        let around: Vec<Vec3f> =
            self.nearest.to(&on_sphere(&ray), NEIGHBOURS, RADIUS_RAD).map(|at| self.points[at]).collect();
        let spread = Spread::of(&around);
        let normal = spread.normal(SLENDERNESS).filter(|_| around.len() == NEIGHBOURS)?;
        let distance_m = normal.dot(&spread.centre);
        let [least, middle, most] = spread.variances;
        let aside = (ray * (distance_m / normal.dot(&ray)) - spread.centre).norm_squared();
        let variance = (least.max(0.0) + NOISE_M * NOISE_M) * (1.0 + aside / middle / NEIGHBOURS as f32);
        let is_sound = normal.dot(&ray).abs() > MIN_INCIDENCE * ray.norm() && aside < 4.0 * most;
        is_sound
            .then(|| Patch { plane: (normal / distance_m).cast(), sigma: (variance.sqrt() / distance_m.abs()).into() })
    }
}
