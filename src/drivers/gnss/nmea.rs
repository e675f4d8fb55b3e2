//! The NMEA sentences GGA, RMC and GST, from any talker and with any number of digits.

use super::report::{Content, FixKind, Place, Report, Sigmas, Solution};
use crate::drivers::decoder::Malformed;
use crate::estimation::measurement::GnssFix;

/// Usual errors along a level axis under an open sky, for a receiver that sends no GST.
const DIFFERENTIAL_SIGMA_M: f64 = 1.0;
const RTK_FLOAT_SIGMA_M: f64 = 0.5;
const RTK_FIXED_SIGMA_M: f64 = 0.02;
/// More satellites bring the HDOP below this, but do not average out the errors that they share.
const LEAST_HDOP: f64 = 1.0;
/// Satellites are only ever above, so the height is about this much worse.
const VERTICAL_PER_LEVEL: f64 = 2.0;

/// A sentence's fields, its name first. Those that an older version lacks read as empty.
struct Fields<'a>(Vec<&'a str>);

/// `body` lies between `$` and `*`. `None` for any other sentence.
pub fn read(body: &str) -> Result<Option<Report>, Malformed> {
    let fields = Fields(body.split(',').collect());
    let content = match fields.text(0).get(2..) {
        Some("GGA") => Content::Gga(gga(&fields)?),
        Some("RMC") => Content::Rmc(rmc(&fields)?),
        Some("GST") => Content::Gst(gst(&fields)?),
        _ => return Ok(None),
    };
    let time_of_day_ns = fields.time_of_day_ns(1)?;
    match content {
        Content::Gga(solution) | Content::Rmc(solution) if solution.place.is_some() && time_of_day_ns.is_none() => {
            Err(Malformed)
        }
        _ => Ok(Some(Report { time_of_day_ns, content })),
    }
}

fn gga(fields: &Fields) -> Result<Solution, Malformed> {
    let kind = match fields.text(6) {
        "1" | "3" => FixKind::Single,
        // Some makers give SBAS a number of its own.
        "2" | "9" => FixKind::Differential,
        "4" => FixKind::RtkFixed,
        "5" => FixKind::RtkFloat,
        "6" => FixKind::DeadReckoning,
        // The last two are a place that was typed in, and a simulation.
        "" | "0" | "7" | "8" => FixKind::None,
        _ => return Err(Malformed),
    };
    let place = || {
        // Without the geoid's separation, the altitude may be a hundred metres from the ellipsoidal height.
        let height_m = fields.number(9)?.zip(fields.number(11)?).map(|(altitude, separation)| altitude + separation);
        let sigmas = usual_sigmas(kind, fields.number(8)?);
        Ok(Place { latitude_longitude: fields.latitude_longitude(2)?, height_m, sigmas })
    };
    Ok(Solution { kind, satellites: fields.text(7).parse().ok(), place: kind.is_a_fix().then(place).transpose()? })
}

fn rmc(fields: &Fields) -> Result<Solution, Malformed> {
    let is_valid = fields.text(2) == "A";
    let kind = match fields.text(12) {
        "E" => FixKind::DeadReckoning,
        _ if !is_valid => FixKind::None,
        "N" | "M" | "S" => FixKind::None,
        "D" => FixKind::Differential,
        "F" => FixKind::RtkFloat,
        "R" => FixKind::RtkFixed,
        _ => FixKind::Single,
    };
    let place = || {
        let sigmas = usual_sigmas(kind, None);
        Ok(Place { latitude_longitude: fields.latitude_longitude(3)?, height_m: None, sigmas })
    };
    Ok(Solution { kind, satellites: None, place: kind.is_a_fix().then(place).transpose()? })
}

fn gst(fields: &Fields) -> Result<Option<Sigmas>, Malformed> {
    // A receiver that has no estimate leaves these empty, or at zero.
    let sigma_m = |at| Ok(fields.number(at)?.filter(|sigma_m| *sigma_m > 0.0));
    let (Some(north_m), Some(east_m)) = (sigma_m(6)?, sigma_m(7)?) else { return Ok(None) };
    let radial_m = f64::hypot(north_m, east_m);
    Ok(Some(Sigmas::of_radial(radial_m, sigma_m(8)?.unwrap_or(VERTICAL_PER_LEVEL * radial_m))))
}

fn usual_sigmas(kind: FixKind, hdop: Option<f64>) -> Sigmas {
    let open_sky_m = match kind {
        FixKind::Differential => DIFFERENTIAL_SIGMA_M,
        FixKind::RtkFloat => RTK_FLOAT_SIGMA_M,
        FixKind::RtkFixed => RTK_FIXED_SIGMA_M,
        _ => GnssFix::UNSTATED_SIGMA_M,
    };
    let level_m = open_sky_m * hdop.map_or(LEAST_HDOP, |hdop| hdop.max(LEAST_HDOP));
    Sigmas { level_m, vertical_m: VERTICAL_PER_LEVEL * level_m }
}

impl Fields<'_> {
    fn text(&self, at: usize) -> &str {
        self.0.get(at).map_or("", |text| text.trim())
    }

    /// `None` if it is empty.
    fn number(&self, at: usize) -> Result<Option<f64>, Malformed> {
        match self.text(at) {
            "" => Ok(None),
            text => text.parse().ok().filter(|number: &f64| number.is_finite()).map(Some).ok_or(Malformed),
        }
    }

    /// From `hhmmss.ss`. A leap second is the 61st.
    fn time_of_day_ns(&self, at: usize) -> Result<Option<i64>, Malformed> {
        let Some(packed) = self.number(at)? else { return Ok(None) };
        let hours = (packed / 1e4).floor();
        let minutes = (packed % 1e4 / 100.0).floor();
        let seconds = packed % 100.0;
        let is_a_time = (0.0..24.0).contains(&hours) && minutes < 60.0 && seconds < 61.0;
        let microseconds = (((hours * 60.0 + minutes) * 60.0 + seconds) * 1e6).round();
        is_a_time.then(|| Some(microseconds as i64 * 1000)).ok_or(Malformed)
    }

    /// From four fields: `ddmm.mm`, N or S, `dddmm.mm`, E or W.
    fn latitude_longitude(&self, at: usize) -> Result<[f64; 2], Malformed> {
        let degrees = |at: usize, limit: f64, [positive, negative]: [&str; 2]| {
            let packed = self.number(at)?.ok_or(Malformed)?;
            let minutes = packed % 100.0;
            let degrees = (packed / 100.0).floor() + minutes / 60.0;
            match self.text(at + 1) {
                _ if minutes > 60.0 || !(0.0..=limit).contains(&degrees) => Err(Malformed),
                side if side == positive => Ok(degrees),
                side if side == negative => Ok(-degrees),
                _ => Err(Malformed),
            }
        };
        Ok([degrees(at, 90.0, ["N", "S"])?, degrees(at + 2, 180.0, ["E", "W"])?])
    }
}
