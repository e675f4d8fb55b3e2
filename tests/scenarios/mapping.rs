//! Saving, localizing, merging, closing loops and placing a map on the Earth.

use std::path::{Path, PathBuf};
use std::sync::{Arc, LazyLock};

use loamd::internals::estimation::aids::{FixVerdict, JudgedFix};
use loamd::internals::estimation::mapping::corrections::Corrections;
use loamd::internals::estimation::mapping::georeference::{Georeference, Location};
use loamd::internals::estimation::mapping::mapper::MapOutcome;
use loamd::internals::estimation::mapping::merge;
use loamd::internals::estimation::mapping::placement::{MapFrame, Placement};
use loamd::internals::estimation::mapping::point::MapPoint;
use loamd::internals::estimation::math::{Pose, Time, Twist, Vec2, Vec3, kabsch, se3};
use loamd::internals::estimation::measurement::{GnssFix, Height, Measurement, Reading, SensorId};
use loamd::internals::estimation::odometry::Refined;
use loamd::internals::formats::config::keys::Map;
use loamd::internals::formats::config::{Config, Mount};
use loamd::internals::formats::map::reader::MapFile;
use loamd::internals::formats::map::writer::MapWriter;
use loamd::internals::lab::simulator::{Scenario, Simulation};
use loamd::internals::runtime::sinks::mapping::{Keep, MappedRun, Mapping};
use loamd::internals::runtime::sinks::sink::Sink;
use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};

use crate::trial::*;

/// Round a block, in a world that needs no more levelling. A lap takes about 50 s.
fn lap(seed: u64, seconds: f64) -> Vec<Refined> {
    let simulation = Simulation { seconds, ..Simulation::new(Scenario::Block, 45.0, seed) };
    let views = run(&simulation.config, measurements(&simulation)).views;
    views.into_iter().map(|one| Refined { levelling: Pose::identity(), ..one }).collect()
}

static LAP: LazyLock<Vec<Refined>> = LazyLock::new(|| lap(1, 56.0));

struct Mapped {
    /// After each refined pose.
    placements: Vec<Placement>,
    outcome: MapOutcome,
    is_saved: bool,
}

fn mapped(map: Map, views: &[Refined]) -> Mapped {
    mapped_with_fixes(map, views, &[])
}

fn mapped_with_fixes(map: Map, views: &[Refined], fixes: &[GnssFix]) -> Mapped {
    let config = Config { map, ..Simulation::new(Scenario::Block, 1.0, 0).config };
    let mut mapping = Mapping::open(&config, &config.rig(&[SensorId::LIDAR]), Keep::WholeRun).unwrap();
    let mut placements = Vec::new();
    for refined in views {
        for fix in fixes.iter().filter(|fix| fix.time == refined.time) {
            mapping.measured(&reading_of(Measurement::Fix(*fix)));
        }
        mapping.refined(refined).unwrap();
        placements.push(mapping.mapper.placement);
    }
    let MappedRun { outcome, unsaved, .. } = mapping.finish(0).unwrap();
    Mapped { placements, outcome, is_saved: unsaved.is_none() }
}

fn within(file: &Path) -> Map {
    Map { file: Some(file.into()), ..Map::default() }
}

fn saved(folder: &tempfile::TempDir, name: &str, views: &[Refined]) -> PathBuf {
    mapped(Map { save: Some(folder.path().join(name)), ..Map::default() }, views);
    folder.path().join(name)
}

/// As another run would have them, whose world starts elsewhere.
fn moved(views: &[Refined], by: &Pose) -> Vec<Refined> {
    views.iter().map(|one| Refined { world_from_body: by * one.world_from_body, ..one.clone() }).collect()
}

fn elsewhere() -> Pose {
    Pose::new(Vec3::new(-300.0, 120.0, 7.0), Vec3::z() * 2.4)
}

