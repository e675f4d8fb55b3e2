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
