//! Closes loops: recognises the newest stack among earlier ones, verifies the match, and solves the graph.

use itertools::Itertools;

use super::graph::{Graph, Loops};
use super::overhead;
use super::register::{Query, Registration, Surfaces};
use super::stack::{Stack, StackStore};
use crate::error::Result;
use crate::estimation::math::pose_graph::Edge;
use crate::estimation::math::{Pose, TwistSize, least_by, se3};

/// Stacks from less far back along the path are still in the odometry's own map.
const MIN_LOOP_M: f64 = 80.0;
/// Two stacks overlap enough within this distance.
const OVERLAP_M: f64 = 25.0;
/// Drift is looked for out to this many of its standard deviations, which are rough, and this far at least.
const GATE_SIGMAS: f64 = 10.0;
const MIN_GATE: TwistSize = TwistSize { linear: 2.0, angular: 0.05 };
const MAX_GATE_M: f64 = 120.0;
/// The nearest earlier stacks that are looked at from above.
const SEARCHED_STACKS: usize = 8;
/// A loop that is off by less than this many metres and radians, which is its own noise, has nothing to correct.
const CLOSED: TwistSize = TwistSize { linear: 0.05, angular: 1.5e-3 };

/// Returns whether the graph has changed. `stack` is its last node.
pub fn close(graph: &mut Graph, store: &dyn StackStore, stack: &Stack) -> Result<bool> {
    let nodes = &graph.nodes;
    let newest = graph.nodes.len() - 1;
    let guess = nodes[newest].pose;
    let gate = gate(graph);
    let old = nodes.partition_point(|node| node.travelled_m < nodes[newest].travelled_m - MIN_LOOP_M);
    let distance_m =
        |index: usize, pose: &Pose| (nodes[index].pose.translation.vector - pose.translation.vector).norm();
    let near: Vec<usize> = (0..old)
        .filter(|index| distance_m(*index, &guess) < OVERLAP_M + gate.linear)
        .k_smallest_by(SEARCHED_STACKS, |a, b| distance_m(*a, &guess).total_cmp(&distance_m(*b, &guess)))
        .collect();
    if near.is_empty() {
        return Ok(false);
    }
    let query = Query::of(&stack.points);
    let verify = |pose: &Pose| -> Result<Option<(usize, Registration)>> {
        let nearest = least_by(near.iter().copied(), |index| distance_m(*index, pose));
        let Some(nearest) = nearest.filter(|nearest| distance_m(*nearest, pose) < OVERLAP_M) else { return Ok(None) };
        let mut surfaces = Surfaces::default();
        for (index, node) in nodes[..old].iter().enumerate().take(nearest + 2).skip(nearest.saturating_sub(1)) {
            surfaces.add(&store.get(index)?, &node.pose);
        }
        let fix = query.register(&surfaces, pose, 1.0);
        Ok((fix.is_recognised() && gate.bounds(&se3::between(&guess, &fix.pose))).then_some((nearest, fix)))
    };
    let mut found = verify(&guess)?;
    if found.is_none() && gate.linear > MIN_GATE.linear * 1.5 {
        let seen = near.iter().map(|index| graph.points(*index, store)).collect::<Result<Vec<_>>>()?;
        let earlier = overhead::columns(seen.iter().flatten().map(|point| point.position));
        let own = overhead::columns(stack.points.iter().map(|point| point.position));
        let admits = |heading: f64| (heading - se3::yaw(&guess.rotation)).cos() > (gate.angular + 0.03).min(3.0).cos();
        let best = overhead::search(&own, &earlier, &guess.translation.vector.xy(), admits).into_iter().next();
        found = best.map(|candidate| verify(&candidate.pose)).transpose()?.flatten();
    }
    let is_open = |(_, fix): &(usize, Registration)| !CLOSED.bounds(&se3::between(&guess, &fix.pose));
    let Some((earlier, fix)) = found.filter(is_open) else { return Ok(false) };
    let measured = nodes[earlier].pose.inv_mul(&fix.pose);
    graph.loops.push(Edge { nodes: [earlier, newest], measured, information: fix.information });
    graph.solve(Loops::Closed);
    Ok(true)
}

/// How far the newest node may have drifted since the last loop.
fn gate(graph: &Graph) -> TwistSize {
    let since = &graph.nodes[graph.loops.last().map_or(0, |edge| edge.nodes[1])..];
    let newest = &since[since.len() - 1];
    let shift: f64 = since
        .iter()
        .map(|node| node.sigma.linear.powi(2) + (node.sigma.angular * (node.origin - newest.origin).norm()).powi(2))
        .sum();
    let turn: f64 = since.iter().map(|node| node.sigma.angular.powi(2)).sum();
    TwistSize {
        linear: (MIN_GATE.linear + GATE_SIGMAS * shift.sqrt()).min(MAX_GATE_M),
        angular: MIN_GATE.angular + GATE_SIGMAS * turn.sqrt(),
    }
}