#[test]
fn a_run_is_found_from_any_place_and_heading_and_again_after_a_restart() {
    let folder = tempfile::tempdir().unwrap();
    let file = saved(&folder, "lap.map", &LAP[..450]);
    let mut visit = moved(&LAP[150..350], &elsewhere());
    visit[100..].iter_mut().for_each(|one| {
        one.world_from_body = Pose::translation(50.0, 0.0, 0.0) * one.world_from_body;
        one.restarts = 1;
    });
    let Mapped { placements, outcome, .. } = mapped(within(&file), &visit);
    assert_eq!([0, 99, 199].map(|at| placements[at].localized), [None, Some(0), Some(1)]);
    for (one, truth) in visit.iter().zip(&LAP[150..]) {
        let placed = outcome.open.map_from_world(one.time, one.restarts) * one.world_from_body;
        assert!(se3::between(&placed, &truth.world_from_body).norm() < 0.1);
    }
    // A starting pose saves the wait for a second stack.
    let start = Mount::of(&(Pose::translation(1.5, -1.0, 0.0) * elsewhere().inverse()));
    assert!(
        placements[25].localized.is_none()
            && mapped(Map { start: Some(start), ..within(&file) }, &visit[..30]).placements[25].localized.is_some()
    );
}

#[test]
fn a_pose_that_is_told_on_the_way_saves_the_search_and_a_wrong_one_is_given_up() {
    let folder = tempfile::tempdir().unwrap();
    let config = Config { map: within(&saved(&folder, "lap.map", &LAP[100..300])), ..Config::default() };
    let mut mapping = Mapping::open(&config, &config.rig(&[SensorId::LIDAR]), Keep::AsNeeded).unwrap();
    let mut follow = |told: Option<Pose>, range: std::ops::Range<usize>| {
        told.into_iter().for_each(|pose| mapping.mapper.tell(pose));
        moved(&LAP[range], &elsewhere()).iter().for_each(|refined| mapping.refined(refined).unwrap());
        let Placement { localized, map_from_world, .. } = mapping.mapper.placement;
        localized.map(|_| se3::between(&(map_from_world * elsewhere()), &Pose::identity()).norm() < 0.3)
    };
    assert_eq!(follow(None, 150..155), None);
    // As a click in RViz is: near, and turned a little.
    let near = LAP[155].world_from_body * Pose::new(Vec3::new(1.5, -1.0, 0.0), Vec3::z() * 0.15);
    assert_eq!(follow(Some(near), 155..175), Some(true));
    assert_eq!(follow(Some(Pose::translation(900.0, 0.0, 0.0)), 175..195), None);
    assert_eq!(follow(None, 195..260), Some(true));
}

#[test]
fn a_map_is_saved_as_level_as_the_end_of_its_run_knows() {
    let folder = tempfile::tempdir().unwrap();
    let levelling = Pose::rotation(Vec3::y() * 0.15);
    let mut tilted = moved(&LAP[..200], &levelling.inverse());
    tilted[40..].iter_mut().for_each(|one| one.levelling = levelling);
    let file = saved(&folder, "tilted.map", &tilted);
    let outcome = mapped(within(&file), &LAP[100..160]).outcome;
    assert!(outcome.fixes > 0 && se3::log(&outcome.open.map_from_world(LAP[130].time, 0)).norm() < 0.1);
}

#[test]
#[ignore = "long; run with --ignored"]
fn another_town_gives_no_fix_and_is_not_merged() {
    let folder = tempfile::tempdir().unwrap();
    let file = saved(&folder, "lap.map", &LAP[..450]);
    let other = lap(2, 14.0);
    let Mapped { placements, outcome, is_saved } =
        mapped(Map { save: Some(folder.path().join("both.map")), ..within(&file) }, &other);
    assert!(outcome.fixes == 0 && placements.iter().all(|placement| placement.localized.is_none()));
    assert!(!is_saved && !folder.path().join("both.map").exists());
    let apart = MapFile::open(&folder.path().join("both.map.unmerged")).unwrap();
    assert!(merge::align(Arc::new(MapFile::open(&file).unwrap()), &apart).unwrap().is_none());
}

