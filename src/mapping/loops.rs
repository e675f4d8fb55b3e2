//! Closes loops: recognises the newest stack among earlier ones, verifies the match, and solves the graph.

use itertools::Itertools;

use super::graph::Graph;
use super::overhead;
use super::register::{Fix, Query, Surfaces};
use super::spool::Spool;
use super::stack::Stack;
use crate::error::Result;
use crate::math::pose_graph::Edge;
use crate::math::{Pose, se3};

/// Stacks from less far back along the path are still in the odometry's own map.
const MIN_LOOP_M: f64 = 80.0;
/// Two stacks overlap enough within this distance.
const OVERLAP_M: f64 = 25.0;
/// Drift is looked for out to this many of its standard deviations, which are rough, and this far at least.
const GATE_SIGMAS: f64 = 10.0;
const MIN_GATE: (f64, f64) = (2.0, 0.05);
const MAX_GATE_M: f64 = 120.0;
/// The nearest earlier stacks that are looked at from above.
const SEARCHED_STACKS: usize = 8;
/// A loop that is off by less than this many metres and radians, which is its own noise, has nothing to correct.
const CLOSED: (f64, f64) = (0.05, 1.5e-3);

/// Returns whether the graph has changed. `stack` is its last node.
pub fn close(graph: &mut Graph, spool: &Spool, stack: &Stack) -> Result<bool> {
    let nodes = &graph.nodes;
    let newest = graph.nodes.len() - 1;
    let guess = nodes[newest].pose;
    let (gate_m, gate_rad) = gate(graph);
    let old = nodes.partition_point(|node| node.travelled_m < nodes[newest].travelled_m - MIN_LOOP_M);
    let distance_m =
        |index: usize, pose: &Pose| (nodes[index].pose.translation.vector - pose.translation.vector).norm();
    let near: Vec<usize> = (0..old)
        .filter(|index| distance_m(*index, &guess) < OVERLAP_M + gate_m)
        .k_smallest_by(SEARCHED_STACKS, |a, b| distance_m(*a, &guess).total_cmp(&distance_m(*b, &guess)))
        .collect();
    if near.is_empty() {
        return Ok(false);
    }
    let query = Query::of(&stack.points);
    let verify = |pose: &Pose| -> Result<Option<(usize, Fix)>> {
        let nearest = near.iter().copied().min_by(|a, b| distance_m(*a, pose).total_cmp(&distance_m(*b, pose)));
        let Some(nearest) = nearest.filter(|nearest| distance_m(*nearest, pose) < OVERLAP_M) else { return Ok(None) };
        let mut surfaces = Surfaces::default();
        for node in &nodes[nearest.saturating_sub(1)..(nearest + 2).min(old)] {
            surfaces.add(&spool.get(&node.chunk)?, &node.pose);
        }
        let fix = query.register(&surfaces, pose, 1.0);
        let shift = se3::between(&guess, &fix.pose);
        Ok((fix.is_recognised() && se3::linear(&shift).norm() < gate_m && se3::angular(&shift).norm() < gate_rad)
            .then_some((nearest, fix)))
    };
    let mut found = verify(&guess)?;
    if found.is_none() && gate_m > MIN_GATE.0 * 1.5 {
        let seen = near.iter().map(|index| {
            Ok(spool
                .get(&nodes[*index].chunk)?
                .iter()
                .map(|point| point.moved(&nodes[*index].pose).position)
                .collect::<Vec<_>>())
        });
        let earlier = overhead::columns(seen.collect::<Result<Vec<_>>>()?.into_iter().flatten());
        let own = overhead::columns(stack.points.iter().map(|point| point.position));
        let admits =
            |heading: f64| (heading - guess.rotation.euler_angles().2).cos() > (gate_rad + 0.03).min(3.0).cos();
        let best = overhead::search(&own, &earlier, &guess.translation.vector.xy(), admits).into_iter().next();
        found = best.map(|candidate| verify(&candidate.pose)).transpose()?.flatten();
    }
    let is_open = |(_, fix): &(usize, Fix)| {
        let shift = se3::between(&guess, &fix.pose);
        se3::linear(&shift).norm() > CLOSED.0 || se3::angular(&shift).norm() > CLOSED.1
    };
    let Some((earlier, fix)) = found.filter(is_open) else { return Ok(false) };
    let measured = nodes[earlier].pose.inv_mul(&fix.pose);
    graph.loops.push(Edge { nodes: [earlier, newest], measured, information: fix.information });
    graph.solve(true);
    Ok(true)
}

/// How far the newest node may have drifted since the last loop, in metres and radians.
fn gate(graph: &Graph) -> (f64, f64) {
    let since = &graph.nodes[graph.loops.last().map_or(0, |edge| edge.nodes[1])..];
    let newest = &since[since.len() - 1];
    let shift: f64 = since
        .iter()
        .map(|node| node.sigma.0.powi(2) + (node.sigma.1 * (node.origin - newest.origin).norm()).powi(2))
        .sum();
    let turn: f64 = since.iter().map(|node| node.sigma.1.powi(2)).sum();
    ((MIN_GATE.0 + GATE_SIGMAS * shift.sqrt()).min(MAX_GATE_M), MIN_GATE.1 + GATE_SIGMAS * turn.sqrt())
}
