//! The frames by which a Livox is found and started.

use std::net::SocketAddrV4;

use byteorder::{ByteOrder, LE};
use crc::{Algorithm, CRC_16_IBM_3740, CRC_16_MCRF4XX, Crc};

use super::model::Model;

/// Where each generation listens: the second for discovery, and the first for everything.
pub const DISCOVERY_PORT: u16 = 56_000;
pub const FIRST_COMMAND_PORT: u16 = 65_000;

const START: u8 = 0xAA;
const FIRST_HEADER_BYTES: usize = 9;
const SECOND_HEADER_BYTES: usize = 24;
/// The first generation's register starts at 0x4C49. The crate takes that value reflected.
const FIRST_HEADER_CRC: Crc<u16> = Crc::<u16>::new(&Algorithm { init: 0x4C49u16.reverse_bits(), ..CRC_16_MCRF4XX });
const FIRST_FRAME_SEED: u32 = 0x564F_580A;
const SECOND_HEADER_CRC: Crc<u16> = Crc::<u16>::new(&CRC_16_IBM_3740);

/// A command to the first generation.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum FirstCommand {
    /// Points, answers and IMU samples are all to go to this address.
    Connect(SocketAddrV4),
    Heartbeat,
    Start,
    EnableImu,
}

/// A command to the second generation.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SecondCommand {
    Discover,
    SendTo { points: SocketAddrV4, imu: SocketAddrV4, model: Model },
    Start,
    EnableImu,
}

/// What a frame from a lidar says.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Said {
    /// The first generation broadcasts this until a host connects.
    Waiting(Option<Model>),
    /// The second generation's answer to discovery.
    Found { model: Option<Model>, command_port: u16 },
    /// Any other answer. Zero is success.
    Answer { result: u8 },
    /// A request of another host's, or a report.
    Other,
}

impl FirstCommand {
    pub fn frame(self, sequence: u16) -> Vec<u8> {
        let body = match self {
            Self::Connect(host) => [&[0, 1], &host.ip().octets()[..], &host.port().to_le_bytes().repeat(3)].concat(),
            Self::Heartbeat => vec![0, 3],
            Self::Start => vec![0, 4, 1],
            Self::EnableImu => vec![1, 8, 1],
        };
        first_frame(0, sequence, &body)
    }
}

/// `kind` is 0 for a request, 1 for an answer and 2 for a message. `body` starts with the command's set and id.
pub fn first_frame(kind: u8, sequence: u16, body: &[u8]) -> Vec<u8> {
    let length = (FIRST_HEADER_BYTES + body.len() + 4) as u16;
    let mut frame = [&[START, 1], &length.to_le_bytes()[..], &[kind], &sequence.to_le_bytes()].concat();
    frame.extend(FIRST_HEADER_CRC.checksum(&frame).to_le_bytes());
    frame.extend(body);
    let mut hasher = crc32fast::Hasher::new_with_initial(FIRST_FRAME_SEED);
    hasher.update(&frame);
    frame.extend(hasher.finalize().to_le_bytes());
    frame
}

impl SecondCommand {
    pub fn frame(self, sequence: u32) -> Vec<u8> {
        let route = |host: SocketAddrV4, from_port: u16| {
            [&host.ip().octets()[..], &host.port().to_le_bytes(), &from_port.to_le_bytes()].concat()
        };
        let keys: Vec<(u16, Vec<u8>)> = match self {
            Self::Discover => return second_frame(0, false, sequence, &[]),
            Self::SendTo { points, imu, model: Model::Hap } => {
                vec![(6, route(points, 57_000)), (7, route(imu, 58_000))]
            }
            Self::SendTo { points, imu, .. } => vec![(6, route(points, 56_300)), (7, route(imu, 56_400))],
            Self::Start => vec![(0x1A, vec![1])],
            Self::EnableImu => vec![(0x1C, vec![1])],
        };
        let mut data = (keys.len() as u32).to_le_bytes().to_vec();
        for (key, value) in keys {
            data.extend([&key.to_le_bytes()[..], &(value.len() as u16).to_le_bytes(), &value].concat());
        }
        second_frame(0x0100, false, sequence, &data)
    }
}

