//! Sweeps from a capture, or from a file for each.

use std::io::Read;
use std::path::{Path, PathBuf};

use super::capture::CaptureReader;
use super::layout::{LidarFiles, has_extension};
use super::{Findings, Source, cloud, kitti, pcd, ply};
use crate::error::{Error, Result};
use crate::math::Span;
use crate::sensor::Measurement;
use crate::sensor::velodyne::{DATA_BYTES, Decoder, POSITION_BYTES};

/// About a hundred times the largest sweep of any supported lidar.
const MAX_CLOUD_BYTES: u64 = 1 << 30;

pub(super) fn open(files: &LidarFiles, decoder: Decoder) -> Result<Box<dyn Source>> {
    let clouds = |files, kitti| Box::new(CloudFiles { files, kitti, next: 0, bytes: Vec::new() });
    Ok(match files {
        LidarFiles::Capture(path) => {
            Box::new(CaptureSweeps { capture: CaptureReader::open(path)?, decoder, ended: false })
        }
        LidarFiles::Clouds(files) => clouds(
            files.iter().map(|(start, path)| (Span { start: *start, end: *start }, path.clone())).collect(),
            false,
        ),
        LidarFiles::Kitti(files) => clouds(files.clone(), true),
    })
}

struct CaptureSweeps {
    capture: CaptureReader,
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
            let pushed = self.capture.read(|datagram| match (datagram.stated_bytes, datagram.payload.len()) {
                (DATA_BYTES, ..DATA_BYTES) => {
                    findings.lidar.clipped_packets += 1;
                    Ok(())
                }
                (_, DATA_BYTES) => self.decoder.push(datagram.sender, datagram.time, datagram.payload),
                (_, POSITION_BYTES) if datagram.payload[..14] == [0; 14] => {
                    self.decoder.push(datagram.sender, datagram.time, datagram.payload)
                }
                _ => Ok(()),
            })?;
            self.ended = pushed.is_none();
            pushed.unwrap_or_else(|| self.decoder.finish()).map_err(|error| match error {
                Error::Input(cause) => Error::input(&self.capture.path, cause),
                other => other,
            })?;
        };
        (findings.lidar.packets, findings.cut_off) = (self.decoder.stats.clone(), self.capture.cut_off);
        if self.decoder.stats.packets == 0 {
            let mend = match findings.lidar.clipped_packets {
                0 => "Capture the interface that the lidar is on, with no filter",
                _ => "The recorder cut them short: capture with `tcpdump -s 0`",
            };
            return Err(Error::input(&self.capture.path, format!("holds no Velodyne data packets. {mend}")));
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
    next: usize,
    bytes: Vec<u8>,
}

impl Source for CloudFiles {
    fn read(&mut self, findings: &mut Findings) -> Result<Option<Measurement>> {
        let Some((span, path)) = self.files.get(self.next) else { return Ok(None) };
        self.next += 1;
        read_into(path, &mut self.bytes)?;
        let table = match path {
            _ if has_extension(path, "pcd") => pcd::parse(&self.bytes),
            _ if has_extension(path, "ply") => ply::parse(&self.bytes),
            _ => cloud::Table::bare(&self.bytes),
        };
        let mut sweep = table.and_then(|table| table.sweep(span.start)).map_err(|cause| Error::input(path, cause))?;
        if self.kitti {
            kitti::restore(&mut sweep, *span);
        } else if sweep.len() > 0 && sweep.span.seconds() == 0.0 {
            findings.lidar.untimed_sweeps += 1;
        }
        Ok(Some(Measurement::Sweep(Box::new(sweep))))
    }

    fn progress(&self) -> Option<f64> {
        Some(self.next as f64 / self.files.len() as f64)
    }
}

fn read_into(path: &Path, bytes: &mut Vec<u8>) -> Result<()> {
    let unreadable = |cause| Error::unreadable(path, cause);
    let file = std::fs::File::open(path).map_err(unreadable)?;
    if file.metadata().map_err(unreadable)?.len() > MAX_CLOUD_BYTES {
        return Err(Error::input(
            path,
            "is larger than the 1 GiB limit for a sweep. Give each turn of the lidar its own file",
        ));
    }
    bytes.clear();
    file.take(MAX_CLOUD_BYTES).read_to_end(bytes).map(drop).map_err(unreadable)
}
