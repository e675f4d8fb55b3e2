//! Flags that several commands share.

use std::path::{Path, PathBuf};

use clap::builder::{PossibleValuesParser, TypedValueParser};

use crate::error::{Error, Result};
use crate::estimation::measurement::{Rig, SensorId, SensorKind};
use crate::formats::config::{Config, Document, Mount};
use crate::formats::datasets::layout::Layout;
use crate::formats::recording::playback::Playback;
pub use crate::runtime::replay::input::Input;
use crate::runtime::replay::input::Overrides;

pub const AIDS: [SensorKind; 2] = [SensorKind::Wheel, SensorKind::Gnss];

#[derive(clap::Args)]
pub struct ConfigOptions {
    /// A TOML config
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,
    /// Overrides one key of the config. The value is TOML, or else a bare string
    #[arg(long, value_name = "KEY=VALUE")]
    set: Vec<String>,
}

impl ConfigOptions {
    pub fn load(&self) -> Result<Config> {
        self.load_for(&Layout::default())
    }

    pub fn load_for(&self, layout: &Layout) -> Result<Config> {
        self.overrides()?.load_for(layout)
    }

    pub fn open(&self, path: &Path) -> Result<Input> {
        Input::open(path, &self.overrides()?)
    }

    pub fn locate(&self, path: &Path) -> Result<Input> {
        Input::locate(path, &self.overrides()?)
    }

    fn overrides(&self) -> Result<Overrides<'_>> {
        // Clap would echo a wrong one whole, however long.
        let parse = |text: &String| text.parse().map_err(|cause| Error::Usage(format!("--set {text:.80}: {cause}")));
        let settings = self.set.iter().map(parse).collect::<Result<_>>()?;
        Ok(Overrides { document: self.config.as_deref().map(Document::File), settings })
    }
}

#[derive(clap::Args)]
pub struct InputOptions {
    /// A pcap or lvx file, a bag, a KITTI or TUM folder, a log, or a folder of clouds or other files
    #[arg(value_name = "INPUT")]
    path: PathBuf,
    #[command(flatten)]
    config: ConfigOptions,
}

impl InputOptions {
    pub fn open(&self) -> Result<Input> {
        self.config.open(&self.path)
    }

    pub fn locate(&self) -> Result<Input> {
        self.config.locate(&self.path)
    }
}

#[derive(clap::Args)]
pub struct SensorOptions {
    /// Leaves a sensor out. May be repeated
    #[arg(long, value_name = "SENSOR", value_parser = sensor_kinds())]
    pub without: Vec<SensorKind>,
}

/// In the order that `--help` lists them.
fn sensor_kinds() -> impl TypedValueParser<Value = SensorKind> {
    let keys = [SensorKind::Imu, SensorKind::Camera, SensorKind::Lidar, SensorKind::Wheel, SensorKind::Gnss]
        .map(SensorKind::key);
    PossibleValuesParser::new(keys).try_map(|key| key.parse::<SensorId>().map(|id| id.kind))
}

impl SensorOptions {
    /// For a command that studies the other sensors, whose errors an aid would hide.
    pub fn without_aids(&self) -> Self {
        Self { without: [&self.without[..], &AIDS].concat() }
    }

    pub fn open(&self, input: &Input) -> Result<(Playback, Rig)> {
        input.playback(&self.without)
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
