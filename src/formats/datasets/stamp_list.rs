//! Lists of the times of a recording's files: a stamp to a row, alone or beside a file's name or number.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use itertools::Itertools;

use super::file_names::{Names, Numbered};
use crate::error::{Error, Result};
use crate::estimation::math::Time;
use crate::formats::files::{Stamped, entries, has_extension};
use crate::formats::table::{Row, Rows, Table, is_file_name, parse_date};

/// Clouds and images come at 333 Hz at most, and every 3 s at least, which leaves one unit for any step.
const MIN_STEP_NS: f64 = 3e6;

pub const ROUNDED: &str = "most of its times are equal. If a spreadsheet rounded them, save them with all their digits";

/// The time of a file, from its place among the files and itself.
type Pairing<'a> = &'a dyn Fn(usize, &Numbered) -> Option<Time>;

pub struct StampList {
    pub path: PathBuf,
    pub entries: Vec<Entry>,
}

pub struct Entry {
    pub line: u64,
    pub time: Time,
    pub name: Option<String>,
    /// False for a last line that may have been cut off.
    pub ended: bool,
}

impl StampList {
    pub fn read(path: &Path) -> Result<Self> {
        let mut table = Table::open(path, Rows::Stamps)?;
        let name_column = name_column(&table);
        let has_decimal_commas = name_column.is_none() && has_decimal_commas(&table);
        let joined = |mut row: Row| {
            if has_decimal_commas || parse_date(&row.text).is_some() {
                row.fields = vec![row.text.trim_matches(['"', ';', ',']).replace(',', ".")];
            }
            row
        };
        table.sample = std::mem::take(&mut table.sample).into_iter().map(joined).collect();
        let mut time = table.time_column();
        if !table.names_its_time() {
            time.index = unnamed_time_column(&table);
        }
        time.unit_ns = table.time_unit(time, MIN_STEP_NS);
        let mut entries = Vec::new();
        while let Some(row) = table.next_row()?.map(joined) {
            let name = name_column.and_then(|column| row.fields.get(column)).cloned();
            match time.read(&row) {
                Ok(time) => entries.push(Entry { line: row.number, time, name, ended: row.ended }),
                Err(_) if !row.ended && !entries.is_empty() => {}
                Err(cause) => return Err(table.blame(&row, &cause)),
            }
        }
        Ok(Self { path: path.into(), entries })
    }

    /// Whether a spreadsheet has rounded most of the times to one value.
    pub fn is_rounded(&self) -> bool {
        2 * self.entries.array_windows().filter(|[one, next]| one.time == next.time).count() > self.entries.len()
    }

    /// The files with their times: by name if the list has names, and else row by row, or by their frame numbers.
    pub fn pair(&self, files: &[Numbered]) -> Result<Vec<Stamped<Time>>> {
        if self.is_rounded() {
            return Err(Error::input(&self.path, ROUNDED));
        }
        let stem = |path: &Path| path.file_stem().map(ToOwned::to_owned);
        let named = self.entries.iter().filter_map(|entry| Some((stem(entry.name.as_ref()?.as_ref())?, entry.time)));
        let by_name: BTreeMap<_, _> = named.collect();
        let by_line: BTreeMap<_, _> = self.entries.iter().map(|entry| (entry.line, entry.time)).collect();
        let by_row = |row: usize| self.entries.get(row).map(|entry| entry.time);
        let ways: [Pairing; 4] = [
            &|_, file| by_name.get(&stem(&file.path)?).copied(),
            &|index, _| by_row(index).filter(|_| files.len() == self.entries.len()),
            // KITTI leaves a blank line for a frame that a drive lacks.
            &|_, file| by_line.get(&file.number.checked_add(1)?).copied(),
            &|_, file| by_row(file.number.try_into().ok()?),
        ];
        let paired = |way: &Pairing| {
            let stamped = |(index, file)| Some(Stamped { stamp: way(index, file)?, path: file.path.clone() });
            files.iter().enumerate().map(stamped).collect::<Option<Vec<_>>>()
        };
        ways.iter().find_map(paired).ok_or_else(|| {
            let times = self.entries.len();
            Error::input(&self.path, format!("it has {times} times for {} files. Give a row for each", files.len()))
        })
    }
}

/// The files with their times from the list.
pub fn numbered(folder: &Path, extension: &str, times: &StampList) -> Result<Vec<Stamped<Time>>> {
    let all = entries(folder)?;
    let paths: Vec<_> = all.iter().filter(|path| has_extension(path, extension)).cloned().collect();
    match Names::of(&paths) {
        Some(Names::Frames(frames)) => times.pair(&frames),
        Some(Names::Times(files)) => Ok(files),
        None if all.iter().any(|path| has_extension(path, "txt")) => Err(Error::input(
            folder,
            "holds its points as text, as an unsynced drive does. Download the synced version",
        )),
        None => Err(Error::input(folder, format!("holds no numbered .{extension} files"))),
    }
}

