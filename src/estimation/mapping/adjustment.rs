//! Bends a whole run to a receiver's fixes, and finds its map's place on the Earth in the same solution.
//!
//! The graph is solved in one Cartesian frame that is fixed to the Earth, so curvature bends nothing. Node 0 is the
//! map's frame, and waypoint k is node k + 1. Closed loops and matches in a prior map are edges between them.
//!
//! How good the odometry was is not known beforehand, and too low an opinion would let a receiver's wander bend a good
//! track. So it is first taken to be at its best, and then loosened in those sections that fail a χ² test.

use itertools::Itertools;
use nalgebra::Matrix3x6;

use super::corrections::{Correction, Corrections};
use super::georeference::Georeference;
use super::graph::Graph;
use super::screening::Screening;
use super::seed::seed;
use super::ties::{loop_edges, prior_edges};
use super::track::{Track, TrackedFix};
use crate::estimation::math::earth::Geodetic;
use crate::estimation::math::pose_graph::{Edge, Equations, Rows};
use crate::estimation::math::{Mat3, Mat6, Pose, Vec3, se3};

/// A section holds one independent fix, so it costs about 3. Chance gives more than this once in a thousand.
const MAX_SECTION_COST: f64 = 16.0;
/// A section's variance is raised by this factor at a time, up to that of a drift of over 1 %.
const LOOSENING: f64 = 4.0;
const MAX_LOOSENESS: f64 = 4096.0;
const MAX_ROUNDS: usize = 16;
/// A round ends after this many steps, or with one that is smaller than this, in metres and radians.
const MAX_STEPS: usize = 10;
const SETTLED: f64 = 2e-3;
/// An IMU gives the vertical this well, and its error takes this many waypoints to change.
const VERTICAL_SIGMA_RAD: f64 = 1e-3;
const VERTICAL_STRIDE: usize = 300;
/// With no IMU the body starts about level. That only settles what the fixes leave open, like the roll on a straight
/// road.
const START_SIGMA_RAD: f64 = 0.1;
/// Holds the map's frame to the first waypoint. Nothing pulls at it, so any stiffness serves.
const FRAME_INFORMATION: f64 = 1e6;

pub struct Adjusted {
    pub corrections: Corrections,
    pub georeference: Georeference,
}

/// `levelling` carries the odometry's world into a map of its own. `None` if the fixes show no heading.
pub fn adjust(track: &Track, graph: &Graph, levelling: &Pose) -> Option<Adjusted> {
    let mut adjustment = Adjustment::new(track, graph, levelling)?;
    for _ in 0..MAX_ROUNDS {
        adjustment.settle()?;
        if !adjustment.loosen() {
            break;
        }
    }
    Some(adjustment.result(levelling))
}

struct Adjustment<'a> {
    track: &'a Track,
    screening: Screening,
    /// East, north and up at one place of the run.
    ecef_from_local: Pose,
    /// Into the axes east, north and up at each fix, with the fix as the origin.
    fixes_from_local: Vec<Pose>,
    /// Of the nodes, in the local frame.
    poses: Vec<Pose>,
    /// Edge k leads from waypoint k to the next.
    odometry: Vec<Edge>,
    /// Loops, and what holds the map's frame.
    ties: Vec<Edge>,
    /// In a prior map, the point that node 0 stands for. The map's own origin may be too far away to turn about.
    prior_pivot: Option<Vec3>,
    /// For each waypoint its section, and for each section the factor on the odometry's variance.
    sections: Vec<usize>,
    looseness: Vec<f64>,
}

