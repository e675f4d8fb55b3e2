//! The conventions that a lidar's first clouds allow, the likeliest first.

use std::fmt::{self, Display};

use itertools::Itertools;
use serde::{Deserialize, Serialize};

use super::arrangement::{has_rings, is_shuffled};
use super::azimuth_times::{Direction, Order, Pattern, SLOWEST_TURN_S, Seam, Spin};
use super::cloud::Cloud;
use super::convention::{COUNTED_HZ, CloudTally, Convention, Geometry, Stamps, Timing};
use super::coordinates::Coordinates;
use super::field_times::{MAX_SWEEP_S, TimeField};
use super::kitti;
use super::turn_length::{spin_period_s, sweep_length_s};
use crate::estimation::math::{Time, quantile};
use crate::estimation::measurement::{PointBatch, SWEEP_S, SensorId};

/// A cloud that is recorded so soon after its stamp, and within this share of its own length, was stamped at its end.
const PROMPT_S: f64 = 0.06;
const PROMPT_SHARE: f64 = 0.45;
/// A converter that copies the stamp to the record time may round it by this much.
const COPIED_S: f64 = 1e-5;
/// Front, left, rear and right.
const SEAMS: [f32; 4] = [0.0, 0.25, 0.5, 0.75];

/// The config's `point_times`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum TimeSource {
    Field,
    Azimuth,
    Order,
    #[serde(rename = "instant")]
    AtOnce,
}

/// The config's `stamp`: the end of a cloud that its stamp is at.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum StampedAt {
    Start,
    End,
}

/// What the config states. The rest is found from the clouds.
#[derive(Clone, Copy, Debug, Default)]
pub struct Stated {
    pub point_times: Option<TimeSource>,
    pub stamp: Option<StampedAt>,
    pub range_scale: Option<f64>,
    pub rate_hz: Option<f64>,
    /// No key says this, but a trial may show it: the points are in a world, seen from their viewpoints.
    pub is_from_viewpoints: bool,
}

/// Whether the clouds have stamps, or only numbers.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Naming {
    Stamped,
    Counted,
}

#[derive(Clone, Debug)]
pub struct Survey {
    /// There is at least one.
    pub conventions: Vec<Convention>,
    /// Whether they have a time field that is of use.
    pub has_times: bool,
    /// Nothing in them speaks against their time field or the config, or against their being in the lidar's frame.
    pub is_plain: bool,
    /// What the user should know, whichever convention holds.
    pub remarks: Vec<String>,
    /// Why they cannot be tracked. They can still be inspected and exported.
    pub refusal: Option<String>,
}

/// As the config spells it.
impl Display for TimeSource {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Field => "field",
            Self::Azimuth => "azimuth",
            Self::Order => "order",
            Self::AtOnce => "instant",
        })
    }
}

impl Timing {
    pub fn source(self) -> TimeSource {
        match self {
            Self::Field(_) => TimeSource::Field,
            Self::Azimuth(_) => TimeSource::Azimuth,
            Self::Order => TimeSource::Order,
            Self::AtOnce => TimeSource::AtOnce,
        }
    }
}

