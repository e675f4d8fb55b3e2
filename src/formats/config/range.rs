//! Checks that every table of the config shares.

use std::ops::RangeInclusive;

use super::mount::Mount;

pub(super) fn check_mount(sensor: &str, mount: &Mount) -> Result<(), String> {
    within(&format!("{sensor}.mount.xyz (metres)"), &mount.xyz, -100.0..=100.0)?;
    within(&format!("{sensor}.mount.rpy_deg"), &mount.rpy_deg, -360.0..=360.0)
}

pub(super) fn within(key: &str, values: &[f64], range: RangeInclusive<f64>) -> Result<(), String> {
    match values.iter().find(|value| !range.contains(value)) {
        Some(value) => {
            Err(format!("{key}: {value} is out of range. Give a value from {} to {}", range.start(), range.end()))
        }
        None => Ok(()),
    }
}
