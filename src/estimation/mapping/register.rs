//! Matches a stack to other points, and judges whether the two are really the same place.

use nalgebra::Matrix2;

use super::point::MapPoint;
use crate::estimation::lidar::thinning::thin_to;
use crate::estimation::lidar::{Correspondence, Feature, Geometry, Matcher, PlacedFeature, Scan, Target};
use crate::estimation::local_map::{Return, Shape, VoxelMap};
use crate::estimation::math::{Mat6, Pose, Span, Time, TwistSize, Vec3, Vec3f, se3};
use crate::estimation::motion::rigid::Rigid;

/// Of each kind: on upright surfaces, and on others.
const FEATURES: usize = 2000;
/// The noise of a point against a surface from another day.
const NOISE_M: f32 = 0.02;
/// A point this near a surface that faces the same way lies on it.
const ON_SURFACE_M: f32 = 0.12;
const SAME_FACING: f32 = 0.9;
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

/// Surfaces that may be seen from either side.
#[derive(Default)]
pub struct Surfaces {
    planes: VoxelMap,
}

impl Surfaces {
    pub fn add(&mut self, points: &[MapPoint], moved_by: &Pose) {
        let beamless = |point: &MapPoint| Return {
            in_world: point.moved(moved_by).position,
            beam: Vec3f::zeros(),
            range_m: f32::MAX,
        };
        self.planes.insert(Shape::Plane, &points.iter().map(beamless).collect::<Vec<_>>());
    }
}

impl Target for Surfaces {
    fn correspondence(&self, placed: &PlacedFeature) -> Option<Correspondence> {
        let plane = self.planes.any_plane_at(&placed.in_world)?;
        Some(Correspondence {
            offset: plane.offset,
            geometry: Geometry::Plane { normal: plane.axis },
            variance: plane.variance + NOISE_M * NOISE_M,
        })
    }
}

/// A stack's points that lie on its own planes, with their normals.
pub struct Query {
    points: Vec<(Vec3f, Vec3f)>,
    scan: Scan,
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

fn is_upright(normal: &Vec3f) -> bool {
    normal.z.abs() < 0.5
}

impl Query {
    pub fn of(points: &[MapPoint]) -> Self {
        let mut own = Surfaces::default();
        own.add(points, &Pose::identity());
        let on_plane = |point: &MapPoint| {
            let plane = own
                .planes
                .any_plane_at(&point.position)
                .filter(|plane| plane.axis.dot(&plane.offset).abs() < ON_SURFACE_M / 2.0)?;
            Some((point.position.cast::<f32>(), plane.axis))
        };
        let (upright, level): (Vec<_>, Vec<_>) =
            points.iter().step_by(3).filter_map(on_plane).partition(|(_, normal)| is_upright(normal));
        let points = [upright, level].map(|kind| thin_to(kind, FEATURES, 15.0, |(position, _)| *position)).concat();
        let features: Vec<Feature> = points
            .iter()
            .map(|(position, _)| Feature {
                position: *position,
                time_s: 0.0,
                returns: 1.0,
                shape: Some(Shape::Plane),
                origin: 0,
            })
            .collect();
        Self { scan: Scan::new(&features, Span::default(), Pose::identity(), &Pose::identity()), points }
    }

    /// `slack_m` is how far off `guess` may put the points.
    pub fn register(&self, surfaces: &Surfaces, guess: &Pose, slack_m: f64) -> Registration {
        let mut rigid = Rigid::new(guess, Time(0), se3::isotropic(1.0, 100.0));
        let found =
            Matcher { max_iterations: 30, ..Matcher::default() }.register(&self.scan, surfaces, &mut rigid, slack_m);
        let pose = rigid.moved_pivot;
        let remapping = found.degeneracy.remapping();
        let is_on_map = |(position, normal): &&(Vec3f, Vec3f)| {
            let plane = surfaces.planes.any_plane_at(&se3::transform(&pose, &position.cast()));
            plane.is_some_and(|plane| {
                plane.axis.dot(&plane.offset).abs() < ON_SURFACE_M
                    && plane.axis.cast().dot(&(pose.rotation * normal.cast::<f64>())).abs() > SAME_FACING.into()
            })
        };
        let on_map: Vec<Vec3> = self.points.iter().filter(is_on_map).map(|(_, normal)| normal.cast()).collect();
        let walls = || on_map.iter().filter(|normal| is_upright(&normal.cast()));
        let facing: Matrix2<f64> = walls().map(|normal| normal.xy() * normal.xy().transpose()).sum();
        let upright = self.points.iter().filter(|(_, normal)| is_upright(normal)).count();
        Registration {
            pose,
            information: remapping.transpose() * FIX_INFORMATION.diagonal() * remapping,
            upright,
            upright_share: walls().count() as f64 / upright.max(1) as f64,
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
