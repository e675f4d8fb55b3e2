//! `loamd bias`.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::options::{ConfigOptions, Input, SensorOptions};
use super::output::print;
use super::progress;
use crate::error::{Error, Result};
use crate::estimation::bias::model::BiasModel;
use crate::estimation::math::Poses;
use crate::formats::bias_model;
use crate::formats::poses::trajectory::read_poses;
use crate::lab::training::drive::Drive;
use crate::lab::training::folds::train_folds;
use crate::lab::training::recipe::Recipe;
use crate::runtime::replay::replayer::Replayer;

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
            "gp" => Ok(Recipe::Gp { window: self.window.into() }),
            _ if self.blocks.len() > 4 => {
                Err(Error::Usage("--blocks lists more than four blocks. Give at most four".into()))
            }
            #[cfg(feature = "cnn")]
            _ => Ok(Recipe::Cnn {
                blocks: self.blocks.iter().map(|layers| usize::from(*layers)).collect(),
                growth: self.growth.into(),
                max_epochs: self.epochs.into(),
            }),
            #[cfg(not(feature = "cnn"))]
            _ => Err(Error::Usage(bias_model::NO_CNN.into())),
        }
    }
}

impl DriveOptions {
    fn run(&self, keeps_images: bool) -> Result<Vec<Drive>> {
        // Every input is opened before the first is run, so that a wrong one costs no time.
        let open = |path: &PathBuf| {
            let mut input = self.config.open(path)?;
            input.config.odometry.bias_model = None;
            let truth = input.layout.truth.as_ref();
            let truth = read_poses(
                truth.ok_or_else(|| Error::input(path, "has no truth.tum. Put the true poses of the body there"))?,
            )?;
            Ok((input, truth))
        };
        let run = |(input, truth): (Input, Poses)| {
            let (mut playback, rig) = self.sensors.without_aids().open(&input)?;
            let mut drive = Drive::new(input.path, truth, input.config.bias_setup(&rig), keeps_images);
            Replayer::new(&input.config, &rig)?.run(&mut playback, &mut drive, progress::bar())?;
            match drive.drift(None) {
                Some(_) => Ok(drive),
                None => Err(Error::input(&drive.path, "has under 10 m of matched sweeps that its truth.tum covers")),
            }
        };
        self.inputs.iter().map(open).collect::<Result<Vec<_>>>()?.into_iter().map(run).collect()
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
            let model = Arc::new(bias_model::read_model(&path).map_err(|cause| Error::input(&path, cause))?);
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
    let folds = if drives.len() == 1 { 0 } else { folds.unwrap_or(usize::MAX).min(drives.len()) };
    let mut models = train_folds(drives, recipe, folds)?;
    models.by_ref().take(1).try_for_each(|model| bias_model::write_model(out, &model?))?;
    print(format_args!("model written to {}", out.display()))?;
    if folds == 0 {
        return print(
            "It has not been cross-validated, so it is not known whether it helps. Try `loamd bias eval` on other recordings.",
        );
    }
    print("Each recording, corrected by a model of the others:")?;
    compare(drives.iter().zip(models).map(|(drive, model)| Ok((drive, Arc::new(model?)))))
}

fn compare<'a>(trials: impl Iterator<Item = Result<(&'a Drive, Arc<BiasModel>)>>) -> Result<()> {
    print("drift %  before   after")?;
    let mut sum_before = 0.0;
    let mut sum_after = 0.0;
    let mut count = 0.0;
    for trial in trials {
        let (drive, model) = trial?;
        let [before, after] = [None, Some(&model)].map(|model| drive.drift(model).unwrap_or(f64::NAN));
        print(format_args!("        {before:7.4} {after:7.4}  {}", drive.path.display()))?;
        sum_before += before;
        sum_after += after;
        count += 1.0;
    }
    print(format_args!("mean    {:7.4} {:7.4}", sum_before / count, sum_after / count))?;
    match 1.0 - sum_after / sum_before {
        share if share > USEFUL_SHARE => print(format_args!("The model lowers the drift by {:.1} %.", 100.0 * share)),
        share => print(format_args!(
            "The model does not help: it changes the drift by {:+.1} %. Do not use it.",
            -100.0 * share
        )),
    }
}
