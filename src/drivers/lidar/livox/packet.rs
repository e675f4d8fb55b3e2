//! The headers of both generations' packets of points and of IMU samples.

use byteorder::{ByteOrder, LE};

use super::record::Record;
use crate::drivers::clock::{Date, Discipline, SensorTime, Unwrapper};

pub const FIRST_HEADER_BYTES: usize = 18;
const SECOND_HEADER_BYTES: usize = 36;
const SAMPLE_BYTES: usize = 24;
/// In a tag, these bits doubt the point by its place and by its intensity. The second generation has a third pair.
pub const DOUBTS: u8 = 0x0F;
const SECOND_DOUBTS: u8 = 0x3F;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Generation {
    First,
    Second,
}

pub struct DataPacket<'a> {
    pub generation: Generation,
    /// Of the first record.
    pub stamp: SensorTime,
    /// The stamp starts again at each pulse of a second.
    counts_from_pulse: bool,
    pub discipline: Discipline,
    /// From the first record to the last. Only the second generation says.
    pub span_ns: Option<f64>,
    /// `None` for IMU samples.
    pub record: Option<Record>,
    pub body: &'a [u8],
}

/// The first generation's record of this type, and how many a packet has.
fn first_layout(data_type: u8) -> Option<(Option<Record>, usize)> {
    Some(match data_type {
        0 => (Some(Record::BareCartesian), 100),
        1 => (Some(Record::BareSpherical), 100),
        2 => (Some(Record::Cartesian { returns: 1 }), 96),
        3 => (Some(Record::Spherical), 96),
        4 => (Some(Record::Cartesian { returns: 2 }), 48),
        5 => (Some(Record::SphericalEach { returns: 2 }), 48),
        6 => (None, 1),
        7 => (Some(Record::Cartesian { returns: 3 }), 30),
        8 => (Some(Record::SphericalEach { returns: 3 }), 30),
        _ => return None,
    })
}

/// The length of the first generation's packet that starts with this header.
pub fn first_length(header: &[u8]) -> Option<usize> {
    let (record, count) = first_layout(*header.get(9).filter(|_| header[0] == 5)?)?;
    Some(FIRST_HEADER_BYTES + count * record.map_or(SAMPLE_BYTES, Record::bytes))
}

/// Whether it starts as a packet of the second generation does, and is as long as it says.
pub fn has_second_header(payload: &[u8]) -> bool {
    payload.len() > SECOND_HEADER_BYTES && payload[0] == 0 && usize::from(LE::read_u16(&payload[1..])) == payload.len()
}

/// A packet of the second generation, with no checksum, for the points that a file holds and for the simulator.
pub fn second_packet(data_type: u8, clock: u8, stamp: SensorTime, firing_ns: f64, body: &[u8]) -> Option<Vec<u8>> {
    let count = body.len() / second_record(data_type)?.map_or(SAMPLE_BYTES, Record::bytes);
    let mut header = [0; SECOND_HEADER_BYTES];
    LE::write_u16(&mut header[1..], (SECOND_HEADER_BYTES + body.len()).try_into().ok()?);
    LE::write_u16(&mut header[3..], (count.saturating_sub(1) as f64 * firing_ns / 100.0).round() as u16);
    LE::write_u16(&mut header[5..], count as u16);
    header[10] = data_type;
    header[11] = clock;
    LE::write_i64(&mut header[28..], stamp.0);
    Some([&header, body].concat())
}

fn second_record(data_type: u8) -> Option<Option<Record>> {
    Some(match data_type {
        0 => None,
        1 => Some(Record::Cartesian { returns: 1 }),
        2 => Some(Record::Short),
        3 => Some(Record::Spherical),
        0x11 => Some(Record::Cartesian { returns: 2 }),
        _ => return None,
    })
}

impl<'a> DataPacket<'a> {
    pub fn parse(payload: &'a [u8]) -> Option<Self> {
        if has_second_header(payload) { Self::of_second(payload) } else { Self::of_first(payload) }
    }

    fn of_first(payload: &'a [u8]) -> Option<Self> {
        first_length(payload).filter(|length| *length == payload.len())?;
        let time = &payload[10..];
        let stamp = match payload[8] {
            3 => {
                let microseconds = LE::read_u32(&time[4..]);
                Date {
                    year: 2000 + u16::from(time[0]),
                    month: time[1],
                    day: time[2],
                    clock: [time[3], 0, 0],
                    microseconds,
                }
                .stamp()
            }
            _ => SensorTime(LE::read_i64(time)),
        };
        Some(Self {
            generation: Generation::First,
            stamp,
            counts_from_pulse: payload[8] == 4,
            discipline: if payload[8] == 0 { Discipline::FreeRunning } else { Discipline::Steered },
            span_ns: None,
            record: first_layout(payload[9])?.0,
            body: &payload[FIRST_HEADER_BYTES..],
        })
    }

    fn of_second(payload: &'a [u8]) -> Option<Self> {
        let record = second_record(payload[10])?;
        let body = &payload[SECOND_HEADER_BYTES..];
        // Real firmware leaves the checksum of its points at zero.
        let checksum = LE::read_u32(&payload[24..]);
        let is_intact = checksum == 0 || checksum == crc32fast::hash(&payload[28..]);
        (is_intact && body.len().is_multiple_of(record.map_or(SAMPLE_BYTES, Record::bytes))).then(|| Self {
            generation: Generation::Second,
            stamp: SensorTime(LE::read_i64(&payload[28..])),
            counts_from_pulse: false,
            discipline: if payload[11] == 0 { Discipline::FreeRunning } else { Discipline::Steered },
            span_ns: Some(f64::from(LE::read_u16(&payload[3..])) * 100.0),
            record,
            body,
        })
    }

    /// `second` is the device's own, and has a period of one second.
    pub fn steady_stamp(&self, second: &mut Unwrapper) -> SensorTime {
        if self.counts_from_pulse { second.steady(self.stamp.0.rem_euclid(1_000_000_000)) } else { self.stamp }
    }

    /// The bits of a tag that are set for a doubtful point.
    pub fn doubts(&self) -> u8 {
        if self.generation == Generation::First { DOUBTS } else { SECOND_DOUBTS }
    }
}
