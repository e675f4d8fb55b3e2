//! `loamd bias`.

use std::panic::resume_unwind;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use tracing::subscriber::NoSubscriber;

use super::options::{ConfigOptions, SensorOptions};
use super::{print, progress};
use crate::bias::training::{self, Recipe, Sample};
use crate::bias::{self, Model, Setup};
use crate::error::{Error, Result};
use crate::estimator::Refined;
use crate::math::Poses;
use crate::offline::{Replay, Sink};

/// A model that takes away less of the drift than this is not worth its risk.
const USEFUL_SHARE: f64 = 0.02;

#[derive(clap::Subcommand)]
pub enum Arguments {
    /// Learns the odometry's bias from recordings that have a truth.tum, and cross-validates the model
    Train {
        #[command(flatten)]
        drives: DriveOptions,
        #[arg(long, value_name = "FILE")]
        out: PathBuf,
        #[command(flatten)]
        recipe: RecipeOptions,
        /// Leaves out only the first N recordings in turn
        #[arg(long, value_name = "N")]
        folds: Option<usize>,
    },
    /// Prints the drift of recordings before and after a saved model's correction
    Eval {
        #[command(flatten)]
        drives: DriveOptions,
        /// Without it, odometry.bias_model
        #[arg(long, value_name = "FILE")]
        model: Option<PathBuf>,
    },
}

#[derive(clap::Args)]
pub struct DriveOptions {
    #[arg(value_name = "INPUT", required = true)]
    inputs: Vec<PathBuf>,
    #[command(flatten)]
    config: ConfigOptions,
    #[command(flatten)]
    sensors: SensorOptions,
}

#[derive(clap::Args)]
pub struct RecipeOptions {
    #[arg(long, default_value = "gp", value_parser = ["gp", "cnn"])]
    kind: String,
    /// For the GP: errors are taken over this many sweeps
    #[arg(long, default_value_t = 10, value_parser = clap::value_parser!(u8).range(2..=100))]
    window: u8,
    /// For the CNN: the layers in each of up to four dense blocks. 6,12,24,16 with --growth 32 is DenseNet-121
    #[arg(long, default_value = "1,2,2", value_delimiter = ',', value_parser = clap::value_parser!(u8).range(1..=32))]
    blocks: Vec<u8>,
    /// For the CNN: the channels that each layer adds
    #[arg(long, default_value_t = 8, value_parser = clap::value_parser!(u8).range(2..=32))]
    growth: u8,
    /// For the CNN: the most passes over the data
    #[arg(long, default_value_t = 30, value_parser = clap::value_parser!(u16).range(1..=1000))]
    epochs: u16,
}

impl RecipeOptions {
    fn recipe(&self) -> Result<Recipe> {
        match self.kind.as_str() {
            "gp" => Ok(Recipe::Gp(self.window.into())),
            _ if self.blocks.len() > 4 => {
                Err(Error::Usage("--blocks lists more than four blocks. Give at most four".into()))
            }
            #[cfg(feature = "cnn")]
            _ => Ok(Recipe::Cnn(
                self.blocks.iter().map(|layers| usize::from(*layers)).collect(),
                self.growth.into(),
                self.epochs.into(),
            )),
            #[cfg(not(feature = "cnn"))]
            _ => Err(Error::Usage(bias::NO_CNN.into())),
        }
    }
}

/// The uncorrected odometry of one recording.
struct Drive {
    path: PathBuf,
    truth: Poses,
    samples: Vec<Sample>,
    keeps_images: bool,
    lidar: String,
    setup: Setup,
}

impl Sink for Drive {
    fn refined(&mut self, Refined { time, world_from_body: pose, restarts, view, .. }: Refined) -> Result<()> {
        if let Some((view, truth)) = view.zip(self.truth.at(time))
            && let Some(shape) = view.shape
        {
            self.samples.push(Sample {
                time,
                pose,
                truth,
                restarts,
                shape,
                image: self.keeps_images.then(|| training::image_of(&view.sweep)),
            });
            if self.lidar.is_empty() {
                self.lidar = bias::lidar_of(&view.sweep);
            }
        }
        Ok(())
    }
}

impl DriveOptions {
    fn run(&self, keeps_images: bool) -> Result<Vec<Drive>> {
        // Every input is opened before the first is run, so that a wrong one costs no time.
        let open =
            |path: &PathBuf| {
                let (layout, mut config) = self.config.open(path)?;
                config.odometry.bias_model = None;
                let truth =
                    Poses::read(layout.truth.as_ref().ok_or_else(|| {
                        Error::input(path, "has no truth.tum. Put the true poses of the body there")
                    })?)?;
                Ok((path.clone(), layout, config, truth))
            };
        let run = |(path, layout, config, truth): (PathBuf, _, _, _)| {
            let (mut recording, sensors) = self.sensors.open(&path, &layout, &config)?;
            let mut drive = Drive {
                path,
                truth,
                samples: Vec::new(),
                keeps_images,
                lidar: String::new(),
                setup: Setup::of(&config, sensors),
            };
            Replay::new(&config, sensors)?.run(&mut recording, &mut drive, progress::bar())?;
            match drive.drift(None) {
                Some(_) => Ok(drive),
                None => Err(Error::input(
                    &drive.path,
                    "has under 10 m of matched sweeps that its truth.tum covers. Check the truth's clock, and the method",
                )),
            }
        };
        self.inputs.iter().map(open).collect::<Result<Vec<_>>>()?.into_iter().map(run).collect()
    }
}