#[test]
fn overlapping_maps_are_merged_live_and_afterwards() {
    let folder = tempfile::tempdir().unwrap();
    let later = moved(&LAP[150..400], &elsewhere());
    let first = saved(&folder, "first.map", &LAP[..250]);
    let second = saved(&folder, "second.map", &later);
    let found =
        merge::align(Arc::new(MapFile::open(&first).unwrap()), &MapFile::open(&second).unwrap()).unwrap().unwrap();
    assert!(se3::log(&(found * elsewhere())).norm() < 0.1);

    mapped(Map { save: Some(folder.path().join("both.map")), ..within(&first) }, &later);
    let points = |path: &Path| MapFile::open(path).unwrap().point_count() as f64;
    // Doubled walls would add points.
    let share = points(&folder.path().join("both.map")) / points(&saved(&folder, "whole.map", &LAP[..400]));
    assert!((0.95..1.1).contains(&share), "{share}");
}

fn drifted_lap() -> Vec<Refined> {
    let mut drift = Pose::identity();
    let mut drifted = LAP.clone();
    for one in &mut drifted {
        drift = se3::plus(&(drift * one.world_from_body), &Twist::new(0.0, 0.0, 2e-3, 0.0, 0.0, 6e-5))
            * one.world_from_body.inverse();
        one.world_from_body = drift * one.world_from_body;
    }
    drifted
}

#[test]
fn closing_the_loop_takes_out_a_drift_and_leaves_good_odometry_alone() {
    let drifted = drifted_lap();
    let outcome = mapped(Map { close_loops: true, ..Map::default() }, &drifted).outcome;
    let worst = |corrections: &Corrections| {
        let miss = |(one, truth): (&Refined, &Refined)| {
            (corrections.map_from_world(one.time, 0) * one.world_from_body).translation.vector
                - truth.world_from_body.translation.vector
        };
        drifted.iter().zip(&*LAP).map(|pair| miss(pair).norm()).fold(0.0, f64::max)
    };
    assert!(
        outcome.loops > 0 && worst(&outcome.closed) < worst(&outcome.open) / 2.0,
        "{} {}",
        worst(&outcome.closed),
        worst(&outcome.open)
    );
    let untouched = mapped(Map { close_loops: true, ..Map::default() }, &LAP).outcome;
    assert!(LAP.iter().all(|one| se3::log(&untouched.closed.map_from_world(one.time, 0)).norm() < 0.1));
}

#[test]
fn fixes_with_outliers_place_the_map_on_the_earth() {
    let truth = Georeference {
        anchor: [5.0, -3.0],
        latitude_longitude: [48.5, -11.25],
        heading_deg: 130.0,
        height_m: None,
        up: None,
    };
    let mut rng = Xoshiro256PlusPlus::seed_from_u64(6);
    let views = &LAP[..300];
    let mut fixes = Vec::new();
    for (index, one) in views.iter().enumerate().skip(5).step_by(10) {
        let error = Vec2::from_fn(|_, _| rng.random_range(-1.0..1.0)) * if index % 50 == 5 { 300.0 } else { 1.0 };
        let latitude_longitude =
            truth.locate(&(one.world_from_body.translation.vector + error.push(0.0))).latitude_longitude;
        fixes.push(GnssFix { time: one.time, latitude_longitude, sigma_m: GnssFix::UNSTATED_SIGMA_M, height: None });
    }
    let Mapped { placements, outcome, .. } = mapped_with_fixes(Map::default(), views, &fixes);
    assert!(placements[50].georeference.is_none());
    for found in [outcome.georeference, placements[299].georeference] {
        let [ours, theirs] = [found.unwrap(), truth]
            .map(|place| Vec2::from(place.locate(&Vec3::new(50.0, 40.0, 0.0)).latitude_longitude));
        assert!((ours - theirs).norm() < 1.5e-5, "{ours} {theirs}");
    }
}

