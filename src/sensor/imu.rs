//! IMU samples, and the text line that carries one in files and datagrams.

use std::fmt;

use crate::math::{Time, Vec3};

/// Past any IMU's full scale (4000 °/s, 200 g): a larger value is corrupt.
const MAX_RATE: f64 = 70.0;
const MAX_ACCELERATION: f64 = 2000.0;

/// Standard gravity, m/s².
pub const GRAVITY: f64 = 9.80665;

/// One reading, in the IMU's own frame.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct ImuSample {
    pub time: Time,
    /// rad/s.
    pub gyro: Vec3,
    /// Specific force in m/s²: at rest it points up.
    pub accel: Vec3,
}

impl ImuSample {
    /// Reads a line in the EuRoC layout: nanoseconds, three rates, three accelerations.
    pub fn parse(line: &str) -> Result<Self, String> {
        let fields = crate::text::fields(line);
        let [stamp, values @ ..] = <&[String; 7]>::try_from(fields.as_slice())
            .map_err(|_| format!("{} columns where 7 belong (ns, three rates, three accelerations)", fields.len()))?;
        let time = Time(stamp.parse().map_err(|_| format!("the time {stamp:.40} is not whole nanoseconds"))?);
        let mut numbers = [0.0; 6];
        for (number, text) in numbers.iter_mut().zip(values) {
            *number = text.parse().map_err(|_| format!("{text:.40} is not a number"))?;
        }
        Ok(Self { time, gyro: Vec3::from_row_slice(&numbers[..3]), accel: Vec3::from_row_slice(&numbers[3..]) })
    }

    /// False for NaN and for values that no IMU can measure.
    pub fn is_plausible(&self) -> bool {
        self.gyro.norm() < MAX_RATE && self.accel.norm() < MAX_ACCELERATION
    }
}

/// The line that `parse` reads back to the same bits.
impl fmt::Display for ImuSample {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}", self.time.0)?;
        self.gyro.iter().chain(&self.accel).try_for_each(|value| write!(f, ",{value}"))
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::math::numeric::seeded())]

        #[test]
        fn a_line_reads_back_exactly(ns: i64, values in prop::array::uniform6(-30.0..30.0)) {
            let gyro = Vec3::from_row_slice(&values[..3]);
            let accel = Vec3::from_row_slice(&values[3..]);
            let sample = ImuSample { time: Time(ns), gyro, accel };
            prop_assert_eq!(ImuSample::parse(&sample.to_string()), Ok(sample));
        }

        #[test]
        fn any_text_is_read_or_explained(line in "[0-9,;. \t\"eé-]{0,60}") {
            prop_assert!(ImuSample::parse(&line).err().is_none_or(|cause| !cause.is_empty()));
        }
    }

    #[test]
    fn spreadsheet_spellings_read_like_the_plain_line() {
        let plain = ImuSample::parse("5,0.1,0,0,0,0,9.8").unwrap();
        for line in
            ["5;0,1;0;0;0;0;9,8\r\n", "5\t0.1\t0\t0\t0\t0\t9.8", "\"5\", 0.1, 0, 0, 0, 0, 9.8,", "5  0.1 0 0 0 0 9.8"]
        {
            assert_eq!(ImuSample::parse(line), Ok(plain), "{line}");
        }
        assert!(!ImuSample::parse("5,NaN,0,0,0,0,9.8").unwrap().is_plausible());
    }
}
