//! One lidar's points, saved as many drivers save them, must come back with their true times.

use std::f32::consts::TAU;

use itertools::Itertools;
use rand::seq::SliceRandom;

use super::cloud::Cloud;
use super::convention::{CloudTally, Interpreter};
use super::field_times::set_stated_times;
use super::glimpse::Glimpse;
use super::survey::{Naming, Stated, Survey};
use crate::estimation::math::checks::rng;
use crate::estimation::math::{Time, Vec3f};
use crate::estimation::measurement::{Point, PointBatch, Points, SensorId};

const START: Time = Time(1_700_000_000_000_000_000);
const COLUMNS: usize = 360;
const TURNS: usize = 12;
const COLUMN_S: f64 = 0.1 / COLUMNS as f64;

/// Of 16 beams that turn clockwise at 10 Hz in a room. Its intensity is its column's number.
fn point(column: usize, ring: u16) -> Point {
    let (sin, cos) = (1.0 - TAU * (column % COLUMNS) as f32 / COLUMNS as f32).sin_cos();
    let slope = (2.0 * f32::from(ring) - 15.0).to_radians().tan();
    let position = Vec3f::new(cos, sin, slope) * 12.0 / cos.abs().max(sin.abs());
    Point { position, intensity: column as f32, ring, time_s: 0.0 }
}

/// Of so many columns each, stamped at their starts, with times in seconds from there.
fn clouds(columns: usize) -> Vec<Cloud> {
    let cloud = |first: usize| {
        let mut points = Points::default();
        (first..first + columns).cartesian_product(0..16).for_each(|(column, ring)| points.push(point(column, ring)));
        let times = points.intensity.iter().map(|column| (f64::from(*column) - first as f64) * COLUMN_S).collect();
        Cloud { stamp: START.plus(first as f64 * COLUMN_S), points, times: Some(times), ..Cloud::default() }
    };
    (0..TURNS * COLUMNS).step_by(columns).map(cloud).collect()
}

fn changed(columns: usize, change: impl Fn(&mut Cloud)) -> Vec<Cloud> {
    let mut clouds = clouds(columns);
    clouds.iter_mut().for_each(change);
    clouds
}

fn with_times(change: impl Fn(usize, f64, Time) -> f64) -> Vec<Cloud> {
    changed(COLUMNS, |Cloud { times, stamp, .. }| {
        times.iter_mut().flatten().enumerate().for_each(|(index, time)| *time = change(index, *time, *stamp));
    })
}

fn reorder(cloud: &mut Cloud, order: &[usize]) {
    let old = std::mem::take(&mut cloud.points);
    order.iter().for_each(|index| cloud.points.push(old.at(*index)));
    cloud.times = cloud.times.take().map(|times| order.iter().map(|index| times[*index]).collect());
}

fn survey(clouds: &[Cloud], naming: Naming) -> Result<Survey, String> {
    Survey::of(SensorId::LIDAR, &clouds[..clouds.len().min(12)], naming, Stated::default())
}

/// By the survey's likeliest convention.
fn read(clouds: Vec<Cloud>, naming: Naming) -> (Vec<PointBatch>, CloudTally) {
    let mut interpreter = Interpreter::new(survey(&clouds, naming).unwrap().conventions[0]);
    let mut sweeps = clouds.into_iter().flat_map(|cloud| interpreter.push(cloud)).collect_vec();
    sweeps.extend(interpreter.finish());
    (sweeps, interpreter.tally)
}

/// Every sweep is one turn, and every point that has a time has its true one.
#[track_caller]
fn assert_true(clouds: Vec<Cloud>) -> CloudTally {
    let (sweeps, tally) = read(clouds, Naming::Stamped);
    assert!((TURNS..=TURNS + 1).contains(&sweeps.len()), "{} sweeps", sweeps.len());
    for sweep in &sweeps[..TURNS] {
        assert!((sweep.span.seconds() - 0.1).abs() < 4e-3, "{}", sweep.span.seconds());
        let error_s = |point: Point| {
            sweep.span.start.since(START) + f64::from(point.time_s) - f64::from(point.intensity) * COLUMN_S
        };
        let worst_s = sweep.points.iter().map(error_s).map(f64::abs).fold(0.0, f64::max);
        assert!(worst_s < 1e-3, "{worst_s}");
    }
    tally
}

#[test]
fn stray_times_are_left_out_and_counted() {
    let every =
        |stride: usize, stray: f64| move |index: usize, time: f64| if index % stride == 5 { stray } else { time };
    assert_eq!(assert_true(with_times(|index, time, _| every(360, 3.6e9)(index, time * 1e9))).stray_points, 16 * 12);
    assert_true(with_times(|index, time, _| every(100, f64::NAN)(index, every(77, 0.3)(index, time))));
    assert_true(with_times(|index, time, stamp| every(6, 0.0)(index, time + stamp.since(Time(0)))));

    let mut one_cloud_without = clouds(COLUMNS);
    one_cloud_without[0].times.iter_mut().for_each(|times| times.fill(0.0));
    assert_eq!(assert_true(one_cloud_without).untimed_clouds, 1);
}

#[test]
fn a_stray_among_stated_times_does_not_stretch_the_batch() {
    let Cloud { points, times, .. } = clouds(COLUMNS).remove(0);
    let mut times_s = times.unwrap().iter().map(|time_s| *time_s as f32).collect_vec();
    times_s[300] = 3.6;
    let mut batch = PointBatch { points, ..PointBatch::default() };
    set_stated_times(&mut batch, &times_s).unwrap();
    assert!(batch.span.seconds() < 0.1 && batch.points.time_s[300].is_nan());
}

