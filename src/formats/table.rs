//! A text table as people save it: with or without a title and a header, and with columns in any order.

use std::collections::VecDeque;
use std::path::{Path, PathBuf};

use super::text::Lines;
use crate::drivers::fields::FieldSplitter;
use crate::error::{Error, Result};
use crate::estimation::math::Time;

/// A title and a header may precede the rows; a file of anything else is refused at once.
const MAX_HEADER_LINES: u64 = 100;
/// Rows that are read ahead, to see what the columns hold.
const SAMPLE_ROWS: usize = 64;
pub const UNITS_NS: [i64; 4] = [1, 1000, 1_000_000, 1_000_000_000];

pub struct Row {
    pub number: u64,
    pub fields: Vec<String>,
    /// False for a last line that may have been cut off.
    pub ended: bool,
}

/// A column's name in lower case, and the unit that stood beside it in brackets.
pub struct Heading {
    pub name: String,
    pub unit: String,
}

pub struct Table {
    pub path: PathBuf,
    /// Empty unless there is one for each column.
    pub headings: Vec<Heading>,
    pub sample: VecDeque<Row>,
    lines: Lines,
    splitter: FieldSplitter,
}

fn is_number(field: &str) -> bool {
    field.parse::<f64>().is_ok()
}

impl Table {
    pub fn open(path: &Path) -> Result<Self> {
        let lines = Lines::open(path).map_err(|cause| Error::unreadable(path, cause))?;
        let mut table = Self {
            path: path.into(),
            headings: Vec::new(),
            sample: VecDeque::new(),
            lines,
            splitter: FieldSplitter::default(),
        };
        let mut headers = Vec::new();
        for line in table.lines.by_ref() {
            let line = line.map_err(|cause| Error::unreadable(path, cause))?;
            let row = Row { number: line.number, fields: table.splitter.split(&line.text), ended: line.ended };
            let is_data = !line.text.starts_with(['#', '%'])
                && 2 * row.fields.iter().filter(|field| is_number(field)).count() > row.fields.len();
            if is_data || (line.number > MAX_HEADER_LINES && !line.text.starts_with('#')) {
                table.sample.push_back(row);
                break;
            }
            headers.push(line.text.trim_start_matches(['#', '%', ' ']).to_lowercase());
            headers.drain(..headers.len().saturating_sub(MAX_HEADER_LINES as usize));
        }
        while let Some(row) = (table.sample.len() < SAMPLE_ROWS).then(|| table.read()).transpose()?.flatten() {
            table.sample.push_back(row);
        }
        let columns = table.sample.front().map_or(0, |row| row.fields.len());
        table.headings = headers
            .iter()
            .rev()
            .map(|header| headings(header, &mut table.splitter))
            .find(|headings| headings.len() == columns)
            .unwrap_or_default();
        Ok(table)
    }

    fn read(&mut self) -> Result<Option<Row>> {
        let line = self.lines.find(|line| !line.as_ref().is_ok_and(|line| line.text.starts_with('#')));
        let line = line.transpose().map_err(|cause| Error::unreadable(&self.path, cause))?;
        Ok(line.map(|line| Row { number: line.number, fields: self.splitter.split(&line.text), ended: line.ended }))
    }

    pub fn next_row(&mut self) -> Result<Option<Row>> {
        self.sample.pop_front().map_or_else(|| self.read(), |row| Ok(Some(row)))
    }

    /// The first column whose name ends in `axis`, and before that is one of `short` or holds one of `long`.
    pub fn column(&self, short: &[&str], long: &[&str], axis: char) -> Option<usize> {
        let fits = |heading: &Heading| {
            let stem = heading
                .name
                .strip_suffix(axis)
                .or_else(|| heading.name.strip_prefix(axis).filter(|rest| rest.len() > 2));
            let stem = stem.map(|stem| stem.trim_matches(['_', '.', ' ', '-']));
            stem.is_some_and(|stem| short.contains(&stem) || long.iter().any(|word| stem.contains(word)))
        };
        self.headings
            .iter()
            .position(|heading| fits(heading) && !["bias", "cov", "std"].iter().any(|word| heading.name.contains(word)))
    }

