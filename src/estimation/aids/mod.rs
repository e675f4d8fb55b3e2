//! Wheels and GNSS.

mod judged;

pub use judged::{FixVerdict, JudgedFix};
