//! MCAP files, read from front to back, so that one that is cut off opens too.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::{BufReader, Read};
use std::path::Path;
use std::sync::Arc;

use mcap::McapError;
use mcap::records::Record;
use mcap::sans_io::{LinearReadEvent, LinearReader, LinearReaderOptions};

use super::storage::{MAX_RECORD_BYTES, Storage};
use crate::drivers::ros::topic::{RosMessage, Serialization, Topic};
use crate::estimation::math::Time;

/// The most that is read at once, whatever a damaged length asks for.
const READ_BYTES: usize = 1 << 20;

struct Mcap {
    file: BufReader<File>,
    file_bytes: u64,
    read_bytes: u64,
    reader: LinearReader,
    schemas: BTreeMap<u16, String>,
    topics: BTreeMap<u16, Arc<Topic>>,
    is_cut_off: bool,
}

pub fn open(path: &Path) -> Result<Box<dyn Storage>, String> {
    let file = File::open(path).map_err(|cause| cause.to_string())?;
    let options =
        LinearReaderOptions::default().with_record_length_limit(MAX_RECORD_BYTES).with_validate_chunk_crcs(true);
    Ok(Box::new(Mcap {
        file_bytes: file.metadata().map_or(1, |metadata| metadata.len()),
        file: BufReader::new(file),
        read_bytes: 0,
        reader: LinearReader::new_with_options(options),
        schemas: BTreeMap::new(),
        topics: BTreeMap::new(),
        is_cut_off: false,
    }))
}

impl Storage for Mcap {
    fn read(&mut self, wanted: &dyn Fn(&Topic) -> bool) -> Result<Option<RosMessage>, String> {
        let damaged = |cause: McapError| format!("the file is damaged: {cause}. Repair it with `mcap recover`");
        while let Some(event) = self.reader.next_event().filter(|_| !self.is_cut_off) {
            match event {
                Err(McapError::UnexpectedEof) => self.is_cut_off = true,
                Err(cause) => return Err(damaged(cause)),
                Ok(LinearReadEvent::ReadRequest(bytes)) => {
                    let read = self
                        .file
                        .read(self.reader.insert(bytes.min(READ_BYTES)))
                        .map_err(|cause| format!("cannot be read: {cause}"))?;
                    self.reader.notify_read(read);
                    self.read_bytes += read as u64;
                }
                // Only schemas, channels and messages matter.
                Ok(LinearReadEvent::Record { data, opcode: opcode @ 3..=5 }) => match mcap::parse_record(opcode, data)
                    .map_err(damaged)?
                {
                    Record::Schema { header, .. } => drop(self.schemas.insert(header.id, header.name)),
                    Record::Channel(channel) => {
                        let is_ros = ["cdr", "ros1"].contains(&channel.message_encoding.as_str());
                        let kind =
                            self.schemas.get(&channel.schema_id).filter(|_| is_ros).map_or("not ROS", String::as_str);
                        let serialization =
                            if channel.message_encoding == "cdr" { Serialization::Cdr } else { Serialization::Ros1 };
                        self.topics.insert(channel.id, Topic::new(&channel.topic, kind, serialization));
                    }
                    Record::Message { header, data } => {
                        if let Some(topic) = self.topics.get(&header.channel_id).filter(|topic| wanted(topic)) {
                            return Ok(Some(RosMessage {
                                topic: topic.clone(),
                                recorded_at: Time(header.log_time as i64),
                                bytes: data.into_owned(),
                            }));
                        }
                    }
                    _ => {}
                },
                Ok(LinearReadEvent::Record { .. }) => {}
            }
        }
        Ok(None)
    }

    fn progress(&self) -> f64 {
        self.read_bytes as f64 / self.file_bytes as f64
    }

    fn is_cut_off(&self) -> bool {
        self.is_cut_off
    }
}
