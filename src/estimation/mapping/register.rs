//! Matches a stack to other points, and judges whether the two are really the same place (Zhang 2017, 8.2.3).
//!
//! Planar points are matched to planes and edge points to lines, both found by the eigenvalues of the points about them.

use nalgebra::Matrix2;

use super::point::MapPoint;
use crate::estimation::lidar::thinning::thin_to;
use crate::estimation::lidar::{Correspondence, Feature, Geometry, Matcher, PlacedFeature, Scan, Target};
use crate::estimation::local_map::{Return, Shape, Surface, VoxelMap};
use crate::estimation::math::{Mat6, Pose, Span, Time, TwistSize, Vec3, Vec3f, se3};
use crate::estimation::motion::rigid::Rigid;

/// Of each kind: on upright planes, on other planes, and on edges.
const FEATURES: usize = 2000;
/// The noise of a point against a surface from another day.
const NOISE_M: f32 = 0.02;
/// A point this near a surface that faces the same way lies on it.
const ON_SURFACE_M: f32 = 0.12;
const SAME_FACING: f32 = 0.9;
/// A trunk or a pole that is seen from another side seems to stand this far from where it did.
const EDGE_NOISE_M: f32 = 0.1;
const ON_EDGE_M: f32 = 0.25;
/// An edge counts if it is within 45° of upright. A lidar's own rings on far ground are level lines too.
const UPRIGHT_EDGE: f32 = 0.7;
/// A place is recognised if this share of its upright surfaces is on the map, and if as much as this many points
/// faces the least faced way. The ground and a street's two walls fit anywhere, so they prove nothing.
const RECOGNISED_SHARE: f64 = 0.6;
const RECOGNISED_FACING: f64 = 30.0;
/// A known pose stands unless less than this share of its upright points is on the map.
const CONTRADICTED_SHARE: f64 = 0.25;
/// Fewer upright points neither confirm a pose nor contradict it.
const MIN_UPRIGHT: usize = 100;
/// The share of all points that must be on the map at all.
const MIN_OVERLAP: f64 = 0.25;
/// The information of a fix that is held in every direction: 2 cm and 0.5 mrad.
pub const FIX_INFORMATION: TwistSize = TwistSize { linear: 2500.0, angular: 4e6 };

/// Planes that may be seen from either side, and the edges among the points that lie on none.
#[derive(Default)]
pub struct Surfaces {
    voxels: VoxelMap,
}

impl Surfaces {
    pub fn add(&mut self, points: &[MapPoint], moved_by: &Pose) {
        let beamless = |point: &MapPoint| Return {
            in_world: point.moved(moved_by).position,
            beam: Vec3f::zeros(),
            range_m: f32::MAX,
        };
        let mut returns: Vec<Return> = points.iter().map(beamless).collect();
        self.voxels.insert(Shape::Plane, &returns);
        returns.retain(|one| self.plane_within(&one.in_world, ON_SURFACE_M).is_none());
        self.voxels.insert(Shape::Line, &returns);
    }

    fn plane_within(&self, point: &Vec3, distance_m: f32) -> Option<Surface> {
        self.voxels.any_plane_at(point).filter(|plane| plane.axis.dot(&plane.offset).abs() < distance_m)
    }

    fn edge_within(&self, point: &Vec3, distance_m: f32) -> Option<Surface> {
        let is_near = |line: &Surface| line.axis.cross(&line.offset).norm() < distance_m;
        self.voxels.line_near(point).filter(|line| line.axis.z.abs() > UPRIGHT_EDGE && is_near(line))
    }
}

impl Target for Surfaces {
    fn correspondence(&self, placed: &PlacedFeature) -> Option<Correspondence> {
        let (surface, geometry, noise_m) = if placed.feature.is_edge() {
            let line = self.edge_within(&placed.in_world, f32::INFINITY)?;
            (line, Geometry::Line { direction: line.axis }, EDGE_NOISE_M)
        } else {
            let plane = self.voxels.any_plane_at(&placed.in_world)?;
            (plane, Geometry::Plane { normal: plane.axis }, NOISE_M)
        };
        Some(Correspondence { offset: surface.offset, geometry, variance: surface.variance + noise_m * noise_m })
    }
}

/// A stack's points that lie on its own planes and edges.
pub struct Query {
    points: Vec<QueryPoint>,
    scan: Scan,
}

#[derive(Clone, Copy)]
struct QueryPoint {
    position: Vec3f,
    shape: Shape,
    /// Its plane's normal, or its edge's direction.
    axis: Vec3f,
}

#[derive(Clone, Debug)]
pub struct Registration {
    /// Of the stack, in the map.
    pub pose: Pose,
    /// Zero along what the surfaces leave open.
    pub information: Mat6,
    upright: usize,
    pub upright_share: f64,
    least_facing: f64,
    overlap: f64,
    open: usize,
}

impl QueryPoint {
    fn of(position: &Vec3, own: &Surfaces) -> Option<Self> {
        let on = |shape, surface: Surface| Self { position: position.cast(), shape, axis: surface.axis };
        let planar = own.plane_within(position, ON_SURFACE_M / 2.0).map(|plane| on(Shape::Plane, plane));
        planar.or_else(|| Some(on(Shape::Line, own.edge_within(position, ON_EDGE_M)?)))
    }

    fn is_upright(&self) -> bool {
        self.shape == Shape::Line || self.axis.z.abs() < 0.5
    }

