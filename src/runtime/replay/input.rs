//! A recording with its config, and the sensors that a replay of it uses.

use std::path::{Path, PathBuf};

use crate::error::{Error, Result};
use crate::estimation::measurement::{Rig, SensorKind};
use crate::formats::config::{self, Config, Document, Setting};
use crate::formats::datasets::layout::{JournalFiles, Layout};
use crate::formats::recording::locate::locate;
use crate::formats::recording::playback::{Playback, PlaybackOptions};
use crate::runtime::trial::choice::{Trust, settle};

/// What the caller says of the config.
pub struct Overrides<'a> {
    /// In place of the recording's own.
    pub document: Option<Document<'a>>,
    pub settings: Vec<Setting>,
}

impl Overrides<'_> {
    pub fn load_for(&self, layout: &Layout) -> Result<Config> {
        config::load(&layout.implied, self.document.or(layout.rig.as_deref().map(Document::File)), &self.settings)
    }
}

/// A recording, with the config for it.
pub struct Input {
    pub path: PathBuf,
    pub layout: Layout,
    pub config: Config,
}

impl Input {
    /// Ready to be read.
    pub fn open(path: &Path, overrides: &Overrides) -> Result<Self> {
        let mut input = Self::locate(path, overrides)?;
        settle(&mut input.layout, &input.config, Trust::AsStated);
        Ok(input)
    }

    /// Without the trial of its clouds, which may take seconds.
    pub fn locate(path: &Path, overrides: &Overrides) -> Result<Self> {
        let mut layout = locate(path)?;
        layout.survey(&overrides.load_for(&layout)?)?;
        let config = overrides.load_for(&layout)?;
        Ok(Self { path: path.into(), layout, config })
    }

    /// The recording, ready to be replayed, and the sensors to use. A live run's log is followed event by event,
    /// unless the call changes what its estimator would do.
    pub fn playback(&self, without: &[SensorKind]) -> Result<(Playback, Rig)> {
        let Self { path, layout, config } = self;
        layout.check_decided(|kind| config.odometry.method.uses(kind) && !without.contains(&kind))?;
        if let Some(cause) = layout.refusal().filter(|_| !without.contains(&SensorKind::Lidar)) {
            return Err(Error::input(path, cause));
        }
        let is_as_logged = |journal: &&JournalFiles| {
            let logged = config::load(&[], layout.rig.as_deref().map(Document::File), &[]);
            let drops_built_in = without.contains(&SensorKind::Imu) && !journal.is_without_imu;
            logged.is_ok_and(|logged| logged.estimates_like(config))
                && !drops_built_in
                && !journal.sensors.iter().any(|id| without.contains(&id.kind))
        };
        if let Some(journal) = layout.journal.as_ref().filter(is_as_logged) {
            let mut rig = config.rig(&journal.sensors);
            rig.built_in_imu.take_if(|_| journal.is_without_imu);
            return Ok((Playback::following(layout, config, journal)?, rig));
        }
        let rig = config
            .choose_rig(&layout.sensors(), without)
            .map_err(|error| if let Error::Input(cause) = error { Error::input(path, cause) } else { error })?;
        Ok((Playback::open(layout, config, &rig.ids(), PlaybackOptions::default())?, rig))
    }
}
