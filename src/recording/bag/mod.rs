//! ROS 1 bags, ROS 2 bags and MCAP files, with no ROS installed.

mod cursor;
mod mcap_file;
mod messages;
pub mod results;
mod ros1;
mod sources;
mod sqlite;
mod survey;

use std::io::Read;
use std::path::{Path, PathBuf};
use std::sync::Arc;

pub(super) use sources::{open_camera, open_imu, open_lidar, packets};
pub use survey::Survey;

use super::layout::{entries, has_extension};
use crate::error::{Error, Result};
use crate::math::Time;

/// The most that a chunk or a message may take.
const MAX_RECORD_BYTES: usize = 1 << 30;

#[derive(Debug, PartialEq, Eq)]
pub struct Topic {
    pub name: String,
    /// The message type without its package, such as `Imu`.
    pub kind: String,
    /// ROS 2's encoding, and not ROS 1's.
    is_cdr: bool,
}

impl Topic {
    fn new(name: &str, full_type: &str, is_cdr: bool) -> Arc<Self> {
        Arc::new(Self { name: name.into(), kind: full_type.rsplit('/').next().unwrap_or_default().into(), is_cdr })
    }
}

struct Message {
    topic: Arc<Topic>,
    recorded_at: Time,
    bytes: Vec<u8>,
}

/// One file of a bag. An error is the cause, without the file's name.
trait Storage: Send {
    /// The next message whose topic is `wanted`.
    fn read(&mut self, wanted: &dyn Fn(&Topic) -> bool) -> Result<Option<Message>, String>;
    fn progress(&self) -> f64;
    /// The file ended within a record.
    fn is_cut_off(&self) -> bool;
}

/// The files of a bag, in order.
#[derive(Clone, Debug)]
pub struct Bag(Vec<PathBuf>);

/// One topic of a bag.
#[derive(Clone, Debug)]
pub struct Channel {
    bag: Bag,
    topic: Arc<Topic>,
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
            return Ok(opener(path).map(|_| Self(vec![path.into()])));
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
        Ok((!files.is_empty()).then_some(Self(files)))
    }

    fn reader(&self) -> Reader {
        Reader { files: self.0.clone(), next: 0, storage: None }
    }
}

struct Reader {
    files: Vec<PathBuf>,
    next: usize,
    storage: Option<Box<dyn Storage>>,
}

impl Reader {
    fn path(&self) -> &Path {
        &self.files[self.next.saturating_sub(1)]
    }

    fn read(&mut self, wanted: &dyn Fn(&Topic) -> bool) -> Result<Option<Message>> {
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
            self.next = self.next + 1;
        }
    }

    fn progress(&self) -> f64 {
        self.storage
            .as_ref()
            .map_or(0.0, |storage| (self.next as f64 - 1.0 + storage.progress()) / self.files.len() as f64)
    }
}
