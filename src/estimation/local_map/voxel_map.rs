//! Grids of planes and of lines around the sensor.

use super::grid::{Grid, Return};
use super::voxel::{Shape, Surface};
use crate::estimation::math::{Vec3, Vec3f};

pub const PLANE_VOXELS_M: [f64; 4] = [0.3, 0.6, 1.2, 2.4];
/// The finest take only points this near. Farther ones are too sparse to fill them.
const FINEST_RANGE_M: f32 = 8.0;
/// Tall enough for several rings of a sparse lidar to cross a pole in one voxel.
const LINE_VOXEL_M: f64 = 1.5;
/// The sine of the angle under which a car's lidar sees the ground at 120 m.
pub const MIN_INCIDENCE: f32 = 0.015;
/// Beyond this a point no longer falls in the voxels of its own surface.
pub const MAX_SLACK_M: f64 = 0.5;
/// Past the reach of most lidars. What lies farther from the sensor is forgotten, which bounds the memory.
const KEEP_RADIUS_M: f64 = 130.0;
/// The map is trimmed each time the sensor has moved this far.
const TRIM_STEP_M: f64 = 10.0;

/// A clone is a snapshot: it shares every coarse voxel with the original until either changes it.
#[derive(Clone)]
pub struct VoxelMap {
    planes: [Grid; 4],
    lines: Grid,
    trimmed_at: Vec3,
}

impl Default for VoxelMap {
    fn default() -> Self {
        let planes = PLANE_VOXELS_M.map(|size_m| Grid::new(Shape::Plane, size_m));
        Self { planes, lines: Grid::new(Shape::Line, LINE_VOXEL_M), trimmed_at: Vec3::zeros() }
    }
}

impl VoxelMap {
    /// Adds points that lie on surfaces of the given shape.
    pub fn insert(&mut self, shape: Shape, returns: &[Return]) {
        match shape {
            Shape::Plane => {
                let [finest, coarser @ ..] = &mut self.planes;
                let near: Vec<Return> = returns.iter().filter(|one| one.range_m < FINEST_RANGE_M).copied().collect();
                finest.insert(&near);
                coarser.iter_mut().for_each(|grid| grid.insert(returns));
            }
            Shape::Line => self.lines.insert(returns),
        }
    }

    pub fn trim_around(&mut self, sensor: &Vec3) {
        if (sensor - self.trimmed_at).norm() > TRIM_STEP_M {
            self.trimmed_at = *sensor;
            self.planes.iter_mut().chain([&mut self.lines]).for_each(|grid| grid.keep_within(sensor, KEEP_RADIUS_M));
        }
    }

    /// Of the planes at a point that a beam along `beam` can have hit, the one that is known best there.
    #[inline]
    pub fn plane_at(&self, in_world: &Vec3, beam: &Vec3f) -> Option<Surface> {
        // One ring that bends round a corner spans a plane too, but one that its own beams lie in.
        let seen = |plane: &Surface| -plane.axis.dot(beam) > MIN_INCIDENCE;
        self.planes
            .iter()
            .filter_map(|grid| grid.at(in_world))
            .filter(seen)
            .min_by(|a, b| a.variance.total_cmp(&b.variance))
    }

    /// The same from either side, for a map whose points came with no beams.
    pub fn any_plane_at(&self, in_world: &Vec3) -> Option<Surface> {
        self.planes.iter().filter_map(|grid| grid.at(in_world)).min_by(|a, b| a.variance.total_cmp(&b.variance))
    }

    /// The line whose centre is nearest to a point.
    pub fn line_near(&self, in_world: &Vec3) -> Option<Surface> {
        self.lines.nearest(in_world)
    }

    /// The mean of the points in each 0.6 m voxel of planes, and in each voxel of lines.
    pub fn points(&self) -> Vec<Vec3> {
        let [_, fine, ..] = &self.planes;
        fine.means().chain(self.lines.means()).collect()
    }

    pub fn voxels(&self) -> usize {
        self.planes.iter().chain([&self.lines]).map(Grid::voxels).sum()
    }
}