    fn is_on(&self, surfaces: &Surfaces, pose: &Pose) -> bool {
        let in_map = se3::transform(pose, &self.position.cast());
        let found = match self.shape {
            Shape::Plane => surfaces.plane_within(&in_map, ON_SURFACE_M),
            Shape::Line => surfaces.edge_within(&in_map, ON_EDGE_M),
        };
        found.is_some_and(|surface| surface.axis.dot(&(pose.rotation.cast() * self.axis)).abs() > SAME_FACING)
    }

    /// Of an upright point, the level directions that it holds. An edge counts half for each.
    fn facing(&self) -> Matrix2<f64> {
        match self.shape {
            Shape::Plane => (self.axis.xy() * self.axis.xy().transpose()).cast(),
            Shape::Line => Matrix2::identity() / 2.0,
        }
    }
}

impl Query {
    pub fn of(points: &[MapPoint]) -> Self {
        let mut own = Surfaces::default();
        own.add(points, &Pose::identity());
        let all = points.iter().step_by(3).filter_map(|point| QueryPoint::of(&point.position, &own));
        let (edges, planar): (Vec<_>, Vec<_>) = all.partition(|point| point.shape == Shape::Line);
        let (upright, level): (Vec<_>, Vec<_>) = planar.into_iter().partition(QueryPoint::is_upright);
        let points = [upright, level, edges].map(|kind| thin_to(kind, FEATURES, 15.0, |point| point.position)).concat();
        let feature = |&QueryPoint { position, shape, .. }: &QueryPoint| Feature {
            position,
            time_s: 0.0,
            returns: 1.0,
            shape: Some(shape),
            origin: 0,
            scan_line: None,
        };
        let features: Vec<Feature> = points.iter().map(feature).collect();
        Self { scan: Scan::new(&features, Span::default(), Pose::identity(), &Pose::identity()), points }
    }

    /// `slack_m` is how far off `guess` may put the points.
    pub fn register(&self, surfaces: &Surfaces, guess: &Pose, slack_m: f64) -> Registration {
        let mut rigid = Rigid::new(guess, Time(0), se3::isotropic(1.0, 100.0));
        let found =
            Matcher { max_iterations: 30, ..Matcher::default() }.register(&self.scan, surfaces, &mut rigid, slack_m);
        let pose = rigid.moved_pivot;
        let remapping = found.degeneracy.remapping();
        let on_map: Vec<&QueryPoint> = self.points.iter().filter(|point| point.is_on(surfaces, &pose)).collect();
        let held = || on_map.iter().filter(|point| point.is_upright());
        let facing: Matrix2<f64> = held().map(|point| point.facing()).sum();
        let upright = self.points.iter().filter(|point| point.is_upright()).count();
        Registration {
            pose,
            information: remapping.transpose() * FIX_INFORMATION.diagonal() * remapping,
            upright,
            upright_share: held().count() as f64 / upright.max(1) as f64,
            least_facing: facing.symmetric_eigenvalues().min(),
            overlap: on_map.len() as f64 / self.points.len().max(1) as f64,
            open: found.degeneracy.count,
        }
    }
}

impl Registration {
    /// Enough to say where a stack is with no other knowledge.
    pub fn is_recognised(&self) -> bool {
        self.open == 0
            && self.upright_share > RECOGNISED_SHARE
            && self.least_facing > RECOGNISED_FACING
            && self.is_consistent()
    }

    /// Enough to show that a tracked pose has not slid.
    pub fn is_confirmed(&self) -> bool {
        self.open == 0 && self.upright >= MIN_UPRIGHT
    }

    /// Enough to go on with a pose that was known a moment ago.
    pub fn is_consistent(&self) -> bool {
        self.overlap > MIN_OVERLAP && (self.upright < MIN_UPRIGHT || self.upright_share > CONTRADICTED_SHARE)
    }
}

#[cfg(test)]
mod tests {
    use std::f64::consts::PI;

    use rand::RngExt;

    use super::*;
    use crate::estimation::mapping::point::Thinned;
    use crate::estimation::math::checks::rng;
    use crate::estimation::math::{Twist, Vec2};

    /// Level ground and forty trunks, each seen from the side that faces `viewer`.
    fn wood(seed: u64, viewer: Vec2) -> Vec<MapPoint> {
        let mut rng = rng(seed);
        let mut thinned = Thinned::default();
        let mut add = |position| thinned.add(MapPoint { position, weight: 1, ..MapPoint::default() });
        for (x, y) in itertools::iproduct!(-100..100, -100..100) {
            add(Vec3::new(x.into(), y.into(), 0.0) * 0.2 + Vec3::repeat(0.1));
        }
        for _ in 0..40 {
            let foot = Vec2::from_fn(|_, _| rng.random_range(-19.0..19.0));
            let towards_rad = (viewer - foot).y.atan2((viewer - foot).x);
            for (step, height) in itertools::iproduct!(-3..=3, 2..60) {
                let (sin, cos) = (towards_rad + f64::from(step) * PI / 7.0).sin_cos();
                add((foot + Vec2::new(cos, sin) * 0.1).push(0.1 * f64::from(height)));
            }
        }
        thinned.points
    }

    #[test]
    fn trunks_alone_place_a_stack_on_level_ground_and_tell_one_wood_from_another() {
        let mut surfaces = Surfaces::default();
        surfaces.add(&wood(1, Vec2::new(0.0, 10.0)), &Pose::identity());
        let guess = se3::exp(&Twist::new(0.3, -0.25, 0.1, 0.0, 0.0, 0.01));
        let [same, other] = [1, 2].map(|seed| Query::of(&wood(seed, Vec2::zeros())).register(&surfaces, &guess, 1.0));
        assert!(same.is_recognised() && same.pose.translation.vector.norm() < 0.05, "{same:?}");
        assert!(!other.is_recognised() && !other.is_consistent(), "{other:?}");
    }
}
