//! The ROS messages of wheels and GNSS receivers. `None` is a message that ends too soon.

use super::messages::stamped;
use super::topic::RosMessage;
use crate::drivers::stated_fix::StatedFix;
use crate::estimation::math::{Time, Vec3};
use crate::estimation::measurement::GnssFix;

pub const TWIST_TYPES: [&str; 3] = ["Odometry", "TwistStamped", "TwistWithCovarianceStamped"];
pub const FIX_TYPE: &str = "NavSatFix";
/// `NavSatStatus` has -2 for a status that the driver never set, which says nothing against the fix.
const STATUS_NO_FIX: i8 = -1;
const COVARIANCE_UNKNOWN: u8 = 0;

/// What any of `TWIST_TYPES` says.
pub struct StampedTwist {
    pub time: Time,
    /// The frame that moves, and that `velocity` is given in.
    pub frame: String,
    pub velocity: Vec3,
    /// Only an `Odometry` has one.
    pub position: Option<Vec3>,
}

pub fn twist(message: &RosMessage) -> Option<StampedTwist> {
    let (mut cursor, header) = stamped(message)?;
    let mut frame = header.frame;
    let mut position = None;
    if message.topic.kind == "Odometry" {
        frame = cursor.frame()?;
        position = Some(cursor.floats::<3>()?.into());
        let _orientation_and_covariance = cursor.floats::<40>()?;
    }
    let [x, y, z, ..] = cursor.floats::<6>()?;
    Some(StampedTwist { time: header.stamp, frame, velocity: Vec3::new(x, y, z), position })
}

/// A `NavSatFix`. It holds `None` while the receiver has no fix.
pub fn fix(message: &RosMessage) -> Option<Option<GnssFix>> {
    let (mut cursor, header) = stamped(message)?;
    let status = cursor.byte()?.cast_signed();
    let _service = cursor.short()?;
    let [latitude, longitude, altitude] = cursor.floats()?;
    let [east, _, _, _, north, _, _, _, up] = cursor.floats()?;
    let is_known = cursor.byte()? != COVARIANCE_UNKNOWN;
    let stated = StatedFix {
        latitude_longitude: [latitude, longitude],
        height_m: Some(altitude),
        sigma_m: is_known.then(|| east.midpoint(north).sqrt()),
        vertical_sigma_m: is_known.then(|| up.sqrt()),
    };
    Some(stated.at(header.stamp).filter(|_| status != STATUS_NO_FIX))
}
