//! The pose graph of the stacks: odometry between neighbours, fixes in a prior map, and closed loops.

use super::register::Fix;
use super::spool::Chunk;
use super::stack::Stack;
use crate::math::pose_graph::{Anchor, Edge, relax};
use crate::math::{Pose, Rotation, Time, Vec3, se3};

/// The error of odometry against a map from one stack to the next: at rest, and for each metre, in metres and radians.
const SHIFT_SIGMA: (f64, f64) = (0.002, 2e-4);
const TURN_SIGMA: (f64, f64) = (5e-5, 8e-6);
/// How much worse it is with no map, with an open direction, and across a restart.
const MAPLESS: f64 = 10.0;
const DEGRADED: f64 = 100.0;
const RESTARTED: f64 = 3000.0;

pub struct Node {
    time: Time,
    pub origin: Vec3,
    pub heading: Rotation,
    restarts: u32,
    /// Of the stack, in the map.
    pub pose: Pose,
    pub fix: Option<Fix>,
    pub chunk: Chunk,
    pub travelled_m: f64,
    /// The standard deviations of the odometry from the node before, in metres and radians.
    pub sigma: (f64, f64),
}

pub struct Graph {
    pub nodes: Vec<Node>,
    pub loops: Vec<Edge>,
    has_map: bool,
}

impl Graph {
    /// `has_map` says whether the odometry matches to a map.
    pub fn new(has_map: bool) -> Self {
        Self { nodes: Vec::new(), loops: Vec::new(), has_map }
    }

    pub fn add(&mut self, stack: &Stack, pose: Pose, fix: Option<Fix>, chunk: Chunk) {
        let Stack { time, origin, heading, restarts, .. } = *stack;
        let (step_m, travelled_m) =
            self.nodes.last().map_or((0.0, 0.0), |last| ((origin - last.origin).norm(), last.travelled_m));
        let factor = match self.nodes.last() {
            Some(last) if last.restarts != restarts => RESTARTED,
            _ if stack.is_degraded => DEGRADED,
            _ if self.has_map => 1.0,
            _ => MAPLESS,
        };
        let sigma =
            (factor * (SHIFT_SIGMA.0 + SHIFT_SIGMA.1 * step_m), factor * (TURN_SIGMA.0 + TURN_SIGMA.1 * step_m));
        self.nodes.push(Node {
            time,
            origin,
            heading,
            restarts,
            pose,
            fix,
            chunk,
            travelled_m: travelled_m + step_m,
            sigma,
        });
    }

    /// Solves the graph, and returns for each node what carries the odometry's world into the map there.
    pub fn corrections(&mut self, with_loops: bool) -> Vec<(Time, u32, Pose)> {
        // From the odometry alone, hung on the first fix. That is the answer if there is nothing else.
        let correction = |node: &Node, pose: &Pose| pose * Pose::from(-node.origin);
        let first_fix = self.nodes.iter().find_map(|node| Some(correction(node, &node.fix.as_ref()?.pose)));
        let mut shift = first_fix.unwrap_or_default();
        for node in &mut self.nodes {
            shift = node.fix.as_ref().map_or(shift, |fix| correction(node, &fix.pose));
            node.pose = shift * Pose::from(node.origin);
        }
        if first_fix.is_some() || (with_loops && !self.loops.is_empty()) {
            self.solve(with_loops);
        }
        self.nodes.iter().map(|node| (node.time, node.restarts, correction(node, &node.pose))).collect()
    }

    pub fn solve(&mut self, with_loops: bool) {
        let odometry = self.nodes.array_windows().enumerate().map(|(index, [earlier, later])| Edge {
            nodes: [index, index + 1],
            measured: Pose::from(later.origin - earlier.origin),
            information: se3::isotropic(later.sigma.0.powi(-2), later.sigma.1.powi(-2)),
        });
        let edges: Vec<Edge> = odometry.chain(self.loops.iter().filter(|_| with_loops).cloned()).collect();
        let anchor = |(node, stack): (usize, &Node)| {
            stack.fix.as_ref().map(|fix| Anchor { node, measured: fix.pose, information: fix.information })
        };
        let mut poses: Vec<Pose> = self.nodes.iter().map(|node| node.pose).collect();
        relax(&mut poses, &edges, &self.nodes.iter().enumerate().filter_map(anchor).collect::<Vec<_>>());
        self.nodes.iter_mut().zip(poses).for_each(|(node, pose)| node.pose = pose);
    }
}