#[test]
fn a_map_with_any_byte_changed_or_missing_is_refused_by_name() {
    let folder = tempfile::tempdir().unwrap();
    let mut rng = Xoshiro256PlusPlus::seed_from_u64(7);
    let path = folder.path().join("small.map");
    let point = |at: u32| MapPoint { position: Vec3::repeat(f64::from(at)), weight: 1, ..Default::default() };
    let mut writer = MapWriter::create(&path).unwrap();
    writer.add(&(0..100).map(point).collect::<Vec<_>>()).unwrap();
    assert_eq!(writer.finish(None).unwrap(), 100);
    let bytes = std::fs::read(&path).unwrap();
    for round in 0..300 {
        let mut spoilt = bytes.clone();
        let at = rng.random_range(0..bytes.len());
        if round % 2 == 0 {
            spoilt[at] ^= 1 << (round % 7)
        } else {
            spoilt.truncate(at)
        }
        std::fs::write(&path, spoilt).unwrap();
        assert!(MapFile::open(&path).err().unwrap().to_string().contains("small.map"));
    }
    std::fs::write(&path, [&bytes[..8], &[3], &bytes[9..]].concat()).unwrap();
    assert!(MapFile::open(&path).err().unwrap().to_string().contains("version 3"));
}

/// Where the made-up drives start.
const PLACE: Georeference = Georeference {
    anchor: [0.0; 2],
    latitude_longitude: [47.3, 8.6],
    heading_deg: 63.0,
    height_m: Some(480.0),
    up: None,
};
const ANTENNA_M: Vec3 = Vec3::new(-0.3, 0.2, 1.3);
const RTK_M: f64 = 0.02;
/// Of made-up poses. A fix comes with each.
const STEP_S: f64 = 0.2;

/// What a receiver gives along `truth`, with errors that wander over 20 s.
fn fixes_along(truth: &[Refined], sigma_m: f64, seed: u64) -> Vec<JudgedFix> {
    let mut rng = Xoshiro256PlusPlus::seed_from_u64(seed);
    let mut noise = || Vec3::from_fn(|_, _| (0..12).map(|_| rng.random_range(-0.5..0.5)).sum());
    let kept = (-truth[1].time.since(truth[0].time) / 20.0).exp();
    let mut wander = noise();
    let fix = |one: &Refined| {
        wander = wander * kept + noise() * (1.0 - kept * kept).sqrt();
        let error = (wander * 0.95 + noise() * 0.3).component_mul(&Vec3::new(1.0, 1.0, 2.0)) * sigma_m;
        let Location { latitude_longitude, height_m } =
            PLACE.locate(&(se3::transform(&one.world_from_body, &ANTENNA_M) + error));
        let height = height_m.map(|metres| Height { metres, sigma_m: 2.0 * sigma_m });
        let fix = GnssFix { time: one.time, latitude_longitude, sigma_m, height };
        JudgedFix { fix, antenna_m: ANTENNA_M, verdict: FixVerdict::Used }
    };
    truth.iter().map(fix).collect()
}

/// With no sweeps.
struct Drive {
    truth: Vec<Refined>,
    odometry: Vec<Refined>,
}

/// The worst misses of a run, in metres.
#[derive(Debug)]
struct Misses {
    in_map: f64,
    on_earth: f64,
}

impl Drive {
    /// At 20 m/s on a winding road that follows the Earth's curve. `error` is the odometry's in each metre, by the
    /// metres driven.
    fn new(length_m: f64, sigma_m: f64, seed: u64, error: impl Fn(f64) -> Twist) -> Self {
        const STEP_M: f64 = 20.0 * STEP_S;
        let mut truth = vec![Refined::new(Time(0), Pose::identity(), 0)];
        let mut odometry = truth.clone();
        for step in 0..(length_m / STEP_M) as usize {
            let metres = step as f64 * STEP_M;
            let motion = Twist::new(1.0, 0.0, 0.0, 0.0, 1.0 / 6.38e6, 1e-3 * (metres / 300.0).cos());
            for (poses, motion) in [(&mut truth, motion), (&mut odometry, motion + error(metres))] {
                let last = &poses[step];
                poses.push(Refined::new(
                    last.time.plus(STEP_S),
                    se3::plus(&last.world_from_body, &(motion * STEP_M)),
                    0,
                ));
            }
        }
        odometry.iter_mut().zip(fixes_along(&truth, sigma_m, seed)).for_each(|(one, fix)| one.fixes.push(fix));
        Self { truth, odometry }
    }

