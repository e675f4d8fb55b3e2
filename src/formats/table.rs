//! A text table as people save it: with or without a title and a header, and with columns in any order.

use std::borrow::Cow;
use std::collections::VecDeque;
use std::path::{Path, PathBuf};

use super::text::{Line, Lines};
use crate::drivers::fields::FieldSplitter;
use crate::error::{Error, Result};
use crate::estimation::math::{Time, quantile};

/// A title and a header may precede the rows; a file of anything else is refused at once.
const MAX_HEADER_LINES: u64 = 100;
/// Rows that are read ahead, to see what the columns hold.
const SAMPLE_ROWS: usize = 64;
const FILE_EXTENSIONS: [&str; 10] = ["png", "jpg", "jpeg", "pgm", "bmp", "tif", "tiff", "pcd", "ply", "bin"];
/// What programs write in a cell that has no value.
const BLANKS: [&str; 9] = ["", "nan", "-nan", "na", "n/a", "#n/a", "null", "none", "-"];
/// No sensor is slower.
const MAX_STEP_NS: f64 = 6e10;
pub const UNITS_NS: [i64; 4] = [1, 1000, 1_000_000, 1_000_000_000];

#[derive(Clone)]
pub struct Row {
    pub number: u64,
    pub text: String,
    pub fields: Vec<String>,
    /// False for a last line that may have been cut off.
    pub ended: bool,
}

/// A column's name in lower case, and the unit that stood beside it in brackets.
pub struct Heading {
    pub name: String,
    pub unit: String,
}

impl Heading {
    /// Whether its name or its unit has one of these as a whole word.
    pub fn has_word(&self, words: &[&str]) -> bool {
        let mut own =
            [&self.name, &self.unit].into_iter().flat_map(|text| text.split(|mark: char| !mark.is_alphanumeric()));
        own.any(|word| words.contains(&word))
    }

    /// In metres, unless it names another.
    pub fn length_unit_m(&self) -> f64 {
        let units = [("mm", 0.001), ("cm", 0.01), ("ft", 0.3048), ("feet", 0.3048)];
        units.into_iter().find(|(word, _)| self.has_word(&[word])).map_or(1.0, |(_, metres)| metres)
    }
}

/// What tells a table's rows from the lines above them.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Rows {
    /// They are mostly numbers.
    Numbers,
    /// They start with a time, or name a file.
    Stamps,
    /// They start with a time, and any other cell may be blank or missing.
    Sparse,
}

pub struct Table {
    pub path: PathBuf,
    /// Empty unless there is one for each column of the first row.
    pub headings: Vec<Heading>,
    pub sample: VecDeque<Row>,
    lines: Lines,
    splitter: FieldSplitter,
}

fn is_number(field: &str) -> bool {
    field.parse::<f64>().is_ok()
}

pub fn is_file_name(field: &str) -> bool {
    field.rsplit_once('.').is_some_and(|(_, own)| FILE_EXTENSIONS.iter().any(|known| own.eq_ignore_ascii_case(known)))
}

/// A spreadsheet writes `#DIV/0!`, `#N/A` and the like in a cell that it could not work out.
fn is_comment(line: &str) -> bool {
    let Some(rest) = line.strip_prefix('#') else { return false };
    let word = rest.split([',', ';', '\t', ' ', '|']).next().unwrap_or_default();
    let is_capitals = word.starts_with(char::is_uppercase) && !word.contains(char::is_lowercase);
    !(is_capitals && (word.ends_with(['!', '?']) || ["N/A", "NV"].contains(&word)))
}

/// A date and a time of day, in UTC.
pub fn parse_date(text: &str) -> Option<Time> {
    let civil = text.trim_matches(['"', 'Z']).parse().ok().filter(|_| text.contains(':'))?;
    jiff::tz::Offset::UTC.to_timestamp(civil).ok()?.as_nanosecond().try_into().ok().map(Time)
}

