//! Calibration files: VeloView's XML and the ROS driver's YAML.
//!
//! Their range unit is not used. It is fixed by the model, and files in circulation have it wrong.

use serde::de::Error;
use serde::{Deserialize, Deserializer};

use super::calibration::{Calibration, Laser};

#[derive(Deserialize)]
struct RosFile {
    lasers: Vec<RosLaser>,
}

/// Radians and metres.
#[derive(Deserialize)]
struct RosLaser {
    #[serde(deserialize_with = "number")]
    laser_id: f64,
    #[serde(deserialize_with = "number")]
    vert_correction: f64,
    #[serde(deserialize_with = "number")]
    rot_correction: f64,
    #[serde(default, deserialize_with = "number")]
    dist_correction: f64,
    #[serde(default, deserialize_with = "number")]
    dist_correction_x: f64,
    #[serde(default, deserialize_with = "number")]
    dist_correction_y: f64,
    #[serde(default, deserialize_with = "number")]
    vert_offset_correction: f64,
    #[serde(default, deserialize_with = "number")]
    horiz_offset_correction: f64,
}

/// Some programs put quotes around it.
fn number<'de, D: Deserializer<'de>>(from: D) -> Result<f64, D::Error> {
    let value = serde_json::Value::deserialize(from)?;
    let number = value.as_f64().or_else(|| value.as_str()?.trim().replace(',', ".").parse().ok());
    number.ok_or_else(|| D::Error::custom(format!("{:.40} is not a number", value.to_string())))
}

impl Calibration {
    /// Reads either format.
    pub fn parse(text: &str) -> Result<Self, String> {
        let mut entries = if text.trim_start().starts_with('<') {
            veloview(text.trim_start())?
        } else {
            let file: RosFile = serde_saphyr::from_str(text).map_err(|error| format!("not ROS YAML: {error}"))?;
            file.lasers
        };
        entries.sort_by(|one, other| one.laser_id.total_cmp(&other.laser_id));
        if entries.is_empty() || entries.iter().enumerate().any(|(number, entry)| entry.laser_id != number as f64) {
            return Err("its lasers are not numbered from 0 without gaps".into());
        }
        entries.iter().map(laser).collect::<Result<_, _>>().map(|lasers| Self { lasers })
    }
}

fn laser(entry: &RosLaser) -> Result<Laser, String> {
    // Converters drop the flag that turns the near corrections on, so their presence decides.
    let near = [entry.dist_correction_x, entry.dist_correction_y];
    let lengths =
        [entry.dist_correction, near[0], near[1], entry.vert_offset_correction, entry.horiz_offset_correction];
    let angles = [entry.vert_correction, entry.rot_correction];
    if !(angles.iter().all(|angle| angle.abs() < 1.0) && lengths.iter().all(|length| length.abs() < 5.0)) {
        return Err(format!(
            "laser {} has an impossible correction (XML is in degrees and cm, YAML in radians and metres)",
            entry.laser_id
        ));
    }
    Ok(Laser {
        elevation: entry.vert_correction,
        rotation: entry.rot_correction,
        vertical_offset: entry.vert_offset_correction,
        horizontal_offset: entry.horiz_offset_correction,
        range_correction: entry.dist_correction,
        near_corrections: (near != [0.0; 2]).then_some(near),
    })
}

/// Degrees and centimetres. Files list 64 lasers whatever the model, with the spare ones disabled.
fn veloview(text: &str) -> Result<Vec<RosLaser>, String> {
    let options = roxmltree::ParsingOptions { allow_dtd: true, ..Default::default() };
    let document =
        roxmltree::Document::parse_with_options(text, options).map_err(|error| format!("not XML: {error}"))?;
    let named = |name: &'static str| document.descendants().filter(move |node| node.has_tag_name(name));
    let flags = named("enabled_").flat_map(|list| list.children()).filter(|node| node.has_tag_name("item"));
    let enabled: Vec<bool> = flags.map(|item| item.text().map(str::trim) != Some("0")).collect();
    let mut entries = Vec::new();
    for (index, node) in named("px").enumerate().filter(|(index, _)| enabled.get(*index) != Some(&false)) {
        let text = |name: &str| node.children().find(|child| child.has_tag_name(name)).and_then(|child| child.text());
        let number = |name: &str| {
            let number = text(name).and_then(|text| text.trim().parse::<f64>().ok());
            number.ok_or_else(|| format!("laser {index} has no number in <{name}>"))
        };
        let metres = |name: &str| text(name).map_or(Ok(0.0), |_| number(name).map(|cm| cm / 100.0));
        entries.push(RosLaser {
            laser_id: number("id_")?,
            vert_correction: number("vertCorrection_")?.to_radians(),
            rot_correction: number("rotCorrection_")?.to_radians(),
            dist_correction: metres("distCorrection_")?,
            dist_correction_x: metres("distCorrectionX_")?,
            dist_correction_y: metres("distCorrectionY_")?,
            vert_offset_correction: metres("vertOffsetCorrection_")?,
            horiz_offset_correction: metres("horizOffsetCorrection_")?,
        });
    }
    Ok(entries)
}
