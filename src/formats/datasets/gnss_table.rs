//! gnss.csv: a stamp, latitude and longitude, then height and errors if known; or any layout whose header names them.

use std::io::{self, Write};

use super::sample_table::{Columns, stamp_column, wrong_width};
use crate::drivers::stated_fix::StatedFix;
use crate::estimation::measurement::{GnssFix, Measurement};
use crate::formats::table::{Heading, Row, Rows, Table, TimeColumn};

pub const HEADER: &str =
    "#timestamp [ns],latitude [deg],longitude [deg],height [m],sigma_horizontal [m],sigma_vertical [m]";
const COLUMNS: usize = 6;
const MEND: &str =
    "Name the columns in a header, such as time,latitude,longitude,height,sigma_horizontal,sigma_vertical";
/// A receiver gives 0.11 to 110 fixes a second, which leaves one unit for any step between its stamps.
const MIN_STEP_NS: f64 = 9e6;
const ERROR_WORDS: [&str; 8] = ["sigma", "σ", "std", "stddev", "sd", "acc", "accuracy", "error"];
const UPWARD_WORDS: [&str; 10] = ["vertical", "vert", "v", "up", "u", "z", "height", "altitude", "alt", "elevation"];

/// It reads back to the bit.
pub fn write_row(out: &mut impl Write, fix: &GnssFix) -> io::Result<()> {
    let GnssFix { time, latitude_longitude: [latitude, longitude], sigma_m, height } = fix;
    write!(out, "{},{latitude},{longitude},", time.0)?;
    match height {
        Some(height) => writeln!(out, "{},{sigma_m},{}", height.metres, height.sigma_m),
        None => writeln!(out, ",{sigma_m},"),
    }
}

pub struct GnssColumns {
    time: TimeColumn,
    /// The most cells that a row may have, and as many as the first rows do.
    count: usize,
    usual_count: usize,
    latitude: Column,
    longitude: Column,
    height: Option<Column>,
    sigma: Option<Column>,
    vertical_sigma: Option<Column>,
    /// ROS's, which is -1 without a fix.
    status: Option<usize>,
    /// A receiver's, which is zero without a fix.
    quality: Option<usize>,
}

#[derive(Clone, Copy)]
struct Column {
    index: usize,
    /// To degrees or metres, as the header's unit calls for.
    scale: f64,
}

impl Column {
    fn angle(table: &Table, index: usize) -> Self {
        let is_radians = table.headings.get(index).is_some_and(|heading| heading.has_word(&["rad", "radians"]));
        Self { index, scale: if is_radians { 1f64.to_degrees() } else { 1.0 } }
    }

    fn length(table: &Table, index: usize) -> Self {
        Self { index, scale: table.headings.get(index).map_or(1.0, Heading::length_unit_m) }
    }

    fn read(self, row: &Row) -> Result<Option<f64>, String> {
        Ok(row.number_if_any(self.index)?.map(|number| number * self.scale))
    }
}

impl GnssColumns {
    /// `None` unless the header names latitude and longitude.
    fn by_name(table: &Table, time: TimeColumn) -> Option<Self> {
        let find = |fits: &dyn Fn(&Heading) -> bool| {
            table.headings.iter().position(|heading| fits(heading) && !heading.has_word(&["speed", "vel", "velocity"]))
        };
        let value = |words: &[&str]| find(&|heading| heading.has_word(words) && !heading.has_word(&ERROR_WORDS));
        let error = |short: &[&str], is_upward: bool| {
            let is_spelt_out = |heading: &Heading| {
                heading.has_word(&ERROR_WORDS)
                    && heading.has_word(&UPWARD_WORDS) == is_upward
                    && !heading.has_word(&["heading", "course", "bearing", "time"])
            };
            find(&|heading| heading.has_word(short)).or_else(|| find(&is_spelt_out))
        };
        let length = |index: usize| Column::length(table, index);
        let height = value(&["ellipsoidal", "ellipsoid", "hae"])
            .or_else(|| value(&["height", "altitude", "alt", "elevation", "ele"]))
            .or_else(|| find(&|heading| heading.name == "h"));
        Some(Self {
            time,
            count: table.width(),
            usual_count: table.width(),
            latitude: Column::angle(table, value(&["latitude", "lat"])?),
            longitude: Column::angle(table, value(&["longitude", "lon", "long", "lng"])?),
            height: height.map(length),
            sigma: error(&["hacc", "eph", "sdn", "sh"], false).map(length),
            vertical_sigma: error(&["vacc", "epv", "sdu", "sv"], true).map(length),
            status: find(&|heading| heading.name.ends_with("status")),
            quality: find(&|heading| {
                ["fix", "fix_type", "fixtype", "quality", "fix_quality"].contains(&&*heading.name)
            }),
        })
    }

    fn by_place(table: &Table, time: TimeColumn) -> Result<Self, String> {
        let count = table.width();
        let is_grid = |heading: &Heading| heading.has_word(&["x", "east", "easting", "north", "northing"]);
        if table.headings.iter().any(is_grid) {
            return Err(
                "its header names a grid's coordinates. Give latitude and longitude in degrees on WGS 84".into()
            );
        }
        if count > COLUMNS || time.index != 0 || time.nanoseconds.is_some() {
            return Err(format!("it has {count} columns, and which hold latitude and longitude is unclear. {MEND}"));
        }
        let length = |index: usize| Some(Column::length(table, index));
        Ok(Self {
            time,
            count: COLUMNS,
            usual_count: count,
            latitude: Column::angle(table, 1),
            longitude: Column::angle(table, 2),
            height: length(3),
            sigma: length(4),
            vertical_sigma: length(5),
            status: None,
            quality: None,
        })
    }

