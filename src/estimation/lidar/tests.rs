//! Features and matching, on sweeps of a room.

use std::f64::consts::TAU;
use std::sync::Arc;

use itertools::Itertools;
use rand::RngExt;
use rand::seq::SliceRandom;

use super::rings::Rings;
use super::smoothness::{self, Quota};
use super::{Feature, Match, Matcher, Scan, features};
use crate::estimation::local_map::VoxelMap;
use crate::estimation::math::checks::rng;
use crate::estimation::math::{Mat6, Pose, Span, Time, Twist, Vec2, Vec3, se3};
use crate::estimation::measurement::{Point, Sweep};
use crate::estimation::motion::rigid::Rigid;

const RINGS: u16 = 16;
const FIRINGS: u32 = 1800;
const POLE_RADIUS_M: f64 = 0.15;

/// A box about the origin, which may have a pole in it.
#[derive(Clone, Copy)]
struct Room {
    half_size: Vec3,
    pole: Option<Vec2>,
}

const HALL: Room = Room { half_size: Vec3::new(12.0, 9.0, 1.5), pole: Some(Vec2::new(5.0, 1.0)) };
/// Its ends are out of reach.
const CORRIDOR: Room = Room { half_size: Vec3::new(5000.0, 3.0, 1.5), pole: None };

impl Room {
    fn range_m(&self, origin: &Vec3, ray: &Vec3) -> f64 {
        let to_wall = |axis: usize| (self.half_size[axis].copysign(ray[axis]) - origin[axis]) / ray[axis];
        let to_pole = self.pole.map(|pole| {
            let middle = (pole - origin.xy()).dot(&ray.xy()) / ray.xy().norm_squared();
            let miss_m = (origin.xy() + ray.xy() * middle - pole).norm();
            middle - (POLE_RADIUS_M.powi(2) - miss_m.powi(2)).sqrt() / ray.xy().norm()
        });
        (0..3).map(to_wall).chain(to_pole.filter(|range_m| *range_m > 0.0)).fold(f64::MAX, f64::min)
    }

    /// Of a lidar at rest, with up to this much noise in its ranges.
    fn sweep(&self, world_from_lidar: &Pose, noise_m: f64) -> Sweep {
        let mut rng = rng(1);
        let mut sweep = Sweep { span: Span { start: Time(0), end: Time(0).plus(0.1) }, ..Sweep::default() };
        for (firing, ring) in itertools::iproduct!(0..FIRINGS, 0..RINGS) {
            let turn = (f64::from(firing) + 0.5) / f64::from(FIRINGS);
            let (up, out) = (2.0 * f64::from(ring) - 15.0).to_radians().sin_cos();
            let ray = Vec3::new(out * (turn * TAU).cos(), out * (turn * TAU).sin(), up);
            let range_m = self.range_m(&world_from_lidar.translation.vector, &(world_from_lidar * ray));
            if range_m < 60.0 {
                let position = (ray * (range_m + noise_m * rng.random_range(-1.0..1.0))).cast();
                sweep.points.push(Point { position, intensity: 0.0, ring, time_s: (0.1 * turn) as f32 });
            }
        }
        sweep
    }

    fn rings(&self, noise_m: f64) -> Rings {
        Rings::of(&self.sweep(&Pose::identity(), noise_m))
    }

    /// How far a feature is from each pair of walls, the nearest first.
    fn clearances_m(&self, feature: &Feature) -> [f64; 3] {
        let mut clearances: [f64; 3] = (self.half_size - feature.position.cast().abs()).abs().into();
        clearances.sort_by(f64::total_cmp);
        clearances
    }

    fn distance_from_pole_m(&self, feature: &Feature) -> f64 {
        self.pole.map_or(f64::MAX, |pole| (feature.position.xy().cast() - pole).norm())
    }

