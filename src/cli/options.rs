//! Flags that several commands share.

use std::path::{Path, PathBuf};

use crate::config::{self, Config, Mount, Sensor, Sensors, Setting};
use crate::error::{Error, Result};
use crate::recording::{Layout, Recording};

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

    pub fn open(&self, path: &Path) -> Result<(Layout, Config)> {
        let mut layout = Layout::locate(path)?;
        layout.survey(&self.load_for(&layout)?)?;
        let config = self.load_for(&layout)?;
        Ok((layout, config))
    }

    pub fn load_for(&self, layout: &Layout) -> Result<Config> {
        config::load(&layout.implied, self.config.as_deref().or(layout.rig.as_deref()), &self.set)
    }
}

#[derive(clap::Args)]
pub struct InputOptions {
    /// A pcap file, a bag, a KITTI or TUM folder, a log, or a recording's folder
    #[arg(value_name = "INPUT")]
    pub path: PathBuf,
    #[command(flatten)]
    config: ConfigOptions,
}

impl InputOptions {
    pub fn open(&self) -> Result<(Layout, Config)> {
        self.config.open(&self.path)
    }
}

#[derive(clap::Args)]
pub struct SensorOptions {
    /// Leaves a sensor out. May be repeated
    #[arg(long, value_name = "SENSOR")]
    pub without: Vec<Sensor>,
}

impl SensorOptions {
    /// The recording, ready to be replayed, and the sensors to use. A live run's log is followed event by event,
    /// unless the call changes what its estimator would do.
    pub fn open(&self, path: &Path, layout: &Layout, config: &Config) -> Result<(Recording, Sensors)> {
        layout.check_decided(|sensor| config.odometry.method.uses(sensor) && !self.without.contains(&sensor))?;
        let logged = layout.journal.as_ref().filter(|logged| {
            let is_unchanged =
                config::load(&[], layout.rig.as_deref(), &[]).is_ok_and(|logged| logged.estimates_like(config));
            is_unchanged && !self.without.iter().any(|sensor| logged.sensors.has(*sensor))
        });
        let sensors =
            logged.map_or_else(|| config.sensors(layout.present(), &self.without), |logged| Ok(logged.sensors));
        let sensors =
            sensors.map_err(|error| if let Error::Input(cause) = error { Error::input(path, cause) } else { error })?;
        let mut recording = Recording::open(layout, config, sensors)?;
        logged.inspect(|logged| recording.follow(logged));
        Ok((recording, sensors))
    }
}

#[derive(clap::Args)]
pub struct MapOptions {
    /// Localizes in this map
    #[arg(long, value_name = "FILE")]
    map: Option<PathBuf>,
    /// About where the body starts in that map, in metres and degrees. Without it the whole map is searched
    #[arg(long, value_name = "X,Y,Z,YAW", value_parser = start_pose, allow_hyphen_values = true)]
    start: Option<Mount>,
    /// Saves the map at the end. With --map, it holds both
    #[arg(long, value_name = "FILE")]
    save_map: Option<PathBuf>,
    /// Closes loops. That moves the map pose and the saved map, never the control pose
    #[arg(long)]
    close_loops: bool,
}

fn start_pose(text: &str) -> Result<Mount, String> {
    let number = |word: &str| word.trim().parse().ok().filter(|number: &f64| number.abs() < 1e8);
    match text.split(',').map(number).collect::<Option<Vec<f64>>>().as_deref() {
        Some(&[x, y, z, yaw]) => Ok(Mount { xyz: [x, y, z], rpy_deg: [0.0, 0.0, yaw] }),
        _ => Err("give four numbers, such as 10,-2.5,0,90".into()),
    }
}

impl MapOptions {
    pub fn apply(&self, config: &mut Config) {
        let map = &mut config.map;
        map.file = self.map.clone().or(map.file.take());
        map.save = self.save_map.clone().or(map.save.take());
        map.start = self.start.or(map.start);
        map.close_loops = self.close_loops || map.close_loops;
    }
}
