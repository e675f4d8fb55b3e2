//! The ROS messages of wheels and GNSS receivers. `None` is a message that ends too soon.

use super::messages::stamped;
use super::topic::{RosMessage, Topic};
use crate::drivers::stated_fix::StatedFix;
use crate::estimation::math::{Time, Vec3};
use crate::estimation::measurement::{GnssFix, Measurement, WheelSpeed};

pub const TWIST_TYPES: [&str; 3] = ["Odometry", "TwistStamped", "TwistWithCovarianceStamped"];
pub const FIX_TYPE: &str = "NavSatFix";
/// `NavSatStatus` has -2 for a status that the driver never set, which says nothing against the fix.
const STATUS_NO_FIX: i8 = -1;
const COVARIANCE_UNKNOWN: u8 = 0;
/// An odometry that has come this far with no speed leaves its twist unfilled.
const MOVED_M: f64 = 0.05;

/// Takes the measurements out of one topic's messages.
#[derive(Default)]
pub struct AidUnpacker {
    twists: Twists,
}

/// What an `Odometry` topic has shown of its twists. A zero that was never filled in must not pass for standing still.
#[derive(Clone, Copy, Default)]
enum Twists {
    #[default]
    Unseen,
    Zero {
        since: Vec3,
    },
    Unfilled,
    Filled,
}

impl AidUnpacker {
    /// It holds `None` where the sensor had nothing to say.
    pub fn unpack(&mut self, message: &RosMessage) -> Option<Option<Measurement>> {
        if message.topic.kind == FIX_TYPE {
            fix(message).map(|fix| fix.map(Measurement::Fix))
        } else {
            twist(message).map(|twist| self.speed(twist).map(Measurement::Wheel))
        }
    }

    fn speed(&mut self, StampedTwist { time, velocity, position, .. }: StampedTwist) -> Option<WheelSpeed> {
        self.twists = match (self.twists, position) {
            _ if velocity.x != 0.0 => Twists::Filled,
            (Twists::Unseen, Some(since)) => Twists::Zero { since },
            (Twists::Zero { since }, Some(position)) if (position - since).norm() > MOVED_M => Twists::Unfilled,
            (twists, _) => twists,
        };
        (!matches!(self.twists, Twists::Unfilled)).then_some(WheelSpeed { time, speed: velocity.x })
    }

    /// Why the topic is of no use, if that is so.
    pub fn remark(&self, topic: &Topic) -> Option<String> {
        matches!(self.twists, Twists::Unfilled).then(|| {
            format!(
                "{topic} moves while its twist stays zero, so it gives no speed. \
                 Have its driver fill the twist, or name another with wheel.topic"
            )
        })
    }
}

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