    /// The stamp of the measurement outranks the time at which it was recorded.
    pub fn time_column(&self) -> TimeColumn {
        let find = |fits: &dyn Fn(&str) -> bool| self.headings.iter().position(|heading| fits(&heading.name));
        let is_nanoseconds =
            |name: &str| name.ends_with("nanosec") || name.ends_with("nsec") || name.ends_with("nsecs");
        let whole = find(&|name| name.contains("stamp") && !is_nanoseconds(name)).or_else(|| {
            find(&|name| {
                name.contains("time")
                    || name.starts_with("sec")
                    || ["t", "ts"].contains(&name)
                    || name.starts_with("t_") && name.ends_with('s')
            })
        });
        TimeColumn {
            index: whole.unwrap_or(0),
            nanoseconds: find(&is_nanoseconds).filter(|at| whole.is_some_and(|whole| whole != *at)),
            unit_ns: UNITS_NS[3],
        }
    }

    /// The numbers in a column of the first rows.
    pub fn sampled(&self, column: usize) -> Vec<f64> {
        self.sample
            .iter()
            .filter_map(|row| row.fields.get(column)?.parse().ok().filter(|number: &f64| number.is_finite()))
            .collect()
    }

    pub fn blame(&self, row: &Row, cause: &str) -> Error {
        Error::input(&self.path, format!("line {}: {cause}", row.number))
    }
}

fn headings(header: &str, splitter: &mut FieldSplitter) -> Vec<Heading> {
    // A unit may hold spaces, and stand apart from its name.
    let mut depth = 0;
    let joined: String = header
        .replace(" [", "[")
        .replace(" (", "(")
        .chars()
        .filter(|mark| {
            depth += i32::from("[(".contains(*mark)) - i32::from("])".contains(*mark));
            depth <= 0 || *mark != ' '
        })
        .collect();
    let heading = |field: String| {
        let suffixes = ["_rad_s", "_rads", "_deg_s", "_dps", "_m_s2", "_ms2", "_mps2", "_g", "_m", "_ns", "_us", "_ms"];
        let suffixed = || suffixes.iter().find_map(|suffix| Some((field.strip_suffix(suffix)?, &suffix[1..])));
        let (name, unit) = field.split_once(['[', '(']).or_else(suffixed).unwrap_or((&field, ""));
        Heading { name: name.trim().into(), unit: unit.trim_end_matches([']', ')']).into() }
    };
    splitter.split(&joined).into_iter().map(heading).collect()
}

#[derive(Clone, Copy)]
pub struct TimeColumn {
    pub index: usize,
    /// ROS splits a stamp over two columns.
    pub nanoseconds: Option<usize>,
    pub unit_ns: i64,
}

impl TimeColumn {
    pub fn read(&self, row: &Row) -> Result<Time, String> {
        let part = |index: usize, unit_ns: i64| {
            let text = row.fields.get(index).map_or("", String::as_str);
            Time::parse(text, unit_ns).ok_or_else(|| format!("{text:.40} is not a time. Correct or remove the line"))
        };
        Ok(Time(
            part(self.index, self.unit_ns)?
                .0
                .saturating_add(self.nanoseconds.map_or(Ok(Time(0)), |index| part(index, 1))?.0),
        ))
    }
}

impl Row {
    pub fn numbers<const N: usize>(&self, columns: [usize; N]) -> Result<[f64; N], String> {
        let mut numbers = [0.0; N];
        for (number, column) in numbers.iter_mut().zip(columns) {
            let text = self
                .fields
                .get(column)
                .ok_or_else(|| format!("it has only {} columns. Correct or remove the line", self.fields.len()))?;
            *number = text.parse().map_err(|_| format!("{text:.40} is not a number. Correct or remove the line"))?;
        }
        Ok(numbers)
    }
}
