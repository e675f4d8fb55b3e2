//! Cross-validation: a model of all the drives, and models that each leave one out.

use std::panic::resume_unwind;

use tracing::subscriber::NoSubscriber;

use super::drive::Drive;
use super::example::TrainingSweep;
use super::recipe::{Recipe, train};
use crate::error::{Error, Result};
use crate::estimation::bias::model::BiasModel;

/// The model of all `drives`, then one without each of the first `folds` in turn. There must be a drive.
pub fn train_folds(drives: &[Drive], recipe: &Recipe, folds: usize) -> Result<impl Iterator<Item = Result<BiasModel>>> {
    let first = &drives[0];
    if let Some(other) = drives.iter().find(|drive| drive.lidar != first.lidar || drive.setup != first.setup) {
        return Err(Error::input(
            &other.path,
            format!("has a {} with {}, unlike the first recording. Train a model for each", other.lidar, other.setup),
        ));
    }
    let left_out: Vec<Option<usize>> = [None].into_iter().chain((0..folds).map(Some)).collect();
    Ok(on_all_cores(left_out, move |left_out| {
        // Only the model that is kept reports its progress.
        let _quiet = left_out.map(|_| tracing::subscriber::set_default(NoSubscriber::new()));
        let kept = drives.iter().enumerate().filter(|(index, _)| Some(*index) != *left_out);
        let kept: Vec<&[TrainingSweep]> = kept.map(|(_, drive)| &drive.sweeps[..]).collect();
        train(&kept, recipe, &first.lidar, &first.setup).map_err(Error::Input)
    }))
}

/// The results in order, worked out as many at a time as there are cores.
fn on_all_cores<T: Sync, R: Send>(items: Vec<T>, work: impl Fn(&T) -> R + Sync) -> impl Iterator<Item = R> {
    let cores = std::thread::available_parallelism().map_or(1, usize::from);
    (0..items.len()).step_by(cores).flat_map(move |first| {
        std::thread::scope(|scope| {
            let threads: Vec<_> = items[first..].iter().take(cores).map(|item| scope.spawn(|| work(item))).collect();
            let joined = threads.into_iter().map(|thread| thread.join().unwrap_or_else(|panic| resume_unwind(panic)));
            joined.collect::<Vec<R>>()
        })
    })
}
