//! MTData2, the message that holds the samples.

use crate::drivers::clock::{SensorTime, Stamp};
use crate::drivers::decoder::Decoder;
use crate::drivers::intake::Intake;
use crate::drivers::message::Packet;
use crate::error::Result;
use crate::estimation::math::{Time, Vec3};
use crate::estimation::measurement::{ImuSample, Measurement};

pub const SAMPLE_TIME_FINE: u16 = 0x1060;
pub const ACCELERATION: u16 = 0x4020;
const ACCELERATION_HIGH_RATE: u16 = 0x4040;
pub const RATE_OF_TURN: u16 = 0x8020;
const RATE_OF_TURN_HIGH_RATE: u16 = 0x8040;
/// The rest of an item's id gives the format of its numbers.
pub const KIND_BITS: u16 = 0xFFF0;
const TICK_NS: i64 = 100_000;
const DAY_TICKS: u32 = 864_000_000;

#[derive(Debug, PartialEq)]
struct XsensSample {
    pub stamp: SensorTime,
    pub gyro: Vec3,
    pub accel: Vec3,
}

/// An acceleration from before a longer silence is not paired with a rate from after it.
const MAX_SILENCE_S: f64 = 0.2;

/// Turns MTData2 payloads into samples: one for each rate of turn, with the newest acceleration.
#[derive(Default)]
pub struct XsensDecoder {
    last_count: Option<Count>,
    accel: Option<Vec3>,
    last_arrival: Time,
}

/// The sample time as it was sent, and with its wraps undone.
#[derive(Clone, Copy)]
struct Count {
    ticks: u32,
    steady: SensorTime,
}

impl Count {
    /// Some models wrap after a day and others at 2³², and none says which. The shorter step is the one that was taken.
    fn advanced_to(self, ticks: u32) -> Self {
        let mut step = i64::from(ticks.wrapping_sub(self.ticks).cast_signed());
        if ticks.max(self.ticks) <= DAY_TICKS {
            let day = i64::from(DAY_TICKS);
            step = (step + day / 2).rem_euclid(day) - day / 2;
        }
        Self { ticks, steady: SensorTime(self.steady.0.wrapping_add(step * TICK_NS)) }
    }
}

impl Decoder for XsensDecoder {
    fn decode(&mut self, packet: &Packet, intake: &mut Intake) -> Result<()> {
        if packet.arrival.since(std::mem::replace(&mut self.last_arrival, packet.arrival)) > MAX_SILENCE_S {
            self.accel = None;
        }
        let Some(XsensSample { stamp, gyro, accel }) = self.sample(&packet.payload) else { return Ok(()) };
        let sample = ImuSample { time: packet.arrival, gyro, accel };
        intake.accept(Stamp::Sensor { stamp, sent: packet.arrival }, Measurement::Imu(sample))
    }
}

impl XsensDecoder {
    fn sample(&mut self, mut payload: &[u8]) -> Option<XsensSample> {
        let mut ticks = None;
        let mut gyro = None;
        while let [high, low, size, rest @ ..] = payload {
            let (data, rest) = rest.split_at_checked(usize::from(*size))?;
            let id = u16::from_be_bytes([*high, *low]);
            match id & KIND_BITS {
                SAMPLE_TIME_FINE => ticks = Some(u32::from_be_bytes(data.try_into().ok()?)),
                ACCELERATION | ACCELERATION_HIGH_RATE => self.accel = Some(vector(id, data)?),
                RATE_OF_TURN | RATE_OF_TURN_HIGH_RATE => gyro = Some(vector(id, data)?),
                _ => {}
            }
            payload = rest;
        }
        let ticks = ticks?;
        let first = Count { ticks, steady: SensorTime(i64::from(ticks) * TICK_NS) };
        let count = self.last_count.insert(self.last_count.map_or(first, |last| last.advanced_to(ticks)));
        Some(XsensSample { stamp: count.steady, gyro: gyro?, accel: self.accel? })
    }
}

