//! A folder with loamd's own file names, or with EuRoC's or TUM RGB-D's.

use std::path::Path;

use super::clouds::list_clouds;
use super::images::ImageFiles;
use super::layout::{Layout, SensorFiles};
use crate::error::Result;
use crate::estimation::measurement::SensorId;
use crate::formats::config::{Mount, Setting, camera_file};

pub const RIG_FILE: &str = "rig.toml";
pub const CAPTURE_FILE: &str = "lidar.pcap";
pub const IMU_FILE: &str = "imu.csv";
pub const TRUTH_FILE: &str = "truth.tum";

/// Its `files` are empty if the folder is none of these.
pub fn locate_in_folder(folder: &Path) -> Result<Layout> {
    let part = |name: &str| Some(folder.join(name)).filter(|path| path.symlink_metadata().is_ok());
    let mut layout = Layout { rig: part(RIG_FILE), truth: part(TRUTH_FILE), ..Layout::default() };
    if let Some(capture) = part(CAPTURE_FILE).or_else(|| part("lidar.pcapng")) {
        layout.files.insert(SensorId::LIDAR, SensorFiles::Captures(vec![capture]));
    } else if let Some(sweeps) = part("sweeps") {
        layout.files.insert(SensorId::LIDAR, SensorFiles::Clouds(list_clouds(&sweeps)?));
    }
    let euroc = part("mav0").unwrap_or_else(|| folder.into());
    if let Some(table) = part(IMU_FILE).or(Some(euroc.join("imu0/data.csv")).filter(|path| path.exists())) {
        layout.files.insert(SensorId::IMU, SensorFiles::ImuTables(vec![table]));
    }
    if euroc.join("cam0/data.csv").exists() {
        layout.implied = camera_file::settings(&euroc.join("cam0/sensor.yaml"), &Mount::default()).unwrap_or_default();
        layout.files.insert(SensorId::CAMERA, SensorFiles::Images(ImageFiles::Euroc(vec![euroc])));
    } else if part("rgb.txt").is_some() {
        layout.files.insert(SensorId::CAMERA, SensorFiles::Images(ImageFiles::Tum(folder.into())));
        layout.truth = layout.truth.or(part("groundtruth.txt"));
        // Nominal values for the data set's Kinect, whose colour camera has a rolling shutter.
        layout.implied = vec![
            Setting::new("camera.intrinsics", [525.0, 525.0, 319.5, 239.5]),
            Setting::new("camera.depth_scale", 5000.0),
            Setting::new("camera.readout_s", 0.028),
        ];
    }
    Ok(layout)
}
