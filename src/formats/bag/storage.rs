//! What each kind of bag file implements, and the limit that they share.

use std::io::{self, Read};

use crate::drivers::ros::topic::{RosMessage, Topic};

/// The most that a chunk or a message may take. Each sensor's reader holds a chunk, and a message of it twice.
pub const MAX_RECORD_BYTES: usize = 128 << 20;
pub const ZSTD_MAGIC: [u8; 4] = [0x28, 0xB5, 0x2F, 0xFD];

/// One file of a bag. An error is the cause, without the file's name.
pub trait Storage: Send {
    /// The next message whose topic is `wanted`.
    fn read(&mut self, wanted: &dyn Fn(&Topic) -> bool) -> Result<Option<RosMessage>, String>;
    fn progress(&self) -> f64;
    /// The file ended within a record.
    fn is_cut_off(&self) -> bool;
}

pub fn check_length(bytes: u64) -> Result<usize, String> {
    usize::try_from(bytes).ok().filter(|bytes| *bytes <= MAX_RECORD_BYTES).ok_or_else(|| {
        format!(
            "a chunk or message has {} MiB or more, and the limit is {} MiB. \
             Unless the file is damaged, write it with smaller chunks",
            bytes >> 20,
            MAX_RECORD_BYTES >> 20
        )
    })
}

/// So many bytes, and whether they were all there. With no `length`, what is left, up to the limit.
pub fn read_up_to(from: &mut dyn Read, length: Option<usize>) -> io::Result<(Vec<u8>, bool)> {
    let mut bytes = Vec::with_capacity(length.unwrap_or(0));
    match from.take(length.unwrap_or(MAX_RECORD_BYTES) as u64).read_to_end(&mut bytes) {
        Err(cause) if cause.kind() != io::ErrorKind::UnexpectedEof => Err(cause),
        _ => {
            let is_whole = Some(bytes.len()) == length;
            Ok((bytes, is_whole))
        }
    }
}

/// A message as rosbag2 compresses it in its `message` mode.
pub fn unpack_message(packed: &[u8]) -> Result<Vec<u8>, String> {
    check_length(zstd::zstd_safe::get_frame_content_size(packed).ok().flatten().unwrap_or(0))?;
    let mut bytes = Vec::new();
    zstd::Decoder::with_buffer(packed)
        .and_then(|decoder| decoder.take(MAX_RECORD_BYTES as u64 + 1).read_to_end(&mut bytes))
        .map_err(|cause| format!("a compressed message is damaged: {cause}. Copy the bag again"))?;
    check_length(bytes.len() as u64).and(Ok(bytes))
}
