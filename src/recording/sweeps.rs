//! Sweeps from a capture, or from a file for each.

use std::path::{Path, PathBuf};

use super::capture::{Captures, Datagrams};
use super::layout::{LidarFiles, has_extension, read_file};
use super::point_times::PointTimes;
use super::{Findings, Source, bag, cloud, kitti, pcd, ply};
use crate::config::Config;
use crate::error::{Error, Result};
use crate::math::{Span, quantile};
use crate::sensor::Measurement;
use crate::sensor::velodyne::{DATA_BYTES, Decoder, POSITION_BYTES};

pub(super) fn open(files: &LidarFiles, config: &Config, decoder: Decoder) -> Result<Box<dyn Source>> {
    let clouds = |files, kitti, times| Box::new(CloudFiles { files, kitti, times, next: 0, bytes: Vec::new() });
    Ok(match files {
        LidarFiles::Capture(paths) => decoded(Box::new(Captures::open(paths)?), decoder),
        LidarFiles::Bag(channel) => bag::open_lidar(channel, config, decoder),
        LidarFiles::Clouds(files) => {
            let mut times = PointTimes::default();
            times.period_s = quantile(
                &mut files.array_windows().map(|[earlier, later]| later.0.since(earlier.0)).collect::<Vec<_>>(),
                0.5,
            );
            let files = files.iter().map(|(start, path)| (Span { start: *start, end: *start }, path.clone()));
            clouds(files.collect(), false, (!config.lidar.deskewed).then_some(times))
        }
        LidarFiles::Kitti(files) => clouds(files.clone(), true, None),
    })
}

pub(super) fn decoded(capture: Box<dyn Datagrams>, decoder: Decoder) -> Box<dyn Source> {
    Box::new(CaptureSweeps { capture, decoder, ended: false })
}

struct CaptureSweeps {
    capture: Box<dyn Datagrams>,
    decoder: Decoder,
    ended: bool,
}

impl Source for CaptureSweeps {
    fn read(&mut self, findings: &mut Findings) -> Result<Option<Measurement>> {
        let sweep = loop {
            let sweep = self.decoder.next_sweep();
            if sweep.is_some() || self.ended {
                break sweep;
            }
            let mut pushed = Ok(());
            self.ended = !self.capture.read(&mut |datagram| match (datagram.stated_bytes, datagram.payload.len()) {
                (DATA_BYTES, ..DATA_BYTES) => findings.lidar.clipped_packets += 1,
                (_, length)
                    if length == DATA_BYTES || (length == POSITION_BYTES && datagram.payload[..14] == [0; 14]) =>
                {
                    pushed = self.decoder.push(datagram.sender, datagram.time, datagram.payload);
                }
                _ => {}
            })?;
            if self.ended { self.decoder.finish() } else { pushed }.map_err(|error| match error {
                Error::Input(cause) => Error::input(self.capture.path(), cause),
                other => other,
            })?;
        };
        findings.lidar.packets = self.decoder.stats.clone();
        findings.cut_off = self.capture.is_cut_off();
        if self.decoder.stats.packets == 0 {
            let mend = match findings.lidar.clipped_packets {
                0 => "Capture the interface that the lidar is on, with no filter",
                _ => "The recorder cut them short: capture with `tcpdump -s 0`",
            };
            return Err(Error::input(self.capture.path(), format!("holds no Velodyne data packets. {mend}")));
        }
        Ok(sweep.map(|sweep| Measurement::Sweep(Box::new(sweep))))
    }

    fn progress(&self) -> Option<f64> {
        Some(self.capture.progress())
    }
}

struct CloudFiles {
    files: Vec<(Span, PathBuf)>,
    kitti: bool,
    times: Option<PointTimes>,
    next: usize,
    bytes: Vec<u8>,
}

impl Source for CloudFiles {
    fn read(&mut self, findings: &mut Findings) -> Result<Option<Measurement>> {
        let Some((span, path)) = self.files.get(self.next) else { return Ok(None) };
        self.next += 1;
        let mut sweep = read_cloud(path, &mut self.bytes)?
            .sweep(span.start, self.times.as_mut())
            .map_err(|cause| Error::input(path, cause))?;
        if self.kitti {
            kitti::restore(&mut sweep, *span);
        }
        findings.lidar.untimed_sweeps = self.times.as_ref().map_or(0, |times| times.untimed_sweeps);
        Ok(Some(Measurement::Sweep(Box::new(sweep))))
    }

    fn progress(&self) -> Option<f64> {
        Some(self.next as f64 / self.files.len() as f64)
    }
}

/// A PCD, PLY or .bin file, read into `bytes`.
pub fn read_cloud<'a>(path: &Path, bytes: &'a mut Vec<u8>) -> Result<cloud::Table<'a>> {
    read_file(path, bytes)?;
    let table = match path {
        _ if has_extension(path, "pcd") => pcd::parse(bytes),
        _ if has_extension(path, "ply") => ply::parse(bytes),
        _ => cloud::Table::bare(bytes),
    };
    table.map_err(|cause| Error::input(path, cause))
}
