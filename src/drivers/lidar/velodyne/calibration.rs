//! Where each laser points, and the tables that are built in.

use super::model::Model;

/// Angles in radians, lengths in metres.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Laser {
    pub elevation: f64,
    /// Subtracted from the azimuth.
    pub rotation: f64,
    pub vertical_offset: f64,
    pub horizontal_offset: f64,
    /// Added to the range.
    pub range_correction: f64,
    /// The HDL-64E's corrections close by, sideways and forwards, which fade into `range_correction` at 25 m.
    pub near_corrections: Option<[f64; 2]>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Calibration {
    /// By their numbers.
    pub lasers: Vec<Laser>,
}

impl Calibration {
    /// Only the angles, as ROS writes them.
    pub fn to_yaml(&self) -> String {
        let line = |(id, laser): (usize, &Laser)| {
            format!(
                "- {{laser_id: {id}, rot_correction: {:?}, vert_correction: {:?}, dist_correction: 0.0, vert_offset_correction: 0.0, horiz_offset_correction: 0.0}}\n",
                laser.rotation, laser.elevation
            )
        };
        format!("lasers:\n{}", self.lasers.iter().enumerate().map(line).collect::<String>())
    }

    /// `None` for the HDL-64E, where each unit has its own.
    pub fn built_in(model: Model) -> Option<Self> {
        let table = match model {
            Model::Vlp16 => include_str!("../../../../hw/lasers/vlp-16.txt"),
            Model::PuckHiRes => include_str!("../../../../hw/lasers/puck-hi-res.txt"),
            Model::Vlp32c => include_str!("../../../../hw/lasers/vlp-32c.txt"),
            Model::Hdl32e => include_str!("../../../../hw/lasers/hdl-32e.txt"),
            Model::Vls128 => include_str!("../../../../hw/lasers/vls-128.txt"),
            Model::Hdl64e => return None,
        };
        let laser = |line: &str| {
            let mut numbers = line.split_whitespace().skip(1).map(|text| text.parse::<f64>().ok());
            let (elevation, rotation) = (numbers.next()??.to_radians(), numbers.next()??.to_radians());
            Some(Laser { elevation, rotation, vertical_offset: numbers.next()?? / 1e3, ..Laser::default() })
        };
        table
            .lines()
            .filter(|line| !line.starts_with('#'))
            .map(laser)
            .collect::<Option<_>>()
            .map(|lasers| Self { lasers })
    }

    /// Every laser level: enough to count points and sweeps, and for nothing else.
    pub fn flat(model: Model) -> Self {
        Self { lasers: vec![Laser::default(); model.lasers()] }
    }

    /// The rank of a laser by elevation, lowest first.
    pub fn ring(&self, laser: usize) -> u32 {
        (0..self.lasers.len())
            .filter(|&other| (self.lasers[other].elevation, other) < (self.lasers[laser].elevation, laser))
            .count() as u32
    }
}
