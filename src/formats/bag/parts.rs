//! A bag as the files that it is split into, read one after another.

use std::io::Read;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::storage::Storage;
use super::{mcap_file, ros1, sqlite};
use crate::drivers::Packet;
use crate::drivers::ros::topic::{RosMessage, Topic};
use crate::error::{Error, Result};
use crate::formats::files::{entries, has_extension};

#[derive(Clone, Debug)]
pub struct Bag {
    /// In order. There is at least one.
    pub files: Vec<PathBuf>,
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

type Opener = fn(&Path) -> Result<Box<dyn Storage>, String>;

fn opener(path: &Path) -> Option<Opener> {
    let mut magic = [0; 8];
    std::fs::File::open(path).and_then(|mut file| file.read_exact(&mut magic)).ok()?;
    match &magic {
        b"#ROSBAG " => Some(ros1::open),
        b"SQLite f" => Some(sqlite::open),
        [0x89, b'M', b'C', b'A', b'P', ..] => Some(mcap_file::open),
        _ => None,
    }
}

impl Bag {
    /// A bag's file, or a folder with the parts of a split one.
    pub fn locate(path: &Path) -> Result<Option<Self>> {
        if !path.is_dir() {
            return Ok(opener(path).map(|_| Self { files: vec![path.into()] }));
        }
        let mut files = entries(path)?;
        if files.iter().any(|file| has_extension(file, "zstd")) {
            return Err(Error::input(
                path,
                "is a bag whose files are compressed whole. Unpack them with `zstd -d`, and move the .zstd files away",
            ));
        }
        files.retain(|file| ["bag", "db3", "mcap"].iter().any(|kind| has_extension(file, kind)));
        // Part 10 comes after part 9.
        files.sort_by_key(|file| {
            file.file_stem().and_then(|stem| stem.to_str()?.rsplit('_').next()?.parse::<u64>().ok())
        });
        Ok((!files.is_empty()).then_some(Self { files }))
    }

    pub fn messages(&self) -> BagMessages {
        BagMessages { files: self.files.clone(), next: 0, storage: None }
    }
}

pub struct BagMessages {
    files: Vec<PathBuf>,
    next: usize,
    storage: Option<Box<dyn Storage>>,
}

impl BagMessages {
    pub fn path(&self) -> &Path {
        &self.files[self.next.saturating_sub(1)]
    }

    pub fn read(&mut self, wanted: &dyn Fn(&Topic) -> bool) -> Result<Option<RosMessage>> {
        loop {
            let message = self
                .storage
                .as_mut()
                .map(|storage| storage.read(wanted))
                .transpose()
                .map_err(|cause| Error::input(self.path(), cause))?
                .flatten();
            let Some(path) = self.files.get(self.next).filter(|_| message.is_none()) else { return Ok(message) };
            let open = opener(path).ok_or_else(|| {
                Error::input(path, "is not a ROS 1 bag, a .db3 file or an MCAP file. Move it out of the bag's folder")
            })?;
            self.storage = Some(open(path).map_err(|cause| Error::input(path, cause))?);
            self.next += 1;
        }
    }

    pub fn is_cut_off(&self) -> bool {
        self.storage.as_ref().is_some_and(|storage| storage.is_cut_off())
    }

    pub fn progress(&self) -> f64 {
        self.storage
            .as_ref()
            .map_or(0.0, |storage| (self.next as f64 - 1.0 + storage.progress()) / self.files.len() as f64)
    }
}
