//! A chain of poses with a few edges across it, relaxed by Gauss-Newton.

use nalgebra::Matrix3x6;

use super::se3::{self, Pose, Twist};
use super::tridiagonal::Tridiagonal;
use super::types::{Mat6, Vec3};

const GAUSS_NEWTON_STEPS: usize = 6;
const MAX_GRADIENT_STEPS: usize = 300;

#[derive(Clone)]
pub struct Edge {
    /// The earlier first.
    pub nodes: [usize; 2],
    /// The later pose in the earlier one's frame.
    pub measured: Pose,
    pub information: Mat6,
}

/// Where one pose has been measured to be.
pub struct Anchor {
    pub node: usize,
    pub measured: Pose,
    pub information: Mat6,
}

/// Three whitened errors, with their derivatives by one pose and perhaps by the next.
pub struct Rows {
    pub node: usize,
    pub error: Vec3,
    pub by_node: Matrix3x6<f64>,
    pub by_next: Option<Matrix3x6<f64>>,
}

/// The normal equations of one step.
pub struct Equations {
    chain: Tridiagonal<6>,
    couplings: Vec<([usize; 2], Mat6)>,
}

impl Edge {
    /// The square of its whitened error.
    pub fn cost(&self, poses: &[Pose]) -> f64 {
        let [earlier, later] = self.nodes;
        let error = se3::between(&self.measured, &poses[earlier].inv_mul(&poses[later]));
        error.dot(&(self.information * error))
    }
}

/// The edges must link each pose to the next. With no anchors, the first pose stays.
pub fn relax(poses: &mut [Pose], edges: &[Edge], anchors: &[Anchor]) {
    for _ in 0..GAUSS_NEWTON_STEPS {
        let mut equations = Equations::of(poses, edges);
        let chain = &mut equations.chain;
        for Anchor { node, measured, information } in anchors {
            chain.diagonal[*node] += information;
            chain.gradient[*node] += information * se3::between(measured, &poses[*node]);
        }
        chain.diagonal[0] += Mat6::identity() * if anchors.is_empty() { 1e12 } else { 1e-6 };
        if equations.step(poses).is_none_or(|largest| largest < 1e-4) {
            return;
        }
    }
}

impl Equations {
    pub fn of<'a>(poses: &[Pose], edges: impl IntoIterator<Item = &'a Edge>) -> Self {
        let mut chain = Tridiagonal::zeros(poses.len());
        let mut couplings = Vec::new();
        for Edge { nodes: [earlier, later], measured, information } in edges {
            let (error, by_earlier, by_later) = se3::relative_error(&poses[*earlier], &poses[*later], measured);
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
        Self { chain, couplings }
    }

    pub fn add(&mut self, &Rows { node, error, by_node, by_next }: &Rows) {
        self.chain.diagonal[node] += by_node.transpose() * by_node;
        self.chain.gradient[node] += by_node.transpose() * error;
        if let Some(by_next) = by_next {
            self.chain.diagonal[node + 1] += by_next.transpose() * by_next;
            self.chain.gradient[node + 1] += by_next.transpose() * error;
            self.chain.upper[node] += by_node.transpose() * by_next;
        }
    }

    /// Moves the poses, and returns the largest part of any move. `None` if the equations leave a direction open.
    pub fn step(&self, poses: &mut [Pose]) -> Option<f64> {
        let steps = conjugate_gradients(&self.chain, &self.couplings)?;
        poses.iter_mut().zip(&steps).for_each(|(pose, step)| *pose = se3::plus(pose, step));
        Some(steps.iter().fold(0.0, |largest, step| step.amax().max(largest)))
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
    let mut solution = vec![Twist::zeros(); chain.gradient.len()];
    let mut residual = chain.gradient.iter().map(|part| -part).collect::<Vec<_>>();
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

#[cfg(test)]
mod tests {
    use super::*;
    use crate::estimation::math::checks::{assert_jacobian, twists};

    #[test]
    fn an_edge_has_the_right_jacobians() {
        for twist in twists(1.0) {
            let earlier = se3::exp(&twist);
            let later = se3::exp(&(twist.yzx().push(0.3).push(-0.2).push(0.1)));
            let measured = Pose::translation(1.0, 0.0, 0.0);
            let (_, by_earlier, by_later) = se3::relative_error(&earlier, &later, &measured);
            assert_jacobian(&by_earlier, |step| se3::relative_error(&se3::plus(&earlier, step), &later, &measured).0);
            assert_jacobian(&by_later, |step| se3::relative_error(&earlier, &se3::plus(&later, step), &measured).0);
        }
    }

    #[test]
    fn a_loop_takes_a_steady_drift_out_of_a_circle() {
        let step = Twist::new(5.0, 0.0, 0.0, 0.0, 0.0, std::f64::consts::TAU / 60.0);
        let drifting = se3::exp(&(step + Twist::new(0.0, 0.0, 0.02, 0.0, 0.0, 1e-3)));
        let mut poses: Vec<Pose> =
            std::iter::successors(Some(Pose::identity()), |pose| Some(pose * drifting)).take(61).collect();
        let mut edges: Vec<Edge> = (0..60)
            .map(|at| Edge { nodes: [at, at + 1], measured: drifting, information: se3::isotropic(1e3, 1e6) })
            .collect();
        edges.push(Edge { nodes: [0, 60], measured: Pose::identity(), information: Mat6::identity() * 1e8 });
        let worst = |poses: &[Pose]| {
            (0..61)
                .map(|at| se3::linear(&se3::between(&poses[at], &se3::exp(&(step * at as f64)))).norm())
                .fold(0.0, f64::max)
        };
        let before = worst(&poses);
        relax(&mut poses, &edges, &[]);
        assert!(before > 2.0 && worst(&poses) < 0.25 * before, "{before} {}", worst(&poses));
    }
}
