//! The parsers that the project wrote, behind one entry for .fuzz/. Not a stable interface.

use std::path::Path;

use super::metrics::score;
use crate::drivers::camera::wire::ImageDecoder;
use crate::drivers::gnss::GnssDecoder;
use crate::drivers::imu::xsens::{Framer, XsensDecoder};
use crate::drivers::lidar::any::AnyLidar;
use crate::drivers::lidar::make::{LidarSettings, Uncalibrated};
use crate::drivers::lidar::velodyne::DATA_BYTES;
use crate::drivers::lines::LineDecoder;
use crate::drivers::wheel::can::{CanDecoder, CanId, FRAME_BYTES};
use crate::drivers::{Decoder, Intake, IntakeSettings, Packet, imu, wheel};
use crate::error::Result;
use crate::estimation::math::Time;
use crate::estimation::measurement::SensorId;
use crate::formats::bias_model::read_model;
use crate::formats::config::{self, Config, Document, Setting};
use crate::formats::datasets::layout::SensorFiles;
use crate::formats::files::folder_of;
use crate::formats::log::journal::Entry;
use crate::formats::map::reader::MapFile;
use crate::formats::poses::trajectory::read_poses;
use crate::formats::recording::locate::locate;
use crate::formats::recording::playback::{Playback, PlaybackOptions};

/// The file of a recording that the input is saved as.
const FILES: [&str; 6] = ["lidar.pcap", "imu.csv", "sweeps/1.pcd", "sweeps/1.ply", "drive.bag", "cam0/data.csv"];

/// The first byte chooses the parser. Whatever the rest is, this must return.
pub fn parse(input: &[u8]) {
    let (Some((kind, bytes)), Ok(folder)) = (input.split_first(), tempfile::tempdir()) else { return };
    let kind = usize::from(*kind) % 22;
    let text = String::from_utf8_lossy(bytes);
    let path = folder.path().join(FILES.get(kind).unwrap_or(&"file"));
    let _ = std::fs::create_dir_all(folder_of(&path)).and_then(|()| std::fs::write(&path, bytes));
    match kind {
        0..6 => drop(read_all(folder.path())),
        6 => drop(read_poses(&path).map(|poses| score(&poses, &poses))),
        7 => drop(config::load(&[], Some(Document::File(&path)), &[])),
        8 => drop(config::load(&[], None, &[Setting::new("camera.calibration", &path)])),
        9 => drop(AnyLidar::new(&LidarSettings { calibration: Some(text.into()), ..LidarSettings::default() })),
        10 => drop(MapFile::open(&path)),
        11 => drop(read_model(&path)),
        12 => {
            let _ = Entry::parse(&text);
            decode(&mut LineDecoder::new(imu::line::read), [bytes]);
            decode(&mut LineDecoder::new(wheel::line::read), [bytes]);
        }
        13 => decode(&mut ImageDecoder, [bytes]),
        14 => {
            let mut framer = Framer::default();
            framer.extend(bytes);
            std::iter::from_fn(|| framer.next_message()).for_each(drop);
            decode(&mut XsensDecoder::default(), [bytes]);
        }
        15 => decode_lidar(bytes.chunks(DATA_BYTES)),
        // Datagrams of any make, notes among them, each after its length.
        16 | 17 => decode_lidar(datagrams(bytes)),
        19 => {
            read_aid(SensorId::WHEEL, &SensorFiles::WheelTables(vec![path.clone()]));
            read_aid(SensorId::GNSS, &SensorFiles::GnssTables(vec![path]));
        }
        // A receiver's stream in two cuts, or lines of gnss.csv.
        20 => [7, usize::MAX].into_iter().for_each(|length| decode(&mut GnssDecoder::default(), bytes.chunks(length))),
        21 => decode_can(bytes),
        // A capture, a bag or an lvx file by itself.
        _ => drop(read_all(&path)),
    }
}

fn datagrams(mut bytes: &[u8]) -> impl Iterator<Item = &[u8]> {
    std::iter::from_fn(move || {
        let (length, rest) = bytes.split_first_chunk()?;
        let datagram;
        (datagram, bytes) = rest.split_at(rest.len().min(u16::from_le_bytes(*length).into()));
        Some(datagram)
    })
}

/// DBC signals, one a line, and after a zero byte, frames with the id 0.
fn decode_can(bytes: &[u8]) {
    let (text, frames) = bytes.split_at(bytes.iter().position(|byte| *byte == 0).unwrap_or(bytes.len()));
    let signals = String::from_utf8_lossy(text).lines().filter_map(|line| line.parse().ok()).collect();
    if let Ok(mut decoder) = CanDecoder::new(CanId(0), signals) {
        decode(&mut decoder, frames.chunks(FRAME_BYTES));
    }
}

fn decode_lidar<'a>(payloads: impl Iterator<Item = &'a [u8]>) {
    if let Ok(mut decoder) = AnyLidar::new(&LidarSettings { calibration: None, uncalibrated: Uncalibrated::Count }) {
        decode(&mut decoder, payloads);
    }
}

/// Packets a millisecond apart.
fn decode<'a>(decoder: &mut dyn Decoder, payloads: impl IntoIterator<Item = &'a [u8]>) {
    let mut intake = Intake::new(SensorId::LIDAR, IntakeSettings::default());
    for (payload, index) in payloads.into_iter().zip(0..) {
        let _ = decoder.decode(&Packet::new(Time(index * 1_000_000), payload.into()), &mut intake);
    }
    let _ = decoder.finish(&mut intake);
}

/// A folder with nothing else in it would be no recording.
fn read_aid(id: SensorId, files: &SensorFiles) {
    if let Ok(mut reader) = files.open(id, &Config::default()) {
        while let Ok(Some(_)) = reader.read() {}
    }
}

fn read_all(path: &Path) -> Result<()> {
    let mut layout = locate(path)?;
    let config = Config::default();
    layout.survey(&config)?;
    let mut playback = Playback::open(&layout, &config, &layout.sensors(), PlaybackOptions::default())?;
    while playback.read()?.is_some() {}
    Ok(())
}

#[cfg(test)]
mod tests {

    /// A panic is the failure.
    #[test]
    fn what_fuzzing_has_found_stays_mended() {
        let folder = std::path::Path::new(env!("CARGO_MANIFEST_DIR")).join(".fuzz/seeds");
        let inputs =
            folder.read_dir().unwrap().map(|entry| super::parse(&std::fs::read(entry.unwrap().path()).unwrap()));
        assert!(inputs.count() >= 16);
    }
}