pub fn second_frame(command: u16, is_answer: bool, sequence: u32, data: &[u8]) -> Vec<u8> {
    let mut header = [0; SECOND_HEADER_BYTES];
    header[0] = START;
    LE::write_u16(&mut header[2..], (SECOND_HEADER_BYTES + data.len()) as u16);
    LE::write_u32(&mut header[4..], sequence);
    LE::write_u16(&mut header[8..], command);
    // Answers come from the lidar, and requests from the host.
    header[10..12].fill(is_answer.into());
    let checksum = SECOND_HEADER_CRC.checksum(&header[..18]);
    LE::write_u16(&mut header[18..], checksum);
    LE::write_u32(&mut header[20..], crc32fast::hash(data));
    [&header, data].concat()
}

/// Whether it starts as a frame of either generation does, and is as long as it says.
pub fn is_frame(payload: &[u8]) -> bool {
    matches!(payload, [START, 0 | 1, low, high, ..] if usize::from(u16::from_le_bytes([*low, *high])) == payload.len())
}

impl Said {
    /// `None` unless it is a frame whose checksums hold.
    pub fn parse(payload: &[u8]) -> Option<Self> {
        match payload.get(1).filter(|_| is_frame(payload))? {
            1 => Self::of_first(payload),
            _ => Self::of_second(payload),
        }
    }

    fn of_first(frame: &[u8]) -> Option<Self> {
        let body = frame.get(FIRST_HEADER_BYTES..frame.len() - 4)?;
        (first_frame(frame[4], LE::read_u16(&frame[5..]), body) == frame).then(|| match (frame[4], body) {
            (2, [0, 0, identity @ ..]) if identity.len() > 16 => Self::Waiting(Model::coded(identity[16])),
            (1, &[_, _, result, ..]) => Self::Answer { result },
            _ => Self::Other,
        })
    }

    fn of_second(frame: &[u8]) -> Option<Self> {
        let (header, data) = frame.split_at_checked(SECOND_HEADER_BYTES)?;
        let is_intact = SECOND_HEADER_CRC.checksum(&header[..18]) == LE::read_u16(&header[18..])
            && crc32fast::hash(data) == LE::read_u32(&header[20..]);
        is_intact.then(|| match (LE::read_u16(&header[8..]), header[10], data) {
            (0, 1, [0, code, ..]) if data.len() >= 24 => {
                Self::Found { model: Model::coded(*code), command_port: LE::read_u16(&data[22..]) }
            }
            (_, 1, &[result, ..]) => Self::Answer { result },
            _ => Self::Other,
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn hex(bytes: Vec<u8>) -> String {
        bytes.iter().map(|byte| format!("{byte:02x}")).collect()
    }

    #[test]
    fn commands_are_the_bytes_that_the_makers_programs_send() {
        assert_eq!(hex(SecondCommand::Discover.frame(2)), "aa00180002000000000000000000000000000a9200000000");
        assert_eq!(
            hex(SecondCommand::Start.frame(7)),
            "aa002100070000000001000000000000000052236fd5e7ad010000001a00010001"
        );
        assert_eq!(hex(FirstCommand::Heartbeat.frame(0)), "aa010f0000000004d7000338ba8d0c");
        assert_eq!(hex(FirstCommand::Start.frame(0)), "aa011000000000b809000401228d5307");
    }

    #[test]
    fn a_frame_with_any_byte_changed_is_not_read() {
        for frame in [first_frame(1, 9, &[0, 4, 1]), second_frame(0x0100, true, 9, &[1, 0, 0])] {
            assert_eq!(Said::parse(&frame), Some(Said::Answer { result: 1 }));
            for at in 0..frame.len() {
                let mut damaged = frame.clone();
                damaged[at] ^= 4;
                assert_eq!(Said::parse(&damaged), None, "{at}");
            }
        }
    }
}
