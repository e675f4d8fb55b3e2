//! Saving, localizing, merging, closing loops and placing a map on the Earth.

use std::path::{Path, PathBuf};
use std::sync::{Arc, LazyLock};

use loamd::internals::estimation::mapping::corrections::Corrections;
use loamd::internals::estimation::mapping::georeference::Georeference;
use loamd::internals::estimation::mapping::mapper::MapOutcome;
use loamd::internals::estimation::mapping::merge;
use loamd::internals::estimation::mapping::placement::Placement;
use loamd::internals::estimation::mapping::point::MapPoint;
use loamd::internals::estimation::math::{Pose, Twist, Vec2, Vec3, se3};
use loamd::internals::estimation::measurement::{GnssFix, Measurement, SensorId};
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

#[test]
fn closing_the_loop_takes_out_a_drift_and_leaves_good_odometry_alone() {
    let mut drift = Pose::identity();
    let mut drifted = LAP.clone();
    for one in &mut drifted {
        drift = se3::plus(&(drift * one.world_from_body), &Twist::new(0.0, 0.0, 2e-3, 0.0, 0.0, 6e-5))
            * one.world_from_body.inverse();
        one.world_from_body = drift * one.world_from_body;
    }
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
    let truth = Georeference { anchor: [5.0, -3.0], latitude_longitude: [48.5, -11.25], heading_deg: 130.0 };
    let mut rng = Xoshiro256PlusPlus::seed_from_u64(6);
    let views = &LAP[..300];
    let mut fixes = Vec::new();
    for (index, one) in views.iter().enumerate().skip(5).step_by(10) {
        let error = Vec2::from_fn(|_, _| rng.random_range(-1.0..1.0)) * if index % 50 == 5 { 300.0 } else { 1.0 };
        let latitude_longitude = truth.locate(&(one.world_from_body.translation.vector + error.push(0.0)));
        fixes.push(GnssFix { time: one.time, latitude_longitude, sigma_m: GnssFix::UNSTATED_SIGMA_M, height: None });
    }
    let Mapped { placements, outcome, .. } = mapped_with_fixes(Map::default(), views, &fixes);
    assert!(placements[50].georeference.is_none());
    for found in [outcome.georeference, placements[299].georeference] {
        let [ours, theirs] = [found.unwrap(), truth].map(|place| Vec2::from(place.locate(&Vec3::new(50.0, 40.0, 0.0))));
        assert!((ours - theirs).norm() < 1.5e-5, "{ours} {theirs}");
    }
    // A degree of latitude at 48.5° is 111,200 m long.
    let north = Georeference { heading_deg: 90.0, ..truth }.locate(&Vec3::new(1117.0, -3.0, 0.0));
    assert!((north[0] - 48.51).abs() < 1e-6 && (north[1] + 11.25).abs() < 1e-9, "{north:?}");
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
    std::fs::write(&path, [&bytes[..8], &[2], &bytes[9..]].concat()).unwrap();
    assert!(MapFile::open(&path).err().unwrap().to_string().contains("version 2"));
}
