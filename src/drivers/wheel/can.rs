//! Wheel speed from the frames of one CAN message, in the layout of Linux's SocketCAN.

use itertools::Itertools;

use super::dbc::{Role, Signal};
use crate::drivers::clock::Stamp;
use crate::drivers::decoder::Decoder;
use crate::drivers::intake::Intake;
use crate::drivers::message::Packet;
use crate::error::Result;
use crate::estimation::measurement::{Measurement, WheelSpeed};

/// `struct can_frame` and `struct canfd_frame`: the id in the host's order, the length, three more bytes, the data.
pub const FRAME_BYTES: usize = 16;
pub const FD_FRAME_BYTES: usize = 72;
const LENGTH_AT: usize = 4;
const DATA_AT: usize = 8;
/// Of an id. DBC files use the same bit.
pub const EXTENDED_FLAG: u32 = 1 << 31;
pub const MAX_STANDARD_ID: u32 = 0x7FF;
pub const MAX_EXTENDED_ID: u32 = 0x1FFF_FFFF;

/// An id as a data frame carries it. Remote and error frames have further bits set, and so never equal one.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct CanId(pub u32);

#[derive(Clone, Debug)]
pub struct CanDecoder {
    pub id: CanId,
    /// Their mean is the speed.
    speeds: Vec<Signal>,
    selector: Option<Selector>,
}

/// Which frames of a multiplexed message hold the speeds.
#[derive(Clone, Debug)]
struct Selector {
    multiplexer: Signal,
    value: u64,
}

enum Outcome {
    Speed(f64),
    /// Outside its signal's range.
    Invalid,
    /// Another message, or another part of this one.
    Other,
}

impl CanId {
    /// One that needs more than 11 bits is extended, with or without the flag.
    pub fn new(id: u32) -> Option<Self> {
        let is_extended = id > MAX_STANDARD_ID;
        (id & !EXTENDED_FLAG <= MAX_EXTENDED_ID).then_some(Self(if is_extended { id | EXTENDED_FLAG } else { id }))
    }
}

impl CanDecoder {
    /// The error is a cause and its mend.
    pub fn new(id: CanId, signals: Vec<Signal>) -> Result<Self, String> {
        let (mut multiplexers, speeds): (Vec<_>, Vec<_>) =
            signals.into_iter().partition(|signal| signal.role == Role::Multiplexer);
        let value_of = |signal: &Signal| if let Role::Multiplexed(value) = signal.role { Some(value) } else { None };
        let values = speeds.iter().filter_map(value_of).unique().collect_vec();
        let selector = match (&values[..], multiplexers.pop()) {
            _ if speeds.is_empty() => return Err("there is no speed among them. Give its SG_ line".into()),
            ([], _) => None,
            (&[value], Some(multiplexer)) if multiplexers.is_empty() => Some(Selector { multiplexer, value }),
            ([_], _) => {
                return Err(
                    "it is multiplexed. List it together with the message's one SG_ line that is marked M".into()
                );
            }
            _ => return Err("they are multiplexed into different frames. Keep those with one m number".into()),
        };
        let is_one_unit = speeds.iter().map(|signal| &signal.unit).all_equal();
        if !is_one_unit && speeds.iter().any(|signal| signal.unit_speed().is_none()) {
            return Err("their units differ, so they have no mean. Keep only the wheels' speeds".into());
        }
        Ok(Self { id, speeds, selector })
    }

    /// The signals' unit, if it is none of speed. Their values are then passed on as they are.
    pub fn unknown_unit(&self) -> Option<&str> {
        self.speeds.iter().find(|signal| signal.unit_speed().is_none()).map(|signal| signal.unit.as_str())
    }

    /// `None` for bytes that are no frame, and for a frame that is too short for the signals.
    fn read(&self, frame: &[u8]) -> Option<Outcome> {
        let id = frame.first_chunk().filter(|_| [FRAME_BYTES, FD_FRAME_BYTES].contains(&frame.len()))?;
        if CanId(u32::from_ne_bytes(*id)) != self.id {
            return Some(Outcome::Other);
        }
        let data = frame[DATA_AT..].get(..frame[LENGTH_AT].into())?;
        if let Some(Selector { multiplexer, value }) = &self.selector
            && multiplexer.raw(data)? != *value
        {
            return Some(Outcome::Other);
        }
        let mut sum = 0.0;
        for signal in &self.speeds {
            // In a bend, the wheels that are left would not give the speed of the middle.
            let Some(value) = signal.value(signal.raw(data)?) else { return Some(Outcome::Invalid) };
            sum += value * signal.unit_speed().unwrap_or(1.0);
        }
        Some(Outcome::Speed(sum / self.speeds.len() as f64))
    }
}

