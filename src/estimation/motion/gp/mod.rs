//! The trajectory as a Gaussian process on SE(3) (Tang 2018, ch. 2 and 5).
//!
//! Between two knots the local twist `ξ(t) = log(T_k⁻¹ T(t))` is driven by white noise on its second derivative
//! (acceleration) or its third (jerk). Knots always hold an acceleration; under the first prior it stays zero.

mod adaptive_qc;
mod coupling;
mod interval;
mod knot;
mod prior;
mod window;

pub use adaptive_qc::AdaptiveQc;
pub use prior::Prior;
pub use window::SlidingWindow;
