//! Where the parts of a recording lie, and what opens each.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::sync::Arc;

use super::clouds::{CloudStore, Clouds};
use super::gnss_table::GnssColumns;
use super::images::{ImageFiles, ImageReader};
use super::imu_table::ImuColumns;
use super::kitti_oxts::OxtsReader;
use super::kitti_sweeps::KittiReader;
use super::sample_table::SampleTable;
use super::wheel_table::WheelColumns;
use crate::drivers::lidar::router::Router;
use crate::drivers::ros::packets::holds_packets;
use crate::drivers::ros::topic::Topic;
use crate::drivers::ros::unpacker::holds_clouds;
use crate::error::{Error, Result};
use crate::estimation::math::Span;
use crate::estimation::measurement::{SensorId, SensorKind};
use crate::formats::bag::aid_reader::AidReader;
use crate::formats::bag::parts::{Bag, Channel};
use crate::formats::bag::reader::TopicReader;
use crate::formats::bag::survey::{self, BagContents};
use crate::formats::capture::lvx::LvxReader;
use crate::formats::capture::reader::CaptureReader;
use crate::formats::capture::shared::SharedReader;
use crate::formats::config::{Config, Setting};
use crate::formats::files::Stamped;
use crate::formats::log::sweeps::SweepReader;
use crate::formats::reader::Reader;

#[derive(Debug, Default)]
pub struct Layout {
    pub rig: Option<PathBuf>,
    /// Config values that the data set's own files imply.
    pub implied: Vec<Setting>,
    /// Lidars' calibrations that lie beside their packets. `survey` implies those of the lidars that the config has.
    pub calibrations: BTreeMap<SensorId, PathBuf>,
    pub files: BTreeMap<SensorId, SensorFiles>,
    /// A live run has sorted its packets by lidar already, and may have had to wait for their calibrations.
    pub is_log: bool,
    /// Of a live run that can be replayed exactly.
    pub journal: Option<JournalFiles>,
    pub truth: Option<PathBuf>,
    /// A KITTI raw drive's folder of GPS/IMU records, which `survey` takes for fixes if the config says so.
    pub oxts: Option<PathBuf>,
    /// A bag's sensors depend on the config, and are filled in by `survey`.
    pub bag: Option<Bag>,
    pub topics: Vec<Arc<Topic>>,
    /// The sensors for which the config must choose a topic, and what to tell the user.
    pub undecided: BTreeMap<SensorId, String>,
    /// What it holds that cannot be used, and why.
    pub remarks: Vec<String>,
    /// What it holds that is used only if the config asks, and how to ask.
    pub offers: Vec<String>,
}

/// A list holds at least one file. Captures and tables in a list continue each other.
#[derive(Debug)]
pub enum SensorFiles {
    Captures(Vec<PathBuf>),
    /// With all the lidars whose packets they may hold.
    SharedCaptures {
        paths: Vec<PathBuf>,
        lidars: Vec<SensorId>,
    },
    /// With the device's place in the file.
    Lvx {
        path: PathBuf,
        device: usize,
    },
    Clouds(Clouds),
    /// Of a log.
    SweepLists(Vec<PathBuf>),
    Kitti(Vec<Stamped<Span>>),
    ImuTables(Vec<PathBuf>),
    WheelTables(Vec<PathBuf>),
    GnssTables(Vec<PathBuf>),
    /// The folder.
    Oxts(PathBuf),
    Images(ImageFiles),
    Topic(Channel),
}

#[derive(Debug)]
pub struct JournalFiles {
    pub paths: Vec<PathBuf>,
    /// Those that the live run used.
    pub sensors: Vec<SensorId>,
    /// The run was told to leave out even a lidar's own IMU.
    pub is_without_imu: bool,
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

    /// Aids alone make no recording.
    pub fn has_only_aids(&self) -> bool {
        self.files.keys().all(|id| id.kind.is_aid())
    }

    /// Settles what depends on the config: which lidars there are, and a bag's sensors.
    pub fn survey(&mut self, config: &Config) -> Result<()> {
        self.files.retain(|id, _| {
            let is_placed = id.name().is_none() || config.lidar_keys(*id).is_some();
            if !is_placed {
                tracing::warn!("{id} is left out, since the config has no [{id}]. Give its mount there to use it");
            }
            is_placed
        });
        let beside = self.calibrations.iter().filter(|(id, _)| config.lidar_keys(**id).is_some());
        self.implied.extend(beside.map(|(id, path)| Setting::new(&format!("{id}.calibration"), path)));
        self.share_capture(config);
        self.take_oxts(config);
        let Some(bag) = self.bag.take() else { return Ok(()) };
        let BagContents { topics, channels, undecided, implied, remarks, offers } = survey::survey(&bag, config)?;
        for (id, channel) in channels {
            let is_clouds = holds_clouds(&channel.topic.kind);
            let files = if is_clouds {
                SensorFiles::Clouds(CloudStore::Topic(channel).into())
            } else {
                SensorFiles::Topic(channel)
            };
            self.files.insert(id, files);
        }
        self.remarks.extend(remarks);
        self.offers.extend(offers);
        self.implied.extend(implied);
        self.topics = topics;
        self.undecided = undecided;
        Ok(())
    }