impl<'a> Adjustment<'a> {
    fn new(track: &'a Track, graph: &Graph, levelling: &Pose) -> Option<Self> {
        let screening = Screening::of(&track.fixes);
        let seed_of = |stretch| {
            let counted = track.fixes_along(&stretch).filter(|index| screening.shares[*index] > 0.0);
            seed(&counted.map(|index| &track.fixes[index]).collect_vec(), levelling)
        };
        let seeds = track.stretches().map(seed_of).collect_vec();
        let mut latest = *seeds.iter().flatten().next()?;
        let origin =
            Geodetic { latitude_longitude: latest.latitude_longitude, height_m: latest.height_m.unwrap_or(0.0) };
        let ecef_from_local = se3::pose(origin.in_ecef(), origin.ecef_from_enu());
        let mut poses = Vec::new();
        for (stretch, seed) in track.stretches().zip(seeds) {
            latest = seed.unwrap_or(latest);
            let local_from_world = ecef_from_local.inv_mul(&latest.ecef_from_map()) * levelling;
            poses.extend(track.waypoints[stretch].iter().map(|one| local_from_world * Pose::from(one.origin)));
        }
        let prior_pivot = graph.nodes.iter().find_map(|node| Some(node.fix.as_ref()?.pose.translation.vector));
        let mut ties = match prior_pivot {
            Some(pivot) => prior_edges(track, graph, &pivot),
            None => vec![Edge {
                nodes: [0, 1],
                measured: levelling * Pose::from(track.waypoints[0].origin),
                information: Mat6::identity() * FRAME_INFORMATION,
            }],
        };
        poses.insert(0, poses[ties[0].nodes[1] - 1] * ties[0].measured.inverse());
        ties.extend(loop_edges(track, graph));

        let fix_from_local = |TrackedFix { fix, .. }: &TrackedFix| {
            let height_m = fix.height.map_or(origin.height_m, |height| height.metres);
            let place = Geodetic { latitude_longitude: fix.latitude_longitude, height_m };
            se3::pose(place.in_ecef(), place.ecef_from_enu()).inv_mul(&ecef_from_local)
        };
        let sections = sections(track, &screening.shares);
        Some(Self {
            track,
            screening,
            ecef_from_local,
            fixes_from_local: track.fixes.iter().map(fix_from_local).collect(),
            odometry: odometry_edges(track, &poses),
            poses,
            ties,
            prior_pivot,
            looseness: vec![1.0; sections.last()? + 1],
            sections,
        })
    }

    fn settle(&mut self) -> Option<()> {
        for _ in 0..MAX_STEPS {
            let mut equations = Equations::of(&self.poses, self.odometry.iter().chain(&self.ties));
            let rows = self.fix_rows().into_iter().chain(self.vertical_rows()).chain(self.height_rows());
            rows.for_each(|rows| equations.add(&rows));
            if equations.step(&mut self.poses)? < SETTLED {
                break;
            }
        }
        Some(())
    }

    /// Returns whether any section was loosened.
    fn loosen(&mut self) -> bool {
        let mut costs = vec![0.0; self.looseness.len()];
        for (edge, section) in self.odometry.iter().zip(&self.sections) {
            costs[*section] += edge.cost(&self.poses);
        }
        for rows in self.fix_rows() {
            costs[self.sections[rows.node - 1]] += rows.error.norm_squared();
        }
        let fails = |(cost, looseness): (&f64, &f64)| *cost > MAX_SECTION_COST && *looseness < MAX_LOOSENESS;
        let failed = costs.iter().zip(&self.looseness).map(fails).collect_vec();
        for (edge, _) in self.odometry.iter_mut().zip(&self.sections).filter(|(_, section)| failed[**section]) {
            edge.information /= LOOSENING;
        }
        failed.iter().positions(|failed| *failed).for_each(|section| self.looseness[section] *= LOOSENING);
        failed.contains(&true)
    }

    fn fix_rows(&self) -> Vec<Rows> {
        let fixes = &self.track.fixes;
        let misses = fixes.iter().zip(&self.fixes_from_local).map(|(fix, frame)| self.miss(fix, frame)).collect_vec();
        let roots = self.screening.root_weights(fixes, &misses.iter().map(|miss| miss.error).collect_vec());
        let whiten = |(miss, root): (Rows, Vec3)| {
            let root = Mat3::from_diagonal(&root);
            Rows {
                error: root * miss.error,
                by_node: root * miss.by_node,
                by_next: miss.by_next.map(|by| root * by),
                ..miss
            }
        };
        misses.into_iter().zip(roots).map(whiten).collect()
    }

    /// From a fix to the antenna, in metres. That is between where the waypoints before and after it have it.
    fn miss(&self, fix: &TrackedFix, fix_from_local: &Pose) -> Rows {
        let waypoints = &self.track.waypoints;
        let by_waypoint = |waypoint: usize| {
            let fix_from_waypoint = fix_from_local * self.poses[waypoint + 1];
            let lever = fix.antenna_in_world - waypoints[waypoint].origin;
            let turn = se3::matrix_of(&fix_from_waypoint.rotation);
            let jacobian = beside(turn, -turn * lever.cross_matrix());
            Rows {
                node: waypoint + 1,
                error: se3::transform(&fix_from_waypoint, &lever),
                by_node: jacobian,
                by_next: None,
            }
        };
        let before = by_waypoint(fix.waypoint);
        let Some(next) = waypoints.get(fix.waypoint + 1).filter(|next| next.restarts == fix.restarts) else {
            return before;
        };
        let start = waypoints[fix.waypoint].time;
        let share = (fix.time.since(start) / next.time.since(start)).clamp(0.0, 1.0);
        let after = by_waypoint(fix.waypoint + 1);
        Rows {
            error: before.error.lerp(&after.error, share),
            by_node: before.by_node * (1.0 - share),
            by_next: Some(after.by_node * share),
            ..before
        }
    }