    /// A stray row is counted later. If none of the first is on the globe, the columns hold something else.
    fn check_range(&self, table: &Table) -> Result<(), String> {
        let fixes: Vec<GnssFix> = table.sample.iter().filter_map(|row| self.fix(row).ok()?).collect();
        let is_on_globe = |[latitude, longitude]: [f64; 2]| latitude.abs() <= 90.0 && longitude.abs() <= 180.0;
        let Some(first) = fixes.first().filter(|_| !fixes.iter().any(|fix| is_on_globe(fix.latitude_longitude))) else {
            return Ok(());
        };
        let [latitude, longitude] = first.latitude_longitude;
        let mend = if is_on_globe([longitude, latitude]) {
            "If longitude comes first, say so in a header, such as time,longitude,latitude"
        } else {
            "Give decimal degrees, not NMEA's degrees and minutes, units of 1e-7 degrees, or metres on a grid"
        };
        Err(format!("latitude {latitude} and longitude {longitude} are out of range. {mend}"))
    }

    fn fix(&self, row: &Row) -> Result<Option<GnssFix>, String> {
        let row = &*row.with_blanks(self.count);
        let time = self.time.read(row)?;
        let code = |column: Option<usize>| row.number_if_any(column?).ok()?;
        if code(self.status) == Some(-1.0) || code(self.quality) == Some(0.0) {
            return Ok(None);
        }
        let (Some(latitude), Some(longitude)) = (self.latitude.read(row)?, self.longitude.read(row)?) else {
            return Ok(None);
        };
        let optional = |column: Option<Column>| column.map_or(Ok(None), |column| column.read(row));
        let stated = StatedFix {
            latitude_longitude: [latitude, longitude],
            height_m: optional(self.height)?,
            sigma_m: optional(self.sigma)?,
            vertical_sigma_m: optional(self.vertical_sigma)?,
        };
        Ok(stated.at(time))
    }
}

impl Columns for GnssColumns {
    const ROWS: Rows = Rows::Sparse;

    fn of(table: &Table) -> Result<Self, String> {
        let time = stamp_column(table, MIN_STEP_NS)?;
        let columns = Self::by_name(table, time).map_or_else(|| Self::by_place(table, time), Ok)?;
        columns.check_range(table).and(Ok(columns))
    }

    fn read(&self, row: &Row) -> Result<Option<Measurement>, String> {
        // A last line that was cut off within its longitude would pass for a fix far away.
        if row.fields.len() > self.count || !row.ended && row.cells() < self.usual_count {
            return Err(wrong_width(row, self.count));
        }
        Ok(self.fix(row)?.map(Measurement::Fix))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::estimation::math::Time;
    use crate::estimation::measurement::Height;
    use crate::formats::datasets::sample_table::samples_in;

    const FIX: GnssFix = GnssFix {
        time: Time(1_700_000_000_500_000_000),
        latitude_longitude: [47.25, -8.5],
        sigma_m: 0.5,
        height: Some(Height { metres: 480.5, sigma_m: 0.75 }),
    };

    #[track_caller]
    fn assert_reads(text: &str, expected: GnssFix) {
        let read = samples_in::<GnssColumns>(text).unwrap();
        assert!(matches!(read[..], [Measurement::Fix(fix)] if fix == expected), "{text}: {read:?}");
    }

    #[test]
    fn tables_as_people_save_them_read_alike() {
        for text in [
            "1700000000500000000,47.25,-8.5,480.5,0.5,0.75\n1700000000700000000,47.25,-8",
            "\u{feff}1700000000,3;0;0;0;0;0\r\n1700000000,5;47,25;351,5;480,5;0,5;0,75\r\n",
            "time,lon,lat,alt,vAcc [mm],hAcc [mm],hdop\n1700000000300,,,,,,\n1700000000500,-8.5,47.25,480.5,750,500,1\n",
            "time\tlon\tlat\tlat_std\talt_std\talt\n1700000000.3\t\t\n1700000000.5\t-8.5\t47.25\t0.5\t0.75\t480.5\n",
            "t,fix,lat,lon,h,eph,epv\n1700000000.3,0,1,2,3,4,5\n2023-11-14T22:13:20.5Z,3,47.25,-8.5,480.5,0.5,0.75\n",
        ] {
            assert_reads(text, FIX);
        }
    }

    #[test]
    fn a_height_or_an_error_may_be_missing() {
        let bare = GnssFix { sigma_m: GnssFix::UNSTATED_SIGMA_M, height: None, ..FIX };
        assert_reads("1700000000.5,47.25,-8.5\n", bare);
        assert_reads("1700000000.5,47.25,-8.5,NaN,0,0\n", bare);
        assert_reads("1700000000.5\t47.25\t-8.5\t\t0.5\n", GnssFix { height: None, ..FIX });
        let height = Some(Height { metres: 480.5, sigma_m: 1.0 });
        assert_reads("1700000000.5,47.25,-8.5,480.5,0.5\n", GnssFix { height, ..FIX });
    }

    #[test]
    fn what_is_no_latitude_and_longitude_is_refused_with_its_cause() {
        for (text, cause) in [
            ("0,4715.0,830.0\n", "NMEA"),
            ("0,-122.4,37.8\n", "longitude comes first"),
            ("t,x,y,z\n0,1,2,3\n", "grid"),
            ("0,1,47.25,8.5,480,1,2\n", "7 columns"),
            ("0,47.25N,8.5E\n", "47.25N is not a number"),
        ] {
            let error = samples_in::<GnssColumns>(text).unwrap_err().to_string();
            assert!(error.contains(cause), "{error}");
        }
    }
}
