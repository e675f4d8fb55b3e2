//! A KITTI raw drive's GPS/IMU records, as fixes.

use std::path::{Path, PathBuf};

use super::stamp_list::{StampList, numbered};
use crate::drivers::Message;
use crate::drivers::stated_fix::StatedFix;
use crate::error::{Error, Result};
use crate::estimation::math::Time;
use crate::estimation::measurement::Measurement;
use crate::formats::files::Stamped;
use crate::formats::reader::{Flaws, Reader};
use crate::formats::table::{Rows, Table};

/// Latitude, longitude, altitude and `pos_accuracy`, as dataformat.txt lists them.
const COLUMNS: [usize; 4] = [0, 1, 2, 23];

pub struct OxtsReader {
    folder: PathBuf,
    /// Each holds one record.
    files: std::vec::IntoIter<Stamped<Time>>,
    blank_records: u64,
}

impl OxtsReader {
    pub fn open(folder: &Path) -> Result<Self> {
        let files = numbered(&folder.join("data"), "txt", &StampList::read(&folder.join("timestamps.txt"))?)?;
        Ok(Self { folder: folder.into(), files: files.into_iter(), blank_records: 0 })
    }
}

/// `None` for an empty file.
fn record(path: &Path) -> Result<Option<StatedFix>> {
    let mut table = Table::open(path, Rows::Stamps)?;
    let Some(row) = table.next_row()? else { return Ok(None) };
    let [latitude, longitude, altitude, accuracy] = row.numbers(COLUMNS).map_err(|cause| table.blame(&row, &cause))?;
    Ok(Some(StatedFix {
        latitude_longitude: [latitude, longitude],
        height_m: Some(altitude),
        sigma_m: Some(accuracy),
        vertical_sigma_m: None,
    }))
}

impl Reader for OxtsReader {
    fn read(&mut self) -> Result<Option<Message>> {
        for Stamped { stamp, path } in self.files.by_ref() {
            match record(&path)?.and_then(|stated| stated.at(stamp)) {
                Some(fix) => return Ok(Some(Message::Decoded(Measurement::Fix(fix)))),
                None => self.blank_records += 1,
            }
        }
        Ok(None)
    }

    fn blame(&self, cause: &str) -> Error {
        Error::input(&self.folder, cause)
    }

    fn flaws(&self) -> Flaws {
        Flaws { blank_samples: self.blank_records, ..Flaws::default() }
    }
}