    fn take_oxts(&mut self, config: &Config) {
        match (self.oxts.clone(), config.gnss.oxts) {
            (Some(folder), true) => drop(self.files.insert(SensorId::GNSS, SensorFiles::Oxts(folder))),
            (Some(_), false) => self.offers.push(
                "left out, as it is the drive's truth: oxts. To use it as fixes, give --set gnss.oxts=true".into(),
            ),
            (None, true) => self.remarks.push(
                "gnss.oxts is set, but this is no KITTI raw drive with an oxts folder. Remove the key, or give one"
                    .into(),
            ),
            (None, false) => {}
        }
    }

    /// Lidars that have no files of their own may have their packets among the first one's.
    fn share_capture(&mut self, config: &Config) {
        let Some(SensorFiles::Captures(paths)) = self.files.get(&SensorId::LIDAR).filter(|_| !self.is_log) else {
            return;
        };
        let paths = paths.clone();
        let ids = config.all_lidars().map(|(id, _)| id);
        let lidars: Vec<SensorId> = ids.filter(|id| *id == SensorId::LIDAR || !self.files.contains_key(id)).collect();
        let shared = || SensorFiles::SharedCaptures { paths: paths.clone(), lidars: lidars.clone() };
        self.files.extend(lidars.iter().map(|id| (*id, shared())));
    }

    /// Why a lidar's clouds cannot be tracked.
    pub fn refusal(&self) -> Option<&str> {
        self.files.values().find_map(|files| match files {
            SensorFiles::Clouds(clouds) => clouds.choice.as_ref()?.refusal.as_deref(),
            _ => None,
        })
    }

    /// An error if a topic has yet to be chosen for a sensor that `is_needed`.
    pub fn check_decided(&self, is_needed: impl Fn(SensorKind) -> bool) -> Result<()> {
        let needed = self.undecided.iter().find(|(id, _)| is_needed(id.kind));
        needed.map_or(Ok(()), |(_, cause)| Err(Error::Config(cause.clone())))
    }
}

impl SensorFiles {
    pub fn open(&self, id: SensorId, config: &Config) -> Result<Box<dyn Reader>> {
        Ok(match self {
            Self::Captures(paths) => Box::new(CaptureReader::open(paths)?),
            Self::SharedCaptures { paths, lidars } => {
                let routes: Vec<_> = lidars.iter().map(|lidar| config.route(*lidar)).collect::<Result<_>>()?;
                Box::new(SharedReader { capture: CaptureReader::open(paths)?, router: Router::new(routes), lidar: id })
            }
            Self::Lvx { path, device } => Box::new(LvxReader::open(path, *device)?),
            Self::Clouds(clouds) => Box::new(clouds.open(id, config)?),
            Self::SweepLists(paths) => Box::new(SweepReader::new(paths)),
            Self::Kitti(files) => Box::new(KittiReader::new(files)),
            Self::ImuTables(paths) => Box::new(SampleTable::<ImuColumns>::open(paths)?),
            Self::WheelTables(paths) => Box::new(SampleTable::<WheelColumns>::open(paths)?),
            Self::GnssTables(paths) => Box::new(SampleTable::<GnssColumns>::open(paths)?),
            Self::Oxts(folder) => Box::new(OxtsReader::open(folder)?),
            Self::Images(files) => Box::new(ImageReader::open(files, config)?),
            Self::Topic(channel) if id.kind.is_aid() => Box::new(AidReader::new(channel)),
            Self::Topic(channel) => Box::new(TopicReader::new(channel)),
        })
    }

    /// Whether they hold a device's packets, and not what has been made of them.
    pub fn hold_packets(&self) -> bool {
        match self {
            Self::Captures(_) | Self::SharedCaptures { .. } | Self::Lvx { .. } => true,
            Self::Topic(channel) => holds_packets(&channel.topic.kind),
            Self::Clouds(_)
            | Self::SweepLists(_)
            | Self::Kitti(_)
            | Self::ImuTables(_)
            | Self::WheelTables(_)
            | Self::GnssTables(_)
            | Self::Oxts(_)
            | Self::Images(_) => false,
        }
    }
}
