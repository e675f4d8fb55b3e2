//! The DIFOP packet, in which a RoboSense sends its settings and its calibration about once a second.

use byteorder::{BE, ByteOrder};
use nalgebra::Quaternion;

use super::model::Model;
use crate::drivers::lidar::angles::BeamAngles;
use crate::estimation::math::{Pose, Rotation, Vec3, se3};

pub const MARK: [u8; 8] = [0xA5, 0xFF, 0x00, 0x5A, 0x11, 0x11, 0x55, 0x55];
const MOUNTING_AT: usize = 289;
const RETURN_MODE_AT: usize = 300;
const ELEVATIONS_AT: usize = 468;
const IMU_POSE_AT: usize = 1092;
const RS16_ELEVATIONS_AT: usize = 1165;

/// A whole packet. It does not name its model, on which its layout depends.
pub struct Difop {
    pub bytes: Vec<u8>,
}

impl Difop {
    /// `None` where the unit's memory holds none.
    pub fn angles(&self, model: Model) -> Option<Vec<BeamAngles>> {
        let degrees_per_count = if model == Model::Rs32 { 1e-3 } else { 1e-2 };
        let signed = |at: usize| {
            let size = f64::from(BE::read_u16(&self.bytes[at + 1..])) * degrees_per_count;
            (self.bytes[at] != 0xFF).then_some(if self.bytes[at] == 0 { size } else { -size })
        };
        let offsets_at = ELEVATIONS_AT + 3 * if model.is_airy() { 96 } else { 32 };
        let of_laser = |laser: usize| {
            if model == Model::Rs16 {
                let size = f64::from(BE::read_u24(&self.bytes[RS16_ELEVATIONS_AT + 3 * laser..])) * 1e-4;
                return Some(BeamAngles { elevation_deg: if laser < 8 { -size } else { size }, azimuth_deg: 0.0 });
            }
            Some(BeamAngles {
                elevation_deg: signed(ELEVATIONS_AT + 3 * laser)?,
                azimuth_deg: signed(offsets_at + 3 * laser)?,
            })
        };
        let angles: Vec<BeamAngles> = (0..model.lasers()).map(of_laser).collect::<Option<_>>()?;
        let is_filled_in = angles.iter().any(|laser| laser.elevation_deg != 0.0);
        (is_filled_in && angles.iter().all(BeamAngles::is_possible)).then_some(angles)
    }

    /// Of any model but the Airy.
    pub fn is_dual(&self) -> bool {
        self.bytes[RETURN_MODE_AT] == 0
    }

    pub fn mounting(&self) -> u8 {
        self.bytes[MOUNTING_AT]
    }

    /// An Airy's.
    pub fn imu_from_lidar(&self) -> Option<Pose> {
        let [i, j, k, w, x, y, z] =
            std::array::from_fn(|at| f64::from(BE::read_f32(&self.bytes[IMU_POSE_AT + 4 * at..])));
        let turn = Quaternion::new(w, i, j, k);
        let shift = Vec3::new(x, y, z);
        ((turn.norm() - 1.0).abs() < 0.01 && shift.norm() < 0.2)
            .then(|| se3::pose(shift, Rotation::new_normalize(turn)))
    }
}
