//! An Ouster's metadata: flat, nested in sections, or no more than its angles and its mode.

use nalgebra::Matrix4;
use serde::Deserialize;
use serde_json::{Map, Value};

use super::packet::{BEAM_COUNTS, COLUMNS};
use super::profile::Profile;
use crate::drivers::clock::{Discipline, SensorTime};
use crate::drivers::lidar::angles::BeamAngles;
use crate::drivers::lidar::head::Optics;
use crate::estimation::math::{Pose, Vec3, se3};

/// Where the keys may be. A later section overrules an earlier one.
const SECTIONS: [&str; 7] = [
    "config_params",
    "sensor_info",
    "beam_intrinsics",
    "lidar_intrinsics",
    "imu_intrinsics",
    "data_format",
    "lidar_data_format",
];
/// For files that do not say, in millimetres. The first is by the start of the product line.
const BEAM_ORIGINS_MM: [(&str, f64); 4] = [("OS-0-", 27.67), ("OS-1-", 15.806), ("OS-2-", 13.762), ("", 12.163)];
const SENSOR_FROM_LIDAR: [f64; 16] = [-1., 0., 0., 0., 0., -1., 0., 0., 0., 0., 1., 36.18, 0., 0., 0., 1.];
const SENSOR_FROM_IMU: [f64; 16] = [1., 0., 0., 6.253, 0., 1., 0., -11.775, 0., 0., 1., 7.645, 0., 0., 0., 1.];
/// By the start of the product line, then by `BEAM_COUNTS`.
const MODELS: [(&str, [&str; 4]); 5] = [
    ("OS-0", ["OS0-16", "OS0-32", "OS0-64", "OS0-128"]),
    ("OS-1", ["OS1-16", "OS1-32", "OS1-64", "OS1-128"]),
    ("OS-2", ["OS2-16", "OS2-32", "OS2-64", "OS2-128"]),
    ("OS-DOME", ["OSDome-16", "OSDome-32", "OSDome-64", "OSDome-128"]),
    ("", ["OS-16", "OS-32", "OS-64", "OS-128"]),
];

#[derive(Clone, Debug, PartialEq)]
pub struct Metadata {
    pub model: &'static str,
    pub serial: Option<u64>,
    pub profile: Profile,
    pub has_fusa_header: bool,
    pub columns: usize,
    pub turns_per_s: f64,
    /// The first and the last column that is sent. They may lie on either side of column zero.
    pub window: [usize; 2],
    pub lasers: Vec<BeamAngles>,
    pub optics: Optics,
    pub lidar_from_imu: Pose,
    timestamp_mode: Option<String>,
}

#[derive(Deserialize)]
struct Keys {
    beam_altitude_angles: Vec<f64>,
    beam_azimuth_angles: Vec<f64>,
    lidar_mode: Option<String>,
    columns_per_frame: Option<usize>,
    fps: Option<f64>,
    columns_per_packet: Option<usize>,
    column_window: Option<[usize; 2]>,
    udp_profile_lidar: Option<String>,
    header_type: Option<String>,
    timestamp_mode: Option<String>,
    prod_line: Option<String>,
    /// A string or a number.
    prod_sn: Option<Value>,
    lidar_origin_to_beam_origin_mm: Option<f64>,
    beam_to_lidar_transform: Option<[f64; 16]>,
    lidar_to_sensor_transform: Option<[f64; 16]>,
    imu_to_sensor_transform: Option<[f64; 16]>,
}

/// The keys of all sections side by side. An empty error means that the text is no JSON at all.
pub fn flattened(text: &str) -> Result<Map<String, Value>, String> {
    if !text.trim_start().starts_with('{') || text.contains("laser_id") {
        return Err(String::new());
    }
    let mut keys: Map<String, Value> = serde_json::from_str(text).map_err(unreadable)?;
    for section in SECTIONS {
        if let Some(Value::Object(inner)) = keys.remove(section) {
            keys.extend(inner);
        }
    }
    // The zones of a zone monitor can outgrow a datagram.
    keys.remove("zone_set");
    Ok(keys)
}

fn unreadable(cause: serde_json::Error) -> String {
    format!("as an Ouster's metadata, {:.200}", cause.to_string())
}

