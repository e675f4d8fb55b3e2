//! What the estimator has found of the rig, in the config's own terms.

use serde_json::{Value, json};

use super::keys::Config;
use super::mount::Mount;
use crate::estimation::calibration::lidar_filter::Standing;
use crate::estimation::calibration::report::{Calibration, FoundLidar};
use crate::estimation::math::Vec3;
use crate::estimation::measurement::{Calibrated, Gain, SensorId};

impl Config {
    /// Each estimate with its standard deviation, and under `config`, the lines that would set them.
    pub fn found_json(&self, Calibration { imu, camera, lidars, wheels, receiver }: &Calibration) -> Value {
        let mut json = json!({});
        let mut lines = Vec::new();
        for FoundLidar { id, mount, standing } in lidars {
            let (mut entry, section) = mounted(*id, mount, self.lidar_keys(*id).map_or(0.0, |keys| keys.time_offset_s));
            entry["in_use"] = json!(*standing == Standing::InUse);
            lines.extend(section);
            json[id.to_string()] = entry;
        }
        if let Some(imu) = imu.as_ref().filter(|imu| imu.is_built_in) {
            json["imu"] = mounted(SensorId::IMU, &imu.mount, 0.0).0;
            json["imu"]["built_in"] = json!(true);
        } else if let Some(imu) = imu {
            let (mut entry, section) = mounted(SensorId::IMU, &imu.mount, self.imu.time_offset_s);
            lines.extend(section);
            for (key, unit, Gain { factors, sigmas }) in [
                ("gyro_scale", self.imu.gyro_scale * imu.unit.gyro, imu.gyro),
                ("accel_scale", self.imu.accel_scale * imu.unit.accel, imu.accel),
            ] {
                entry[key] = json!(array(factors * unit));
                entry[format!("{key}_sigma")] = json!(array(sigmas * unit.abs()));
                lines.push(format!("{key} = {:.6e}  # ± {:.1e}", factors.mean() * unit, sigmas.mean() * unit.abs()));
            }
            json["imu"] = entry;
        }
        if let Some((found, given)) = camera.as_ref().zip(self.camera.as_ref()) {
            let (entry, section) = mounted(SensorId::CAMERA, found, given.time_offset_s);
            lines.extend(section);
            json["camera"] = entry;
        }
        if let Some(wheels) = wheels {
            let (mut entry, section) = mounted(SensorId::WHEEL, &wheels.mount, self.wheel.time_offset_s);
            let scale = self.wheel.scale * wheels.scale;
            let sigma = scale.abs() * wheels.scale_sigma;
            entry["scale"] = json!(scale);
            entry["scale_sigma"] = json!(sigma);
            lines.extend(section.into_iter().chain([format!("scale = {scale:.6}  # ± {sigma:.1e}")]));
            json["wheel"] = entry;
        }
        if let Some(receiver) = receiver {
            let (entry, section) = mounted(SensorId::GNSS, &receiver.mount, self.gnss.time_offset_s);
            lines.extend(section);
            json["gnss"] = entry;
        }
        json["config"] = json!(lines);
        json
    }
}

fn mounted(id: SensorId, found: &Calibrated, given_offset_s: f64) -> (Value, [String; 3]) {
    let mount = Mount::of(&found.body_from_sensor);
    let time_offset_s = given_offset_s + found.offset_s;
    let xyz_sigma = array(found.shift_sigmas);
    let turn_sigma_deg = array(found.turn_sigmas).map(f64::to_degrees);
    let entry = json!({
        "xyz": mount.xyz, "xyz_sigma": xyz_sigma, "rpy_deg": mount.rpy_deg, "turn_sigma_deg": turn_sigma_deg,
        "time_offset_s": time_offset_s, "time_offset_sigma_s": found.offset_sigma,
    });
    let section = [
        format!("[{id}]"),
        format!("mount = {}  # ± {xyz_sigma:.3?} m, {turn_sigma_deg:.2?} deg", mount.to_inline_toml()),
        format!("time_offset_s = {time_offset_s:.5}  # ± {:.5}", found.offset_sigma),
    ];
    (entry, section)
}

fn array(vector: Vec3) -> [f64; 3] {
    vector.into()
}