/// The unit in which a number is a date from 2001 to 2100.
pub fn epoch_unit(number: f64) -> Option<i64> {
    UNITS_NS.into_iter().find(|unit_ns| (1e18..4.1e18).contains(&(number * *unit_ns as f64)))
}

/// A spreadsheet's error, or a number whose thousands are marked. It starts a row, which must not pass for a title.
fn is_spoilt_stamp(field: &str) -> bool {
    let is_grouped = field.chars().all(|mark| mark.is_ascii_digit() || mark.is_whitespace() || ".'".contains(mark));
    // A title may be a date with points.
    is_grouped && field.len() > "31.12.2000".len() || field.starts_with('#') && !is_comment(field)
}

impl Rows {
    fn include(self, Row { text, fields, .. }: &Row) -> bool {
        let is_mostly_numbers = 2 * fields.iter().filter(|field| is_number(field)).count() > fields.len();
        let is_stamp = || {
            fields.first().is_some_and(|first| is_number(first) || is_spoilt_stamp(first))
                || fields.iter().chain([text]).any(|field| is_file_name(field) || parse_date(field).is_some())
        };
        !is_comment(text) && !text.starts_with('%') && (is_mostly_numbers || self != Self::Numbers && is_stamp())
    }
}

impl Table {
    pub fn open(path: &Path, rows: Rows) -> Result<Self> {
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
            let row = Row::of(line, &mut table.splitter);
            if rows.include(&row) || (row.number > MAX_HEADER_LINES && !is_comment(&row.text)) {
                table.sample.push_back(row);
                break;
            }
            headers.push(row.text.trim_start_matches(['#', '%', ' ']).to_lowercase());
            headers.drain(..headers.len().saturating_sub(MAX_HEADER_LINES as usize));
        }
        while let Some(row) = (table.sample.len() < SAMPLE_ROWS).then(|| table.read()).transpose()?.flatten() {
            table.sample.push_back(row);
        }
        let columns = table.sample.front().map_or(0, |row| row.fields.len());
        let mut headers: Vec<_> = headers.iter().rev().map(|header| headings(header, &mut table.splitter)).collect();
        let is_wider = |headings: &Vec<Heading>| headings.len() >= columns && time_heading(headings).is_some();
        let chosen = headers.iter().position(is_wider).filter(|_| rows == Rows::Sparse);
        let chosen = chosen.or_else(|| headers.iter().position(|headings| headings.len() == columns));
        table.headings = chosen.map(|index| headers.swap_remove(index)).unwrap_or_default();
        Ok(table)
    }

    /// The number of headings, or else of columns that most of the first rows do not exceed.
    pub fn width(&self) -> usize {
        let mut widths: Vec<f64> = self.sample.iter().map(|row| row.fields.len() as f64).collect();
        self.headings.len().max(quantile(&mut widths, 0.75).unwrap_or(0.0) as usize)
    }

    fn read(&mut self) -> Result<Option<Row>> {
        let line = self.lines.find(|line| !line.as_ref().is_ok_and(|line| is_comment(&line.text)));
        let line = line.transpose().map_err(|cause| Error::unreadable(&self.path, cause))?;
        Ok(line.map(|line| Row::of(line, &mut self.splitter)))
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

    pub fn names_its_time(&self) -> bool {
        time_heading(&self.headings).is_some()
    }

    /// The first, unless a heading names another. Its unit is yet to be found.
    pub fn time_column(&self) -> TimeColumn {
        let whole = time_heading(&self.headings);
        let nanoseconds = self.headings.iter().position(|heading| is_nanoseconds(&heading.name));
        TimeColumn {
            index: whole.unwrap_or(0),
            nanoseconds: nanoseconds.filter(|at| whole.is_some_and(|whole| whole != *at)),
            unit_ns: UNITS_NS[3],
        }
    }

    /// The unit that a column's heading states.
    pub fn stated_unit(&self, column: usize) -> Option<i64> {
        let stated = self.headings.get(column)?.unit.replace('µ', "u");
        ["ns", "us", "ms", "s"].iter().position(|unit| *unit == stated).map(|unit| UNITS_NS[unit])
    }

    /// Of a sensor's stamps, which lie at least `least_step_ns` apart. What a date's size or a heading says must suit that.
    pub fn time_unit(&self, time: TimeColumn, least_step_ns: f64) -> i64 {
        let stamps = self.sampled(time.index);
        let said = [stamps.first().copied().and_then(epoch_unit), self.stated_unit(time.index)].into_iter().flatten();
        let mut steps: Vec<f64> =
            stamps.array_windows().map(|[one, next]| (next - one).abs()).filter(|step| *step > 0.0).collect();
        match quantile(&mut steps, 0.75).filter(|_| stamps[0].abs() < 1e17) {
            _ if time.nanoseconds.is_some() => UNITS_NS[3],
            None => said.into_iter().next().unwrap_or(UNITS_NS[0]),
            Some(step) => {
                let suits = |unit_ns: &i64| (least_step_ns / 10.0..MAX_STEP_NS).contains(&(step * *unit_ns as f64));
                let by_step = UNITS_NS.into_iter().find(|unit_ns| step * *unit_ns as f64 >= least_step_ns);
                said.filter(suits).chain(by_step).next().unwrap_or(UNITS_NS[3])
            }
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

/// The stamp of the measurement outranks the time at which it was recorded.
fn time_heading(headings: &[Heading]) -> Option<usize> {
    let find = |fits: &dyn Fn(&str) -> bool| headings.iter().position(|heading| fits(&heading.name));
    find(&|name| name.contains("stamp") && !is_nanoseconds(name)).or_else(|| {
        find(&|name| {
            name.contains("time")
                || name.starts_with("sec")
                || ["t", "ts"].contains(&name)
                || name.starts_with("t_") && name.ends_with('s')
        })
    })
}

fn is_nanoseconds(name: &str) -> bool {
    ["nanosec", "nsec", "nsecs"].iter().any(|ending| name.ends_with(ending))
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
            Time::parse(text, unit_ns)
                .or_else(|| parse_date(text))
                .ok_or_else(|| format!("{text:.40} is not a time. Correct or remove the line"))
        };
        Ok(Time(
            part(self.index, self.unit_ns)?
                .0
                .saturating_add(self.nanoseconds.map_or(Ok(Time(0)), |index| part(index, 1))?.0),
        ))
    }
}

impl Row {
    fn of(Line { number, text, ended }: Line, splitter: &mut FieldSplitter) -> Self {
        Self { number, fields: splitter.split(&text), text, ended }
    }

    /// Its fields, and the blank ones at its end.
    pub fn cells(&self) -> usize {
        let padding = self.text.chars().rev().take_while(|mark| ",;|\" ".contains(*mark));
        self.fields.len() + padding.filter(|mark| ",;|".contains(*mark)).count()
    }

    /// Two tabs in a row hold a blank cell, unless that makes more than so many columns: then they are padding.
    pub fn with_blanks(&self, columns: usize) -> Cow<'_, Self> {
        let cells = || self.text.split('\t').map(|cell| cell.trim().trim_matches('"'));
        let is_tabbed =
            self.text.contains("\t\t") && cells().filter(|cell| !cell.is_empty()).count() == self.fields.len();
        if !is_tabbed || cells().count() > columns {
            return Cow::Borrowed(self);
        }
        Cow::Owned(Self { fields: cells().map(|cell| cell.replace(',', ".")).collect(), ..self.clone() })
    }

    /// `None` for a cell that is missing, blank, or marked as having no value.
    pub fn number_if_any(&self, column: usize) -> Result<Option<f64>, String> {
        let is_blank = |text: &String| BLANKS.iter().any(|blank| text.eq_ignore_ascii_case(blank));
        if self.fields.get(column).is_none_or(is_blank) {
            return Ok(None);
        }
        self.numbers([column]).map(|[number]| Some(number))
    }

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