    /// The world is levelled where the body is, which is on the ground.
    fn with_imu(mut self) -> Self {
        for one in &mut self.odometry {
            one.levelling.rotation = se3::levelling(&(one.world_from_body.rotation * Vec3::z()));
        }
        self
    }

    fn outcome(&self) -> MapOutcome {
        mapped(Map::default(), &self.odometry).outcome
    }

    fn misses(&self) -> Misses {
        let outcome = self.outcome();
        let truth_from_map = PLACE.ecef_from_map().inv_mul(&outcome.georeference.unwrap().ecef_from_map());
        let worst = |by: Pose| worst_miss_m(&self.truth, &corrected(&self.odometry, &outcome.closed), &by);
        Misses { in_map: worst(Pose::identity()), on_earth: worst(truth_from_map) }
    }
}

fn corrected(poses: &[Refined], corrections: &Corrections) -> Vec<Vec3> {
    let place = |one: &Refined| corrections.map_from_world(one.time, one.restarts) * one.world_from_body;
    poses.iter().map(|one| place(one).translation.vector).collect()
}

fn positions(poses: &[Refined]) -> Vec<Vec3> {
    poses.iter().map(|one| one.world_from_body.translation.vector).collect()
}

fn worst_miss_m(truth: &[Refined], estimate: &[Vec3], moved_by: &Pose) -> f64 {
    positions(truth)
        .iter()
        .zip(estimate)
        .map(|(truth, one)| (se3::transform(moved_by, one) - truth).norm())
        .fold(0.0, f64::max)
}

/// Root mean square, after the best rigid alignment.
fn absolute_error_m(truth: &[Refined], estimate: &[Vec3]) -> f64 {
    let truth = positions(truth);
    let aligned = kabsch::best_motion(estimate, &truth);
    let squares = truth.iter().zip(estimate).map(|(truth, one)| (se3::transform(&aligned, one) - truth).norm_squared());
    (squares.sum::<f64>() / truth.len() as f64).sqrt()
}

/// A drift of about 0.02 %.
fn slight(metres: f64) -> Twist {
    Twist::new(1e-4, 0.0, 0.0, 0.0, 5e-7 * (metres / 400.0).sin(), 1e-6 * (metres / 500.0).cos())
}

#[test]
fn metre_level_fixes_place_a_good_track_and_do_not_bend_it() {
    for length_m in [400.0, 1500.0, 6000.0] {
        let [mut before, mut after] = [0.0; 2];
        for seed in 0..4 {
            let drive = Drive::new(length_m, 1.5, seed, slight).with_imu();
            before += absolute_error_m(&drive.truth, &positions(&drive.odometry)) / 4.0;
            after += absolute_error_m(&drive.truth, &corrected(&drive.odometry, &drive.outcome().closed)) / 4.0;
        }
        assert!(after < 1.05 * before + 0.002, "{length_m} m: {before} became {after}");
    }
}

#[test]
fn rtk_at_both_ends_takes_out_a_tunnels_drift_in_spite_of_multipath() {
    // The odometry may or may not know that it is blind.
    for (is_degraded, drift) in [(true, 0.013), (false, 0.003), (false, 0.013)] {
        let tunnel_m = 150.0..1050.0;
        let error = |metres| {
            if tunnel_m.contains(&metres) { Twist::new(drift, 0.0, 0.0, 0.0, 0.0, 2e-6) } else { slight(metres) }
        };
        let mut drive = Drive::new(1220.0, RTK_M, 1, error).with_imu();
        for one in &mut drive.odometry[38..262] {
            one.fixes.clear();
            one.is_degraded = is_degraded;
        }
        drive.odometry[262..277].iter_mut().for_each(|one| one.fixes[0].fix.latitude_longitude[0] += 7e-5);
        let misses = drive.misses();
        let before_m = worst_miss_m(&drive.truth, &positions(&drive.odometry), &Pose::identity());
        let limit_m = if is_degraded { 0.6 } else { before_m / 5.0 };
        assert!(before_m > 2.5 && misses.on_earth < limit_m, "{before_m} {misses:?}");
    }
}