    fn scan(&self, world_from_lidar: &Pose) -> Scan {
        let sweep = self.sweep(world_from_lidar, 0.02);
        Scan::new(&features::extract(&Rings::of(&sweep), 2000), sweep.span, Pose::identity(), world_from_lidar)
    }

    /// From a few places, so that its planes are more than rings.
    fn map(&self) -> VoxelMap {
        let mut map = VoxelMap::default();
        for step in (-3..=3).map(f64::from) {
            let pose = Pose::translation(0.7 * step, 0.2 * step, 0.1 * step);
            self.scan(&pose).place(&pose).add_to(&mut map);
        }
        map
    }
}

fn by_shape(features: Vec<Feature>) -> (Vec<Feature>, Vec<Feature>) {
    features.into_iter().partition(Feature::is_edge)
}

#[test]
fn runs_average_the_noise_away_and_a_pole_gives_its_axis() {
    let (edges, planar) = by_shape(features::extract(&HALL.rings(0.03), 2000));
    let off_walls = planar.iter().filter(|one| HALL.distance_from_pole_m(one) > 0.3);
    let mut misses_m = off_walls.map(|one| HALL.clearances_m(one)[0]).collect_vec();
    misses_m.sort_by(f64::total_cmp);
    // A single return on a wall misses by 15 mm at the median.
    assert!((1600..2400).contains(&planar.len()) && misses_m[misses_m.len() / 2] < 0.004, "{}", planar.len());
    // The pole's shadow on the wall gives none.
    assert!(edges.len() >= 12 && edges.iter().all(|one| HALL.distance_from_pole_m(one) < 0.04), "{edges:?}");
}

#[test]
fn points_in_no_order_give_clusters_and_no_smoothness() {
    let mut points = HALL.sweep(&Pose::identity(), 0.0).points.iter().collect_vec();
    points.shuffle(&mut rng(2));
    let mut sweep = Sweep::default();
    points.into_iter().for_each(|point| sweep.points.push(point));
    let rings = Rings::of(&sweep);
    let found = features::extract(&rings, 2000);
    assert!(found.len() > 500 && found.iter().all(|one| one.shape.is_none()), "{}", found.len());
    assert!(smoothness::select(&rings, Quota::ODOMETRY).is_none());
}

#[test]
fn edge_points_lie_on_corners_and_outlines_and_not_beside_a_shadow() {
    let (edges, planar) = by_shape(smoothness::select(&HALL.rings(0.0), Quota::MAPPING).unwrap());
    let (on_pole, others): (Vec<&Feature>, Vec<_>) = edges.iter().partition(|one| HALL.distance_from_pole_m(one) < 0.2);
    assert!(on_pole.len() >= 24 && others.len() >= 24, "{} {}", on_pole.len(), others.len());
    assert!(others.iter().all(|one| HALL.clearances_m(one)[1] < 0.05), "{others:?}");
    assert!(planar.iter().all(|one| HALL.distance_from_pole_m(one) > 0.2));
}

#[test]
fn each_subregion_gives_its_quota_with_no_two_points_side_by_side() {
    let rings = HALL.rings(0.02);
    let [few, many] =
        [Quota::ODOMETRY, Quota::MAPPING].map(|quota| by_shape(smoothness::select(&rings, quota).unwrap()));
    let (edges, planar) = few;
    let quarters = planar.iter().counts_by(|one| (one.time_s * 40.0) as usize);
    assert!(planar.len() == 4 * 4 * 16 && quarters.values().all(|count| count.abs_diff(64) < 8), "{quarters:?}");
    assert!((24..=4 * 2 * 16).contains(&edges.len()), "{}", edges.len());
    let (_, many) = many;
    assert!(many.len() > 9 * planar.len(), "{}", many.len());
    // Five firings are a degree.
    let apart_rad = |(a, b): (&Feature, &Feature)| a.position.angle(&b.position);
    assert!(many[..200].iter().tuple_combinations().map(apart_rad).all(|apart_rad| apart_rad > 1f32.to_radians()));
}

