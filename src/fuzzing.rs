//! The parsers that the project wrote, behind one entry for .fuzz/. Not a stable interface.

use std::path::Path;

use crate::config::{self, Config, Setting};
use crate::mapping::archive::MapFile;
use crate::math::{Poses, Time};
use crate::recording::journal::Entry;
use crate::recording::{Layout, Recording};
use crate::sensor::camera::wire::Header;
use crate::sensor::velodyne::{Calibration, DATA_BYTES, Decoder};
use crate::sensor::{ImuSample, xsens};

/// The file of a recording that the input is saved as.
const FILES: [&str; 6] = ["lidar.pcap", "imu.csv", "sweeps/1.pcd", "sweeps/1.ply", "drive.bag", "cam0/data.csv"];

/// The first byte chooses the parser. Whatever the rest is, this must return.
pub fn parse(input: &[u8]) {
    let (Some((kind, bytes)), Ok(folder)) = (input.split_first(), tempfile::tempdir()) else { return };
    let kind = usize::from(*kind) % 16;
    let text = String::from_utf8_lossy(bytes);
    let path = folder.path().join(FILES.get(kind).unwrap_or(&"file"));
    let _ = std::fs::create_dir_all(crate::files::folder_of(&path)).and_then(|()| std::fs::write(&path, bytes));
    match kind {
        0..6 => drop(read_all(folder.path())),
        6 => drop(Poses::read(&path).map(|poses| crate::eval::score(&poses, &poses))),
        7 => drop(config::load(&[], Some(&path), &[])),
        8 => drop(config::load(&[], None, &[Setting::new("camera.calibration", &path)])),
        9 => drop(Calibration::parse(&text)),
        10 => drop(MapFile::open(&path)),
        11 => drop(crate::bias::Model::read(&path)),
        12 => drop((ImuSample::parse(&text), Entry::parse(&text))),
        13 => {
            let header = bytes.split_first_chunk().and_then(|(header, rest)| Some((Header::parse(header).ok()?, rest)));
            drop(header.map(|(header, rest)| header.encoding.decode(Time(0), header.size, rest)));
        }
        14 => {
            let (mut framer, mut decoder) = (xsens::Framer::default(), xsens::DataDecoder::default());
            framer.extend(bytes);
            std::iter::from_fn(|| framer.next_message()).for_each(drop);
            decoder.decode(bytes);
        }
        _ => {
            let mut decoder = Decoder::new(None).counting_only();
            let sender = (([127, 0, 0, 1], 0).into(), 0);
            let _ = bytes
                .chunks(DATA_BYTES)
                .zip(0..)
                .try_for_each(|(packet, index)| decoder.push(sender, Time(index * 1_000_000), packet));
            let _ = decoder.finish();
        }
    }
}

fn read_all(path: &Path) -> crate::error::Result<()> {
    let mut layout = Layout::locate(path)?;
    let config = Config::default();
    layout.survey(&config)?;
    let mut recording = Recording::open(&layout, &config, layout.present())?;
    while recording.read()?.is_some() {}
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
