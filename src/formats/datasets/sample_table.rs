//! A sensor's table with one sample a row, in one file or in several that continue each other.

use std::path::{Path, PathBuf};

use crate::drivers::Message;
use crate::error::{Error, Result};
use crate::estimation::measurement::Measurement;
use crate::formats::reader::{Flaws, Reader};
use crate::formats::table::{Row, Rows, Table, TimeColumn};

/// Where one kind of sensor's values lie in a table. An error is a cause with its mend.
pub trait Columns: Send + Sized {
    const ROWS: Rows;

    fn of(table: &Table) -> Result<Self, String>;

    /// `None` for a row in which the sensor had nothing to say.
    fn read(&self, row: &Row) -> Result<Option<Measurement>, String>;
}

pub struct SampleTable<C> {
    table: Table,
    columns: C,
    /// The tables that continue this one, the last first.
    later: Vec<PathBuf>,
    blank_rows: u64,
}

impl<C: Columns> SampleTable<C> {
    /// There must be at least one path.
    pub fn open(paths: &[PathBuf]) -> Result<Self> {
        let (table, columns) = Self::part(&paths[0])?;
        Ok(Self { table, columns, later: paths[1..].iter().rev().cloned().collect(), blank_rows: 0 })
    }

    fn part(path: &Path) -> Result<(Table, C)> {
        let table = Table::open(path, C::ROWS)?;
        C::of(&table).map(|columns| (table, columns)).map_err(|cause| Error::input(path, cause))
    }

    pub fn next_sample(&mut self) -> Result<Option<Measurement>> {
        loop {
            let Some(row) = self.table.next_row()? else {
                let Some(path) = self.later.pop() else { return Ok(None) };
                (self.table, self.columns) = Self::part(&path)?;
                continue;
            };
            match self.columns.read(&row) {
                Ok(Some(sample)) => return Ok(Some(sample)),
                Ok(None) => self.blank_rows += 1,
                // The writer was stopped within this line.
                Err(_) if !row.ended && row.number > 1 => {}
                Err(cause) => return Err(self.table.blame(&row, &cause)),
            }
        }
    }
}

impl<C: Columns> Reader for SampleTable<C> {
    fn read(&mut self) -> Result<Option<Message>> {
        Ok(self.next_sample()?.map(Message::Decoded))
    }

    fn blame(&self, cause: &str) -> Error {
        Error::input(&self.table.path, cause)
    }

    fn flaws(&self) -> Flaws {
        Flaws { blank_samples: self.blank_rows, ..Flaws::default() }
    }
}

/// The stamps of a sensor that samples at most every `least_step_ns`, with their unit.
pub fn stamp_column(table: &Table, least_step_ns: f64) -> Result<TimeColumn, String> {
    let time = table.time_column();
    if time.nanoseconds.is_none() && stands_still(&table.sampled(time.index)) {
        return Err("most of its times are equal or run backwards. If a spreadsheet rounded them, save them with all their digits".into());
    }
    Ok(TimeColumn { unit_ns: table.time_unit(time, least_step_ns), ..time })
}

fn stands_still(stamps: &[f64]) -> bool {
    stamps.len() > 8 && 4 * stamps.array_windows().filter(|[earlier, later]| later > earlier).count() < stamps.len()
}

pub fn wrong_width(row: &Row, columns: usize) -> String {
    format!("it has {} columns, and the table has {columns}. Correct or remove the line", row.fields.len())
}

/// The samples in a file with this text.
#[cfg(test)]
pub fn samples_in<C: Columns>(text: &str) -> Result<Vec<Measurement>> {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, text).unwrap();
    let mut table = SampleTable::<C>::open(&[file.path().into()])?;
    std::iter::from_fn(|| table.next_sample().transpose()).collect()
}
