//! The trajectory as a Gaussian process on SE(3) (Tang 2018, ch. 2 and 5).
//!
//! Between two knots the local twist `ξ(t) = log(T_k⁻¹ T(t))` is driven by white noise on its second derivative
//! (acceleration) or its third (jerk). Knots always hold an acceleration; under the first prior it stays zero.

mod agitation;
mod interval;
mod prior;
mod window;

pub use agitation::Agitation;
pub use window::Window;

use nalgebra::{SMatrix, SVector};

/// A knot's pose, velocity and acceleration.
const KNOT: usize = 18;
type KnotVector = SVector<f64, KNOT>;
type KnotMatrix = SMatrix<f64, KNOT, KNOT>;
