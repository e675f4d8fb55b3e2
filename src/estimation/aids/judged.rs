//! What the odometry has made of a fix, for the mapper and the report.

use crate::estimation::math::Vec3;
use crate::estimation::measurement::GnssFix;

#[derive(Clone, Copy, Debug)]
pub struct JudgedFix {
    pub fix: GnssFix,
    /// Where the odometry has the antenna when the fix was really taken, relative to the refined pose that carries it.
    pub antenna_m: Vec3,
    pub verdict: FixVerdict,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum FixVerdict {
    /// It came while the heading was being found, so there was nothing to check it against.
    Unchecked,
    Used,
    Rejected,
}
