//! MCAP files, read from front to back, so that one that is cut off opens too.
//!
//! The `mcap` crate parses the records. They are framed here, since its reader unpacks a chunk whatever its size.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::{self, BufReader, Cursor, Read, Seek};
use std::path::Path;
use std::sync::Arc;

use mcap::records::{Record, op};

use super::storage::{MAX_RECORD_BYTES, Storage, ZSTD_MAGIC, check_length, read_up_to};
use crate::drivers::ros::topic::{RosMessage, Serialization, Topic};
use crate::estimation::math::Time;

/// Two times, the unpacked size, a CRC, and the length of the compression's name.
const CHUNK_HEADER_BYTES: usize = 32;

struct Mcap {
    /// For its position.
    file: File,
    file_bytes: u64,
    /// The file, unpacked if it is compressed whole.
    stream: Box<dyn Read + Send>,
    chunk: Cursor<Vec<u8>>,
    schemas: BTreeMap<u16, String>,
    topics: BTreeMap<u16, Arc<Topic>>,
    place: Place,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Place {
    Within,
    CutOff,
    PastTheData,
}

struct Framed {
    opcode: u8,
    bytes: Vec<u8>,
    is_whole: bool,
}

fn damaged(cause: impl std::fmt::Display) -> String {
    format!("the file is damaged: {cause}. Repair it with `mcap recover`")
}

pub fn open(path: &Path) -> Result<Box<dyn Storage>, String> {
    let open = || -> io::Result<Mcap> {
        let mut file = File::open(path)?;
        let mut magic = [0; 8];
        file.read_exact(&mut magic)?;
        let mut stream: Box<dyn Read + Send> = Box::new(BufReader::new(file.try_clone()?));
        if magic.starts_with(&ZSTD_MAGIC) {
            file.rewind()?;
            stream = Box::new(BufReader::new(zstd::Decoder::new(stream)?));
            stream.read_exact(&mut magic)?;
        }
        Ok(Mcap {
            file_bytes: file.metadata()?.len(),
            file,
            stream,
            chunk: Cursor::default(),
            schemas: BTreeMap::new(),
            topics: BTreeMap::new(),
            place: Place::Within,
        })
    };
    open().map(|storage| Box::new(storage) as _).map_err(|cause| format!("cannot be read: {cause}"))
}

/// `None` at the end.
fn frame(from: &mut dyn Read) -> Result<Option<Framed>, String> {
    let mut head = [0; 9];
    if from.read_exact(&mut head).is_err() {
        return Ok(None);
    }
    let [opcode, length @ ..] = head;
    let length = u64::from_le_bytes(length);
    if ![op::SCHEMA, op::CHANNEL, op::MESSAGE, op::CHUNK].contains(&opcode) {
        // Such as an attachment, which may have any size.
        let is_whole = io::copy(&mut from.take(length), &mut io::sink()).is_ok_and(|skipped| skipped == length);
        return Ok(Some(Framed { opcode, bytes: Vec::new(), is_whole }));
    }
    // A writer that is killed leaves this in place of its last chunk's length.
    let is_open_chunk = opcode == op::CHUNK && length == u64::MAX;
    let length = if is_open_chunk { None } else { Some(check_length(length)?) };
    let (bytes, is_whole) = read_up_to(from, length).map_err(|cause| format!("cannot be read: {cause}"))?;
    Ok(Some(Framed { opcode, bytes, is_whole }))
}

/// Its records. What can be unpacked of a chunk that is cut off is still of use.
fn unpack(Framed { bytes, is_whole, .. }: Framed) -> Result<Vec<u8>, String> {
    let number = |at: usize, width: usize| {
        Some(bytes.get(at..)?.get(..width)?.iter().rev().fold(0, |sum, byte| sum << 8 | u64::from(*byte)))
    };
    let parts = || {
        let (name, rest) = bytes.get(CHUNK_HEADER_BYTES..)?.split_at_checked(number(28, 4)? as usize)?;
        Some((number(16, 8)?, number(24, 4)? as u32, name, rest.get(8..)?))
    };
    let Some((length, crc, compression, packed)) = parts() else {
        return if is_whole { Err(damaged("a chunk has no header")) } else { Ok(Vec::new()) };
    };
    let mut decoder: Box<dyn Read + '_> = match compression {
        b"" => Box::new(packed),
        b"zstd" => Box::new(zstd::Decoder::with_buffer(packed).map_err(damaged)?),
        b"lz4" => Box::new(lz4_flex::frame::FrameDecoder::new(packed)),
        other => {
            return Err(format!(
                "its compression {:.20} is unknown. Convert it with `mcap compress`",
                String::from_utf8_lossy(other)
            ));
        }
    };
    if !is_whole {
        let mut records = Vec::new();
        let _ = decoder.take(MAX_RECORD_BYTES as u64).read_to_end(&mut records);
        return Ok(records);
    }
    match read_up_to(&mut decoder, Some(check_length(length)?)).map_err(damaged)? {
        (records, true) if crc == 0 || crc == crc32fast::hash(&records) => Ok(records),
        _ => Err(damaged("a chunk does not match its length or its checksum")),
    }
}

