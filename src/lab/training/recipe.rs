//! Which kind of model to learn, and the learning of it.

use super::example::{Example, TrainingSweep, examples};
use crate::estimation::bias::familiarity::Familiarity;
use crate::estimation::bias::gaussian_process::{Datum, INDUCING, Kernel, Regression};
use crate::estimation::bias::inputs::GP_AXES;
use crate::estimation::bias::model::{BiasModel, BiasSetup, Learnt};

#[cfg(feature = "cnn")]
use crate::estimation::bias::range_image;
const MIN_WINDOWS: usize = 20;

#[derive(Clone)]
pub enum Recipe {
    Gp {
        /// κ: errors are taken over this many sweeps.
        window: usize,
    },
    #[cfg(feature = "cnn")]
    Cnn {
        /// The layers in each dense block.
        blocks: Vec<usize>,
        growth: usize,
        max_epochs: usize,
    },
}

/// The model is trusted whole.
pub fn train(
    drives: &[&[TrainingSweep]],
    recipe: &Recipe,
    lidar: &str,
    setup: &BiasSetup,
) -> Result<BiasModel, String> {
    // The GP takes its errors to be independent, so its windows do not overlap.
    let (window, stride) = match recipe {
        Recipe::Gp { window } => (*window, *window),
        #[cfg(feature = "cnn")]
        Recipe::Cnn { .. } => (range_image::STACK, range_image::STACK / 2),
    };
    let all: Vec<Example> = drives.iter().flat_map(|drive| examples(drive, window, stride)).collect();
    if all.len() < MIN_WINDOWS {
        return Err(format!(
            "there are {} windows with motion and truth, and training needs {MIN_WINDOWS}. Give longer drives",
            all.len()
        ));
    }
    let learnt = match recipe {
        Recipe::Gp { .. } => Learnt::Gp(Box::new(GP_AXES.map(|axis| {
            let data: Vec<Datum> = all
                .iter()
                .map(|example| Datum {
                    inputs: &example.inputs[axis.inputs.clone()],
                    output: example.per_metre()[axis.component],
                })
                .collect();
            Regression::new(Kernel::fit(&data), &data, INDUCING)
        }))),
        #[cfg(feature = "cnn")]
        Recipe::Cnn { blocks, growth, max_epochs } => Learnt::Cnn(Box::new(
            super::network::train(&all, blocks, *growth, *max_epochs)
                .map_err(|cause| format!("training failed: {cause}"))?,
        )),
    };
    let familiarity = Familiarity::of(&all.iter().map(|example| example.inputs).collect::<Vec<_>>());
    Ok(BiasModel { lidar: lidar.into(), setup: setup.clone(), window, trust: 1.0, familiarity, learnt })
}
