//! Simulated lidars, from their packets or clouds to sweeps.

use loamd::internals::drivers::clouds::cloud::Cloud;
use loamd::internals::drivers::clouds::convention::CloudTally;
use loamd::internals::drivers::clouds::survey::{Naming, Stated, Survey};
use loamd::internals::drivers::lidar::make::Uncalibrated;

use loamd::internals::drivers::lidar::velodyne::calibration::{Calibration, Laser};
use loamd::internals::drivers::lidar::velodyne::decoder::VelodyneDecoder;
use loamd::internals::drivers::lidar::velodyne::{Firing, Model};
use loamd::internals::drivers::{Decoder, Intake, IntakeSettings, Message, Tally};
use loamd::internals::estimation::math::{Time, quantile, simd};
use loamd::internals::estimation::measurement::{Measurement, Point, Reading, SensorId, Sweep, SweepCutter, Turn};
use loamd::internals::lab::simulator::{Scenario, Simulation, scene};

use crate::trial::*;

const MODELS: [Model; 6] = [Model::Vlp16, Model::PuckHiRes, Model::Vlp32c, Model::Hdl32e, Model::Hdl64e, Model::Vls128];

fn simulated(model: Model, dual_return: bool) -> Simulation {
    Simulation { model, dual_return, ..Simulation::new(Scenario::Fast, 0.17, 1) }
}

fn decode(mut decoder: VelodyneDecoder, simulation: &Simulation) -> (Vec<Sweep>, Tally) {
    let mut intake = Intake::new(SensorId::LIDAR, IntakeSettings::default());
    for sent in simulation.messages() {
        if let Message::Packet(packet) = sent.message {
            decoder.decode(&packet, &mut intake).unwrap();
        }
    }
    decoder.finish(&mut intake).unwrap();
    let mut cutter = SweepCutter::default();
    let mut sweeps = Vec::new();
    while let Some(Reading { measurement: Measurement::Points(batch), .. }) = intake.next_reading() {
        sweeps.extend(cutter.push(*batch));
    }
    (sweeps, intake.tally)
}

#[test]
fn every_model_puts_its_points_on_the_scene_at_33_metres_a_second() {
    for (model, dual) in MODELS.into_iter().flat_map(|model| [(model, false), (model, true)]) {
        let simulation = simulated(model, dual);
        let (sweeps, tally) = decode(VelodyneDecoder::new(None, Uncalibrated::Count, simd::best()), &simulation);
        assert_eq!((tally.lidar.model, tally.lidar.dual_return, tally.lost), (Some(model.name()), dual, 0));
        assert_eq!(sweeps.iter().map(|sweep| sweep.is_partial).collect::<Vec<_>>(), [true, false, true]);
        // Equal returns of one firing are one point.
        assert!(
            sweeps[1].points.len() as f64
                <= 0.1001e6 / Firing::nominal(model).column_us * model.lasers().max(32) as f64
        );
        let solids: Vec<_> = simulation.scene.solids.iter().collect();
        let miss = |point: Point| {
            let pose = simulation.world_from_body(sweeps[1].span.start.plus(point.time_s.into()))
                * simulation.config.lidar.mount.body_from_sensor();
            let beam = pose.rotation * point.position.cast();
            scene::cast(&solids, &pose.translation.vector, &beam.normalize())
                .map_or(1.0, |hit| ((hit.range_m - beam.norm()) * hit.normal.dot(&beam.normalize())).abs())
        };
        let mut misses: Vec<f64> = sweeps[1].points.iter().step_by(37).map(miss).collect();
        assert!(quantile(&mut misses, 0.95).unwrap() < 0.04, "{model:?}, dual {dual}");
    }
}

#[test]
fn the_scalar_path_gives_the_same_bits() {
    let near = Laser {
        range_correction: 1.2,
        near_corrections: Some([1.3, 1.1]),
        horizontal_offset: 0.02,
        elevation: 0.1,
        ..Laser::default()
    };
    for (model, calibration) in [(Model::Vlp16, None), (Model::Hdl64e, Some(Calibration { lasers: vec![near; 64] }))] {
        let simulation = simulated(model, true);
        let [scalar, best] = [simd::scalar(), simd::best()]
            .map(|level| decode(VelodyneDecoder::new(calibration.clone(), Uncalibrated::Refuse, level), &simulation).0);
        assert!(scalar == best && scalar[1].points.len() > 10_000);
    }
}

#[test]
fn every_drivers_times_and_none_at_all_give_the_same_sweep() {
    let all = measurements(&Simulation::new(Scenario::Swung, 0.3, 1));
    let whole = all
        .iter()
        .find_map(|one| {
            if let Measurement::Points(sweep) = one {
                Some(sweep).filter(|sweep| sweep.turn == Turn::Ends)
            } else {
                None
            }
        })
        .unwrap();
    let start = whole.span.start;
    let end = whole.span.end;
    let start_s = whole.span.start.since(Time(0));
    let scaled = |origin_s: f64, per_s: f64| {
        Some(whole.points.time_s.iter().map(|time| (origin_s + f64::from(*time)) * per_s).collect::<Vec<f64>>())
    };
    let mut forms = vec![
        (start, None, 3e-3),
        (start, scaled(start_s, 1.0).map(|times| times.iter().map(|time| f64::from(*time as f32)).collect()), 3e-3),
    ];
    for per_s in [1.0, 1e3, 1e6, 1e9] {
        let from_end = scaled(-whole.span.seconds(), per_s);
        forms.extend(
            [
                (start, scaled(0.0, per_s)),
                (end, from_end),
                (start, scaled(start_s, per_s)),
                (end, scaled(start_s, per_s)),
                (start, scaled(777.0, per_s)),
            ]
            .map(|(stamp, times)| (stamp, times, 1e-4)),
        );
    }
    for (index, (stamp, times, tolerance_s)) in forms.into_iter().enumerate() {
        let cloud = Cloud { stamp, points: whole.points.clone(), times, ..Cloud::default() };
        let survey =
            Survey::of(SensorId::LIDAR, std::slice::from_ref(&cloud), Naming::Stamped, Stated::default()).unwrap();
        let sweep = survey.conventions[0].batch(cloud, &mut CloudTally::default());
        let worst = sweep
            .points
            .time_s
            .iter()
            .zip(&whole.points.time_s)
            .map(|(ours, true_s)| (sweep.span.start.since(start) + f64::from(ours - true_s)).abs())
            .fold(0.0, f64::max);
        assert!(worst < tolerance_s, "form {index}: {worst}");
    }
}
