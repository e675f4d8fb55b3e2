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

/// The laser's number from 1, its elevation and its azimuth offset, in any order of rows; or just the two angles. A
/// heading may name the columns. Titles above and a checksum below are passed over. An empty error means that the text
/// is no table at all.
pub fn read_angles(text: &str) -> Result<Vec<BeamAngles>, String> {
    if ["beam_altitude_angles", "laser_id", "lasers:"].iter().any(|key| text.contains(key))
        && !text.contains("levation")
        || text.trim_start().starts_with(['{', '<'])
    {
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

/// Of the number if there is one, the elevation and the azimuth.
fn columns_named_by(heading: &[String]) -> Option<Vec<usize>> {
    let named =
        |words: &[&str]| heading.iter().position(|name| words.iter().any(|word| name.to_lowercase().contains(word)));
    let angles = [named(&["elev", "vert"])?, named(&["azim", "hori"])?];
    (angles[0] != angles[1]).then(|| named(&["chan", "laser", "id"]).into_iter().chain(angles).collect())
}

fn rows_of(text: &str) -> Result<Vec<Vec<f64>>, String> {
    let mut splitter = FieldSplitter::default();
    let mut rows = Vec::new();
    let mut columns: Option<Vec<usize>> = None;
    let number_in = |field: &String| field.replace('−', "-").parse::<f64>().ok();
    for (line, number) in text.replace("\r\n", "\n").split(['\n', '\r']).zip(1..) {
        let fields =
            splitter.split(line.split('#').next().unwrap_or_default().trim_matches(['\0', '\u{1a}', '\u{feff}']));
        let row: Option<Vec<f64>> = match &columns {
            Some(columns) => columns.iter().map(|column| number_in(fields.get(*column)?)).collect(),
            None => fields.iter().map(number_in).collect(),
        };
        let has_begun = !rows.is_empty()
            || columns.is_some()
            || fields.last().and_then(number_in).is_some_and(|last| last.fract() != 0.0);
        match row {
            _ if fields.is_empty() => {}
            Some(_) if rows.len() == MAX_LASERS => return Err(format!("it has over {MAX_LASERS} rows of angles")),
            Some(row) => rows.push(row),
            None if has_begun && fields.iter().any(|field| number_in(field).is_some()) => {
                return Err(format!("line {number} of its angles is not all numbers"));
            }
            None if rows.is_empty() => columns = columns_named_by(&fields).or(columns),
            None => {}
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
            "Azimuth,Note,Channel,Elevation\n-1.042,top,1,15\n3,,2,-0.5\n",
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
