//! imu.csv: in the EuRoC layout, or in any other whose header names its columns.

use super::sample_table::{Columns, stamp_column};
use crate::estimation::math::Vec3;
use crate::estimation::measurement::{GRAVITY, ImuSample, ImuScale, Measurement};
use crate::formats::table::{Row, Rows, Table, TimeColumn};

pub const HEADER: &str =
    "#timestamp [ns],w_x [rad s^-1],w_y [rad s^-1],w_z [rad s^-1],a_x [m s^-2],a_y [m s^-2],a_z [m s^-2]";
const MEND: &str = "Name the columns in a header, such as time,gyro_x,gyro_y,gyro_z,acc_x,acc_y,acc_z";
/// An IMU samples at 8 Hz to 8 kHz, which leaves one unit for any step between its stamps.
const MIN_STEP_NS: f64 = 1.2e5;

pub struct ImuColumns {
    time: TimeColumn,
    count: usize,
    /// Three rates, then three accelerations.
    values: [usize; 6],
    /// As the header's units call for.
    scale: ImuScale,
}

impl Columns for ImuColumns {
    const ROWS: Rows = Rows::Numbers;

    fn of(table: &Table) -> Result<Self, String> {
        let gyro =
            ['x', 'y', 'z'].map(|axis| table.column(&["w", "g", "w_rs_s"], &["gyr", "angular", "omega", "rate"], axis));
        let accel = ['x', 'y', 'z'].map(|axis| table.column(&["a", "f", "a_rs_s"], &["acc"], axis));
        let named = gyro.iter().chain(&accel).flatten().copied().collect::<Vec<_>>();
        let count = table.sample.front().map_or(7, |row| row.fields.len());
        let values = match named.try_into() {
            Ok(values) => values,
            Err(_) if count != 7 => {
                return Err(format!(
                    "it has {count} columns, and which hold rates and accelerations is unclear. {MEND}"
                ));
            }
            Err(_) if holds_gravity(table, 1) && !holds_gravity(table, 4) => {
                return Err(format!("its accelerations seem to come before its rates. {MEND}"));
            }
            Err(_) => [1, 2, 3, 4, 5, 6],
        };
        let unit = |column: usize| table.headings.get(values[column]).map_or("", |heading| &heading.unit);
        let is_degrees = ["deg", "°", "dps"].iter().any(|word| unit(0).contains(word));
        let scale = ImuScale {
            gyro: if is_degrees { 1f64.to_radians() } else { 1.0 },
            accel: if unit(3) == "g" { GRAVITY } else { 1.0 },
        };
        Ok(Self { time: stamp_column(table, MIN_STEP_NS)?, count, values, scale })
    }

    fn read(&self, row: &Row) -> Result<Option<Measurement>, String> {
        if row.fields.len() != self.count {
            return Err(format!(
                "it has {} columns, and the first has {}. Correct or remove the line",
                row.fields.len(),
                self.count
            ));
        }
        let [a, b, c, d, e, f] = row.numbers(self.values)?;
        Ok(Some(Measurement::Imu(ImuSample {
            time: self.time.read(row)?,
            gyro: Vec3::new(a, b, c) * self.scale.gyro,
            accel: Vec3::new(d, e, f) * self.scale.accel,
        })))
    }
}

fn holds_gravity(table: &Table, first: usize) -> bool {
    let mean = Vec3::from_fn(|axis, _| table.sampled(first + axis).iter().sum::<f64>() / table.sample.len() as f64);
    (8.0..11.5).contains(&mean.norm())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::error::Result;
    use crate::formats::datasets::sample_table::samples_in;

    /// Twelve samples 5 ms apart, each written by `line` from its number.
    fn read(header: &str, line: impl Fn(i64) -> String) -> Result<Vec<ImuSample>> {
        let samples = samples_in::<ImuColumns>(&(header.to_owned() + &(0..12).map(line).collect::<String>()))?;
        Ok(samples
            .into_iter()
            .filter_map(|one| if let Measurement::Imu(one) = one { Some(one) } else { None })
            .collect())
    }

    fn ms(index: i64) -> i64 {
        1_700_000_000_100 + 5 * index
    }

    #[test]
    fn other_headers_orders_separators_and_units_read_like_the_clean_table() {
        let clean = read(&format!("{HEADER}\n"), |at| format!("{}000000,0.5,-0.25,1,0,9.80665,0\n", ms(at))).unwrap();
        let forms: [(&str, &dyn Fn(i64) -> String); 7] = [
            ("", &|at| format!("{} 0.5 -0.25 1 0 9.80665 0\r\n", ms(at))),
            ("\u{feff}My drive\n\nTime (s);Acc_X;Acc_Y;Acc_Z;Gyr_X;Gyr_Y;Gyr_Z\n", &|at| {
                format!("1700000000,{};0;9,80665;0;0,5;-0,25;1\n", ms(at) % 1000)
            }),
            ("ax,ay,az,temp,gz,gy,gx,time_us\n", &|at| format!("0,9.80665,0,21.5,1,-0.25,0.5,{}000\n", ms(at))),
            ("t\tgyro x [deg/s]\tgyro y [deg/s]\tgyro z [deg/s]\taccel x [g]\taccel y [g]\taccel z [g]\n", &|at| {
                format!("{}\t28.6478897565\t-14.3239448783\t57.2957795131\t0\t1\t0\n", ms(at))
            }),
            (
                "%time,field.header.stamp,field.header.frame_id,field.orientation.x,field.angular_velocity.x,field.angular_velocity.y,field.angular_velocity.z,field.linear_acceleration.x,field.linear_acceleration.y,field.linear_acceleration.z\n",
                &|at| format!("7,{}000000,imu,0,0.5,-0.25,1,0,9.80665,0\n", ms(at)),
            ),
            ("stamp.sec,stamp.nanosec,wx,wy,wz,ax,ay,az\n", &|at| {
                format!("1700000000,{}000000,0.5,-0.25,1,0,9.80665,0\n", ms(at) % 1000)
            }),
            ("", &|at| format!("\"{}\",\"0,5\",\"-0,25\",\"1\",\"0\",\"9,80665\",\"0\"\r", ms(at))),
        ];
        for (header, line) in forms {
            let samples = read(header, line).unwrap();
            let is_same = |(ours, clean): (&ImuSample, &ImuSample)| {
                ours.time == clean.time && (ours.gyro - clean.gyro).norm() + (ours.accel - clean.accel).norm() < 1e-9
            };
            assert!(samples.len() == 12 && samples.iter().zip(&clean).all(is_same), "{header}: {:?}", samples[0]);
        }
    }

    #[test]
    fn what_is_ambiguous_is_refused_with_its_cause() {
        let cause = |line: &dyn Fn(i64) -> String| read("", line).unwrap_err().to_string();
        assert!(cause(&|at| format!("{},0,0,9.8,0.1,0,0\n", ms(at))).contains("before its rates"));
        assert!(cause(&|at| format!("{},1,0,0,0,0.1,0,0,0,0,9.8\n", ms(at))).contains("11 columns"));
        assert!(cause(&|_| "1.7E+18,0,0,0,0,0,9.8\n".into()).contains("spreadsheet"));
    }
}
