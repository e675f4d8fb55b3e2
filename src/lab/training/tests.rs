use std::sync::Arc;

use rand::RngExt;
use rand_distr::StandardNormal;

use super::correction::Correction;
use super::example::TrainingSweep;
use super::folds::{Stretch, Validated, validate};
use super::recipe::{Recipe, train};
use crate::estimation::bias::model::{BiasModel, BiasSetup};
use crate::estimation::lidar::scene_shape::SceneShape;
use crate::estimation::math::checks::rng;
use crate::estimation::math::{Pose, Time, Twist, se3};
use crate::estimation::method::Method;
use crate::estimation::motion::gp::Prior;

const SETUP: BiasSetup = BiasSetup { method: Method::Steam, prior: Prior::Wnoj, imu: false };

/// A drive at a metre a sweep past walls that come and go. They plant a bias in pitch, and the ground one in roll.
fn drive(seed: u64, sweeps: u32, bias: f64, walls: f32) -> Vec<TrainingSweep> {
    let mut rng = rng(seed);
    let mut pose = Pose::identity();
    let mut truth = Pose::identity();
    let phases: [f32; 2] = [rng.random_range(0.0..6.0), rng.random_range(0.0..6.0)];
    let sample = |sweep: u32| {
        let [wall, side] = [0, 1].map(|at| (sweep as f32 / [37.0, 53.0][at] + phases[at]).sin());
        let mut shape = SceneShape { normals: [0.2, walls + 0.1 * wall, 0.5], level: [0.03; 16] };
        shape.level[4] += 0.02 * side;
        let step = Twist::new(1.0, 0.0, 0.0, 0.0, 0.0, 0.002);
        let noise = Twist::from_fn(|axis, _| rng.sample::<f64, _>(StandardNormal) * if axis < 3 { 1e-3 } else { 3e-5 });
        truth = se3::plus(&truth, &step);
        pose = se3::plus(
            &pose,
            &(step + noise + Twist::new(0.0, 0.0, 0.0, side.into(), (wall * wall).into(), 0.0) * bias),
        );
        let ranges = || [vec![(30.0 + 200.0 * wall * wall) as u8; 32 * 360], vec![60; 32 * 360]].concat();
        let image = cfg!(feature = "cnn").then(|| Arc::new(ranges().into()));
        TrainingSweep { time: Time(0).plus(f64::from(sweep) / 10.0), pose, truth, restarts: 0, shape, image }
    };
    (0..sweeps).map(sample).collect()
}

fn trained(recipe: &Recipe, sweeps: u32, bias: f64) -> Arc<BiasModel> {
    Arc::new(train(&[&drive(1, sweeps, bias, 0.3), &drive(2, sweeps, bias, 0.3)], recipe, "VLP-16", &SETUP).unwrap())
}

/// How far a drive's end is from the truth's, and how far a model has moved it.
struct EndErrors {
    before: f64,
    after: f64,
    moved: f64,
}

fn end_errors(drive: &[TrainingSweep], model: &Arc<BiasModel>) -> EndErrors {
    let last = &drive[drive.len() - 1];
    let end = Correction::of(drive, Some(model)).poses(1.0).poses[drive.len() - 1];
    let apart = |a: &Pose, b: &Pose| (a.translation.vector - b.translation.vector).norm();
    EndErrors {
        before: apart(&last.pose, &last.truth),
        after: apart(&end, &last.truth),
        moved: apart(&end, &last.pose),
    }
}

#[test]
fn a_planted_bias_is_recovered_and_fades_in_a_strange_scene() {
    let model = trained(&Recipe::Gp { window: 10 }, 800, 1e-4);
    let EndErrors { before, after, .. } = end_errors(&drive(3, 800, 1e-4, 0.3), &model);
    assert!(before > 10.0 && after < before / 10.0, "{before} {after}");
    assert!(end_errors(&drive(3, 800, 1e-4, 5.0), &model).moved < before / 100.0);
}

#[test]
fn pure_noise_yields_next_to_no_correction() {
    let EndErrors { before, moved, .. } =
        end_errors(&drive(3, 800, 0.0, 0.3), &trained(&Recipe::Gp { window: 10 }, 800, 0.0));
    assert!(moved < before / 10.0, "{before} {moved}");
}

/// A model of drives with these biases, and the drift of a further one before it, after it, and after it unshrunk.
fn validated(biases: &[f64], further: f64) -> (f64, [f64; 3]) {
    let drives: Vec<_> = biases.iter().zip(1..).map(|(bias, seed)| drive(seed, 400, *bias, 0.3)).collect();
    let stretches: Vec<_> = drives.iter().map(|sweeps| Stretch { name: String::new(), sweeps }).collect();
    let learn = |kept: &[&[TrainingSweep]]| train(kept, &Recipe::Gp { window: 10 }, "VLP-16", &SETUP);
    let Validated { model, .. } = validate(&stretches, usize::MAX, learn).unwrap();
    let trust = model.trust;
    let unshrunk = learn(&drives.iter().map(Vec::as_slice).collect::<Vec<_>>()).unwrap();
    let further = drive(9, 400, further, 0.3);
    let drift = |model: Option<BiasModel>| Correction::of(&further, model.map(Arc::new).as_ref()).drift(1.0).unwrap();
    (trust, [None, Some(model), Some(unshrunk)].map(drift))
}