#[test]
fn the_earths_curve_does_not_bend_a_long_run_whose_map_is_level_at_its_start() {
    let drive = Drive::new(20_000.0, RTK_M, 2, |_| Twist::zeros()).with_imu();
    assert!(drive.truth.last().unwrap().world_from_body.translation.z < -25.0);
    let misses = drive.misses();
    assert!(misses.on_earth < 0.1 && misses.in_map < 0.5, "{misses:?}");
    assert_eq!(drive.outcome().georeference.unwrap().up, None);
}

#[test]
fn a_poor_track_follows_its_fixes_across_a_restart_and_past_wild_ones() {
    let mut drive = Drive::new(4000.0, 1.0, 3, |_| Twist::new(5e-3, 0.0, 0.0, 0.0, 1e-5, 3e-5));
    for one in &mut drive.odometry[600..] {
        one.world_from_body = elsewhere() * one.world_from_body;
        one.restarts = 1;
    }
    drive.odometry[..10].iter_mut().for_each(|one| one.fixes[0].fix.latitude_longitude = [0.0; 2]);
    drive.odometry[300..400].iter_mut().for_each(|one| one.fixes[0].fix.latitude_longitude[1] += 0.01);
    let misses = drive.misses();
    assert!(misses.on_earth < 10.0, "{misses:?}");
}

#[test]
fn with_no_imu_a_tilted_map_keeps_its_frame_and_its_place_has_the_tilt() {
    let mut drive = Drive::new(1500.0, RTK_M, 4, |_| Twist::zeros());
    let tilt = Pose::rotation(Vec3::new(0.1, -0.3, 0.0));
    drive.odometry = moved(&drive.odometry, &tilt);
    let outcome = drive.outcome();
    let up = Vec3::from(outcome.georeference.unwrap().up.unwrap());
    assert!((up - tilt * Vec3::z()).norm() < 2e-3 && drive.misses().on_earth < 0.15, "{up} {:?}", drive.misses());
    assert!(se3::log(&outcome.closed.map_from_world(Time(0), 0)).norm() < 1e-6);
}

#[test]
fn a_place_has_no_height_without_heights_and_there_is_none_without_motion_or_believed_fixes() {
    let changed = |change: fn(&mut Refined)| {
        let mut drive = Drive::new(600.0, 0.3, 5, slight);
        drive.odometry.iter_mut().for_each(change);
        drive.outcome().georeference
    };
    let flat = changed(|one| one.fixes[0].fix.height = None).unwrap();
    assert!(flat.height_m.is_none() && (flat.heading_deg - PLACE.heading_deg).abs() < 0.2, "{flat:?}");
    assert_eq!(changed(|one| one.fixes[0].verdict = FixVerdict::Rejected), None);
    assert_eq!(changed(|one| one.world_from_body = Pose::identity()), None);
}

/// Only every third pose, for speed.
fn with_rtk(views: &[Refined], truth: &[Refined]) -> Vec<Refined> {
    let with = |(one, fix): (&Refined, JudgedFix)| Refined { fixes: vec![fix], ..one.clone() };
    views.iter().zip(fixes_along(truth, RTK_M, 6)).map(with).step_by(3).collect()
}

fn assert_is_the_place(found: Option<Georeference>) {
    let off = se3::between(&found.unwrap().ecef_from_map(), &PLACE.ecef_from_map());
    assert!(se3::linear(&off).norm() < 0.15 && se3::angular(&off).norm() < 0.01, "{found:?}");
}

