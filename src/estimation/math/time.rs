//! Instants as integer nanoseconds.

use std::fmt;

/// A measurement this far before the last one means that the clock was set back. A nearer one is out of order.
pub const CLOCK_STEP_S: f64 = 1.0;

/// An instant on the daemon's steady clock (or a recording's), in nanoseconds since the Unix epoch.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Time(pub i64);

impl Time {
    /// Seconds from `earlier` to this instant.
    pub fn since(self, earlier: Time) -> f64 {
        self.0.saturating_sub(earlier.0) as f64 * 1e-9
    }

    pub fn plus(self, seconds: f64) -> Time {
        Time(self.0.saturating_add((seconds * 1e9).round() as i64))
    }

    /// Reads decimal seconds without the rounding that an `f64` would put on an epoch time.
    pub fn parse_seconds(text: &str) -> Option<Time> {
        Self::parse(text, 1_000_000_000)
    }

    /// The same in a unit of this many nanoseconds.
    pub fn parse(text: &str, unit_ns: i64) -> Option<Time> {
        let approximate_ns = Some(text.parse::<f64>().ok()? * unit_ns as f64).filter(|ns| ns.abs() < 9e18)?;
        let (whole, fraction) = text.split_once('.').unwrap_or((text, "0"));
        let exact = whole.parse::<u64>().ok().filter(|_| fraction.bytes().all(|digit| digit.is_ascii_digit()));
        Some(Time(match (exact, format!("0.{fraction}").parse::<f64>()) {
            (Some(whole), Ok(fraction)) => whole as i64 * unit_ns + (fraction * unit_ns as f64).round() as i64,
            _ => approximate_ns.round() as i64,
        }))
    }
}

/// Decimal seconds, exact to the nanosecond.
impl fmt::Display for Time {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let sign = if self.0 < 0 { "-" } else { "" };
        let ns = self.0.unsigned_abs();
        write!(f, "{sign}{}.{:09}", ns / 1_000_000_000, ns % 1_000_000_000)
    }
}

/// A stretch of time, ends included.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Span {
    pub start: Time,
    pub end: Time,
}

impl Span {
    pub fn seconds(self) -> f64 {
        self.end.since(self.start)
    }

    /// The instant `fraction` of the way through.
    pub fn at(self, fraction: f64) -> Time {
        self.start.plus(self.seconds() * fraction)
    }

    pub fn middle(self) -> Time {
        self.at(0.5)
    }

    pub fn shifted(self, seconds: f64) -> Self {
        Self { start: self.start.plus(seconds), end: self.end.plus(seconds) }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn epoch_seconds_survive_text_exactly() {
        let time = Time(1_699_999_180_123_456_789);
        assert_eq!(Time::parse_seconds(&time.to_string()), Some(time));
        assert_eq!(Time::parse_seconds("1.5e-1"), Some(Time(150_000_000)));
        assert_eq!(Time::parse_seconds("-0.25").map(|t| t.to_string()).as_deref(), Some("-0.250000000"));
        assert_eq!(Time::parse_seconds("NaN"), None);
        assert_eq!(Time::parse_seconds("1699999180123456789"), None);
    }
}
