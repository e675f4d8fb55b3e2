//! Cross-validation: a model applies only as much of its correction as has held on drives that it had not seen.

use std::panic::resume_unwind;
use std::sync::Arc;

use tracing::subscriber::NoSubscriber;

use super::correction::Correction;
use super::example::TrainingSweep;
use crate::estimation::bias::model::BiasModel;

/// What is left out in turn: a recording, or a part of one.
pub struct Stretch<'a> {
    pub name: String,
    pub sweeps: &'a [TrainingSweep],
}

pub struct Validated<'a> {
    pub model: BiasModel,
    /// The stretches that were left out, but for those that are too short to judge or to spare.
    pub folds: Vec<Fold<'a>>,
}

pub struct Fold<'a> {
    pub name: String,
    /// By a model of the other stretches, unshrunk.
    pub correction: Correction<'a>,
    best_share: f64,
}

/// The model of all `stretches`, shrunk by how well one without each of the first `folds` has done on that.
pub fn validate<'a>(
    stretches: &[Stretch<'a>],
    folds: usize,
    train: impl Fn(&[&[TrainingSweep]]) -> Result<BiasModel, String> + Sync,
) -> Result<Validated<'a>, String> {
    let without = |left_out: &Option<usize>| {
        // Only the model that is kept reports its progress.
        let _quiet = left_out.map(|_| tracing::subscriber::set_default(NoSubscriber::new()));
        let kept = stretches.iter().enumerate().filter(|(index, _)| Some(*index) != *left_out);
        train(&kept.map(|(_, stretch)| stretch.sweeps).collect::<Vec<_>>())
    };
    let left_out = [None].into_iter().chain((0..folds.min(stretches.len())).map(Some)).collect();
    let mut models = on_all_cores(left_out, without);
    let model = models.next().unwrap_or_else(|| without(&None))?;
    let fold = |(stretch, model): (&Stretch<'a>, Result<BiasModel, String>)| {
        let model = model.inspect_err(|cause| tracing::warn!("without {}, {cause}", stretch.name)).ok()?;
        let correction = Correction::of(stretch.sweeps, Some(&Arc::new(model)));
        Some(Fold { name: stretch.name.clone(), best_share: correction.best_share()?, correction })
    };
    let folds: Vec<Fold> = stretches.iter().zip(models).filter_map(fold).collect();
    let trust = trust(&folds.iter().map(|fold| fold.best_share).collect::<Vec<_>>());
    Ok(Validated { model: BiasModel { trust, ..model }, folds })
}

/// The share of the correction to apply, given the share that would have been best on each unseen drive.
///
/// A drive whose best share is `s` is harmed by more than `2 s`. So the trust is their mean, but no more than twice
/// what nine in ten further drives can be expected to exceed.
fn trust(best_shares: &[f64]) -> f64 {
    let count = best_shares.len() as f64;
    let mean = best_shares.iter().sum::<f64>() / count;
    let lowest = match best_shares {
        [] => return 1.0,
        [only] => *only,
        _ => {
            let freedom = count - 1.0;
            let variance = best_shares.iter().map(|share| (share - mean).powi(2)).sum::<f64>() / freedom;
            // The 90th percentile of Student's t, to within 3 %.
            let student = 1.2816 + 0.85 / freedom + 0.95 / (freedom * freedom);
            let expected = mean - student * (variance * (1.0 + 1.0 / count)).sqrt();
            best_shares.iter().copied().fold(expected, f64::min)
        }
    };
    mean.min(2.0 * lowest).clamp(0.0, 1.0)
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn trust_needs_drives_that_agree() {
        assert!((trust(&[0.9, 1.0, 0.8, 0.9]) - 0.9).abs() < 1e-9);
        assert_eq!(trust(&[1.4, 1.5, 1.3]), 1.0);
        assert_eq!(trust(&[2.0, 0.7, 0.6]), 0.0);
        assert_eq!(trust(&[[1.0; 30].as_slice(), &[-0.1]].concat()), 0.0);
    }
}
