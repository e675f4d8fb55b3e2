//! Learned corrections of the odometry's bias (Tang 2018, ch. 4).
//!
//! Where the thesis learns the error of each frame, these models learn it for each metre, so that a vehicle that
//! stands is never moved by one.

#[cfg(feature = "cnn")]
mod cnn;
mod corrector;
mod familiarity;
mod gaussian_process;
mod range_image;
#[cfg(test)]
mod tests;
pub mod training;

use std::path::Path;
use std::sync::Arc;

pub use corrector::{Corrector, Window};
use familiarity::Familiarity;
use gaussian_process::Regression;
use serde::{Deserialize, Serialize};

use crate::config::{Config, Method, Prior, Sensors};
use crate::error::{Error, Result};
use crate::files::OutputFile;
use crate::scan::geometry::SceneShape;
use crate::sensor::Sweep;

const FORMAT: &str = "loamd bias model";
const VERSION: u32 = 1;
/// Ten times a DenseNet-121.
const MAX_FILE_BYTES: u64 = 1 << 30;
/// The sweeps whose range images the CNN sees at once.
pub const STACK: usize = 8;

/// The odometry that a model was learnt on. It does not carry over to another.
#[derive(Clone, Debug, PartialEq, Deserialize, Serialize)]
pub struct Setup {
    pub method: Method,
    pub prior: Prior,
    pub imu: bool,
}

#[derive(Deserialize, Serialize)]
pub struct Model {
    format: String,
    version: u32,
    lidar: String,
    setup: Setup,
    /// κ: errors are taken over this many sweeps.
    window: usize,
    familiarity: Familiarity,
    learnt: Learnt,
}

#[derive(Deserialize, Serialize)]
#[serde(rename_all = "lowercase")]
enum Learnt {
    /// Height, roll and pitch.
    Gp(Box<[Regression; 3]>),
    #[cfg(feature = "cnn")]
    Cnn(Box<cnn::Network>),
    #[cfg(not(feature = "cnn"))]
    Cnn(serde_json::Value),
}

impl Setup {
    pub fn of(config: &Config, sensors: Sensors) -> Self {
        Self { method: config.odometry.method, prior: config.odometry.prior, imu: sensors.imu }
    }
}

impl std::fmt::Display for Setup {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let text = format!("method {:?}, prior {:?}", self.method, self.prior).to_lowercase();
        write!(f, "{text} and {} IMU", if self.imu { "an" } else { "no" })
    }
}

/// Its model, or for point clouds the number of its lasers.
pub fn lidar_of(sweep: &Sweep) -> String {
    let lasers = || (sweep.ring.iter().max().map_or(0, |last| *last as usize) + 1).next_power_of_two();
    sweep.model.map_or_else(|| format!("lidar with {} rings", lasers()), String::from)
}

impl Model {
    /// The model that the config names, if it was learnt on this odometry.
    pub fn for_run(config: &Config, sensors: Sensors) -> Result<Option<Arc<Self>>> {
        let Some(path) = &config.odometry.bias_model else { return Ok(None) };
        let model = Self::read(path).and_then(|model| model.check(&Setup::of(config, sensors)).and(Ok(model)));
        model
            .map(|model| Some(Arc::new(model)))
            .map_err(|cause| Error::Config(format!("odometry.bias_model: {}: {cause}", path.display())))
    }

    pub fn read(path: &Path) -> Result<Self, String> {
        #[derive(Deserialize)]
        struct Head {
            format: String,
            version: u32,
        }
        let file = std::fs::File::open(path)
            .and_then(|file| std::io::read_to_string(std::io::Read::take(file, MAX_FILE_BYTES)));
        let text = file.map_err(|cause| format!("cannot be read: {cause}. Give a file from `loamd bias train`"))?;
        let head =
            serde_json::from_str::<Head>(text.trim_start_matches('\u{feff}')).ok().filter(|head| head.format == FORMAT);
        match head.ok_or("is not a whole bias model. Make one with `loamd bias train`")?.version {
            VERSION => {}
            version => {
                return Err(format!("the model has version {version}, and this loamd reads {VERSION}. Upgrade loamd"));
            }
        }
        let model: Self = serde_json::from_str(text.trim_start_matches('\u{feff}'))
            .map_err(|cause| format!("the model is damaged: {cause}. Train it again"))?;
        let is_sound = match &model.learnt {
            Learnt::Gp(axes) => axes.iter().zip(GP_AXES).all(|(axis, (_, inputs))| axis.takes(inputs.len())),
            #[cfg(feature = "cnn")]
            Learnt::Cnn(network) => network.is_sound(),
            #[cfg(not(feature = "cnn"))]
            Learnt::Cnn(_) => return Err(NO_CNN.into()),
        };
        (is_sound && model.familiarity.is_sound() && (1..=100).contains(&model.window))
            .then_some(model)
            .ok_or("the model is damaged. Train it again".into())
    }

    pub fn write(&self, path: &Path) -> Result<()> {
        OutputFile::put(path, |out| Ok(serde_json::to_writer(out, self)?))
    }

    pub fn check(&self, setup: &Setup) -> Result<(), String> {
        (self.setup == *setup).then_some(()).ok_or_else(|| {
            format!("it was trained with {}, and this run has {setup}. Match those, or train another", self.setup)
        })
    }

    /// Why the model must not be used on this lidar, if so.
    pub fn refusal(&self, sweep: &Sweep) -> Option<String> {
        self.refusal_of(&lidar_of(sweep)).map(|cause| format!("odometry.bias_model: {cause}"))
    }

    pub fn refusal_of(&self, lidar: &str) -> Option<String> {
        (self.lidar != lidar).then(|| {
            format!("it was trained on a {}, and this is a {lidar}. Train one on this lidar", self.lidar.escape_debug())
        })
    }

    pub fn is_cnn(&self) -> bool {
        matches!(self.learnt, Learnt::Cnn(_))
    }
}

#[cfg(not(feature = "cnn"))]
pub const NO_CNN: &str = "this loamd was built without the CNN. Build it with `--features cnn`";

/// The three normal sums, then the slices.
const INPUTS: usize = 19;
type Inputs = [f64; INPUTS];
/// Each component of the twist that the GP predicts, with the inputs that it goes by.
const GP_AXES: [(usize, std::ops::Range<usize>); 3] = [(2, 0..3), (3, 3..INPUTS), (4, 0..3)];

/// The mean over a window.
fn inputs_of<'a>(shapes: impl ExactSizeIterator<Item = &'a SceneShape>) -> Inputs {
    let count = shapes.len() as f64;
    let mut mean = [0.0; INPUTS];
    for shape in shapes {
        mean.iter_mut()
            .zip(shape.normals.iter().chain(&shape.level))
            .for_each(|(mean, value)| *mean += f64::from(*value) / count);
    }
    mean
}
