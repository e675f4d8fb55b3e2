//! The messages in which lidars' ROS drivers record raw packets.
//!
//! Forks of a driver give one name to several layouts, so each is tried until one accounts for the whole message.

use super::cursor::Cursor;
use super::topic::RosMessage;
use crate::drivers::lidar::makes::is_lidar_packet;
use crate::drivers::message::Packet;

/// One packet in a message.
#[derive(Clone, Copy)]
struct Layout {
    has_stamp: bool,
    /// Bytes that come before the data.
    flags: usize,
    /// `None` if a count comes first.
    bytes: Option<usize>,
    /// How much of the data is the packet follows it.
    has_size: bool,
}

/// How a message holds its packets.
#[derive(Clone, Copy)]
enum Wrapping {
    Bare,
    Headed,
    HeadedList,
}

const fn stamped(flags: usize, bytes: Option<usize>, has_size: bool) -> Layout {
    Layout { has_stamp: true, flags, bytes, has_size }
}

const UNSTAMPED: Layout = Layout { has_stamp: false, flags: 0, bytes: None, has_size: false };
const HESAI: &[Layout] =
    &[stamped(0, Some(1500), true), stamped(0, None, true), Layout { has_size: true, ..UNSTAMPED }];
const ROBOSENSE: &[Layout] =
    &[stamped(0, Some(1248), false), stamped(1, Some(1500), true), stamped(0, Some(1500), true)];

/// By the name of the message type.
const TYPES: [(&str, Wrapping, &[Layout]); 9] = [
    ("VelodyneScan", Wrapping::HeadedList, &[stamped(0, Some(1206), false)]),
    ("PacketMsg", Wrapping::Bare, &[UNSTAMPED]),
    ("PandarScan", Wrapping::HeadedList, HESAI),
    ("UdpFrame", Wrapping::HeadedList, HESAI),
    ("RobosenseScan", Wrapping::HeadedList, ROBOSENSE),
    ("rslidarScan", Wrapping::HeadedList, ROBOSENSE),
    ("RslidarPacket", Wrapping::Headed, &[Layout { flags: 2, ..UNSTAMPED }]),
    ("rslidarPacket", Wrapping::Bare, ROBOSENSE),
    ("RobosensePacket", Wrapping::Bare, ROBOSENSE),
];

pub fn holds_packets(kind: &str) -> bool {
    TYPES.iter().any(|(name, ..)| *name == kind)
}

/// `None` if no layout of its type fits.
pub fn packets(message: &RosMessage) -> Option<Vec<Packet>> {
    let (_, wrapping, layouts) = TYPES.iter().find(|(name, ..)| *name == message.topic.kind)?;
    let mut readings = layouts.iter().filter_map(|layout| read(message, *wrapping, *layout));
    let first = readings.next()?;
    let is_known = |packets: &Vec<Packet>| packets.iter().any(|packet| is_lidar_packet(&packet.payload));
    if is_known(&first) { Some(first) } else { readings.find(is_known).or(Some(first)) }
}

fn read(message: &RosMessage, wrapping: Wrapping, layout: Layout) -> Option<Vec<Packet>> {
    let mut cursor = Cursor::over(message);
    let one = |cursor: &mut Cursor| {
        let arrival = if layout.has_stamp { cursor.time()? } else { message.recorded_at };
        cursor.bytes(layout.flags)?;
        let mut payload = match layout.bytes {
            Some(count) => cursor.bytes(count)?,
            None => cursor.blob()?.into(),
        };
        if layout.has_size {
            payload.truncate(cursor.count()?);
        }
        Some(Packet::new(arrival, payload))
    };
    let packets = match wrapping {
        Wrapping::Bare => vec![one(&mut cursor)?],
        Wrapping::Headed => vec![cursor.header().and_then(|_| one(&mut cursor))?],
        Wrapping::HeadedList => cursor.header().and_then(|_| cursor.list(one))?,
    };
    // CDR pads a message to a multiple of four bytes.
    cursor.bytes(4).is_none().then_some(packets)
}
