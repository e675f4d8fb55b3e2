//! The order in which a live run's estimator took its events. With it, a replay reproduces the run bit for bit.

use std::fmt;
use std::path::PathBuf;

use crate::error::{Error, Result};
use crate::estimation::math::Time;
use crate::estimation::measurement::SensorId;
use crate::formats::text::Lines;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Entry {
    /// The reading of this sensor with this time.
    Measured { sensor: SensorId, time: Time },
    /// The job with this number.
    Finished(u64),
    /// A pose was published for this time, from the estimate after this many of the other entries. Its `t_ns` was
    /// `wall_lead_ns` later, which is zero unless the host's clock had been set during the run.
    Tick { time: Time, events: u64, wall_lead_ns: i64 },
}

impl fmt::Display for Entry {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::Measured { sensor, time } => write!(f, "{sensor} {}", time.0),
            Self::Finished(id) => write!(f, "j {id}"),
            Self::Tick { time, events, wall_lead_ns: 0 } => write!(f, "t {} {events}", time.0),
            Self::Tick { time, events, wall_lead_ns } => write!(f, "t {} {events} {wall_lead_ns}", time.0),
        }
    }
}

impl Entry {
    pub fn parse(line: &str) -> Option<Self> {
        let time = |word: &str| word.parse().ok().map(Time);
        let tick = |stamp: &str, events: &str, wall_lead_ns: i64| {
            Some(Self::Tick { time: time(stamp)?, events: events.parse().ok()?, wall_lead_ns })
        };
        match line.split(' ').collect::<Vec<_>>()[..] {
            ["j", id] => id.parse().ok().map(Self::Finished),
            ["t", stamp, events] => tick(stamp, events, 0),
            ["t", stamp, events, lead] => tick(stamp, events, lead.parse().ok()?),
            [sensor, stamp] => Some(Self::Measured { sensor: sensor_of(sensor)?, time: time(stamp)? }),
            _ => None,
        }
    }
}

/// Version 1 of the log has a letter in place of the id.
fn sensor_of(word: &str) -> Option<SensorId> {
    match word {
        "l" => Some(SensorId::LIDAR),
        "i" => Some(SensorId::IMU),
        "c" => Some(SensorId::CAMERA),
        id => id.parse().ok(),
    }
}

/// The entries of files that continue each other. `None` stands for a line that is no entry.
pub fn read_journal(paths: Vec<PathBuf>) -> impl Iterator<Item = Result<Option<Entry>>> + Send {
    paths.into_iter().flat_map(|path| {
        let (lines, failure) = match Lines::open(&path) {
            Ok(lines) => (Some(lines), None),
            Err(cause) => (None, Some(Err(Error::unreadable(&path, cause)))),
        };
        let whole = lines.into_iter().flatten().map_while(Result::ok).filter(|line| line.ended);
        whole.map(|line| Ok(Entry::parse(&line.text))).chain(failure)
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_tick_names_the_wall_clock_only_once_that_has_been_set() {
        for (line, wall_lead_ns) in [("t 7 3", 0), ("t 7 3 -500", -500)] {
            let tick = Entry::Tick { time: Time(7), events: 3, wall_lead_ns };
            assert_eq!((Entry::parse(line), tick.to_string()), (Some(tick), line.into()));
        }
    }
}