#[test]
fn no_point_is_selected_on_a_surface_that_runs_along_the_beam() {
    let selected = smoothness::select(&CORRIDOR.rings(0.0), Quota::MAPPING).unwrap();
    let on_walls = selected.iter().filter(|one| one.position.y.abs() > 2.999 && one.position.z.abs() < 1.2);
    // Under 9°, the uneven spacing of the returns makes a flat wall as rough as an edge.
    let angles_deg = on_walls.map(|one| (one.position.y.abs() / one.position.norm()).asin().to_degrees()).collect_vec();
    assert!(angles_deg.len() > 100 && angles_deg.iter().all(|angle_deg| *angle_deg > 10.0), "{angles_deg:?}");
}

/// The pose that the matcher finds from the origin.
fn matched(matcher: &Matcher, map: &VoxelMap, earlier: &[Arc<Scan>], scan: &Scan) -> (Pose, Match) {
    let start = Pose::identity();
    let mut rigid = Rigid::new(&start, scan.span.middle(), Mat6::identity());
    let found = matcher.register_with(earlier, scan, map, &mut rigid, 0.3);
    (rigid.moved_pivot, found)
}

fn offset() -> Pose {
    se3::exp(&Twist::new(0.2, -0.15, 0.05, 0.01, -0.01, 0.02))
}

#[test]
fn the_matcher_finds_the_pose_and_takes_one_side_where_a_wall_has_moved() {
    let changed = Room { half_size: HALL.half_size + Vec3::x() * 0.1, ..HALL };
    let one_wall_on = Pose::translation(-0.1, 0.0, 0.0) * offset();
    let map = HALL.map();
    let (pose, found) = matched(&Matcher::default(), &map, &[], &HALL.scan(&offset()));
    assert!(se3::between(&pose, &offset()).amax() < 3e-3 && found.converged && !found.is_weak, "{pose} {found:?}");
    assert!(found.upright.share() > 0.9);
    // The two end walls now disagree by 0.2 m. Least squares would split that, and a robust cost takes a side.
    let (pose, found) = matched(&Matcher::default(), &map, &[], &changed.scan(&one_wall_on));
    let miss_m = (pose.translation.x - offset().translation.x).abs();
    assert!(miss_m.min((miss_m - 0.2).abs()) < 0.01 && found.upright.share() < 0.9, "{miss_m} {:?}", found.upright);
}

#[test]
fn along_a_corridor_the_matcher_keeps_the_guess_and_says_so() {
    let (pose, found) = matched(&Matcher::default(), &CORRIDOR.map(), &[], &CORRIDOR.scan(&offset()));
    assert!(found.degeneracy.count == 1 && found.degeneracy.projector[(0, 0)] > 0.99, "{:?}", found.degeneracy);
    let miss = pose.translation.vector - offset().translation.vector;
    assert!(pose.translation.x.abs() < 0.01 && miss.yz().norm() < 0.005, "{pose}");
}

#[test]
fn an_earlier_scan_holds_what_the_newest_leaves_open() {
    let sweep = HALL.sweep(&offset(), 0.02);
    let mut floor = features::extract(&Rings::of(&sweep), 2000);
    floor.retain(|one| HALL.half_size.xy().min() - 1.0 > f64::from(one.position.xy().norm()) && one.position.z < -1.3);
    floor.retain(|one| !one.is_edge());
    let newest = Scan::new(&floor, sweep.span, Pose::identity(), &offset());
    let map = HALL.map();
    let [alone, together] = [vec![], vec![Arc::new(HALL.scan(&offset()))]].map(|earlier| {
        let (pose, found) = matched(&Matcher::default(), &map, &earlier, &newest);
        assert_eq!((found.degeneracy.count, found.evidence.len()), (3, 8 + 8 * earlier.len()));
        se3::between(&pose, &offset()).amax()
    });
    assert!(alone > 0.1 && together < 3e-3, "{alone} {together}");
}