impl Mcap {
    fn take(
        &mut self,
        Framed { opcode, bytes, .. }: &Framed,
        wanted: &dyn Fn(&Topic) -> bool,
    ) -> Result<Option<RosMessage>, String> {
        match mcap::parse_record(*opcode, bytes).map_err(damaged)? {
            Record::Schema { header, .. } => drop(self.schemas.insert(header.id, header.name)),
            Record::Channel(channel) => {
                let is_ros = ["cdr", "ros1"].contains(&channel.message_encoding.as_str());
                let kind = self.schemas.get(&channel.schema_id).filter(|_| is_ros).map_or("not ROS", String::as_str);
                let serialization =
                    if channel.message_encoding == "cdr" { Serialization::Cdr } else { Serialization::Ros1 };
                self.topics.insert(channel.id, Topic::new(&channel.topic, kind, serialization));
            }
            Record::Message { header, data } => {
                return Ok(self.topics.get(&header.channel_id).filter(|topic| wanted(topic)).map(|topic| RosMessage {
                    topic: topic.clone(),
                    recorded_at: Time(header.log_time as i64),
                    bytes: data.into_owned(),
                }));
            }
            _ => {}
        }
        Ok(None)
    }
}

impl Storage for Mcap {
    fn read(&mut self, wanted: &dyn Fn(&Topic) -> bool) -> Result<Option<RosMessage>, String> {
        loop {
            let in_chunk = (self.chunk.position() as usize) < self.chunk.get_ref().len();
            let record = match self.place {
                _ if in_chunk => frame(&mut self.chunk)?,
                Place::Within => frame(&mut self.stream)?,
                Place::CutOff | Place::PastTheData => return Ok(None),
            };
            // Opcode 0 is none. It is what a power cut leaves in a file's last blocks.
            let record = record.filter(|record| record.opcode != 0);
            if !record.as_ref().is_some_and(|record| record.is_whole) {
                if in_chunk && self.place == Place::Within {
                    return Err(damaged("a chunk holds something other than whole records"));
                }
                self.place = Place::CutOff;
                self.chunk = Cursor::default();
            }
            let Some(record) = record else { continue };
            match record.opcode {
                op::CHUNK if !in_chunk => self.chunk = Cursor::new(unpack(record)?),
                op::DATA_END | op::FOOTER if !in_chunk => self.place = Place::PastTheData,
                op::SCHEMA | op::CHANNEL | op::MESSAGE if record.is_whole => {
                    if let Some(message) = self.take(&record, wanted)? {
                        return Ok(Some(message));
                    }
                }
                _ => {}
            }
        }
    }

    fn progress(&self) -> f64 {
        (&self.file).stream_position().unwrap_or(0) as f64 / self.file_bytes as f64
    }

    fn is_cut_off(&self) -> bool {
        self.place == Place::CutOff
    }
}
