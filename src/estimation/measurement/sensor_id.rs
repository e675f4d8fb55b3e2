//! What tells a rig's sensors apart. An id is written `imu` for the first of a kind, and `lidars.rear` for another.

use std::collections::BTreeSet;
use std::fmt::{self, Display};
use std::str::FromStr;

use arrayvec::ArrayString;
use serde::{Deserialize, Deserializer, Serialize, Serializer};

const MAX_NAME_BYTES: usize = 32;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum SensorKind {
    Lidar,
    Imu,
    Camera,
    Wheel,
    Gnss,
}

impl SensorKind {
    pub const ALL: [Self; 5] = [Self::Lidar, Self::Imu, Self::Camera, Self::Wheel, Self::Gnss];

    /// In configs, flags and JSON.
    pub fn key(self) -> &'static str {
        match self {
            Self::Lidar => "lidar",
            Self::Imu => "imu",
            Self::Camera => "camera",
            Self::Wheel => "wheel",
            Self::Gnss => "gnss",
        }
    }

    /// An aid helps where it can. Nothing is tracked by it alone, and a pose is none the worse for its silence.
    pub fn is_aid(self) -> bool {
        matches!(self, Self::Wheel | Self::Gnss)
    }
}

/// Ids sort by kind, and the first sensor of a kind comes before those with names.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct SensorId {
    pub kind: SensorKind,
    /// Empty for the first sensor of its kind.
    name: ArrayString<MAX_NAME_BYTES>,
}

impl SensorId {
    pub const LIDAR: Self = Self::first(SensorKind::Lidar);
    pub const IMU: Self = Self::first(SensorKind::Imu);
    pub const CAMERA: Self = Self::first(SensorKind::Camera);
    pub const WHEEL: Self = Self::first(SensorKind::Wheel);
    pub const GNSS: Self = Self::first(SensorKind::Gnss);

    pub const fn first(kind: SensorKind) -> Self {
        Self { kind, name: ArrayString::new_const() }
    }

    /// `None` unless it is a further sensor of its kind.
    pub fn name(&self) -> Option<&str> {
        Some(self.name.as_str()).filter(|name| !name.is_empty())
    }

    /// `None` unless the name is up to 32 letters, digits, `-` and `_`.
    pub fn lidar_named(name: &str) -> Option<Self> {
        format!("lidars.{name}").parse().ok()
    }

    /// `ids` and the first of each kind, in order. Programs expect those in a report even if the rig lacks them.
    pub fn reported(ids: impl IntoIterator<Item = Self>) -> BTreeSet<Self> {
        SensorKind::ALL.map(Self::first).into_iter().chain(ids).collect()
    }

    /// For a sentence.
    pub fn noun(self) -> String {
        match (self.kind, self.name()) {
            (SensorKind::Imu, None) => "IMU".into(),
            (SensorKind::Wheel, None) => "wheel encoder".into(),
            (SensorKind::Gnss, None) => "GNSS receiver".into(),
            _ => self.to_string(),
        }
    }
}

impl Display for SensorId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.name.is_empty() {
            f.write_str(self.kind.key())
        } else {
            write!(f, "{}s.{}", self.kind.key(), self.name)
        }
    }
}

impl FromStr for SensorId {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        // An id stands unquoted in logs, file names and metrics.
        let is_plain = |name: &&str| {
            !name.is_empty() && name.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_".contains(&byte))
        };
        let of_kind = |kind: SensorKind| match text.strip_prefix(kind.key())? {
            "" => Some(Self::first(kind)),
            rest => Some(Self { kind, name: rest.strip_prefix("s.").filter(is_plain)?.parse().ok()? }),
        };
        SensorKind::ALL.into_iter().find_map(of_kind).ok_or_else(|| format!("{text:.60} is not a sensor's id"))
    }
}

impl Serialize for SensorId {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

impl<'de> Deserialize<'de> for SensorId {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        String::deserialize(deserializer)?.parse().map_err(serde::de::Error::custom)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ids_read_back_and_sort_by_kind() {
        let ids = SensorId::reported(["imus.mast", "lidars.rear-2"].map(|text| text.parse().unwrap()));
        let texts: Vec<String> = ids.iter().map(SensorId::to_string).collect();
        assert_eq!(texts, ["lidar", "lidars.rear-2", "imu", "imus.mast", "camera", "wheel", "gnss"]);
    }

    #[test]
    fn a_name_that_could_break_a_log_or_a_path_is_refused() {
        for text in ["radar", "lidars", "lidars.", "lidars.a b", "lidars.../x", &format!("lidars.{}", "x".repeat(33))] {
            assert!(text.parse::<SensorId>().is_err(), "{text}");
        }
    }
}
