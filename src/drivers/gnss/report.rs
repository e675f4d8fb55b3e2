//! What one message of a receiver says, whichever protocol it came in.

use crate::estimation::math::Time;
use crate::estimation::measurement::{GnssFix, Height};

pub const DAY_NS: i64 = 86_400_000_000_000;
/// Receivers round their errors, some down to zero.
const LEAST_SIGMA_M: f64 = 0.005;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Report {
    /// Of the epoch, since midnight UTC. A receiver that has seen no satellite yet may not know it.
    pub time_of_day_ns: Option<i64>,
    pub content: Content,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Content {
    Rmc(Solution),
    Gga(Solution),
    /// `None` if its fields are empty.
    Gst(Option<Sigmas>),
    NavPvt(Solution),
    /// NAV-PVT's place with two more digits. `None` if it is marked as invalid.
    NavHpposllh(Option<Place>),
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Solution {
    pub kind: FixKind,
    pub satellites: Option<u8>,
    /// `None` unless the kind is a fix.
    pub place: Option<Place>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Place {
    pub latitude_longitude: [f64; 2],
    /// Above the ellipsoid.
    pub height_m: Option<f64>,
    pub sigmas: Sigmas,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Sigmas {
    /// Along each level axis.
    pub level_m: f64,
    pub vertical_m: f64,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum FixKind {
    None,
    TimeOnly,
    /// From the receiver's own IMU or wheels alone, which is no news of where it is.
    DeadReckoning,
    /// At an assumed height.
    TwoDimensional,
    Single,
    Differential,
    RtkFloat,
    RtkFixed,
    /// A line of `gnss.csv` does not say.
    Unstated,
}

impl FixKind {
    pub const ALL: [Self; 9] = [
        Self::None,
        Self::TimeOnly,
        Self::DeadReckoning,
        Self::TwoDimensional,
        Self::Single,
        Self::Differential,
        Self::RtkFloat,
        Self::RtkFixed,
        Self::Unstated,
    ];

    pub fn name(self) -> &'static str {
        match self {
            Self::None => "none",
            Self::TimeOnly => "time-only",
            Self::DeadReckoning => "dead-reckoning",
            Self::TwoDimensional => "2d",
            Self::Single => "single",
            Self::Differential => "differential",
            Self::RtkFloat => "rtk-float",
            Self::RtkFixed => "rtk-fixed",
            Self::Unstated => "unstated",
        }
    }

    pub fn is_a_fix(self) -> bool {
        !matches!(self, Self::None | Self::TimeOnly | Self::DeadReckoning)
    }
}

impl Sigmas {
    /// `radial_m` is the root of the summed variances along both level axes.
    pub fn of_radial(radial_m: f64, vertical_m: f64) -> Self {
        Self { level_m: radial_m / std::f64::consts::SQRT_2, vertical_m }
    }
}

impl Place {
    pub fn fix_at(&self, time: Time) -> GnssFix {
        let Sigmas { level_m, vertical_m } = self.sigmas;
        GnssFix {
            time,
            latitude_longitude: self.latitude_longitude,
            sigma_m: level_m.max(LEAST_SIGMA_M),
            height: self.height_m.map(|metres| Height { metres, sigma_m: vertical_m.max(LEAST_SIGMA_M) }),
        }
    }
}
