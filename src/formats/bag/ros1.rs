//! ROS 1 bags, read from front to back, so that one with no index opens too.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::{BufReader, Cursor, Read, Seek};
use std::path::Path;
use std::sync::Arc;

use super::storage::{MAX_RECORD_BYTES, Storage, check_length, read_up_to};
use crate::drivers::ros::topic::{RosMessage, Serialization, Topic};
use crate::estimation::math::Time;

const MAGIC: &[u8; 13] = b"#ROSBAG V2.0\n";
const MESSAGE: u8 = 2;
const CHUNK: u8 = 5;
const CONNECTION: u8 = 7;
const DAMAGED: &str = "the bag is damaged. Copy it again, or repair it with `rosbag reindex`";

struct Ros1 {
    file: BufReader<File>,
    file_bytes: u64,
    read_bytes: u64,
    chunk: Cursor<Vec<u8>>,
    topics: BTreeMap<Vec<u8>, Arc<Topic>>,
    is_cut_off: bool,
}

pub fn open(path: &Path) -> Result<Box<dyn Storage>, String> {
    let mut file = BufReader::new(File::open(path).map_err(|cause| cause.to_string())?);
    let mut magic = [0; 13];
    if file.read_exact(&mut magic).is_err() || magic != *MAGIC {
        return Err("the bag's format is not 2.0. Convert it with `rosbag fix`".into());
    }
    let file_bytes = file.get_ref().metadata().map_or(1, |metadata| metadata.len());
    Ok(Box::new(Ros1 {
        file,
        file_bytes,
        read_bytes: 0,
        chunk: Cursor::default(),
        topics: BTreeMap::new(),
        is_cut_off: false,
    }))
}

/// A length and that many bytes, and whether they were all there. `None` at the end.
fn block(from: &mut dyn Read) -> Result<Option<(Vec<u8>, bool)>, String> {
    let mut length = [0; 4];
    if from.read_exact(&mut length).is_err() {
        return Ok(None);
    }
    let length = check_length(u32::from_le_bytes(length).into())?;
    read_up_to(from, Some(length)).map(Some).map_err(|cause| format!("cannot be read: {cause}"))
}

/// The value of `name=` among the fields of a header.
fn field<'a>(mut header: &'a [u8], name: &str) -> Result<&'a [u8], String> {
    while let Some((length, rest)) = header.split_first_chunk() {
        let (field, rest) = rest.split_at_checked(u32::from_le_bytes(*length) as usize).ok_or(DAMAGED)?;
        match field.strip_prefix(name.as_bytes()).and_then(|rest| rest.strip_prefix(b"=")) {
            Some(value) => return Ok(value),
            None => header = rest,
        }
    }
    Err(DAMAGED.into())
}

/// What can be unpacked of a chunk that is cut off is still of use.
fn unpack(header: &[u8], packed: Vec<u8>, is_whole: bool) -> Result<Vec<u8>, String> {
    let stated = check_length(u32::from_le_bytes(*field(header, "size")?.first_chunk().ok_or(DAMAGED)?).into())?;
    let decoder: Box<dyn Read + '_> = match field(header, "compression")? {
        b"none" => return Ok(packed),
        b"bz2" => Box::new(bzip2::read::BzDecoder::new(&packed[..])),
        b"lz4" => Box::new(lz4_flex::frame::FrameDecoder::new(&packed[..])),
        other => {
            return Err(format!(
                "its compression {:.20} is unknown. Run `rosbag decompress`",
                String::from_utf8_lossy(other)
            ));
        }
    };
    let mut bytes = Vec::with_capacity(stated);
    match decoder.take(if is_whole { stated + 1 } else { MAX_RECORD_BYTES } as u64).read_to_end(&mut bytes) {
        Ok(length) if is_whole && length > stated => Err(DAMAGED.into()),
        Err(_) if is_whole => Err(DAMAGED.into()),
        _ => Ok(bytes),
    }
}

impl Storage for Ros1 {
    fn read(&mut self, wanted: &dyn Fn(&Topic) -> bool) -> Result<Option<RosMessage>, String> {
        loop {
            let in_chunk = (self.chunk.position() as usize) < self.chunk.get_ref().len();
            let from: &mut dyn Read = if in_chunk { &mut self.chunk } else { &mut self.file };
            let header = block(from)?;
            let body = block(from)?;
            let (Some((header, true)), Some((mut bytes, mut is_whole))) = (header, body) else {
                if in_chunk { continue } else { return Ok(None) }
            };
            self.is_cut_off |= !is_whole;
            match field(&header, "op")? {
                [CHUNK] if !in_chunk => {
                    let compression = field(&header, "compression")?;
                    // A recorder that was killed never filled in the length of its last chunk.
                    if bytes.is_empty() && compression != b"none" {
                        is_whole = self.file.by_ref().take(MAX_RECORD_BYTES as u64).read_to_end(&mut bytes).is_err();
                    }
                    self.chunk = Cursor::new(unpack(&header, bytes, is_whole)?);
                    self.read_bytes = self.file.stream_position().unwrap_or(0);
                }
                [CONNECTION] if is_whole => {
                    let [name, kind] = [field(&header, "topic")?, field(&bytes, "type")?].map(String::from_utf8_lossy);
                    self.topics.insert(field(&header, "conn")?.into(), Topic::new(&name, &kind, Serialization::Ros1));
                }
                [MESSAGE] if is_whole => {
                    if let Some(topic) = self.topics.get(field(&header, "conn")?).filter(|topic| wanted(topic)) {
                        let stamp = u64::from_le_bytes(*field(&header, "time")?.first_chunk().ok_or(DAMAGED)?);
                        let recorded_at = Time(((stamp & 0xFFFF_FFFF) * 1_000_000_000 + (stamp >> 32)) as i64);
                        return Ok(Some(RosMessage { topic: topic.clone(), recorded_at, bytes }));
                    }
                }
                _ => {}
            }
        }
    }

    fn progress(&self) -> f64 {
        self.read_bytes as f64 / self.file_bytes as f64
    }

    fn is_cut_off(&self) -> bool {
        self.is_cut_off
    }
}