impl Survey {
    /// An error if the clouds are not as the config states.
    pub fn of(id: SensorId, clouds: &[Cloud], naming: Naming, stated: Stated) -> Result<Self, String> {
        let mut remarks = Vec::new();
        let geometry = geometry(id, clouds, stated, &mut remarks);
        let refusal = geometry.clone().err();
        let geometry = geometry.unwrap_or(Geometry::Scaled(1.0));
        let (stamps, period_s) = stamps(id, clouds, naming, stated, &mut remarks);
        let own_view = |cloud: &Cloud| {
            let mut cloud = cloud.clone();
            geometry.apply(&mut cloud);
            Pattern::of(&cloud.points)
        };
        let patterns = clouds.iter().map(own_view).collect_vec();
        let guesses = guesses(&patterns, period_s, geometry);
        let fallback =
            guesses.iter().find_map(|timing| if let Timing::Azimuth(spin) = timing { Some(*spin) } else { None });
        let base = Convention {
            geometry,
            stamps,
            period_s,
            timing: Timing::AtOnce,
            fallback,
            shift_s: 0.0,
            sweep_s: None,
            is_rearranged: false,
        };
        let field = TimeField::of(clouds, period_s);
        let mut timings = match field {
            Some(field) => with_field(field, clouds, base, guesses, stated),
            None => guesses,
        };
        let likeliest = batches(clouds, Convention { timing: timings[0], ..base });
        // Parts of a turn are joined even if each is of one instant.
        let sweep_s = sweep_length_s(&likeliest, period_s);
        let is_by_columns = patterns.iter().flatten().all(|pattern| pattern.order == Order::Firing)
            && spin_period_s(&likeliest).is_some();
        let is_out_of_order = |(cloud, batch): (&Cloud, &PointBatch)| {
            let is_by_time = cloud.times.as_ref().is_some_and(|times| field.is_some() && times.is_sorted());
            is_by_columns && !has_rings(&batch.points) || !is_by_time && is_shuffled(&batch.points)
        };
        let is_rearranged = clouds.iter().zip(&likeliest).all(is_out_of_order);
        timings.retain(|timing| stated.point_times.is_none_or(|source| timing.source() == source));
        if stated.point_times == Some(TimeSource::Order) {
            timings = vec![Timing::Order];
        }
        if timings.is_empty() {
            return Err(format!("its clouds have no time field whose values differ. Unset {id}.point_times"));
        }
        let convention = |timing| {
            let sweep_s = sweep_s.filter(|sweep_s| timing != Timing::AtOnce || *sweep_s > period_s);
            let as_stamped = Convention { timing, sweep_s, is_rearranged, ..base };
            Convention { shift_s: shift_s(clouds, as_stamped, stated), ..as_stamped }
        };
        let conventions = timings.into_iter().map(convention).collect_vec();
        let is_given = if stated.point_times.is_some() {
            conventions.len() == 1
        } else {
            field.is_some_and(TimeField::has_usual_unit) && conventions.len() <= 2
        };
        let is_plain =
            is_given && conventions[0].shift_s == 0.0 && clouds.iter().all(|cloud| cloud.viewpoint.is_none());
        Ok(Self { conventions, has_times: field.is_some(), is_plain, remarks, refusal })
    }
}

fn median(values: impl Iterator<Item = f64>) -> Option<f64> {
    quantile(&mut values.collect_vec(), 0.5)
}

fn median_step_s(times: impl Iterator<Item = Time>) -> Option<f64> {
    median(times.tuple_windows().map(|(earlier, later)| later.since(earlier))).filter(|step_s| *step_s > 0.0)
}

fn batches(clouds: &[Cloud], convention: Convention) -> Vec<PointBatch> {
    clouds.iter().map(|cloud| convention.batch(cloud.clone(), &mut CloudTally::default())).collect()
}

fn geometry(id: SensorId, clouds: &[Cloud], stated: Stated, remarks: &mut Vec<String>) -> Result<Geometry, String> {
    if stated.is_from_viewpoints {
        return Ok(Geometry::FromViewpoint);
    }
    if let Some(scale) = stated.range_scale {
        return Ok(Geometry::Scaled(scale as f32));
    }
    let mend = format!("Set {id}.range_scale to 0.01 for centimetres, or to 0.001 for millimetres");
    match Coordinates::of(clouds.iter().map(|cloud| &cloud.points)) {
        Coordinates::Metres if !clouds.is_empty() && clouds.iter().all(kitti::is_as_stored) => Ok(Geometry::Kitti),
        Coordinates::Metres => Ok(Geometry::Scaled(1.0)),
        Coordinates::Doubtful(median) => {
            remarks.push(format!(
                "the {id}'s median range is {median:.0}, which may be in other units than metres. {mend}"
            ));
            Ok(Geometry::Scaled(1.0))
        }
        Coordinates::Millimetres => {
            remarks
                .push(format!("the {id}'s points are in millimetres, and are read so. Set {id}.range_scale = 0.001"));
            Ok(Geometry::Scaled(1e-3))
        }
        Coordinates::Unknown(median) => {
            Err(format!("the {id}'s median range is {median:.0}, so its points are in other units than metres. {mend}"))
        }
        Coordinates::Elsewhere(_) if clouds.iter().all(|cloud| cloud.viewpoint.is_some()) => {
            Ok(Geometry::FromViewpoint)
        }
        Coordinates::Elsewhere(middle) => Err(format!(
            "the {id}'s points lie around {:.0?}, far from their origin, so they are in a map's or the world's frame. \
             Give the clouds in the lidar's own frame",
            middle.as_slice()
        )),
    }
}

