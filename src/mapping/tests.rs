use std::path::PathBuf;
use std::sync::{Arc, LazyLock};

use rand::RngExt;

use super::*;
use crate::math::numeric::rng;
use crate::math::{Twist, Vec2};
use crate::sim::trial::{measurements, run};
use crate::sim::{Scenario, Simulation};

/// A little more than one lap of a block.
fn lap(seed: u64, seconds: f64) -> (Simulation, Vec<Refined>) {
    let simulation = Simulation { seconds, ..Simulation::new(Scenario::Block, 45.0, seed) };
    let views = run(&simulation.config, measurements(&simulation)).views;
    (simulation, views)
}

static LAP: LazyLock<(Simulation, Vec<Refined>)> = LazyLock::new(|| lap(1, 56.0));

fn mapped(change: impl FnOnce(&mut crate::config::Map), views: &[Refined]) -> (Vec<Placement>, Outcome) {
    let mut config = LAP.0.config.clone();
    change(&mut config.map);
    let mut mapper = Mapper::new(&config, true).unwrap();
    let placements = views.iter().map(|refined| mapper.push(refined).map(|_| mapper.placement).unwrap()).collect();
    (placements, mapper.finish(0).unwrap())
}

fn saved(folder: &tempfile::TempDir, name: &str, views: &[Refined]) -> PathBuf {
    mapped(|map| map.save = Some(folder.path().join(name)), views);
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
    let file = saved(&folder, "lap.map", &LAP.1[..450]);
    let mut visit = moved(&LAP.1[150..350], &elsewhere());
    visit[100..].iter_mut().for_each(|one| {
        (one.world_from_body, one.restarts) = (Pose::translation(50.0, 0.0, 0.0) * one.world_from_body, 1)
    });
    let (placements, outcome) = mapped(|map| map.file = Some(file.clone()), &visit);
    assert_eq!([0, 99, 199].map(|at| placements[at].localized), [None, Some(0), Some(1)]);
    for (one, truth) in visit.iter().zip(&LAP.1[150..]) {
        let placed = outcome.map_from_world(one.time, one.restarts, false) * one.world_from_body;
        assert!(se3::between(&placed, &truth.world_from_body).norm() < 0.1);
    }
    // A starting pose saves the wait for a second stack.
    let start = crate::config::Mount::of(&(Pose::translation(1.5, -1.0, 0.0) * elsewhere().inverse()));
    assert!(
        placements[25].localized.is_none()
            && mapped(|map| (map.file, map.start) = (Some(file), Some(start)), &visit[..30]).0[25].localized.is_some()
    );
}

#[test]
fn another_town_gives_no_fix_and_is_not_merged() {
    let folder = tempfile::tempdir().unwrap();
    let file = saved(&folder, "lap.map", &LAP.1[..450]);
    let other = lap(2, 14.0).1;
    let (placements, outcome) =
        mapped(|map| (map.file, map.save) = (Some(file.clone()), Some(folder.path().join("both.map"))), &other);
    assert!(outcome.fixes == 0 && placements.iter().all(|placement| placement.localized.is_none()));
    assert!(outcome.unsaved.is_some() && !folder.path().join("both.map").exists());
    let apart = MapFile::open(&folder.path().join("both.map.unmerged")).unwrap();
    assert!(merge::align(MapFile::open(&file).unwrap(), &apart).unwrap().is_none());
}

#[test]
fn overlapping_maps_are_merged_live_and_afterwards() {
    let folder = tempfile::tempdir().unwrap();
    let later = moved(&LAP.1[150..400], &elsewhere());
    let first = saved(&folder, "first.map", &LAP.1[..250]);
    let second = saved(&folder, "second.map", &later);
    let found = merge::align(MapFile::open(&first).unwrap(), &MapFile::open(&second).unwrap()).unwrap().unwrap();
    assert!(se3::log(&(found * elsewhere())).norm() < 0.1);

    mapped(|map| (map.file, map.save) = (Some(first.clone()), Some(folder.path().join("both.map"))), &later);
    let points =
        |path: &Path| MapFile::open(path).map(|map| map.keys().map(|key| map.count(key)).sum::<u64>() as f64).unwrap();
    // Doubled walls would add points.
    let share = points(&folder.path().join("both.map")) / points(&saved(&folder, "whole.map", &LAP.1[..400]));
    assert!((0.95..1.1).contains(&share), "{share}");
}

#[test]
fn closing_the_loop_takes_out_a_drift_and_leaves_good_odometry_alone() {
    let mut drift = Pose::identity();
    let mut drifted = LAP.1.clone();
    for one in &mut drifted {
        drift = se3::plus(&(drift * one.world_from_body), &Twist::new(0.0, 0.0, 2e-3, 0.0, 0.0, 6e-5))
            * one.world_from_body.inverse();
        one.world_from_body = drift * one.world_from_body;
    }
    let outcome = mapped(|map| map.close_loops = true, &drifted).1;
    let worst = |with_loops: bool| {
        let miss = |(one, truth): (&Refined, &Refined)| {
            (outcome.map_from_world(one.time, 0, with_loops) * one.world_from_body).translation.vector
                - truth.world_from_body.translation.vector
        };
        drifted.iter().zip(&LAP.1).map(|pair| miss(pair).norm()).fold(0.0, f64::max)
    };
    assert!(outcome.loops > 0 && worst(true) < worst(false) / 2.0, "{} {}", worst(true), worst(false));
    let untouched = mapped(|map| map.close_loops = true, &LAP.1).1;
    assert!(LAP.1.iter().all(|one| se3::log(&untouched.map_from_world(one.time, 0, true)).norm() < 0.1));
}

#[test]
fn fixes_with_outliers_place_the_map_on_the_earth() {
    let truth = Georeference { anchor: [5.0, -3.0], latitude_longitude: [48.5, -11.25], heading_deg: 130.0 };
    let mut rng = rng(6);
    let mut views = LAP.1[..300].to_vec();
    for (index, one) in views.iter_mut().enumerate().skip(5).step_by(10) {
        let error = Vec2::from_fn(|_, _| rng.random_range(-1.0..1.0)) * if index % 50 == 5 { 300.0 } else { 1.0 };
        let latitude_longitude = truth.locate(&(one.world_from_body.translation.vector + error.push(0.0)));
        let view = one.view.as_ref().unwrap();
        let sweep = crate::sensor::Sweep {
            fix: Some(crate::sensor::Fix { time: one.time, latitude_longitude }),
            span: view.sweep.span,
            ..Default::default()
        };
        one.view =
            Some(Arc::new(crate::estimator::View::new(sweep.into(), None, &Pose::identity(), &Pose::identity(), None)));
    }
    let (placements, outcome) = mapped(|_| (), &views);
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
    let mut rng = rng(7);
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