    /// The IMU's vertical against the Earth's at that place. It is best known at the end of a stretch.
    fn vertical_rows(&self) -> Vec<Rows> {
        let upright = |waypoint: usize, up: Vec3, sigma_rad: f64| {
            let pose = &self.poses[waypoint + 1];
            let turn = se3::matrix_of(&pose.rotation);
            Rows {
                node: waypoint + 1,
                error: (turn * up - self.up_at(pose)) / sigma_rad,
                by_node: beside(Mat3::zeros(), -turn * up.cross_matrix()) / sigma_rad,
                by_next: None,
            }
        };
        let measured = self.track.stretches().flat_map(|stretch| {
            stretch.rev().filter_map(|index| Some((index, self.track.waypoints[index].up?))).step_by(VERTICAL_STRIDE)
        });
        let rows = measured.map(|(index, up)| upright(index, up, VERTICAL_SIGMA_RAD)).collect_vec();
        if rows.is_empty() { vec![upright(0, Vec3::z(), START_SIGMA_RAD)] } else { rows }
    }

    /// If no fix gives a height, the first waypoint keeps the one that it has.
    fn height_rows(&self) -> Option<Rows> {
        let rise = Mat3::from_diagonal(&Vec3::z()) * se3::matrix_of(&self.poses[1].rotation);
        let rows = Rows { node: 1, error: Vec3::zeros(), by_node: beside(rise, Mat3::zeros()), by_next: None };
        (!self.has_height()).then_some(rows)
    }

    fn has_height(&self) -> bool {
        self.track.fixes.iter().zip(&self.screening.shares).any(|(one, share)| one.fix.height.is_some() && *share > 0.0)
    }

    /// The Earth's vertical where a node is, in the local frame.
    fn up_at(&self, pose: &Pose) -> Vec3 {
        let place = Geodetic::of(&(self.ecef_from_local * pose).translation.vector);
        self.ecef_from_local.rotation.inverse() * (place.ecef_from_enu() * Vec3::z())
    }

    fn result(&self, levelling: &Pose) -> Adjusted {
        let frame = self.poses[0];
        let local_from_map = match self.prior_pivot {
            Some(pivot) => frame * Pose::from(-pivot),
            None if self.track.waypoints.iter().any(|waypoint| waypoint.up.is_some()) => {
                frame * se3::levelling(&(frame.rotation.inverse() * self.up_at(&frame))).inverse()
            }
            None => frame,
        };
        let corrections = self.track.waypoints.iter().zip(&self.poses[1..]).map(|(waypoint, pose)| Correction {
            time: waypoint.time,
            restarts: waypoint.restarts,
            map_from_world: local_from_map.inv_mul(pose) * Pose::from(-waypoint.origin),
        });
        let anchor = self.prior_pivot.unwrap_or_default().xy();
        let place = Georeference::of(&(self.ecef_from_local * local_from_map), anchor);
        Adjusted {
            corrections: Corrections { at_nodes: corrections.collect(), levelling: *levelling },
            georeference: Georeference { height_m: place.height_m.filter(|_| self.has_height()), ..place },
        }
    }
}

/// Across a restart, the edge gives way to what the fixes on either side have made of the first `poses`.
fn odometry_edges(track: &Track, poses: &[Pose]) -> Vec<Edge> {
    let edges = track.waypoints.array_windows().enumerate().map(|(index, [earlier, later])| {
        let mut edge = Edge {
            nodes: [index + 1, index + 2],
            measured: Pose::from(later.origin - earlier.origin),
            information: Mat6::from_diagonal(&later.variance.map(f64::recip)),
        };
        edge.information /= edge.cost(poses).max(1.0);
        edge
    });
    edges.collect()
}

/// A derivative by a twist, from its two halves.
fn beside(by_shift: Mat3, by_turn: Mat3) -> Matrix3x6<f64> {
    Matrix3x6::from_fn(|row, column| if column < 3 { by_shift[(row, column)] } else { by_turn[(row, column - 3)] })
}

/// For each waypoint. A section ends once it holds an independent fix's worth, so an outage is never cut.
fn sections(track: &Track, shares: &[f64]) -> Vec<usize> {
    let mut worth = vec![0.0; track.waypoints.len()];
    track.fixes.iter().zip(shares).for_each(|(fix, share)| worth[fix.waypoint] += share);
    let section = |sum: &mut f64, worth: f64| Some(std::mem::replace(sum, *sum + worth) as usize);
    worth.into_iter().scan(0.0, section).collect()
}
