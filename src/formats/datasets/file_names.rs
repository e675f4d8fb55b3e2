//! What the names of a folder's files say: a time in any unit, a date, or a frame number.

use std::path::{Path, PathBuf};

use itertools::Itertools;

use crate::estimation::math::{Time, quantile};
use crate::formats::files::Stamped;
use crate::formats::table::{UNITS_NS, epoch_unit, parse_date};

/// Numbers that lie this far apart are times, in nanoseconds and in microseconds.
const MIN_NANOSECOND_STEP: u64 = 1_000_000;
const MIN_MICROSECOND_STEP: u64 = 10_000;
/// Numbers that lie this far apart, and not evenly, are milliseconds.
const MIN_MILLISECOND_STEP: u64 = 20;
const NANOSECOND_DIGITS: usize = 9;

#[derive(Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Numbered {
    pub number: u64,
    pub path: PathBuf,
}

/// In order.
#[derive(Debug, PartialEq)]
pub enum Names {
    Times(Vec<Stamped<Time>>),
    Frames(Vec<Numbered>),
}

/// A run of digits in a name, and what stands before it.
struct Digits<'a> {
    after: Option<char>,
    text: &'a str,
}

impl Names {
    /// Of the files that are named like most. `None` if they have no numbers.
    pub fn of(paths: &[PathBuf]) -> Option<Self> {
        let all = paths.iter().map(|path| (path, digits(path))).filter(|(_, runs)| !runs.is_empty()).collect_vec();
        // A whole second may be written with no fraction.
        let has_fraction = |runs: &[Digits]| runs.len() > 1 && runs[runs.len() - 1].after == Some('.');
        let is_decimal = 2 * all.iter().filter(|(_, runs)| has_fraction(runs)).count() > all.len();
        let shape = |runs: &[Digits]| runs.len() + usize::from(is_decimal && !has_fraction(runs));
        let usual = quantile(&mut all.iter().map(|(_, runs)| shape(runs)).collect_vec(), 0.5)?;
        let (paths, names): (Vec<_>, Vec<_>) = all.into_iter().filter(|(_, runs)| shape(runs) == usual).unzip();
        let column = |run: usize| names.iter().map(move |runs| runs.get(run).map_or("0", |digits| digits.text));
        let varying = (0..usual).filter(|run| !column(*run).all_equal()).collect_vec();
        let last = varying.last().copied().unwrap_or(usual - 1);
        let timed = |time: &dyn Fn(&[Digits]) -> Option<Time>| {
            let stamped =
                paths.iter().zip(&names).map(|(path, runs)| Some(Stamped { stamp: time(runs)?, path: path.into() }));
            Some(Self::Times(stamped.collect::<Option<Vec<_>>>()?.into_iter().sorted().collect()))
        };
        let is_date = |run: &usize| column(*run).all(|text| text.parse().ok().and_then(epoch_unit).is_some());
        // A date that is the same in every name is that of the recording, unless a fraction follows it.
        let dated = (0..usual).filter(is_date).find(|run| {
            varying.contains(run)
                || run + 1 == last && (is_decimal || column(last).any(|text| text.len() == NANOSECOND_DIGITS))
        });
        let run = dated.unwrap_or(if is_decimal && last + 1 == usual { last - 1 } else { last });
        let is_seconds = column(run).all(|text| text.len() <= 10);
        let fraction_digits = column(run + 1).map(str::len).max().unwrap_or(0);
        if let Some(dates) =
            timed(&calendar_time).filter(|_| dated.is_none() && varying.len() > 1).filter(Self::are_apart)
        {
            return Some(dates);
        }
        if run + 1 < usual && is_seconds && (dated.is_some() || is_decimal) {
            return timed(&|runs| {
                let fraction = runs.get(run + 1).map_or("0", |digits| digits.text);
                // ROS prints nanoseconds without their leading zeros.
                let is_count = runs.get(run + 1).is_some_and(|digits| digits.after != Some('.'));
                let width = if is_count { fraction_digits } else { 0 };
                Time::parse_seconds(&format!("{}.{fraction:0>width$}", runs[run].text))
            });
        }
        let numbers = paths
            .iter()
            .zip(column(run))
            .map(|(path, text)| Some(Numbered { number: text.parse().ok()?, path: path.into() }));
        let numbered = numbers.collect::<Option<Vec<_>>>()?.into_iter().sorted().collect_vec();
        match unit_ns(&numbered) {
            Some(unit_ns) => timed(&|runs| Time::parse(runs[run].text, unit_ns)),
            None => Some(Self::Frames(numbered)),
        }
    }

    fn are_apart(&self) -> bool {
        !matches!(self, Self::Times(files) if files.array_windows().any(|[one, next]| one.stamp == next.stamp))
    }
}