#[test]
fn times_may_be_missing_equal_or_shares_of_the_turn() {
    assert_true(changed(COLUMNS, |cloud| cloud.times = None));
    assert_true(with_times(|_, _, _| 0.0));
    assert_true(with_times(|_, time, _| time * 10.0));
    assert_true(changed(COLUMNS, |cloud| {
        cloud.times = None;
        // The top ring comes first, and sees the sky for a while.
        let by_rings = (0..16)
            .rev()
            .flat_map(|ring| (if ring == 15 { 90 } else { 0 }..COLUMNS).map(move |column| 16 * column + ring));
        reorder(cloud, &by_rings.collect_vec());
    }));
}

#[test]
fn the_record_time_shows_a_stamp_to_be_at_the_end() {
    for has_times in [true, false] {
        for (stamp_s, recorded_s) in [(0.1, 0.103), (0.0, 0.103), (0.0, 0.0)] {
            assert_true(changed(COLUMNS, |cloud| {
                cloud.times.take_if(|_| !has_times);
                cloud.recorded_at = Some(cloud.stamp.plus(recorded_s));
                cloud.stamp = cloud.stamp.plus(stamp_s);
            }));
        }
    }
    assert_true(changed(COLUMNS, |cloud| cloud.recorded_at = Some(std::mem::take(&mut cloud.stamp).plus(0.1))));
}

#[test]
fn parts_of_a_turn_and_several_turns_become_one_turn_each() {
    for columns in [45, 180, 240, 540, 1080] {
        assert_true(clouds(columns));
        assert_true(changed(columns, |cloud| cloud.times = None));
    }
}

#[test]
fn a_narrow_view_and_a_fast_lidar_keep_their_clouds() {
    let narrow = changed(COLUMNS, |cloud| reorder(cloud, &(0..16 * 120).collect_vec()));
    let fast = changed(COLUMNS, |cloud| {
        cloud.stamp = START.plus(cloud.stamp.since(START) / 2.0);
        cloud.times.iter_mut().flatten().for_each(|time| *time /= 2.0);
    });
    for clouds in [narrow, fast] {
        assert_eq!(survey(&clouds, Naming::Stamped).unwrap().conventions[0].sweep_s, None);
    }
}

#[test]
fn shuffled_points_are_put_back_in_their_rings() {
    let shuffled = changed(COLUMNS, |cloud| {
        let mut order = (0..cloud.points.len()).collect_vec();
        order.shuffle(&mut rng(1));
        reorder(cloud, &order);
        cloud.points.ring.fill(0);
    });
    let (sweeps, _) = read(shuffled, Naming::Stamped);
    assert!(
        sweeps[0]
            .points
            .iter()
            .map(|one| one.position)
            .take(COLUMNS)
            .eq((0..COLUMNS).map(|column| point(column, 0).position))
    );
}

#[test]
fn another_unit_or_frame_is_read_or_named() {
    let moved = |scale: f32, east: f32| {
        changed(COLUMNS, |Cloud { points: Points { x, y, z, .. }, .. }| {
            x.iter_mut().chain(y).chain(z).for_each(|metres| *metres *= scale);
            x.iter_mut().for_each(|metres| *metres += east);
        })
    };
    let (sweeps, _) = read(moved(1000.0, 0.0), Naming::Stamped);
    assert!((sweeps[0].points.at(0).position - point(0, 0).position).norm() < 1e-4);
    assert!(survey(&moved(100.0, 0.0), Naming::Stamped).unwrap().refusal.unwrap().contains("lidar.range_scale"));
    assert!(survey(&moved(1.0, 5e5), Naming::Stamped).unwrap().refusal.unwrap().contains("frame"));
}

#[test]
fn a_whole_view_far_down_an_axis_is_aside_and_a_narrow_one_is_not() {
    let glimpse = |position: &dyn Fn(f32, f32) -> Vec3f| {
        let mut points = Points::default();
        for (ring, column) in (1..=40u8).cartesian_product(0..100u8) {
            let position = position(f32::from(ring), TAU * f32::from(column) / 100.0);
            points.push(Point { position, ..Point::default() });
        }
        Glimpse::of([&points])
    };
    let ground = |east: f32| {
        glimpse(&|ring, angle| Vec3f::new(east + 160.0 / ring * angle.cos(), 160.0 / ring * angle.sin(), -2.0))
    };
    let wall = glimpse(&|ring, angle| Vec3f::new(200.0, 0.6 * ring * angle.cos(), 0.6 * ring * angle.sin()));
    assert_eq!([ground(150.0), ground(0.0), wall].map(|one| one.is_aside()), [true, false, false]);
}

#[test]
fn numbered_clouds_take_their_rate_from_their_times_or_warn_of_10_hz() {
    let numbered = |change: &dyn Fn(f64, Time) -> f64| {
        let mut clouds = with_times(|_, time, stamp| change(time, stamp));
        clouds.iter_mut().for_each(|cloud| cloud.stamp = Time(cloud.stamp.0 - START.0));
        clouds
    };
    let second_start = |clouds| read(clouds, Naming::Counted).0[1].span.start;
    assert_eq!(second_start(numbered(&|time, _| time / 2.0)), Time(50_000_000));
    assert!((second_start(numbered(&|time, stamp| time + stamp.since(Time(0)))).since(START) - 0.1).abs() < 1e-5);
    assert!(survey(&numbered(&|_, _| 0.0), Naming::Counted).unwrap().remarks[0].contains("10 Hz is assumed"));
}
