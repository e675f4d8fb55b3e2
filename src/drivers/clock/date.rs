//! A date as a lidar stamps it.

use super::fit::SensorTime;

#[derive(Clone, Copy, Debug)]
pub struct Date {
    pub year: u16,
    pub month: u8,
    pub day: u8,
    /// Hour, minute and second.
    pub clock: [u8; 3],
    pub microseconds: u32,
}

impl Date {
    /// From the Unix epoch. A field that is out of range carries over, since an unset clock must still run.
    pub fn stamp(self) -> SensorTime {
        // In a year that begins in March, the leap day is the last.
        let months = i64::from(self.year) * 12 + i64::from(self.month) - 3;
        let year = months / 12;
        let day_of_year = (153 * (months % 12) + 2) / 5 + i64::from(self.day) - 1;
        let days = 365 * year + year / 4 - year / 100 + year / 400 + day_of_year - 719_468;
        let [hour, minute, second] = self.clock.map(i64::from);
        let seconds = ((days * 24 + hour) * 60 + minute) * 60 + second;
        SensorTime((seconds * 1_000_000 + i64::from(self.microseconds)).saturating_mul(1000))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn known_dates_have_their_unix_times() {
        for (year, month, day, clock, seconds) in
            [(1970, 1, 1, [0; 3], 0), (2024, 2, 29, [23, 59, 59], 1_709_251_199), (2024, 3, 1, [0; 3], 1_709_251_200)]
        {
            assert_eq!(Date { year, month, day, clock, microseconds: 5 }.stamp().0, seconds * 1_000_000_000 + 5000);
        }
    }
}
