//! The readings of all sensors of a recording: in the order of their times, or in the order of a live run.

use std::collections::BTreeMap;

use super::feed::Feed;
use super::findings::Findings;
use crate::drivers::lidar::make::Uncalibrated;
use crate::error::Result;
use crate::estimation::math::{CLOCK_STEP_S, Time};
use crate::estimation::measurement::{Reading, SensorId, SensorKind};
use crate::formats::config::Config;
use crate::formats::datasets::layout::{Batches, JournalFiles, Layout};
use crate::formats::log::journal::{Entry, read_journal};

/// The entries of a journal in the second before a kill.
const MAX_TAIL: usize = 4000;

/// What a replay does next.
pub enum Step {
    /// The reading that is next in time.
    Timed(Reading),
    /// The rest are what a live run did next, as in the journal's `Entry`.
    Logged(Reading),
    Finished(u64),
    Tick {
        time: Time,
        events: u64,
    },
}

#[derive(Clone, Copy, Default)]
pub struct PlaybackOptions {
    pub uncalibrated: Uncalibrated,
    pub batches: Batches,
}

pub struct Playback {
    feeds: BTreeMap<SensorId, Feed>,
    journal: Option<Box<dyn Iterator<Item = Result<Option<Entry>>> + Send>>,
    /// Of the last reading that `read` gave.
    reached: Option<Time>,
}

impl Playback {
    /// Of those of `sensors` that the recording has.
    pub fn open(layout: &Layout, config: &Config, sensors: &[SensorId], options: PlaybackOptions) -> Result<Self> {
        let is_awaited = layout.is_log && options.uncalibrated == Uncalibrated::Refuse;
        let uncalibrated = if is_awaited { Uncalibrated::Await } else { options.uncalibrated };
        let mut feeds = BTreeMap::new();
        for (&id, files) in layout.files.iter().filter(|(id, _)| sensors.contains(id)) {
            feeds.insert(id, Feed::open(files, config, config.driver(id, uncalibrated)?, options.batches)?);
        }
        // One lidar of several may have failed, which is a problem and no error.
        let lidars =
            || feeds.iter().filter(|(id, _)| id.kind == SensorKind::Lidar).map(|(_, feed)| feed.lack_of_packets());
        if let Some(Some(error)) = lidars().next().filter(|_| lidars().all(|lack| lack.is_some())) {
            return Err(error);
        }
        Ok(Self { feeds, journal: None, reached: None })
    }

    /// Its `step` follows the live run.
    pub fn following(layout: &Layout, config: &Config, journal: &JournalFiles) -> Result<Self> {
        let options = PlaybackOptions { batches: journal.batches, ..PlaybackOptions::default() };
        let playback = Self::open(layout, config, &journal.sensors, options)?;
        Ok(Self { journal: Some(Box::new(read_journal(journal.paths.clone()))), ..playback })
    }

    /// In the order in which they were complete. A fix, which has no place in that order, comes as soon as it is read.
    pub fn read(&mut self) -> Result<Option<Reading>> {
        while let Some(reading) = self.earliest()? {
            if !self.is_left_over(&reading) {
                self.reached = Some(reading.time());
                return Ok(Some(reading));
            }
        }
        Ok(None)
    }

    /// An aid's reading from long after the recording's end, as all are on a later clock, is only counted.
    fn is_left_over(&self, reading: &Reading) -> bool {
        reading.sensor.kind.is_aid()
            && self.reached.is_some_and(|reached| reading.time().since(reached) > CLOCK_STEP_S)
            && self.feeds.keys().any(|id| !id.kind.is_aid())
            && self.feeds.iter().all(|(id, feed)| id.kind.is_aid() || feed.peek().is_none())
    }

    fn earliest(&mut self) -> Result<Option<Reading>> {
        let place = |reading: &Reading| {
            let time = Some(reading.time()).filter(|_| reading.is_for_odometry());
            (time, precedence(reading.sensor.kind))
        };
        let unfinished = self.feeds.values_mut().filter(|feed| feed.peek().is_some());
        unfinished.min_by_key(|feed| feed.peek().map(place)).map_or(Ok(None), Feed::take)
    }

    pub fn step(&mut self) -> Result<Option<Step>> {
        let has_fix = self.feeds.values().filter_map(Feed::peek).any(|next| !next.is_for_odometry());
        let Some(journal) = self.journal.as_mut().filter(|_| !has_fix) else {
            return Ok(self.read()?.map(Step::Timed));
        };
        match journal.next().transpose()? {
            None => Ok(None),
            Some(Some(Entry::Finished(id))) => Ok(Some(Step::Finished(id))),
            Some(Some(Entry::Tick { time, events, .. })) => Ok(Some(Step::Tick { time, events })),
            Some(Some(Entry::Measured { sensor, time })) => self.logged(sensor, time),
            Some(None) => self.leave_journal(),
        }
    }

    /// The reading that the journal names.
    fn logged(&mut self, sensor: SensorId, time: Time) -> Result<Option<Step>> {
        let Some(feed) = self.feeds.get_mut(&sensor) else { return self.leave_journal() };
        // Earlier ones are those that the live run had to drop.
        while feed.peek().is_some_and(|next| next.time() < time || !next.is_for_odometry()) {
            feed.take()?;
        }
        match feed.peek().map(Reading::time) {
            Some(next) if next == time => Ok(feed.take()?.map(Step::Logged)),
            // The run was killed before this reached the disk.
            None if self.journal.iter_mut().flatten().nth(MAX_TAIL).is_none() => Ok(None),
            _ => self.leave_journal(),
        }
    }

    fn leave_journal(&mut self) -> Result<Option<Step>> {
        tracing::warn!(
            "the log lacks some of what the live run took, so from there on the replay is close but not exact"
        );
        self.journal = None;
        self.step()
    }

    /// The share that has been read.
    pub fn progress(&self) -> f64 {
        self.feeds.values().find_map(Feed::progress).unwrap_or(0.0)
    }

    pub fn findings(&self) -> Findings {
        let mut sensors: BTreeMap<_, _> = self.feeds.iter().map(|(id, feed)| (*id, feed.findings())).collect();
        if let Some(built_in) = self.feeds.values().find_map(Feed::built_in_findings) {
            sensors.entry(SensorId::IMU).or_insert(built_in);
        }
        Findings { sensors }
    }
}

/// Of readings with one time, those that a sweep waits for come first.
fn precedence(kind: SensorKind) -> u8 {
    match kind {
        SensorKind::Imu | SensorKind::Wheel | SensorKind::Gnss => 0,
        SensorKind::Camera => 1,
        SensorKind::Lidar => 2,
    }
}