impl Metadata {
    pub fn parse(text: &str) -> Result<Self, String> {
        let keys = Keys::deserialize(Value::Object(flattened(text)?)).map_err(unreadable)?;
        let angles = |(&elevation_deg, &azimuth_deg)| BeamAngles { elevation_deg, azimuth_deg };
        let lasers: Vec<_> = keys.beam_altitude_angles.iter().zip(&keys.beam_azimuth_angles).map(angles).collect();
        let size = BEAM_COUNTS.iter().position(|beams| *beams == keys.beam_altitude_angles.len());
        let are_paired = keys.beam_altitude_angles.len() == keys.beam_azimuth_angles.len();
        let size = size
            .filter(|_| are_paired && lasers.iter().all(BeamAngles::is_possible))
            .ok_or("it needs an altitude and an azimuth in degrees for each of 16, 32, 64 or 128 beams")?;
        let name = keys.udp_profile_lidar.as_deref().unwrap_or("LEGACY");
        let profile = Profile::named(name).filter(|_| keys.columns_per_packet.is_none_or(|count| count == COLUMNS));
        let profile = profile.ok_or_else(|| {
            format!("the profile {name:.40?} is not read, or not with this columns_per_packet. Set the lidar to RNG19_RFL8_SIG16_NIR16 and 16")
        })?;
        let (columns, turns_per_s) = keys.mode().ok_or("it has no lidar_mode such as 1024x10")?;
        let line = keys.prod_line.as_deref().unwrap_or_default().to_ascii_uppercase();
        Ok(Self {
            model: MODELS.iter().find(|(start, _)| line.starts_with(start)).map_or("OS", |(_, names)| names[size]),
            serial: keys.prod_sn.as_ref().and_then(|serial| serial.as_u64().or_else(|| serial.as_str()?.parse().ok())),
            profile,
            has_fusa_header: name.starts_with("FUSA") || keys.header_type.as_deref() == Some("FUSA"),
            columns,
            turns_per_s,
            window: keys.column_window.unwrap_or([0, columns - 1]),
            lasers,
            optics: keys.optics()?,
            lidar_from_imu: rigid(keys.imu_to_sensor_transform.unwrap_or(SENSOR_FROM_IMU))
                .ok_or("its imu_to_sensor_transform is no rigid motion")?,
            timestamp_mode: keys.timestamp_mode,
        })
    }

    /// A lidar that is set to PTP counts from power-on until it has found its master.
    pub fn discipline(&self, stamp: SensorTime) -> Discipline {
        match self.timestamp_mode.as_deref() {
            Some("TIME_FROM_SYNC_PULSE_IN") => Discipline::Steered,
            Some("TIME_FROM_PTP_1588") if stamp.is_a_date() => Discipline::Steered,
            Some(_) => Discipline::FreeRunning,
            None => Discipline::Unstated,
        }
    }

    /// The column that ends a turn.
    pub fn last_column(&self) -> usize {
        let [first, last] = self.window;
        if first <= last { last } else { self.columns - 1 }
    }

    pub fn column_s(&self) -> f64 {
        (self.columns as f64 * self.turns_per_s).recip()
    }
}

impl Keys {
    /// Columns in a turn, and turns in a second.
    fn mode(&self) -> Option<(usize, f64)> {
        let named = self.lidar_mode.as_deref().and_then(|mode| mode.split_once('x'));
        let columns = self.columns_per_frame.or_else(|| named?.0.parse().ok())?;
        let turns_per_s = named.and_then(|(_, rate)| rate.parse().ok()).or(self.fps)?;
        ((COLUMNS..=1 << 16).contains(&columns) && (1.0..=100.0).contains(&turns_per_s))
            .then_some((columns, turns_per_s))
    }

    fn optics(&self) -> Result<Optics, String> {
        let line = self.prod_line.as_deref().unwrap_or_default();
        let usual_mm = || BEAM_ORIGINS_MM.iter().find(|(start, _)| line.starts_with(start)).map(|(_, mm)| *mm);
        let flat = [self.lidar_origin_to_beam_origin_mm.or_else(usual_mm).unwrap_or_default(), 0.0];
        let [radius_m, rise_m] =
            self.beam_to_lidar_transform.map_or(flat, |rows| [rows[3], rows[11]]).map(|mm| mm / 1e3);
        let sensor_from_lidar = rigid(self.lidar_to_sensor_transform.unwrap_or(SENSOR_FROM_LIDAR))
            .filter(|_| radius_m.hypot(rise_m) < 1.0)
            .ok_or("its lidar_to_sensor_transform is no rigid motion, or its beams start outside the lidar")?;
        Ok(Optics {
            radius_m: radius_m as f32,
            inner_range_m: radius_m.hypot(rise_m) as f32,
            lidar_from_head: sensor_from_lidar * Pose::translation(0.0, 0.0, rise_m),
        })
    }
}

/// From a matrix by rows, in millimetres.
fn rigid(rows: [f64; 16]) -> Option<Pose> {
    let matrix = Matrix4::from_row_slice(&rows);
    let shift_m: Vec3 = matrix.column(3).xyz() / 1e3;
    let rotation = se3::checked_rotation(&matrix.fixed_view::<3, 3>(0, 0).into_owned())?;
    (shift_m.norm() < 100.0).then(|| se3::pose(shift_m, rotation))
}