pub fn steps(files: &[Numbered]) -> Vec<u64> {
    files.array_windows().map(|[earlier, later]| later.number - earlier.number).collect()
}

/// `None` for frame numbers.
fn unit_ns(files: &[Numbered]) -> Option<i64> {
    let mut steps = steps(files);
    // A lone file is as far from its origin as from any other.
    let step = quantile(&mut steps, 0.5).unwrap_or(files.first()?.number);
    // A clock that counts nanoseconds from power-on may pass for a date in a coarser unit.
    let as_date = epoch_unit(files.first()?.number as f64).filter(|unit_ns| step as f64 * (*unit_ns as f64) < 1e10);
    let is_uneven = steps.iter().any(|other| !other.is_multiple_of(step.max(1)));
    as_date.or(match step {
        MIN_NANOSECOND_STEP.. => Some(UNITS_NS[0]),
        MIN_MICROSECOND_STEP.. => Some(UNITS_NS[1]),
        MIN_MILLISECOND_STEP.. if is_uneven => Some(UNITS_NS[2]),
        _ => None,
    })
}

fn digits(path: &Path) -> Vec<Digits<'_>> {
    let stem = path.file_stem().and_then(|stem| stem.to_str()).unwrap_or_default();
    let mut runs = Vec::new();
    let mut rest = stem;
    while let Some(start) = rest.find(|mark: char| mark.is_ascii_digit()) {
        let (before, from) = rest.split_at(start);
        let (text, after) = from.split_at(from.find(|mark: char| !mark.is_ascii_digit()).unwrap_or(from.len()));
        // Only a point between two numbers is a decimal one.
        let is_point = [".", ","].contains(&before) && !runs.is_empty();
        runs.push(Digits {
            after: if is_point { Some('.') } else { before.chars().last().filter(|mark| *mark != '.') },
            text,
        });
        rest = after;
    }
    runs
}

/// From a year, month, day, hour, minute, second and fraction, with any marks between them or none.
fn calendar_time(runs: &[Digits]) -> Option<Time> {
    let first = runs.iter().position(|run| run.text.len() >= 4 && run.text.starts_with("20"))?;
    let all: String = runs[first..].iter().map(|run| run.text).collect();
    let part = |from: usize, to: usize| all.get(from..to);
    let (day, time) = ([part(0, 4)?, part(4, 6)?, part(6, 8)?], [part(8, 10)?, part(10, 12)?, part(12, 14)?]);
    parse_date(&format!("{} {}.{:0<1}", day.join("-"), time.join(":"), &all[14..]))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn names(stems: [&str; 3]) -> Names {
        Names::of(&stems.map(|stem| PathBuf::from(format!("{stem}.pcd")))).unwrap()
    }

    #[test]
    fn times_in_any_spelling_are_as_far_apart() {
        for stems in [
            ["0", "104000000", "1200000000"],
            ["1700000000900000000", "1700000001004000000", "1700000002100000000"],
            ["1700000000.9", "1700000001.004000000", "1700000002.1"],
            ["0", "0.104", "1.2"],
            ["cloud_1700000000_900000000", "cloud_1700000001_4000000", "cloud_1700000002_100000000"],
            ["000007_1700000000900", "000008_1700000001004", "000009_1700000002100"],
            [
                "n015-2018-07-24-11-22-45+0800__LIDAR_TOP__1532402927000000.pcd",
                "n015-2018-07-24-11-22-45+0800__LIDAR_TOP__1532402927104000.pcd",
                "n015-2018-07-24-11-22-45+0800__LIDAR_TOP__1532402928200000.pcd",
            ],
            ["2024-03-01-12-00-59-900", "2024-03-01-12-01-00-004", "2024-03-01-12-01-01-100"],
        ] {
            let Names::Times(files) = names(stems) else { panic!("{stems:?} are taken for frames") };
            let from_first_ms = files.iter().map(|file| (file.stamp.0 - files[0].stamp.0) / 1_000_000).collect_vec();
            assert_eq!(from_first_ms, [0, 104, 1200], "{stems:?}");
        }
    }

    #[test]
    fn frames_are_in_numeric_order() {
        for stems in [
            ["10", "9", "11"],
            ["vlp16_frame10", "vlp16_frame9", "vlp16_frame11"],
            [
                "2024-03-01-12-00-59 (Frame 0010)",
                "2024-03-01-12-00-59 (Frame 0009)",
                "2024-03-01-12-00-59 (Frame 0011)",
            ],
            ["10_os1", "9_os1", "11_os1"],
        ] {
            let Names::Frames(files) = names(stems) else { panic!("{stems:?} are taken for times") };
            assert_eq!(files.iter().map(|file| file.number).collect_vec(), [9, 10, 11]);
        }
    }
}
