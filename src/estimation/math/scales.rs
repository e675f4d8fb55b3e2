//! The few scales that every stage shares.

/// Running means forget in about this long.
pub const MEMORY_S: f64 = 1.0;
/// Two sweeps or frames with a longer pause between them are not compared.
pub const MAX_PAUSE_S: f64 = 0.6;
/// Noise does not reach beyond this many standard deviations.
pub const CERTAIN_SIGMAS: f64 = 4.0;