/// Three numbers in the format that the low bits of `id` name.
fn vector(id: u16, data: &[u8]) -> Option<Vec3> {
    let size = [4, 4, 6, 8][usize::from(id & 3)];
    let number = |index: usize| {
        let bits = data[index * size..][..size].iter().fold(0u64, |bits, byte| bits << 8 | u64::from(*byte));
        match id & 3 {
            0 => f64::from(f32::from_bits(bits as u32)),
            1 => f64::from(bits as i32) / f64::from(1 << 20),
            2 => f64::from(bits as i16) + (bits >> 16) as f64 / (1u64 << 32) as f64,
            _ => f64::from_bits(bits),
        }
    };
    (data.len() == 3 * size).then(|| Vec3::new(number(0), number(1), number(2)))
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::drivers::intake::IntakeSettings;
    use crate::estimation::measurement::SensorId;

    #[test]
    fn an_acceleration_is_kept_for_the_next_rate_but_not_across_an_outage() {
        let packet = |count: u8, item: u8, pause_s: f64| {
            let payload = [&[0x10, 0x60, 4, 0, 0, count, 0, item, 0x20, 12][..], &[0; 12]].concat();
            Packet::new(Time(0).plus(pause_s), payload)
        };
        for (pause_s, is_paired) in [(0.005, true), (3.0, false)] {
            let mut decoder = XsensDecoder::default();
            let mut intake = Intake::new(SensorId::IMU, IntakeSettings::default());
            decoder.decode(&packet(1, 0x40, 0.0), &mut intake).unwrap();
            decoder.decode(&packet(2, 0x80, pause_s), &mut intake).unwrap();
            assert_eq!(intake.next_reading().is_some(), is_paired);
        }
    }

    #[test]
    fn all_four_number_formats_are_read() {
        let minus_one_and_a_half: [&[u8]; 4] = [
            &(-1.5f32).to_be_bytes(),
            &(-3i32 << 19).to_be_bytes(),
            &[0x80, 0, 0, 0, 0xFF, 0xFE],
            &(-1.5f64).to_be_bytes(),
        ];
        for (format, number) in (0u8..).zip(minus_one_and_a_half) {
            let item = |high: u8| [&[high, 0x20 | format, 3 * number.len() as u8], number, number, number].concat();
            let unknown = vec![0xE0, 0x20, 1, 7];
            let payload = [vec![0x10, 0x60, 4, 0, 0, 0x27, 0x10], unknown, item(0x40), item(0x80)].concat();
            let (gyro, accel) = (Vec3::repeat(-1.5), Vec3::repeat(-1.5));
            assert_eq!(
                XsensDecoder::default().sample(&payload),
                Some(XsensSample { stamp: SensorTime(1_000_000_000), gyro, accel })
            );
        }
    }

    #[test]
    fn time_runs_on_through_either_wrap() {
        let day = DAY_TICKS;
        for (counts, expected) in [
            ([day - 70, day - 20, 30, 80], [50, 50, 50]),
            ([u32::MAX - 69, u32::MAX - 19, 30, 80], [50, 50, 50]),
            // A model that counts on past the day.
            ([day - 70, day - 20, day + 30, day + 80], [50, 50, 50]),
            // A sample that is overtaken across the wrap.
            ([day - 70, 30, day - 20, 80], [100, -50, 100]),
        ] {
            let mut decoder = XsensDecoder::default();
            let stamps = counts.map(|ticks| {
                let items = [
                    &[0x10, 0x60, 4][..],
                    &ticks.to_be_bytes(),
                    &[0x40, 0x20, 12],
                    &[0; 12],
                    &[0x80, 0x20, 12],
                    &[0; 12],
                ];
                decoder.sample(&items.concat()).unwrap().stamp.0 / TICK_NS
            });
            assert_eq!([1, 2, 3].map(|at| stamps[at] - stamps[at - 1]), expected, "{counts:?}");
        }
    }

    proptest! {
        #![proptest_config(crate::estimation::math::checks::seeded())]

        #[test]
        fn bytes_too_few_for_three_items_are_no_sample(payload in prop::collection::vec(any::<u8>(), 0..37)) {
            prop_assert_eq!(XsensDecoder::default().sample(&payload), None);
        }
    }
}
