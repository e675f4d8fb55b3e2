//! Where the parts of a recording lie, and what opens each.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::sync::Arc;

use super::clouds::CloudReader;
use super::images::{ImageFiles, ImageReader};
use super::imu_table::ImuTable;
use crate::drivers::ros::topic::Topic;
use crate::drivers::ros::unpacker::holds_packets;
use crate::error::{Error, Result};
use crate::estimation::math::{Span, Time};
use crate::estimation::measurement::{SensorId, SensorKind};
use crate::formats::bag::parts::{Bag, Channel};
use crate::formats::bag::reader::TopicReader;
use crate::formats::bag::survey::{self, BagContents};
use crate::formats::capture::reader::CaptureReader;
use crate::formats::config::{Config, Setting};
use crate::formats::files::Stamped;
use crate::formats::reader::Reader;

#[derive(Debug, Default)]
pub struct Layout {
    pub rig: Option<PathBuf>,
    /// Config values that the data set's own files imply.
    pub implied: Vec<Setting>,
    pub files: BTreeMap<SensorId, SensorFiles>,
    /// Of a live run that can be replayed exactly.
    pub journal: Option<JournalFiles>,
    pub truth: Option<PathBuf>,
    /// A bag's sensors depend on the config, and are filled in by `survey`.
    pub bag: Option<Bag>,
    pub topics: Vec<Arc<Topic>>,
    /// The sensors for which the config must choose a topic, and what to tell the user.
    pub undecided: BTreeMap<SensorId, String>,
}

/// A list holds at least one file. Captures and tables in a list continue each other.
#[derive(Debug)]
pub enum SensorFiles {
    Captures(Vec<PathBuf>),
    Clouds(Vec<Stamped<Time>>),
    Kitti(Vec<Stamped<Span>>),
    ImuTables(Vec<PathBuf>),
    Images(ImageFiles),
    Topic(Channel),
}

#[derive(Debug)]
pub struct JournalFiles {
    pub paths: Vec<PathBuf>,
    /// Those that the live run used.
    pub sensors: Vec<SensorId>,
    /// What each of a lidar's entries stands for.
    pub batches: Batches,
}

/// The pieces that a lidar's points are handed on in.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Batches {
    #[default]
    AsDecoded,
    /// One for each sweep that the estimator would cut.
    WholeSweeps,
}

impl Layout {
    pub fn sensors(&self) -> Vec<SensorId> {
        self.files.keys().copied().collect()
    }

    /// Finds a bag's sensors. Does nothing for other recordings.
    pub fn survey(&mut self, config: &Config) -> Result<()> {
        let Some(bag) = self.bag.take() else { return Ok(()) };
        let BagContents { topics, channels, undecided, implied } = survey::survey(&bag, config)?;
        self.files.extend(channels.into_iter().map(|(id, channel)| (id, SensorFiles::Topic(channel))));
        self.implied.extend(implied);
        self.topics = topics;
        self.undecided = undecided;
        Ok(())
    }

    /// An error if a topic has yet to be chosen for a sensor that `is_needed`.
    pub fn check_decided(&self, is_needed: impl Fn(SensorKind) -> bool) -> Result<()> {
        let needed = self.undecided.iter().find(|(id, _)| is_needed(id.kind));
        needed.map_or(Ok(()), |(_, cause)| Err(Error::Config(cause.clone())))
    }
}

impl SensorFiles {
    pub fn open(&self, config: &Config) -> Result<Box<dyn Reader>> {
        Ok(match self {
            Self::Captures(paths) => Box::new(CaptureReader::open(paths)?),
            Self::Clouds(files) => Box::new(CloudReader::new(files, config)),
            Self::Kitti(files) => Box::new(CloudReader::kitti(files)),
            Self::ImuTables(paths) => Box::new(ImuTable::open(paths)?),
            Self::Images(files) => Box::new(ImageReader::open(files, config)?),
            Self::Topic(channel) => Box::new(TopicReader::new(channel, config.point_times(None))),
        })
    }

    /// Whether they hold a device's packets, and not what has been made of them.
    pub fn hold_packets(&self) -> bool {
        match self {
            Self::Captures(_) => true,
            Self::Topic(channel) => holds_packets(&channel.topic),
            Self::Clouds(_) | Self::Kitti(_) | Self::ImuTables(_) | Self::Images(_) => false,
        }
    }
}
