//! The sweeps of a lidar that came as clouds and not as packets: a PCD file each, and a list of what PCD cannot say.

use std::io::{self, Write};
use std::path::{Path, PathBuf};

use crate::drivers::Message;
use crate::error::{Error, Result};
use crate::estimation::math::{Span, Time};
use crate::estimation::measurement::{PointBatch, Turn};
use crate::formats::cloud::pcd::read_written;
use crate::formats::files::{Limit, read_file};
use crate::formats::reader::{Flaws, Reader};
use crate::formats::text::Lines;

pub const SWEEP_LIST: &str = "sweeps.csv";
pub const SWEEP_FOLDER: &str = "sweeps";
pub const HEADER: &str = "#start [ns],end [ns],turn";
const TURNS: [(Turn, &str); 4] =
    [(Turn::Ends, "whole"), (Turn::EndsPartial, "partial"), (Turn::Continues, "continues"), (Turn::Unknown, "unknown")];

pub fn file_name(span: Span) -> String {
    format!("{}.pcd", span.start.0)
}

pub fn write_row(out: &mut impl Write, PointBatch { span, turn, .. }: &PointBatch) -> io::Result<()> {
    let word = TURNS.iter().find(|(own, _)| own == turn).map_or("", |(_, word)| word);
    writeln!(out, "{},{},{word}", span.start.0, span.end.0)
}

/// With no points yet.
fn read_row(line: &str) -> Option<PointBatch> {
    let [start, end, word] = line.split(',').collect::<Vec<_>>()[..] else { return None };
    let span = Span { start: Time(start.parse().ok()?), end: Time(end.parse().ok()?) };
    let (turn, _) = TURNS.into_iter().find(|(_, own)| *own == word)?;
    (span.start <= span.end).then(|| PointBatch { span, turn, ..PointBatch::default() })
}

/// Reads the lists of a run's parts, which continue each other.
pub struct SweepReader {
    lists: Vec<PathBuf>,
    opened: usize,
    rows: Option<Lines>,
    bytes: Vec<u8>,
    /// Listed, but not on the disk whole.
    lost: u64,
}

impl SweepReader {
    /// There is at least one list.
    pub fn new(lists: &[PathBuf]) -> Self {
        Self { lists: lists.into(), opened: 0, rows: None, bytes: Vec::new(), lost: 0 }
    }

    fn list(&self) -> &Path {
        &self.lists[self.opened.saturating_sub(1)]
    }

    /// `None` at the end of the last list. A row that a kill has cut short is passed over.
    fn next_row(&mut self) -> Result<Option<PointBatch>> {
        loop {
            let line = self.rows.as_mut().and_then(Iterator::next).transpose();
            match line.map_err(|cause| Error::unreadable(self.list(), cause))? {
                Some(line) if !line.ended || line.text.starts_with('#') || line.text.is_empty() => {}
                Some(line) => {
                    let cause = || format!("line {} is not `{HEADER}`. Copy the log again", line.number);
                    return read_row(&line.text).map(Some).ok_or_else(|| self.blame(&cause()));
                }
                None if self.opened == self.lists.len() => return Ok(None),
                None => {
                    self.opened += 1;
                    self.rows = Some(Lines::open(self.list()).map_err(|cause| Error::unreadable(self.list(), cause))?);
                }
            }
        }
    }
}

impl Reader for SweepReader {
    fn read(&mut self) -> Result<Option<Message>> {
        while let Some(batch) = self.next_row()? {
            let path = self.list().with_file_name(SWEEP_FOLDER).join(file_name(batch.span));
            match read_file(&path, Limit::SENSOR_FILE, &mut self.bytes).ok().and_then(|()| read_written(&self.bytes)) {
                Some(points) => return Ok(Some(Message::Decoded(PointBatch { points, ..batch }.into()))),
                None => self.lost += 1,
            }
        }
        Ok(None)
    }

    fn blame(&self, cause: &str) -> Error {
        Error::input(self.list(), cause)
    }

    fn progress(&self) -> Option<f64> {
        Some(self.opened.saturating_sub(1) as f64 / self.lists.len() as f64)
    }

    fn flaws(&self) -> Flaws {
        let lost = format!(
            "{} of the files that {SWEEP_LIST} names are missing or damaged, as after a power cut, and are left out",
            self.lost
        );
        Flaws { remarks: Vec::from_iter((self.lost > 0).then_some(lost)), ..Flaws::default() }
    }
}