impl Drive {
    fn drift(&self, model: Option<&Arc<Model>>) -> Option<f64> {
        crate::eval::score(&training::corrected(&self.samples, model), &self.truth).ok()?.drift_percent
    }
}

pub fn run(arguments: Arguments) -> Result<()> {
    match arguments {
        Arguments::Train { drives, out, recipe, folds } => {
            let is_cnn = recipe.kind == "cnn";
            let recipe = recipe.recipe()?;
            train(&drives.run(is_cnn)?, &recipe, folds, &out)
        }
        Arguments::Eval { drives, model } => {
            let path = model
                .or(drives.config.load()?.odometry.bias_model)
                .ok_or_else(|| Error::Usage("there is no model to try. Give --model FILE".into()))?;
            let model = Arc::new(Model::read(&path).map_err(|cause| Error::input(&path, cause))?);
            let drives = drives.run(model.is_cnn())?;
            let unfit = drives
                .iter()
                .find_map(|drive| model.check(&drive.setup).err().or_else(|| model.refusal_of(&drive.lidar)));
            unfit.map_or(Ok(()), |cause| Err(Error::Config(format!("{}: {cause}", path.display()))))?;
            compare(drives.iter().map(|drive| Ok((drive, model.clone()))))
        }
    }
}

fn train(drives: &[Drive], recipe: &Recipe, folds: Option<usize>, out: &Path) -> Result<()> {
    let first = &drives[0];
    if let Some(other) = drives.iter().find(|drive| (&drive.lidar, &drive.setup) != (&first.lidar, &first.setup)) {
        return Err(Error::input(
            &other.path,
            format!("has a {} with {}, unlike the first recording. Train a model for each", other.lidar, other.setup),
        ));
    }
    let folds = if drives.len() == 1 { 0 } else { folds.unwrap_or(usize::MAX).min(drives.len()) };
    let left_out: Vec<Option<usize>> = [None].into_iter().chain((0..folds).map(Some)).collect();
    let mut models = on_all_cores(&left_out, |left_out| {
        // Only the model that is kept reports its progress.
        let _quiet = left_out.map(|_| tracing::subscriber::set_default(NoSubscriber::new()));
        let kept = drives.iter().enumerate().filter(|(index, _)| Some(*index) != *left_out);
        let kept: Vec<&[Sample]> = kept.map(|(_, drive)| &drive.samples[..]).collect();
        training::train(&kept, recipe, &first.lidar, &first.setup).map_err(Error::Input)
    });
    models.by_ref().take(1).try_for_each(|model| model?.write(out))?;
    print(format_args!("model written to {}", out.display()))?;
    if folds == 0 {
        return print(
            "It has not been cross-validated, so it is not known whether it helps. Try `loamd bias eval` on other recordings.",
        );
    }
    print("Each recording, corrected by a model of the others:")?;
    compare(drives.iter().zip(models).map(|(drive, model)| Ok((drive, Arc::new(model?)))))
}

/// The results in order, worked out as many at a time as there are cores.
fn on_all_cores<T: Sync, R: Send>(items: &[T], work: impl Fn(&T) -> R + Sync) -> impl Iterator<Item = R> {
    items.chunks(std::thread::available_parallelism().map_or(1, usize::from)).flat_map(move |batch| {
        std::thread::scope(|scope| {
            let threads: Vec<_> = batch.iter().map(|item| scope.spawn(|| work(item))).collect();
            let joined = threads.into_iter().map(|thread| thread.join().unwrap_or_else(|panic| resume_unwind(panic)));
            joined.collect::<Vec<R>>()
        })
    })
}

fn compare<'a>(trials: impl Iterator<Item = Result<(&'a Drive, Arc<Model>)>>) -> Result<()> {
    print("drift %  before   after")?;
    let mut sums = [0.0; 2];
    let mut count = 0.0;
    for trial in trials {
        let (drive, model) = trial?;
        let [before, after] = [None, Some(&model)].map(|model| drive.drift(model).unwrap_or(f64::NAN));
        print(format_args!("        {before:7.4} {after:7.4}  {}", drive.path.display()))?;
        sums = [sums[0] + before, sums[1] + after];
        count = count + 1.0;
    }
    print(format_args!("mean    {:7.4} {:7.4}", sums[0] / count, sums[1] / count))?;
    match 1.0 - sums[1] / sums[0] {
        share if share > USEFUL_SHARE => print(format_args!("The model lowers the drift by {:.1} %.", 100.0 * share)),
        share => print(format_args!(
            "The model does not help: it changes the drift by {:+.1} %. Do not use it.",
            -100.0 * share
        )),
    }
}
