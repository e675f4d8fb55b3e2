//! A camera's calibration as ROS, Kalibr and the EuRoC data set write it.

use std::path::Path;

use nalgebra::Matrix4;
use serde_json::Value;

use super::mount::Mount;
use super::setting::Setting;
use crate::error::why_unreadable;
use crate::estimation::math::{Pose, se3};
use crate::formats::text;

const MEND: &str = "Give a YAML file from ROS camera_calibration or from Kalibr";

/// What the files call these.
const INTRINSICS: [&str; 4] = ["camera_matrix", "intrinsics", "K", "k"];
const DISTORTION: [&str; 4] = ["distortion_coefficients", "distortion_coeffs", "D", "d"];
const OTHER_NUMBERS: [&str; 6] =
    ["resolution", "image_width", "image_height", "T_cam_imu", "T_BS", "timeshift_cam_imu"];

/// The config keys that the file stands for. Kalibr places the camera against the IMU, which is at `imu_mount`.
pub fn settings(path: &Path, imu_mount: &Mount) -> Result<Vec<Setting>, String> {
    let text = text::read(path).map_err(|cause| why_unreadable(&cause))?;
    // OpenCV's first line and tags are not YAML.
    let text = text.replace("%YAML:1.0", "").replace("!!opencv-matrix", "");
    let file: Value = serde_saphyr::from_str(&text)
        .map_err(|cause| format!("{}. {MEND}", cause.to_string().lines().next().unwrap_or_default()))?;
    let camera = file.get("cam0").unwrap_or(&file);
    let is_garbled = |key: &&str| camera.get(key).is_some_and(|value| !value.is_null() && flattened(value).is_none());
    if let Some(key) = [&INTRINSICS[..], &DISTORTION, &OTHER_NUMBERS].concat().into_iter().find(is_garbled) {
        return Err(format!("{key} holds something other than numbers. Correct it"));
    }
    let numbers = |keys: &[&str]| keys.iter().find_map(|key| flattened(camera.get(key)?));
    if let Some(model) = camera["camera_model"].as_str().filter(|model| *model != "pinhole") {
        return Err(format!(
            "the camera model {model:.40} is not supported. Calibrate as pinhole-radtan or pinhole-equi"
        ));
    }
    let intrinsics = match numbers(&INTRINSICS).as_deref() {
        Some(&[fx, _, cx, _, fy, cy, _, _, _] | &[fx, fy, cx, cy]) => [fx, fy, cx, cy],
        _ => return Err(format!("it has no camera_matrix and no intrinsics. {MEND}")),
    };
    let size = numbers(&["resolution"])
        .or_else(|| Some([numbers(&["image_width", "width"])?, numbers(&["image_height", "height"])?].concat()));
    let distortion = numbers(&DISTORTION).unwrap_or_default();
    let mut settings = lens_settings(intrinsics, camera["distortion_model"].as_str().unwrap_or(""), &distortion)?;
    settings
        .extend(size.map(|size| Setting::new("camera.size", size.iter().map(|side| *side as u32).collect::<Vec<_>>())));
    let by_imu = numbers(&["T_cam_imu"])
        .map(|matrix| pose_of(&matrix).map(|camera_from_imu| imu_mount.body_from_sensor() * camera_from_imu.inverse()));
    let mount = by_imu.or_else(|| numbers(&["T_BS"]).map(|matrix| pose_of(&matrix))).transpose()?;
    settings.extend(mount.map(|mount| Setting::new("camera.mount", Mount::of(&mount))));
    settings.extend(
        numbers(&["timeshift_cam_imu"])
            .and_then(|shift| shift.first().copied())
            .map(|seconds| Setting::new("camera.time_offset_s", seconds)),
    );
    Ok(settings)
}

/// `model` is a distortion model as ROS or Kalibr names it.
pub fn lens_settings(intrinsics: [f64; 4], model: &str, distortion: &[f64]) -> Result<Vec<Setting>, String> {
    let is_plain = distortion.iter().skip(5).all(|term| *term == 0.0);
    let projection = match model {
        "equidistant" | "equi" | "fisheye" => "fisheye",
        "" | "none" | "plumb_bob" | "radtan" | "radial-tangential" | "rational_polynomial" if is_plain => "pinhole",
        _ => {
            return Err(format!(
                "the distortion model {model:.40} is not supported. Calibrate as plumb_bob or equidistant"
            ));
        }
    };
    let terms = &distortion[..distortion.len().min(if projection == "fisheye" { 4 } else { 5 })];
    Ok(vec![
        Setting::new("camera.intrinsics", intrinsics),
        Setting::new("camera.model", projection),
        Setting::new("camera.distortion", terms),
    ])
}

/// A number, a list, a list of rows, or a matrix with its `data`.
fn flattened(value: &Value) -> Option<Vec<f64>> {
    match value {
        Value::Array(items) => Some(items.iter().map(flattened).collect::<Option<Vec<_>>>()?.concat()),
        Value::Object(matrix) => flattened(matrix.get("data")?),
        number => Some(vec![number.as_f64().or_else(|| number.as_str()?.trim().replace(',', ".").parse().ok())?]),
    }
}

fn pose_of(rows: &[f64]) -> Result<Pose, String> {
    let matrix = (rows.len() == 16)
        .then(|| Matrix4::from_row_slice(rows))
        .ok_or("the camera's pose is not a 4 × 4 matrix. Correct it")?;
    let rotation = se3::checked_rotation(&matrix.fixed_view::<3, 3>(0, 0).into());
    let rotation = rotation.ok_or("the camera's pose holds no rotation: it is mirrored or scaled. Calibrate again")?;
    Ok(se3::pose(matrix.fixed_view::<3, 1>(0, 3).into(), rotation))
}
