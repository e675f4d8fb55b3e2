//! The stacks' loops and matches, as edges of a graph in which node 0 is the map and node k + 1 is waypoint k.

use super::graph::{Graph, Node};
use super::track::Track;
use crate::estimation::math::pose_graph::Edge;
use crate::estimation::math::{Mat6, Pose, Vec3, se3};

/// The waypoint that stands in for a stack.
struct StandIn {
    node: usize,
    stack_from_node: Pose,
}

impl StandIn {
    fn of(stack: &Node, track: &Track) -> Self {
        let waypoint = track.waypoint_at(stack.time, stack.restarts);
        Self { node: waypoint + 1, stack_from_node: Pose::from(track.waypoints[waypoint].origin - stack.origin) }
    }

    /// `measured` is the stack's pose in the frame of the node `from`.
    fn edge(&self, from: usize, measured: &Pose, information: &Mat6) -> Edge {
        let carry = se3::adjoint(&self.stack_from_node);
        Edge {
            nodes: [from, self.node],
            measured: measured * self.stack_from_node,
            information: carry.transpose() * information * carry,
        }
    }
}

/// Node 0 has the prior map's axes, and lies at its point `pivot`.
pub fn prior_edges(track: &Track, graph: &Graph, pivot: &Vec3) -> Vec<Edge> {
    let edge = |stack: &Node| {
        let fix = stack.fix.as_ref()?;
        Some(StandIn::of(stack, track).edge(0, &(Pose::from(-pivot) * fix.pose), &fix.information))
    };
    graph.nodes.iter().filter_map(edge).collect()
}

pub fn loop_edges(track: &Track, graph: &Graph) -> Vec<Edge> {
    let edge = |Edge { nodes, measured, information }: &Edge| {
        let [earlier, later] = nodes.map(|index| StandIn::of(&graph.nodes[index], track));
        let measured = earlier.stack_from_node.inv_mul(measured);
        (earlier.node < later.node).then(|| later.edge(earlier.node, &measured, information))
    };
    graph.loops.iter().filter_map(edge).collect()
}
