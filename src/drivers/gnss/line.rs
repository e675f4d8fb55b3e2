//! A fix as a line of `gnss.csv`: nanoseconds, latitude, longitude, and if known, height and the two errors.

use crate::drivers::decoder::Malformed;
use crate::drivers::lines::Stamped;
use crate::drivers::stated_fix::StatedFix;
use crate::estimation::measurement::Measurement;

pub fn read(fields: &[String]) -> Result<Option<Measurement>, Malformed> {
    let Stamped { time, values: [latitude, longitude, height_m, sigma_m, vertical_sigma_m] } = Stamped::read(fields)?;
    let latitude_longitude = match (latitude, longitude) {
        (Some(latitude), Some(longitude)) => [latitude, longitude],
        (None, None) => return Ok(None),
        _ => return Err(Malformed),
    };
    Ok(StatedFix { latitude_longitude, height_m, sigma_m, vertical_sigma_m }.at(time).map(Measurement::Fix))
}
