//! A table of each laser's elevation and azimuth offset, as Hesai and RoboSense write it.

use crate::drivers::fields::FieldSplitter;

const MAX_LASERS: usize = 256;

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct BeamAngles {
    pub elevation_deg: f64,
    /// Clockwise.
    pub azimuth_deg: f64,
}

impl BeamAngles {
    pub fn is_possible(&self) -> bool {
        self.elevation_deg.abs() <= 100.0 && self.azimuth_deg.abs() <= 360.0
    }
}

/// The laser's number from 1, its elevation and its azimuth offset, in any order of rows; or just the two angles.
/// Headings above and a checksum below are passed over. An empty error means that the text is no table at all.
pub fn read_angles(text: &str) -> Result<Vec<BeamAngles>, String> {
    if text.trim_start().starts_with(['{', '<']) || text.contains("laser_id") || text.contains("lasers:") {
        return Err(String::new());
    }
    let rows = rows_of(text)?;
    let is_numbered = rows.iter().all(|row| row.len() == 3);
    let counts_up = rows.iter().all(|row| row[0].fract() == 0.0 && row[0] >= 1.0);
    if rows.is_empty() || !is_numbered && (counts_up || rows.iter().any(|row| row.len() != 2)) {
        return Err("as a table of angles, it needs a row of channel, elevation and azimuth for each laser".into());
    }
    let mut lasers = vec![None; rows.len()];
    for (index, row) in rows.iter().enumerate() {
        let number = if is_numbered { row[0] } else { index as f64 + 1.0 };
        let angles = BeamAngles { elevation_deg: row[row.len() - 2], azimuth_deg: row[row.len() - 1] };
        match lasers.get_mut((number as usize).wrapping_sub(1)).filter(|_| number.fract() == 0.0) {
            Some(_) if !angles.is_possible() => return Err(format!("channel {number} has no angles in degrees")),
            Some(laser @ None) => *laser = Some(angles),
            _ => return Err(format!("channel {number} is repeated, or is not from 1 to {}", rows.len())),
        }
    }
    Ok(lasers.into_iter().flatten().collect())
}

fn rows_of(text: &str) -> Result<Vec<Vec<f64>>, String> {
    let mut splitter = FieldSplitter::default();
    let mut rows = Vec::new();
    let mut last_wordy = None;
    for (line, number) in text.split(['\n', '\r']).zip(1..) {
        let fields =
            splitter.split(line.split('#').next().unwrap_or_default().trim_matches(['\0', '\u{1a}', '\u{feff}']));
        let numbers: Option<Vec<f64>> = fields.iter().map(|field| field.replace('−', "-").parse().ok()).collect();
        match (numbers, last_wordy) {
            _ if fields.is_empty() => {}
            (Some(_), _) if rows.len() == MAX_LASERS => return Err(format!("it has over {MAX_LASERS} rows of angles")),
            (Some(numbers), None) => rows.push(numbers),
            (Some(_), Some(wordy)) => return Err(format!("line {wordy} of its angles is not all numbers")),
            (None, _) if rows.is_empty() => {}
            (None, _) if fields.len() > 1 => return Err(format!("line {number} of its angles is not all numbers")),
            (None, _) => last_wordy = Some(number),
        }
    }
    Ok(rows)
}

/// Why these angles are not those of a `model` with so many lasers.
pub fn misfit(angles: &[BeamAngles], model: &str, lasers: usize) -> Option<String> {
    let rows = angles.len();
    (rows != lasers).then(|| format!("it lists {rows} lasers, but the packets are from a {model}, which has {lasers}"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_makers_tables_read_alike() {
        let expected =
            [(15.0, -1.042), (-0.5, 3.0)].map(|(elevation_deg, azimuth_deg)| BeamAngles { elevation_deg, azimuth_deg });
        for text in [
            "Channel,Elevation,Azimuth\r\n1,15,-1.042\r\n2,-0.5,3\r\n",
            "EEFF,1,1\nLaser id;Elevation;Azimuth\n2;-0,5;3\n1;15;-1,042\n9f86d081884c7d65\n",
            "15,-1.042\n-0.5,3",
        ] {
            assert_eq!(read_angles(text).unwrap(), expected, "{text}");
        }
    }

    #[test]
    fn fire_times_and_broken_tables_are_refused() {
        for text in
            ["Channel,fire time\n1,6\n2,7.5", "1,15,0\n1,14,0", "1,15,0\n2,x,0\n3,13,0", "1,15,0\n2,14", "1,nan,0", ""]
        {
            assert!(read_angles(text).is_err_and(|cause| !cause.is_empty()), "{text}");
        }
    }
}