impl Decoder for CanDecoder {
    fn decode(&mut self, packet: &Packet, intake: &mut Intake) -> Result<()> {
        match self.read(&packet.payload) {
            // A frame has no stamp of its own.
            Some(Outcome::Speed(speed)) => {
                let time = packet.arrival;
                intake.accept(Stamp::Host(time), Measurement::Wheel(WheelSpeed { time, speed }))?;
            }
            Some(Outcome::Invalid) => intake.tally.invalid += 1,
            Some(Outcome::Other) => {}
            None => intake.tally.malformed += 1,
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::drivers::intake::IntakeSettings;
    use crate::estimation::math::Time;
    use crate::estimation::measurement::SensorId;

    const LEFT: &str = "0|16@1+ (0.01,0) [0|300] \"km/h\"";
    const RIGHT: &str = "SG_ Right : 16|16@1+ (0.01,0) [0|300] \"km/h\" ABS";

    fn decoder(id: u32, signals: &[&str]) -> Result<CanDecoder, String> {
        CanDecoder::new(CanId::new(id).unwrap(), signals.iter().map(|text| text.parse().unwrap()).collect())
    }

    fn frame(id: u32, data: &[u8]) -> Vec<u8> {
        let mut frame = [&id.to_ne_bytes(), &[data.len() as u8, 0, 0, 0], data].concat();
        frame.resize(if data.len() > 8 { FD_FRAME_BYTES } else { FRAME_BYTES }, 0);
        frame
    }

    /// The speeds in mm/s, and the counts of invalid and of malformed frames.
    fn decode(mut decoder: CanDecoder, frames: &[Vec<u8>]) -> (Vec<f64>, u64, u64) {
        let mut intake = Intake::new(SensorId::WHEEL, IntakeSettings::default());
        for (frame, ns) in frames.iter().zip(0..) {
            decoder.decode(&Packet::new(Time(ns), frame.clone()), &mut intake).unwrap();
        }
        let speeds = std::iter::from_fn(|| match intake.next_reading()?.measurement {
            Measurement::Wheel(wheel) => Some((wheel.speed * 1e3).round()),
            _ => None,
        });
        (speeds.collect(), intake.tally.invalid, intake.tally.malformed)
    }

    #[test]
    fn two_wheels_are_averaged_and_other_frames_are_skipped() {
        let speeds = [3500u16, 3700].map(u16::to_le_bytes).concat();
        let others = [0x1A1, 0x1A0 | EXTENDED_FLAG, 0x1A0 | 1 << 30, 0x1A0 | 1 << 29].map(|id| frame(id, &speeds));
        let own = [frame(0x1A0, &speeds), frame(0x1A0, &[0, 0, 0xFF, 0xFF]), frame(0x1A0, &speeds[..3]), vec![0; 5]];
        assert_eq!(decode(decoder(0x1A0, &[LEFT, RIGHT]).unwrap(), &[others, own].concat()), (vec![10_000.0], 1, 2));
    }

    #[test]
    fn an_extended_id_is_given_either_way_and_an_fd_frame_is_read() {
        let mut data = [0; 24];
        data[20] = 0xF6;
        for id in [0x18FE_F100, 2_566_844_672] {
            let decoder = decoder(id, &["160|8@1- (1,0) \"MPH\""]).unwrap();
            assert_eq!(decode(decoder, &[frame(0x98FE_F100, &data)]), (vec![-4470.0], 0, 0));
        }
        assert_eq!(CanId::new(0x4000_0001), None);
    }

    #[test]
    fn a_multiplexed_speed_is_read_from_its_own_frames_only() {
        let [page, speed] = ["SG_ Page M : 0|4@1+ (1,0) [0|15] \"\" X", "SG_ Speed m2 : 8|8@1+ (1,0) [0|99] \"m/s\" X"];
        let frames = [frame(7, &[1, 50]), frame(7, &[2, 3])];
        assert_eq!(decode(decoder(7, &[page, speed]).unwrap(), &frames), (vec![3000.0], 0, 0));
        for (signals, cause) in [
            (&[speed][..], "marked M"),
            (&[page], "no speed"),
            (&[page, speed, &speed.replace("m2", "m3")], "different frames"),
            (&[LEFT, "16|8@1+ (1,0) \"rpm\""], "units differ"),
        ] {
            assert!(decoder(7, signals).unwrap_err().contains(cause), "{signals:?}");
        }
    }

    proptest! {
        #![proptest_config(crate::estimation::math::checks::seeded())]

        #[test]
        fn any_frame_of_the_message_is_accounted_for(rest in prop::collection::vec(any::<u8>(), 11..14), length in 0u8..12) {
            let frame = [&5u32.to_ne_bytes()[..], &[length], &rest].concat();
            let (speeds, invalid, malformed) = decode(decoder(5, &[LEFT]).unwrap(), &[frame]);
            prop_assert_eq!(speeds.len() as u64 + invalid + malformed, 1);
        }
    }
}
