//! An IMU sample as a line of text in the EuRoC layout: nanoseconds, three rates, three accelerations.

use std::fmt::{self, Display};

use crate::drivers::decoder::Malformed;
use crate::estimation::math::{Time, Vec3};
use crate::estimation::measurement::{ImuSample, Measurement};

pub fn read(fields: &[String]) -> Result<Option<Measurement>, Malformed> {
    parse_sample(fields).map(|sample| Some(Measurement::Imu(sample))).map_err(|_| Malformed)
}

pub fn parse_sample(fields: &[String]) -> Result<ImuSample, String> {
    let [stamp, values @ ..] = <&[String; 7]>::try_from(fields)
        .map_err(|_| format!("{} columns where 7 belong (ns, three rates, three accelerations)", fields.len()))?;
    let time = Time(stamp.parse().map_err(|_| format!("the time {stamp:.40} is not whole nanoseconds"))?);
    let mut numbers = [0.0; 6];
    for (number, text) in numbers.iter_mut().zip(values) {
        *number = text.parse().map_err(|_| format!("{text:.40} is not a number"))?;
    }
    Ok(ImuSample { time, gyro: Vec3::from_row_slice(&numbers[..3]), accel: Vec3::from_row_slice(&numbers[3..]) })
}

/// The line that reads back to the same bits.
pub struct SampleLine<'a>(pub &'a ImuSample);

impl Display for SampleLine<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self(sample) = self;
        write!(f, "{}", sample.time.0)?;
        sample.gyro.iter().chain(&sample.accel).try_for_each(|value| write!(f, ",{value}"))
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::drivers::fields::FieldSplitter;

    fn parse(line: &str) -> Result<ImuSample, String> {
        parse_sample(&FieldSplitter::default().split(line))
    }

    proptest! {
        #![proptest_config(crate::estimation::math::checks::seeded())]

        #[test]
        fn a_line_reads_back_exactly(ns: i64, values in prop::array::uniform6(-30.0..30.0)) {
            let gyro = Vec3::from_row_slice(&values[..3]);
            let accel = Vec3::from_row_slice(&values[3..]);
            let sample = ImuSample { time: Time(ns), gyro, accel };
            prop_assert_eq!(parse(&SampleLine(&sample).to_string()), Ok(sample));
        }

        #[test]
        fn any_text_is_read_or_explained(line in "[0-9,;. \t\"eé-]{0,60}") {
            prop_assert!(parse(&line).err().is_none_or(|cause| !cause.is_empty()));
        }
    }

    #[test]
    fn spreadsheet_spellings_read_like_the_plain_line() {
        let plain = parse("5,0.1,0,0,0,0,9.8").unwrap();
        for line in
            ["5;0,1;0;0;0;0;9,8\r\n", "5\t0.1\t0\t0\t0\t0\t9.8", "\"5\", 0.1, 0, 0, 0, 0, 9.8,", "5  0.1 0 0 0 0 9.8"]
        {
            assert_eq!(parse(line), Ok(plain), "{line}");
        }
        assert!(!parse("5,NaN,0,0,0,0,9.8").unwrap().is_plausible());
    }
}
