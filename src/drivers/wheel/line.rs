//! A speed as a line of `wheel.csv`: nanoseconds, and the forward speed.

use crate::drivers::decoder::Malformed;
use crate::drivers::lines::Stamped;
use crate::estimation::measurement::{Measurement, WheelSpeed};

pub fn read(fields: &[String]) -> Result<Option<Measurement>, Malformed> {
    let Stamped { time, values: [speed] } = Stamped::read(fields)?;
    Ok(speed.filter(|speed| !speed.is_nan()).map(|speed| Measurement::Wheel(WheelSpeed { time, speed })))
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::drivers::fields::FieldSplitter;
    use crate::estimation::math::Time;

    fn speed(line: &str) -> Result<Option<WheelSpeed>, Malformed> {
        Ok(read(&FieldSplitter::default().split(line))?.and_then(|measurement| match measurement {
            Measurement::Wheel(wheel) => Some(wheel),
            _ => None,
        }))
    }

    #[test]
    fn a_missing_speed_is_none_and_another_layout_is_malformed() {
        assert_eq!([speed("5,"), speed("5,NaN")], [Ok(None), Ok(None)]);
        for line in ["5,1.0,2.0", "0.5,1.0", "5,fast", "time,speed"] {
            assert_eq!(speed(line), Err(Malformed), "{line}");
        }
    }

    proptest! {
        #![proptest_config(crate::estimation::math::checks::seeded())]

        #[test]
        fn a_line_reads_exactly(ns: i64, value in -90.0..90.0, separator in "[,; \t]") {
            prop_assert_eq!(speed(&format!("{ns}{separator}{value}\r")), Ok(Some(WheelSpeed { time: Time(ns), speed: value })));
        }
    }
}
