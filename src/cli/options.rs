//! Flags that several commands share.

use std::path::PathBuf;

use crate::config::{self, Config, Sensor, Setting};
use crate::error::{Error, Result};
use crate::recording::Layout;

#[derive(clap::Args)]
pub struct ConfigOptions {
    /// A TOML config
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,
    /// Overrides one key of the config. The value is TOML, or else a bare string
    #[arg(long, value_name = "KEY=VALUE")]
    set: Vec<Setting>,
}

impl ConfigOptions {
    pub fn load(&self) -> Result<Config> {
        self.load_for(&Layout::default())
    }

    pub fn load_for(&self, layout: &Layout) -> Result<Config> {
        config::load(&layout.implied, self.config.as_deref().or(layout.rig.as_deref()), &self.set)
    }
}

#[derive(clap::Args)]
pub struct InputOptions {
    /// A pcap file, a KITTI drive or sequence, a log, or a recording's folder
    #[arg(value_name = "INPUT")]
    pub path: PathBuf,
    #[command(flatten)]
    config: ConfigOptions,
}

impl InputOptions {
    pub fn open(&self) -> Result<(Layout, Config)> {
        let layout = Layout::locate(&self.path)?;
        let config = self.config.load_for(&layout)?;
        Ok((layout, config))
    }
}

#[derive(clap::Args)]
pub struct SensorOptions {
    /// Leaves a sensor out. May be repeated
    #[arg(long, value_name = "SENSOR")]
    pub without: Vec<Sensor>,
}

impl SensorOptions {
    pub fn check(&self, config: &Config) -> Result<()> {
        if self.without.contains(&Sensor::Lidar) {
            return Err(Error::Usage("--without lidar leaves nothing to track by. Keep the lidar".into()));
        }
        if config.camera.is_some() && !self.without.contains(&Sensor::Camera) {
            tracing::warn!("the config has a camera, which this version does not use");
        }
        Ok(())
    }
}