/// With the period.
fn stamps(id: SensorId, clouds: &[Cloud], naming: Naming, stated: Stated, remarks: &mut Vec<String>) -> (Stamps, f64) {
    let own_s = median_step_s(clouds.iter().map(|cloud| cloud.stamp)).filter(|_| naming == Naming::Stamped);
    if let Some(period_s) = own_s {
        return (Stamps::Own, period_s);
    }
    if let Some(period_s) = median_step_s(clouds.iter().filter_map(|cloud| cloud.recorded_at)) {
        remarks
            .push(format!("the stamps of the {id}'s clouds do not advance, so the times of their recording are used"));
        return (Stamps::Recorded, period_s);
    }
    if naming == Naming::Stamped {
        return (Stamps::Own, SWEEP_S);
    }
    if let Some(rate_hz) = stated.rate_hz {
        return (Stamps::Counted { rate_hz }, rate_hz.recip());
    }
    let field = TimeField::of(clouds, SWEEP_S).filter(|field| field.has_usual_unit());
    let read = clouds.iter().filter_map(|cloud| field?.read(&cloud.points, cloud.times.as_ref()?)).collect_vec();
    let cloud_s = median(read.iter().map(|times| times.seconds));
    let step_s = median_step_s(read.iter().map(|times| Time(0).plus(times.first_s)));
    if let Some(period_s) = step_s.filter(|step_s| cloud_s.is_some_and(|cloud_s| *step_s > cloud_s / 2.0)) {
        return (Stamps::Field, period_s);
    }
    // A narrow view makes a turn's cloud shorter than its period.
    let is_all_round = clouds.iter().filter_map(|cloud| Pattern::of(&cloud.points)).any(|pattern| pattern.turns > 0.9);
    let rate_hz = cloud_s.filter(|_| is_all_round).map_or(COUNTED_HZ, |cloud_s| cloud_s.recip().round().max(1.0));
    remarks.push(format!(
        "the {id}'s clouds have frame numbers and no stamps, so a rate of {rate_hz} Hz is assumed. \
         Set {id}.rate_hz, or put a times.txt beside them"
    ));
    (Stamps::Counted { rate_hz }, rate_hz.recip())
}

/// A time field may have been left in a deskewed cloud, count backwards, or not be times at all.
fn with_field(
    field: TimeField,
    clouds: &[Cloud],
    base: Convention,
    guesses: Vec<Timing>,
    stated: Stated,
) -> Vec<Timing> {
    let timed = batches(clouds, Convention { timing: Timing::Field(field), ..base });
    let falls = |batch: &&PointBatch| {
        let steps = || batch.points.time_s.array_windows().map(|[one, next]| next - one);
        steps().filter(|step| *step < 0.0).count() > 2 * steps().filter(|step| *step > 0.0).count()
    };
    let mut timings = vec![Timing::Field(field), Timing::AtOnce];
    if 2 * timed.iter().filter(falls).count() > timed.len() {
        timings.push(Timing::Field(TimeField { unit_s: -field.unit_s, ..field }));
    }
    let spins = matches!(guesses[0], Timing::Azimuth(Spin { turn_s, .. }) if turn_s > SWEEP_S / 3.0);
    if stated.point_times.is_some() || spins && spin_period_s(&timed).is_none() {
        timings.extend(guesses.into_iter().filter(|timing| *timing != Timing::AtOnce));
    }
    timings
}