#[test]
fn a_receivers_place_outranks_a_lidars_and_is_saved_and_handed_on_by_the_map() {
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("placed.map");
    let views = with_rtk(&LAP[..200], &LAP[..200]);
    let passed_on = |one: &Refined| {
        let [north, east] = one.fixes[0].fix.latitude_longitude;
        GnssFix { latitude_longitude: [north + 1e-3, east], ..one.fixes[0].fix }
    };
    let of_lidar: Vec<GnssFix> = views.iter().map(passed_on).collect();
    mapped_with_fixes(Map { save: Some(file.clone()), ..Map::default() }, &views, &of_lidar);
    assert_is_the_place(MapFile::open(&file).unwrap().georeference);

    // The visit has fixes too, which must leave it where the map has it.
    let visit = with_rtk(&moved(&LAP[60..190], &elsewhere()), &LAP[60..190]);
    let truth = with_rtk(&LAP[60..190], &LAP[60..190]);
    let Mapped { placements, outcome, .. } = mapped(within(&file), &visit);
    assert_is_the_place(placements.last().unwrap().georeference);
    assert!(outcome.is_adjusted && worst_miss_m(&truth, &corrected(&visit, &outcome.closed), &Pose::identity()) < 0.1);
}

#[test]
fn a_receivers_fix_is_not_taken_before_the_estimator_has_judged_it() {
    let config = Config::default();
    let views = &LAP[..200];
    let is_placed_by = |sensor: SensorId| {
        let mut mapping = Mapping::open(&config, &config.rig(&[SensorId::LIDAR]), Keep::Path).unwrap();
        for (one, judged) in views.iter().zip(fixes_along(views, RTK_M, 7)) {
            mapping.measured(&Reading { sensor, measurement: Measurement::Fix(judged.fix) });
            mapping.refined(one).unwrap();
        }
        mapping.finish(0).unwrap().outcome.georeference.is_some()
    };
    assert_eq!([SensorId::LIDAR, SensorId::GNSS].map(is_placed_by), [true, false]);
}

#[test]
fn a_version_2_map_opens_with_its_place_and_a_map_that_needs_no_more_is_version_1() {
    let stored = MapFile::open(&Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/formats/v2.map")).unwrap();
    let place = Georeference { up: Some([0.0, 0.6, 0.8]), ..PLACE };
    assert_eq!((stored.version, stored.point_count(), stored.georeference), (2, 3, Some(place)));
    let folder = tempfile::tempdir().unwrap();
    let rewritten = |place: Option<Georeference>| {
        let mut writer = MapWriter::create(&folder.path().join("again.map")).unwrap();
        writer.add_map(&stored, &Pose::identity()).unwrap();
        writer.finish(place).unwrap();
        MapFile::open(&folder.path().join("again.map")).ok().map(|map| map.version)
    };
    let flat = Georeference { height_m: None, ..PLACE };
    let impossible = Georeference { up: Some([0.0; 3]), ..PLACE };
    assert_eq!([None, Some(flat), Some(PLACE), Some(impossible)].map(rewritten), [Some(1), Some(1), Some(2), None]);
}

#[test]
fn a_loop_holds_among_fixes_that_are_too_coarse_to_show_its_drift() {
    // Few sweeps are needed between the two ends.
    let mut drifted = drifted_lap();
    drifted[60..480].iter_mut().for_each(|one| one.view = None);
    drifted.iter_mut().zip(fixes_along(&LAP, 2.5, 8)).for_each(|(one, fix)| one.fixes.push(fix));
    drifted[60..480].iter_mut().zip(&LAP[60..]).step_by(20).for_each(|(one, whole)| one.view = whole.view.clone());
    let Mapped { placements, outcome, .. } = mapped(Map { close_loops: true, ..Map::default() }, &drifted);
    assert_eq!([placements[0].frame, placements.last().unwrap().frame], [MapFrame::Odometry, MapFrame::Closed]);
    let [open, closed] =
        [&outcome.open, &outcome.closed].map(|by| worst_miss_m(&LAP, &corrected(&drifted, by), &Pose::identity()));
    assert!(outcome.is_adjusted && closed < open / 2.0, "{open} {closed}");
}
