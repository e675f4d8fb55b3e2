//! The pose graph of the stacks: odometry between neighbours, fixes in a prior map, and closed loops.

use super::corrections::{Correction, Corrections};
use super::point::MapPoint;
use super::register::Registration;
use super::stack::{Stack, StackStore};
use crate::error::Result;
use crate::estimation::math::pose_graph::{Anchor, Edge, relax};
use crate::estimation::math::{Pose, Rotation, Time, TwistSize, Vec3};
use crate::estimation::method::Method;

/// The error of odometry against a map from one stack to the next: at rest, and for each metre.
const SIGMA_AT_REST: TwistSize = TwistSize { linear: 0.002, angular: 5e-5 };
const SIGMA_PER_M: TwistSize = TwistSize { linear: 2e-4, angular: 8e-6 };
/// How much worse it is with no map, with an open direction, and across a restart.
const MAPLESS: f64 = 10.0;
const DEGRADED: f64 = 100.0;
const RESTARTED: f64 = 3000.0;

pub struct Node {
    pub time: Time,
    pub origin: Vec3,
    pub heading: Rotation,
    pub restarts: u32,
    /// Of the stack, in the map.
    pub pose: Pose,
    pub fix: Option<Registration>,
    /// How many the stack has.
    pub points: usize,
    pub travelled_m: f64,
    /// The standard deviations of the odometry from the node before.
    pub sigma: TwistSize,
}

pub struct Graph {
    pub nodes: Vec<Node>,
    pub loops: Vec<Edge>,
    method: Method,
}

/// Whether a solution takes the loops in.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Loops {
    Open,
    Closed,
}

impl Graph {
    pub fn new(method: Method) -> Self {
        Self { nodes: Vec::new(), loops: Vec::new(), method }
    }

    pub fn add(&mut self, stack: &Stack, pose: Pose, fix: Option<Registration>) {
        let Stack { time, origin, heading, restarts, .. } = *stack;
        let (step_m, travelled_m) =
            self.nodes.last().map_or((0.0, 0.0), |last| ((origin - last.origin).norm(), last.travelled_m));
        let factor = match self.nodes.last() {
            Some(last) if last.restarts != restarts => RESTARTED,
            _ if stack.is_degraded => DEGRADED,
            _ if self.method.maps_every_sweep() => 1.0,
            _ => MAPLESS,
        };
        let sigma = TwistSize {
            linear: factor * (SIGMA_AT_REST.linear + SIGMA_PER_M.linear * step_m),
            angular: factor * (SIGMA_AT_REST.angular + SIGMA_PER_M.angular * step_m),
        };
        self.nodes.push(Node {
            time,
            origin,
            heading,
            restarts,
            pose,
            fix,
            points: stack.points.len(),
            travelled_m: travelled_m + step_m,
            sigma,
        });
    }

    /// Of one node's stack, in the map's frame.
    pub fn points(&self, index: usize, store: &dyn StackStore) -> Result<Vec<MapPoint>> {
        Ok(store.get(index)?.iter().map(|point| point.moved(&self.nodes[index].pose)).collect())
    }

    /// Solves the graph, and returns for each node what carries the odometry's world into the map there.
    pub fn corrections(&mut self, loops: Loops, levelling: &Pose) -> Corrections {
        // From the odometry alone, hung on the first fix or else levelled. That is the answer if there is nothing else.
        let correction = |node: &Node, pose: &Pose| pose * Pose::from(-node.origin);
        let first_fix = self.nodes.iter().find_map(|node| Some(correction(node, &node.fix.as_ref()?.pose)));
        let mut shift = first_fix.unwrap_or(*levelling);
        for node in &mut self.nodes {
            shift = node.fix.as_ref().map_or(shift, |fix| correction(node, &fix.pose));
            node.pose = shift * Pose::from(node.origin);
        }
        if first_fix.is_some() || (loops == Loops::Closed && !self.loops.is_empty()) {
            self.solve(loops);
        }
        let at_node = |node: &Node| Correction {
            time: node.time,
            restarts: node.restarts,
            map_from_world: correction(node, &node.pose),
        };
        Corrections { at_nodes: self.nodes.iter().map(at_node).collect(), levelling: *levelling }
    }

    /// Puts the stacks where a solution that was found elsewhere has them.
    pub fn follow(&mut self, corrections: &Corrections) {
        for node in &mut self.nodes {
            node.pose = corrections.map_from_world(node.time, node.restarts) * Pose::from(node.origin);
        }
    }

    pub fn solve(&mut self, loops: Loops) {
        let odometry = self.nodes.array_windows().enumerate().map(|(index, [earlier, later])| Edge {
            nodes: [index, index + 1],
            measured: Pose::from(later.origin - earlier.origin),
            information: later.sigma.information(),
        });
        let edges: Vec<Edge> = odometry.chain(self.loops.iter().filter(|_| loops == Loops::Closed).cloned()).collect();
        let anchor = |(node, stack): (usize, &Node)| {
            stack.fix.as_ref().map(|fix| Anchor { node, measured: fix.pose, information: fix.information })
        };
        let mut poses: Vec<Pose> = self.nodes.iter().map(|node| node.pose).collect();
        relax(&mut poses, &edges, &self.nodes.iter().enumerate().filter_map(anchor).collect::<Vec<_>>());
        self.nodes.iter_mut().zip(poses).for_each(|(node, pose)| node.pose = pose);
    }
}
