//! imu.csv, in the EuRoC layout.

use std::path::PathBuf;

use super::{Findings, Source};
use crate::error::{Error, Result};
use crate::math::Time;
use crate::sensor::clock::REORDER_S;
use crate::sensor::{ImuSample, Measurement};
use crate::text::Lines;

pub const HEADER: &str =
    "#timestamp [ns],w_x [rad s^-1],w_y [rad s^-1],w_z [rad s^-1],a_x [m s^-2],a_y [m s^-2],a_z [m s^-2]";

/// A title and a header may precede the samples; a file of anything else is refused at once.
const MAX_HEADER_LINES: u64 = 100;
pub struct ImuTable {
    path: PathBuf,
    lines: Lines,
    /// The tables that continue this one, the last first.
    later: Vec<PathBuf>,
    last: Option<Time>,
    pub rejected: u64,
}

impl ImuTable {
    /// There must be at least one path.
    pub fn open(paths: &[PathBuf]) -> Result<Self> {
        let (path, later) = (paths[0].clone(), paths[1..].iter().rev().cloned().collect());
        Ok(Self {
            lines: Lines::open(&path).map_err(|cause| Error::unreadable(&path, cause))?,
            path,
            later,
            last: None,
            rejected: 0,
        })
    }

    pub fn next_sample(&mut self) -> Result<Option<ImuSample>> {
        loop {
            let sample = self.next_in_file()?;
            let Some(path) = self.later.pop_if(|_| sample.is_none()) else { return Ok(sample) };
            self.lines = Lines::open(&path).map_err(|cause| Error::unreadable(&path, cause))?;
            self.path = path;
        }
    }

    fn next_in_file(&mut self) -> Result<Option<ImuSample>> {
        for line in &mut self.lines {
            let line = line.map_err(|cause| Error::unreadable(&self.path, cause))?;
            let blame = |cause: &str| Error::input(&self.path, format!("line {}: {cause}", line.number));
            let is_header = self.last.is_none()
                && line.number <= MAX_HEADER_LINES
                && !line.text.trim_start_matches(['"', '-', '+']).starts_with(|mark: char| mark.is_ascii_digit());
            if is_header && lists_acceleration_first(&line.text) {
                return Err(blame(
                    "accelerations come before rates. Order the columns as ns, three rates, three accelerations",
                ));
            }
            if is_header || line.text.starts_with('#') {
                continue;
            }
            match ImuSample::parse(&line.text) {
                Ok(sample)
                    if sample.is_plausible()
                        && !self.last.is_some_and(|last| (0.0..REORDER_S).contains(&last.since(sample.time))) =>
                {
                    self.last = Some(sample.time);
                    return Ok(Some(sample));
                }
                Ok(_) => self.rejected += 1,
                // The writer was stopped within this line.
                Err(_) if !line.ended && self.last.is_some() => {}
                Err(cause) => return Err(blame(&format!("{cause}. Correct or remove the line"))),
            }
        }
        Ok(None)
    }
}

fn lists_acceleration_first(header: &str) -> bool {
    let header = header.to_lowercase();
    let first = |marks: [&str; 4]| marks.iter().filter_map(|mark| header.find(mark)).min();
    let (accel, gyro) = (first(["acc", "m s^-2", "m/s", ",ax"]), first(["gyr", "rad", "angular", ",wx"]));
    accel.zip(gyro).is_some_and(|(accel, gyro)| accel < gyro)
}

impl Source for ImuTable {
    fn read(&mut self, findings: &mut Findings) -> Result<Option<Measurement>> {
        let sample = self.next_sample()?;
        findings.imu.rejected_samples = self.rejected;
        Ok(sample.map(Measurement::Imu))
    }
}
