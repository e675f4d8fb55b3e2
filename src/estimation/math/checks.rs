//! What the tests share: the one check of analytic Jacobians, and seeded random input.

use nalgebra::{SMatrix, SVector};
use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};

use super::se3::Twist;

/// Fails unless `analytic` is the derivative of `function` at zero.
#[track_caller]
pub fn assert_jacobian<const R: usize, const C: usize>(
    analytic: &SMatrix<f64, R, C>,
    function: impl Fn(&SVector<f64, C>) -> SVector<f64, R>,
) {
    assert_jacobian_within(1e-5, analytic, function);
}

/// The same for a first-order model, with `tolerance` relative to the Jacobian's largest entry.
#[track_caller]
pub fn assert_jacobian_within<const R: usize, const C: usize>(
    tolerance: f64,
    analytic: &SMatrix<f64, R, C>,
    function: impl Fn(&SVector<f64, C>) -> SVector<f64, R>,
) {
    const STEP: f64 = 1e-5;
    let mut numeric = SMatrix::<f64, R, C>::zeros();
    for column in 0..C {
        let step = SVector::<f64, C>::from_fn(|row, _| if row == column { STEP } else { 0.0 });
        numeric.set_column(column, &((function(&step) - function(&-step)) / (2.0 * STEP)));
    }
    let error = (analytic - numeric).amax();
    assert!(error <= tolerance * numeric.amax().max(1.0), "off by {error}: {analytic:.5} against {numeric:.5}");
}

pub fn rng(seed: u64) -> Xoshiro256PlusPlus {
    Xoshiro256PlusPlus::seed_from_u64(seed)
}

/// Twists from tiny up to `size` in each component.
pub fn twists(size: f64) -> impl Iterator<Item = Twist> {
    let mut rng = rng(1);
    [0.0, 1e-7, 1e-3, 0.02, 0.3, 0.6, 0.9, 0.9]
        .into_iter()
        .map(move |scale| Twist::from_fn(|_, _| rng.random_range(-size..size) * scale))
}

/// Property tests run on a fixed seed and write no files.
pub fn seeded() -> proptest::test_runner::Config {
    proptest::test_runner::Config {
        rng_seed: proptest::test_runner::RngSeed::Fixed(1),
        failure_persistence: None,
        ..Default::default()
    }
}
