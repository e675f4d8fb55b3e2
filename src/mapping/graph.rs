//! The pose graph of the stacks: odometry between neighbours, fixes in a prior map, and closed loops.

use super::register::Fix;
use super::spool::Chunk;
use super::stack::Stack;
use crate::math::tridiagonal::Tridiagonal;
use crate::math::{Mat6, Pose, Rotation, Time, Twist, Vec3, se3};

/// The error of odometry against a map from one stack to the next: at rest, and for each metre, in metres and radians.
const SHIFT_SIGMA: (f64, f64) = (0.002, 2e-4);
const TURN_SIGMA: (f64, f64) = (5e-5, 8e-6);
/// How much worse it is with no map, with an open direction, and across a restart.
const MAPLESS: f64 = 10.0;
const DEGRADED: f64 = 100.0;
const RESTARTED: f64 = 3000.0;
const GAUSS_NEWTON_STEPS: usize = 6;
const MAX_GRADIENT_STEPS: usize = 300;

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

pub struct Edge {
    pub nodes: [usize; 2],
    /// The later stack's pose in the earlier one's frame.
    pub measured: Pose,
    pub information: Mat6,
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
        for _ in 0..GAUSS_NEWTON_STEPS {
            let (chain, couplings) = self.equations(if with_loops { &self.loops } else { &[] });
            let Some(steps) = conjugate_gradients(&chain, &couplings) else { return };
            self.nodes.iter_mut().zip(&steps).for_each(|(node, step)| node.pose = se3::plus(&node.pose, step));
            if steps.iter().all(|step| step.amax() < 1e-4) {
                return;
            }
        }
    }

    /// The block-tridiagonal part of the normal equations, and the blocks that loops put outside it.
    fn equations(&self, loops: &[Edge]) -> (Tridiagonal<6>, Vec<([usize; 2], Mat6)>) {
        let (mut chain, mut couplings) = (Tridiagonal::zeros(self.nodes.len()), Vec::new());
        let odometry = self.nodes.array_windows().enumerate().map(|(index, [earlier, later])| Edge {
            nodes: [index, index + 1],
            measured: Pose::from(later.origin - earlier.origin),
            information: se3::isotropic(later.sigma.0.powi(-2), later.sigma.1.powi(-2)),
        });
        for Edge { nodes: [earlier, later], measured, information } in odometry.collect::<Vec<_>>().iter().chain(loops)
        {
            let (error, by_earlier, by_later) =
                se3::relative_error(&self.nodes[*earlier].pose, &self.nodes[*later].pose, measured);
            for (node, jacobian) in [(*earlier, by_earlier), (*later, by_later)] {
                chain.diagonal[node] += jacobian.transpose() * information * jacobian;
                chain.gradient[node] += jacobian.transpose() * information * error;
            }
            let block = by_earlier.transpose() * information * by_later;
            if later - earlier == 1 {
                chain.upper[*earlier] += block
            } else {
                couplings.push(([*earlier, *later], block))
            }
        }
        let fixes = self.nodes.iter().enumerate().filter_map(|(index, node)| Some((index, node, node.fix.as_ref()?)));
        for (index, node, fix) in fixes.clone() {
            chain.diagonal[index] += fix.information;
            chain.gradient[index] += fix.information * se3::between(&fix.pose, &node.pose);
        }
        chain.diagonal[0] += Mat6::identity() * if fixes.count() == 0 { 1e12 } else { 1e-6 };
        (chain, couplings)
    }
}

/// Solves the whole system with its tridiagonal part as the preconditioner, so a step takes linear time.
fn conjugate_gradients(chain: &Tridiagonal<6>, couplings: &[([usize; 2], Mat6)]) -> Option<Vec<Twist>> {
    let dot = |a: &[Twist], b: &[Twist]| a.iter().zip(b).map(|(a, b)| a.dot(b)).sum::<f64>();
    let precondition = |residual: &[Twist]| {
        let gradient = residual.iter().map(|part| -part).collect();
        Tridiagonal { diagonal: chain.diagonal.clone(), upper: chain.upper.clone(), gradient }
            .solve()
            .map(|(solution, _)| solution)
    };
    let (mut solution, mut residual) =
        (vec![Twist::zeros(); chain.gradient.len()], chain.gradient.iter().map(|part| -part).collect::<Vec<_>>());
    let mut direction = precondition(&residual)?;
    let mut size = dot(&residual, &direction);
    for _ in 0..MAX_GRADIENT_STEPS {
        if size < 1e-10 {
            break;
        }
        let mut product: Vec<Twist> = chain.diagonal.iter().zip(&direction).map(|(block, part)| block * part).collect();
        let neighbours = chain.upper.iter().enumerate().map(|(index, block)| ([index, index + 1], *block));
        for ([earlier, later], block) in neighbours.chain(couplings.iter().copied()) {
            product[earlier] += block * direction[later];
            product[later] += block.transpose() * direction[earlier];
        }
        let length = size / dot(&direction, &product);
        solution.iter_mut().zip(&direction).for_each(|(sum, part)| *sum += part * length);
        residual.iter_mut().zip(&product).for_each(|(rest, part)| *rest -= part * length);
        let preconditioned = precondition(&residual)?;
        let before = std::mem::replace(&mut size, dot(&residual, &preconditioned));
        direction
            .iter_mut()
            .zip(preconditioned)
            .for_each(|(direction, part)| *direction = part + *direction * (size / before));
    }
    solution.iter().all(|step| step.iter().all(|value| value.is_finite())).then_some(solution)
}
