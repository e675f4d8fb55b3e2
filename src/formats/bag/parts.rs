//! A bag as the files that it is split into, read one after another.

use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use parking_lot::Mutex;

use super::sqlite::Database;
use super::storage::{Storage, ZSTD_MAGIC, unpack_message};
use super::{mcap_file, ros1};
use crate::drivers::Packet;
use crate::drivers::ros::topic::{RosMessage, Serialization, Topic};
use crate::error::{Error, Result};
use crate::formats::files::{entries, has_extension};

#[derive(Clone, Debug)]
pub struct Bag {
    /// In order. There is at least one.
    pub files: Vec<PathBuf>,
    /// The last .db3 file that had to be unpacked, with its place among them. Each sensor's reader needs it.
    unpacked: Arc<Mutex<Option<(usize, Database)>>>,
}

/// One topic of a bag.
#[derive(Clone, Debug)]
pub struct Channel {
    pub bag: Bag,
    pub topic: Arc<Topic>,
    /// Of a lidar's raw packets: the topics with its other packets, and a note with its metadata.
    pub companions: Vec<Arc<Topic>>,
    pub note: Option<Packet>,
}

#[derive(Clone, Copy)]
enum Kind {
    Ros1,
    Sqlite,
    /// Compressed whole, as rosbag2's `file` mode leaves it.
    PackedSqlite,
    /// Plain, or compressed whole.
    Mcap,
}

impl Kind {
    fn of(path: &Path) -> Option<Self> {
        let mut magic = [0; 8];
        File::open(path).and_then(|mut file| file.read_exact(&mut magic)).ok()?;
        let is_packed = magic.starts_with(&ZSTD_MAGIC);
        if is_packed {
            File::open(path).and_then(zstd::Decoder::new).and_then(|mut file| file.read_exact(&mut magic)).ok()?;
        }
        match (&magic, is_packed) {
            (b"#ROSBAG ", false) => Some(Self::Ros1),
            (b"SQLite f", false) => Some(Self::Sqlite),
            (b"SQLite f", true) => Some(Self::PackedSqlite),
            ([0x89, b'M', b'C', b'A', b'P', ..], _) => Some(Self::Mcap),
            _ => None,
        }
    }
}

impl Bag {
    /// A bag's file, or a folder with the parts of a split one.
    pub fn locate(path: &Path) -> Result<Option<Self>> {
        let of = |files| Self { files, unpacked: Arc::default() };
        if !path.is_dir() {
            return Ok(Kind::of(path).map(|_| of(vec![path.into()])));
        }
        let plain = |file: &Path| {
            if has_extension(file, "zstd") || has_extension(file, "zst") {
                file.with_extension("")
            } else {
                file.into()
            }
        };
        let mut files = entries(path)?;
        files.retain(|file| ["bag", "db3", "mcap"].iter().any(|kind| has_extension(&plain(file), kind)));
        // `ros2 bag play` leaves the unpacked file beside the packed one.
        files.dedup_by_key(|file| plain(file));
        // Part 10 comes after part 9.
        files.sort_by_key(|file| {
            plain(file).file_stem().and_then(|stem| stem.to_str()?.rsplit('_').next()?.parse::<u64>().ok())
        });
        Ok((!files.is_empty()).then(|| of(files)))
    }

    pub fn messages(&self) -> BagMessages {
        BagMessages { bag: self.clone(), next: 0, storage: None }
    }

    fn open(&self, part: usize) -> Result<Box<dyn Storage>, String> {
        let path = &self.files[part];
        match Kind::of(path)
            .ok_or("is not a ROS 1 bag, a .db3 file or an MCAP file. Move it out of the bag's folder")?
        {
            Kind::Ros1 => ros1::open(path),
            Kind::Mcap => mcap_file::open(path),
            Kind::Sqlite => Database::open(path)?.storage(),
            Kind::PackedSqlite => {
                let mut unpacked = self.unpacked.lock();
                let kept = unpacked.take().filter(|(own, _)| *own == part);
                let database = kept.map_or_else(|| Database::unpack(path), |(_, database)| Ok(database))?;
                *unpacked = Some((part, database.clone()));
                database.storage()
            }
        }
    }
}

pub struct BagMessages {
    bag: Bag,
    next: usize,
    storage: Option<Box<dyn Storage>>,
}

impl BagMessages {
    pub fn path(&self) -> &Path {
        &self.bag.files[self.next.saturating_sub(1)]
    }

    pub fn read(&mut self, wanted: &dyn Fn(&Topic) -> bool) -> Result<Option<RosMessage>> {
        loop {
            let read = self.storage.as_mut().map_or(Ok(None), |storage| storage.read(wanted));
            let message = read.and_then(|message| message.map(unpacked).transpose());
            let message = message.map_err(|cause| Error::input(self.path(), cause))?;
            if message.is_some() || self.next == self.bag.files.len() {
                return Ok(message);
            }
            self.next += 1;
            self.storage = Some(self.bag.open(self.next - 1).map_err(|cause| Error::input(self.path(), cause))?);
        }
    }

    pub fn is_cut_off(&self) -> bool {
        self.storage.as_ref().is_some_and(|storage| storage.is_cut_off())
    }

    pub fn progress(&self) -> f64 {
        self.storage
            .as_ref()
            .map_or(0.0, |storage| (self.next as f64 - 1.0 + storage.progress()) / self.bag.files.len() as f64)
    }
}

/// No CDR message starts as a zstd frame does.
fn unpacked(message: RosMessage) -> Result<RosMessage, String> {
    if message.topic.serialization == Serialization::Cdr && message.bytes.starts_with(&ZSTD_MAGIC) {
        return Ok(RosMessage { bytes: unpack_message(&message.bytes)?, ..message });
    }
    Ok(message)
}