fn name_column(table: &Table) -> Option<usize> {
    let by_extension = table.sample.iter().find_map(|row| row.fields.iter().position(|field| is_file_name(field)));
    let is_word = |field: &String| field.starts_with(char::is_alphabetic) && field.parse::<f64>().is_err();
    let last = table.sample.front().filter(|row| row.fields.len() == 2 && is_word(&row.fields[1]));
    by_extension.or(last.and(Some(1)))
}

/// Whether the rows hold one number with a decimal comma, and not a frame's number and its time.
fn has_decimal_commas(table: &Table) -> bool {
    let is_one_number = |row: &Row| {
        !row.text.contains(['.', ' ', '\t'])
            && row.fields.len() <= 2
            && row.text.replace(',', ".").parse::<f64>().is_ok()
    };
    let has_leading_zero =
        |row: &Row| row.fields.get(1).is_some_and(|digits| digits.len() > 1 && digits.starts_with('0'));
    let rises = |column| {
        let values = table.sampled(column);
        values.len() == table.sample.len() && values.array_windows().all(|[one, next]| one < next)
    };
    table.headings.len() != 2
        && table.sample.iter().any(|row| row.text.contains(',') && is_one_number(row))
        && !table.sample.iter().any(|row| row.text.contains('.'))
        && (table.sample.iter().any(has_leading_zero) || !(rises(0) && rises(1)))
}

/// The first column that holds times, and not just a count of the rows.
fn unnamed_time_column(table: &Table) -> usize {
    let Some(row) = table.sample.back() else { return 0 };
    let is_time = |field: &String| field.parse::<f64>().is_ok() || parse_date(field).is_some();
    let counts = |column: &usize| {
        let values = table.sampled(*column);
        values.first().is_some_and(|first| *first < 1e8) && values.array_windows().all(|[one, next]| next - one == 1.0)
    };
    let columns = row.fields.iter().positions(is_time).collect_vec();
    columns.iter().find(|column| !counts(column)).or(columns.first()).copied().unwrap_or(0)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(text: &str) -> Result<StampList> {
        let file = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(&file, text).unwrap();
        StampList::read(file.path())
    }

    fn files(numbers: &[u64]) -> Vec<Numbered> {
        numbers.iter().map(|number| Numbered { number: *number, path: format!("{number}.bin").into() }).collect()
    }

    fn steps_ms(list: &StampList, numbers: &[u64]) -> Vec<i64> {
        let paired = list.pair(&files(numbers)).unwrap();
        paired.iter().map(|file| (file.stamp.since(paired[0].stamp) * 1e3).round() as i64).collect()
    }

    #[test]
    fn lists_as_people_save_them_read_alike() {
        for text in [
            "0.000000e+00\n1.040000e-01\n2.070000e-01\n",
            "0,000000e+00\r\n1,040000e-01\r\n\r\n2,070000e-01",
            "time\n0\n0,104\n0,207\n",
            "0\n104\n207\n",
            "1700000000000000000\n1700000000104000000\n1700000000207000000\n",
            "1700000000000\n1700000000104\n1700000000207\n",
            "2011-09-26 13:02:25.900000000\n2011-09-26 13:02:26.004000000\n2011-09-26 13:02:26,107\n",
            "0,5000000\n1,5104000\n2,5207000\n",
            "frame;Time (s)\n0;0,5\n1;0,604\n2;0,707\n",
            "file,stamp,exposure\n0.bin,1.0e9,3\n1.bin,1104000000.0,3\n2.bin,1.207e9,3\n",
        ] {
            assert_eq!(steps_ms(&read(text).unwrap(), &[0, 1, 2]), [0, 104, 207], "{text}");
        }
    }

    #[test]
    fn some_of_a_drives_frames_keep_their_own_times() {
        assert_eq!(steps_ms(&read("0.0\n\n0.2\n0.3\n0.4\n").unwrap(), &[0, 3]), [0, 300]);
        assert!(
            read("0.0\n0.1\n").unwrap().pair(&files(&[0, 1, 2])).unwrap_err().to_string().contains("2 times for 3")
        );
    }

    #[test]
    fn a_row_with_no_time_is_named_even_if_it_is_the_first() {
        for first in ["#DIV/0!", "abc"] {
            let error = read(&format!("#timestamp,filename\n{first},0.png\n5,1.png\n")).err().unwrap();
            assert!(error.to_string().contains("line 2"), "{error}");
        }
    }
}