/// The timings of clouds that give none.
fn guesses(patterns: &[Option<Pattern>], period_s: f64, geometry: Geometry) -> Vec<Timing> {
    let ranked = patterns.iter().flatten().sorted_by_key(|pattern| pattern.order).collect_vec();
    let usual = ranked.get(ranked.len() / 2).map_or(Order::Other, |pattern| pattern.order);
    let of_usual = || patterns.iter().flatten().filter(|pattern| pattern.order == usual);
    let is_clockwise = median(of_usual().map(|pattern| pattern.direction.sign().into())).is_none_or(|sign| sign < 0.0);
    let direction = if is_clockwise { Direction::Clockwise } else { Direction::Anticlockwise };
    let turns = median(patterns.array_windows().filter_map(|[one, next]| turns_between(one.as_ref()?, next.as_ref()?)));
    let whole_period_s = (period_s / turns.filter(|_| usual != Order::Other).unwrap_or(1.0)).min(MAX_SWEEP_S);
    let turn_s = if whole_period_s < SLOWEST_TURN_S { whole_period_s } else { SWEEP_S };
    let at = |direction, bearing| Timing::Azimuth(Spin { direction, seam: Seam::Bearing(bearing), turn_s });
    let as_stored =
        |turn_s| of_usual().next().map(|pattern| Timing::Azimuth(Spin { direction, ..pattern.spin(turn_s) }));
    if geometry == Geometry::Kitti {
        return vec![at(Direction::Clockwise, 0.5), Timing::AtOnce];
    }
    let mut timings = Vec::new();
    if usual != Order::Other {
        timings.extend(as_stored(turn_s));
    }
    timings.push(Timing::AtOnce);
    if usual != Order::Other && turn_s != whole_period_s {
        timings.extend(as_stored(whole_period_s));
    }
    // For a head that spins, that is much the same as by azimuth.
    if usual != Order::Firing || turn_s < SWEEP_S / 3.0 {
        timings.push(Timing::Order);
    }
    if usual != Order::Firing {
        let ways = [Direction::Clockwise, Direction::Anticlockwise];
        timings.extend(ways.into_iter().flat_map(|way| SEAMS.map(|bearing| at(way, bearing))));
    }
    timings
}

/// How far the head turns from the start of one cloud to that of the next.
fn turns_between(one: &Pattern, next: &Pattern) -> Option<f64> {
    let advance = (one.direction.sign() * (next.start - one.start)).rem_euclid(1.0);
    // It is at least as far as the cloud reaches, give or take the lasers' spread.
    let turns = advance + (0.8 * one.turns - advance).ceil();
    (one.order == next.order && turns > 0.0).then_some(turns.into())
}

/// What puts the stamp at the end of the cloud that the config states, or that the record times show.
fn shift_s(clouds: &[Cloud], convention: Convention, stated: Stated) -> f64 {
    let batches = batches(clouds, convention);
    let from_stamp = |time: &dyn Fn(&Cloud, &PointBatch) -> Option<Time>| {
        median(
            clouds
                .iter()
                .zip(&batches)
                .filter_map(|(cloud, batch)| Some(time(cloud, batch)?.since(convention.stamps.of(cloud)))),
        )
    };
    let start_s = from_stamp(&|_, batch| Some(batch.span.start)).unwrap_or(0.0);
    let end_s = from_stamp(&|_, batch| Some(batch.span.end)).unwrap_or(0.0);
    let is_prompt = |delay_s: f64| (COPIED_S..PROMPT_S.min(PROMPT_SHARE * end_s)).contains(&delay_s);
    match (stated.stamp, convention.stamps) {
        (_, Stamps::Field) => 0.0,
        (Some(StampedAt::Start), _) => -start_s,
        (Some(StampedAt::End), _) | (None, Stamps::Recorded) => -end_s,
        // KITTI stamps the instant at which the head faces forwards.
        (None, _) if convention.geometry == Geometry::Kitti => -end_s / 2.0,
        (None, _) if from_stamp(&|cloud, _| cloud.recorded_at).is_some_and(is_prompt) => -end_s,
        (None, _) => 0.0,
    }
}
