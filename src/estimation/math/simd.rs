//! The instruction set, chosen at run time.
//!
//! Every kernel works on 16 lanes with plain adds and multiplies, never fused, so all levels give the same bits.

use fearless_simd::Level;

pub const LANES: usize = 16;

/// The widest instruction set of this processor.
pub fn best() -> Level {
    Level::new()
}

/// One lane at a time: the reference for tests and benchmarks.
#[cfg(any(test, feature = "internals"))]
pub fn scalar() -> Level {
    Level::fallback()
}

#[cfg(target_arch = "aarch64")]
#[cfg(test)]
mod tests {
    use std::any::{Any, TypeId};

    use fearless_simd::{Fallback, Neon, dispatch};

    use super::*;

    /// Otherwise the tests that hold the best level to the scalar one would compare a path with itself.
    #[test]
    fn the_best_level_runs_neon_and_the_scalar_one_does_not() {
        assert_eq!(dispatch!(best(), simd => simd.type_id()), TypeId::of::<Neon>());
        assert_eq!(dispatch!(scalar(), simd => simd.type_id()), TypeId::of::<Fallback>());
    }
}
