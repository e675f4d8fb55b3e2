//! The order in which a live run's estimator took its events. With it, a replay reproduces the run bit for bit.

use std::fmt;
use std::path::PathBuf;

use crate::config::Sensor;
use crate::error::{Error, Result};
use crate::math::Time;
use crate::text::Lines;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Entry {
    /// The measurement of this sensor with this time.
    Measured(Sensor, Time),
    /// The job with this number.
    Finished(u64),
    /// A pose was published for this time, from the estimate after this many of the other entries.
    Tick(Time, u64),
}

const LETTERS: [(Sensor, &str); 3] = [(Sensor::Imu, "i"), (Sensor::Camera, "c"), (Sensor::Lidar, "l")];

impl fmt::Display for Entry {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::Measured(sensor, time) => write!(f, "{} {}", LETTERS[sensor as usize].1, time.0),
            Self::Finished(id) => write!(f, "j {id}"),
            Self::Tick(time, events) => write!(f, "t {} {events}", time.0),
        }
    }
}

impl Entry {
    pub fn parse(line: &str) -> Option<Self> {
        let time = |word: &str| word.parse().ok().map(Time);
        match line.split(' ').collect::<Vec<_>>()[..] {
            ["j", id] => id.parse().ok().map(Self::Finished),
            ["t", stamp, events] => Some(Self::Tick(time(stamp)?, events.parse().ok()?)),
            [letter, stamp] => Some(Self::Measured(LETTERS.iter().find(|known| known.1 == letter)?.0, time(stamp)?)),
            _ => None,
        }
    }
}

/// The entries of files that continue each other. `None` stands for a line that is no entry.
pub fn entries(paths: Vec<PathBuf>) -> impl Iterator<Item = Result<Option<Entry>>> + Send {
    paths.into_iter().flat_map(|path| {
        let (lines, failure) = match Lines::open(&path) {
            Ok(lines) => (Some(lines), None),
            Err(cause) => (None, Some(Err(Error::unreadable(&path, cause)))),
        };
        let whole = lines.into_iter().flatten().map_while(Result::ok).filter(|line| line.ended);
        whole.map(|line| Ok(Entry::parse(&line.text))).chain(failure)
    })
}
