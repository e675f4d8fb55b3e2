//! wheel.csv: a stamp and the forward speed, or any layout whose header names the speed.

use std::io::{self, Write};

use itertools::Itertools;

use super::sample_table::{Columns, stamp_column, wrong_width};
use crate::estimation::measurement::{Measurement, WheelSpeed};
use crate::formats::table::{Heading, Row, Rows, Table, TimeColumn};

pub const HEADER: &str = "#timestamp [ns],speed [m s^-1]";
/// Wheels report at 1.1 Hz to 1.1 kHz, which leaves one unit for any step between their stamps.
const MIN_STEP_NS: f64 = 9e5;
const METRES_IN_MILE: f64 = 1609.344;

/// It reads back to the bit.
pub fn write_row(out: &mut impl Write, WheelSpeed { time, speed }: &WheelSpeed) -> io::Result<()> {
    writeln!(out, "{},{speed}", time.0)
}

pub struct WheelColumns {
    time: TimeColumn,
    count: usize,
    speed: usize,
    /// To m/s, as the header's unit calls for.
    scale: f64,
}

impl Columns for WheelColumns {
    const ROWS: Rows = Rows::Sparse;

    fn of(table: &Table) -> Result<Self, String> {
        let time = stamp_column(table, MIN_STEP_NS)?;
        let count = if table.sample.is_empty() { 2 } else { table.width() };
        let speed = match named_speed(&table.headings) {
            Some(speed) => speed,
            None if count == 2 => usize::from(time.index == 0),
            None => {
                return Err(format!(
                    "it has {count} columns, and which holds the forward speed is unclear. \
                     Give two, time,speed, or call one `speed` in a header"
                ));
            }
        };
        Ok(Self { time, count, speed, scale: table.headings.get(speed).map_or(1.0, scale_of) })
    }

    fn read(&self, row: &Row) -> Result<Option<Measurement>, String> {
        let row = &*row.with_blanks(self.count);
        if row.fields.len() > self.count {
            return Err(wrong_width(row, self.count));
        }
        let time = self.time.read(row)?;
        Ok(row
            .number_if_any(self.speed)?
            .map(|speed| Measurement::Wheel(WheelSpeed { time, speed: speed * self.scale })))
    }
}

/// The plainest name wins. Two that are as plain, such as a left and a right wheel's, leave it open.
fn named_speed(headings: &[Heading]) -> Option<usize> {
    let is_plain = |heading: &Heading| ["speed", "velocity", "v", "vx"].contains(&heading.name.as_str());
    let is_twist = |heading: &Heading| heading.has_word(&["linear"]) && heading.has_word(&["x"]);
    let is_speed = |heading: &Heading| {
        heading.has_word(&["speed", "velocity", "vel"]) && !heading.has_word(&["angular", "yaw", "engine"])
    };
    let lone = |fits: &dyn Fn(&Heading) -> bool| headings.iter().positions(fits).exactly_one().ok();
    lone(&is_plain).or_else(|| lone(&is_twist)).or_else(|| lone(&is_speed))
}

fn scale_of(heading: &Heading) -> f64 {
    if heading.has_word(&["km", "kmh", "kph", "kmph"]) {
        1.0 / 3.6
    } else if heading.has_word(&["mph"]) {
        METRES_IN_MILE / 3600.0
    } else {
        heading.length_unit_m()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::formats::datasets::sample_table::samples_in;

    #[test]
    fn tables_as_people_save_them_read_alike() {
        for text in [
            "1700000000000000000,2.5\n1700000000020000000,nan\n1700000000040000000,-5",
            "\u{feff}Drive 3\r\nZeit;Speed (km/h)\r\n1700000000,00;9\r\n1700000000,04;-18,0\r\n",
            "speed_mm_s,time_ms\n2500,1700000000000\n,1700000000020\n-5000,1700000000040\n",
            "time\tleft\tspeed\tright\n1700000000000000\t\t2.5\t7\n1700000000040000\t1\t-5\t7\n",
            "%time,field.twist.linear.x,field.twist.angular.x\n1700000000.0,2.5,0\n1700000000.04,-5,0\n",
        ] {
            let read = samples_in::<WheelColumns>(text).unwrap();
            let [Measurement::Wheel(first), Measurement::Wheel(second)] = read[..] else { panic!("{text}") };
            assert_eq!([first.time.0, second.time.0], [1_700_000_000_000_000_000, 1_700_000_000_040_000_000], "{text}");
            assert!((first.speed - 2.5).abs() + (second.speed + 5.0).abs() < 1e-12, "{text}");
        }
    }

    #[test]
    fn what_is_ambiguous_is_refused_with_its_cause() {
        for (text, cause) in [
            ("t,left_speed,right_speed\n0,1,1\n", "unclear"),
            ("t,speed\n0,1\n1,1\n2,1\n3,1\n4,1\n5,1,5\n", "line 7"),
            ("\"#time\";\"speed\"\n1.700.000.000;1\n", "line 2: 1.700.000.000 is not a time"),
            ("0,1\n1,fast\n", "fast is not a number"),
        ] {
            let error = samples_in::<WheelColumns>(text).unwrap_err().to_string();
            assert!(error.contains(cause), "{error}");
        }
    }
}
