//! `loamd bias`.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::options::{ConfigOptions, Input, SensorOptions};
use super::output::print;
use super::progress;
use crate::error::{Error, Result};

use crate::estimation::math::Poses;
use crate::formats::bias_model;
use crate::formats::poses::trajectory::read_poses;
use crate::lab::training::correction::Correction;
use crate::lab::training::drive::Drive;
use crate::lab::training::folds::{Fold, Stretch, Validated, validate};
use crate::lab::training::recipe::{self, Recipe};
use crate::runtime::replay::replayer::Replayer;

/// A model that takes away less of the drift than this is not worth its risk.
const USEFUL_SHARE: f64 = 0.02;
/// A lone recording is cross-validated in so many parts.
const PARTS: usize = 3;

#[derive(clap::Subcommand)]
pub enum Arguments {
    /// Learns the odometry's bias from recordings that have a truth.tum, and shrinks the correction to what
    /// holds on recordings that are left out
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
    /// For the CNN: the layers in each of up to four dense blocks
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
            match Correction::of(&drive.sweeps, None).drift(0.0) {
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
            let trial = |drive: &Drive| {
                let correction = Correction::of(&drive.sweeps, Some(&model));
                Trial {
                    name: drive.path.display().to_string(),
                    drifts: [0.0, 1.0].map(|share| correction.drift(share).unwrap_or(f64::NAN)),
                }
            };
            let [before, after] = tabulate(["before", "after"], drives.iter().map(trial))?;
            print(verdict(before, after))
        }
    }
}

fn train(drives: &[Drive], recipe: &Recipe, folds: Option<usize>, out: &Path) -> Result<()> {
    let Drive { lidar, setup, .. } = &drives[0];
    if let Some(other) = drives.iter().find(|drive| drive.lidar != *lidar || drive.setup != *setup) {
        return Err(Error::input(
            &other.path,
            format!("has a {} with {}, unlike the first recording. Train a model for each", other.lidar, other.setup),
        ));
    }
    let parts = if drives.len() == 1 { PARTS } else { 1 };
    let stretches: Vec<Stretch> = drives.iter().flat_map(|drive| drive.stretches(parts)).collect();
    let Validated { model, folds } =
        validate(&stretches, folds.unwrap_or(usize::MAX), |kept| recipe::train(kept, recipe, lidar, setup))
            .map_err(Error::Input)?;
    bias_model::write_model(out, &model)?;
    print(format_args!("model written to {}", out.display()))?;
    if folds.len() < 2 || drives.len() == 1 {
        print(
            "Fewer than two recordings were left out and judged, so it may do harm. Try `loamd bias eval` on others.",
        )?;
    }
    if folds.is_empty() {
        return Ok(());
    }
    print("Each recording, corrected by a model of the others:")?;
    let trial = |Fold { name, correction, .. }| Trial {
        name,
        drifts: [0.0, model.trust, 1.0].map(|share| correction.drift(share).unwrap_or(f64::NAN)),
    };
    let [before, after, _] = tabulate(["before", "after", "unshrunk"], folds.into_iter().map(trial))?;
    if model.trust == 0.0 {
        return print(
            "The correction does not hold from one recording to the next, so it is shrunk to nothing. \
             The model does not help, and changes no pose. Train on more recordings, all of one unit.",
        );
    }
    let percent = 100.0 * model.trust;
    print(format_args!("The model applies {percent:.0} % of its correction, by how well that held."))?;
    print(verdict(before, after))
}

/// The drifts of one recording, in percent.
struct Trial<const N: usize> {
    name: String,
    drifts: [f64; N],
}

/// Prints a row for each trial, and returns the means.
fn tabulate<const N: usize>(heads: [&str; N], trials: impl Iterator<Item = Trial<N>>) -> Result<[f64; N]> {
    let cells = |drifts: [f64; N]| drifts.map(|drift| format!("{drift:9.4}")).concat();
    print(format_args!("drift %{}", heads.map(|head| format!("{head:>9}")).concat()))?;
    let mut rows = Vec::new();
    for Trial { name, drifts } in trials {
        print(format_args!("       {}  {name}", cells(drifts)))?;
        rows.push(drifts);
    }
    let means = std::array::from_fn(|column| rows.iter().map(|row| row[column]).sum::<f64>() / rows.len() as f64);
    print(format_args!("mean   {}", cells(means)))?;
    Ok(means)
}

fn verdict(before: f64, after: f64) -> String {
    match after / before - 1.0 {
        change if change < -USEFUL_SHARE => format!("The model lowers the drift by {:.1} %.", -100.0 * change),
        change => {
            // Adding zero takes the sign off a change that rounds to none.
            let percent = (1000.0 * change).round() / 10.0 + 0.0;
            format!("The model does not help: it changes the drift by {percent:+.1} %. Do not use it.")
        }
    }
}