#[test]
fn a_model_of_one_unit_is_trusted_and_one_of_unlike_units_does_no_harm() {
    let (trust, [before, after, _]) = validated(&[1e-4; 3], 1e-4);
    assert!(trust > 0.8 && after < before / 3.0, "{trust} {before} {after}");
    let (trust, [before, after, unshrunk]) = validated(&[3e-4, 1e-4, 0.6e-4], 0.3e-4);
    assert!(unshrunk > 2.0 * before && after <= before, "{trust} {before} {after} {unshrunk}");
}

#[test]
fn training_copes_with_the_papers_23000_frames() {
    let EndErrors { before, after, .. } =
        end_errors(&drive(3, 800, 1e-4, 0.3), &trained(&Recipe::Gp { window: 2 }, 11_500, 1e-4));
    assert!(after < before / 10.0, "{before} {after}");
}

/// The spread of the pitch error of each 20 sweeps about its mean, which no constant correction lowers.
fn pitch_spread(drive: &[TrainingSweep], model: Option<&Arc<BiasModel>>) -> f64 {
    let poses = Correction::of(drive, model).poses(1.0).poses;
    let error =
        |at: usize| se3::between(&poses[at], &poses[at + 20]) - se3::between(&drive[at].truth, &drive[at + 20].truth);
    let errors: Vec<f64> = (20..drive.len() - 20).map(|at| error(at)[4]).collect();
    nalgebra::DVector::from(errors).variance().sqrt()
}

#[track_caller]
fn assert_follows_the_scene(model: &Arc<BiasModel>) {
    let drive = drive(3, 300, 3e-4, 0.3);
    let [before, after] = [None, Some(model)].map(|model| pitch_spread(&drive, model));
    assert!(after < 0.6 * before, "{before} {after}");
}

#[test]
fn the_gp_follows_a_bias_that_changes_with_the_scene() {
    assert_follows_the_scene(&trained(&Recipe::Gp { window: 10 }, 400, 3e-4));
}

#[cfg(feature = "cnn")]
mod network {
    use std::path::Path;

    use super::*;
    use crate::estimation::math::Mat6;
    use crate::estimation::math::checks::assert_jacobian;
    use crate::formats::bias_model::{read_model, write_model};
    use crate::lab::training::network::se3_loss;

    #[test]
    fn it_recovers_a_planted_bias_and_reads_back() {
        let path = tempfile::NamedTempFile::new().unwrap();
        write_model(path.path(), &trained(&Recipe::Cnn { blocks: vec![1, 1], growth: 2, max_epochs: 3 }, 200, 1e-4))
            .unwrap();
        let EndErrors { before, after, .. } =
            end_errors(&drive(3, 300, 1e-4, 0.3), &Arc::new(read_model(path.path()).unwrap()));
        assert!(after < before / 2.0, "{before} {after}");
    }

    #[test]
    fn it_follows_a_bias_that_changes_with_the_scene() {
        assert_follows_the_scene(&trained(&Recipe::Cnn { blocks: vec![1, 1], growth: 2, max_epochs: 12 }, 300, 3e-4));
    }

    #[test]
    fn pure_noise_yields_next_to_no_correction() {
        let model = trained(&Recipe::Cnn { blocks: vec![1, 1], growth: 2, max_epochs: 3 }, 300, 0.0);
        let drive = drive(3, 300, 0.0, 0.3);
        let [before, after] = [None, Some(&model)].map(|model| pitch_spread(&drive, model));
        assert!((after / before - 1.0).abs() < 0.1, "{before} {after}");
    }

    #[test]
    fn a_version_1_file_opens_and_one_that_lacks_weights_is_refused() {
        let stored = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/formats/v1-cnn.bias");
        assert_follows_the_scene(&Arc::new(read_model(&stored).unwrap()));
        let damaged = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(&damaged, std::fs::read_to_string(stored).unwrap().replace("stem", "lost")).unwrap();
        assert!(read_model(damaged.path()).is_err_and(|cause| cause.contains("damaged")));
    }

    #[test]
    fn the_loss_has_the_gradient_that_differences_give() {
        let error = Twist::new(0.3, -0.2, 0.1, 0.2, 0.1, -0.3);
        let information = Mat6::identity();
        let loss = |step: &Twist| se3_loss(&(Twist::repeat(0.1) + step), &error, &information);
        assert_jacobian(&loss(&Twist::zeros()).gradient.transpose(), |step| [loss(step).value].into());
    }
}

#[test]
fn a_model_is_refused_for_another_lidar_or_odometry() {
    let model = trained(&Recipe::Gp { window: 10 }, 150, 1e-4);
    assert!(model.check(&SETUP).is_ok() && model.refusal_of("VLP-16").is_none());
    assert!(model.check(&BiasSetup { method: Method::Auto, ..SETUP }).unwrap_err().contains("method steam"));
    assert!(model.refusal_of("HDL-32E").unwrap().contains("trained on a VLP-16"));
}
