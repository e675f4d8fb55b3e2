//! KITTI raw drives and odometry sequences, as downloaded.

use std::path::{Path, PathBuf};

use super::images::ImageFiles;
use super::kitti_calibration::{CalibrationFile, kitti_camera_from_lidar};
use super::layout::{Layout, SensorFiles};
use super::stamp_list::{StampList, numbered};
use crate::error::{Error, Result};
use crate::estimation::math::{Pose, Span};
use crate::estimation::measurement::SensorId;
use crate::formats::config::{Mount, Setting};
use crate::formats::files::{Stamped, entries, has_extension};

/// Finds a drive, a sequence, or the only drive of a day's folder.
pub fn locate_kitti(folder: &Path) -> Result<Option<Layout>> {
    // KITTI-360's and KITTI tracking's clouds lack these lists, and are read as any folder's are.
    let is_drive = |folder: &Path| match folder.join("velodyne_points") {
        sweeps if sweeps.is_dir() => sweeps.join("timestamps_start.txt").exists(),
        _ => folder.join("image_00/data").is_dir(),
    };
    if is_drive(folder) {
        return raw_drive(folder).map(Some);
    }
    let sweeps = entries(&folder.join("velodyne")).unwrap_or_default();
    let has_sweeps = sweeps.iter().any(|path| has_extension(path, "bin"));
    if folder.join("times.txt").exists() && (has_sweeps || folder.join("image_0").is_dir()) {
        return odometry_sequence(folder).map(Some);
    }
    match &entries(folder)?.into_iter().filter(|entry| is_drive(entry)).collect::<Vec<_>>()[..] {
        [] => Ok(None),
        [drive] => raw_drive(drive).map(Some),
        [first, ..] => {
            Err(Error::input(folder, format!("holds several drives. Name one, such as {}", first.display())))
        }
    }
}

/// The body is the GPS/IMU unit. Its 10 Hz records are too sparse to serve as an IMU.
fn raw_drive(drive: &Path) -> Result<Layout> {
    let folder = drive.join("velodyne_points");
    let mut layout = Layout { oxts: Some(drive.join("oxts")).filter(|oxts| oxts.is_dir()), ..Layout::default() };
    let body_from_lidar =
        CalibrationFile::of_drive(drive, "calib_imu_to_velo.txt")?.rotation_and_translation()?.inverse();
    layout.implied.push(Setting::new("lidar.mount", Mount::of(&body_from_lidar)));
    if folder.is_dir() {
        let stamped = |list: &str| numbered(&folder.join("data"), "bin", &StampList::read(&folder.join(list))?);
        let both = stamped("timestamps_start.txt")?.into_iter().zip(stamped("timestamps_end.txt")?);
        let sweeps =
            both.map(|(start, end)| Stamped { stamp: Span { start: start.stamp, end: end.stamp }, path: end.path });
        layout.files.insert(SensorId::LIDAR, SensorFiles::Kitti(sweeps.collect()));
    }
    if drive.join("image_00/data").is_dir() {
        let cameras = CalibrationFile::of_drive(drive, "calib_cam_to_cam.txt")?;
        let unrectified = CalibrationFile::of_drive(drive, "calib_velo_to_cam.txt")?.rotation_and_translation()?;
        let camera_from_lidar = cameras.rotation("R_rect_00")? * unrectified;
        let times = StampList::read(&drive.join("image_00/timestamps.txt"))?;
        let folders = ["image_00/data", "image_01/data"];
        let mount = body_from_lidar * camera_from_lidar.inverse();
        add_cameras(&mut layout, folders.map(|name| drive.join(name)), &times, &cameras, "P_rect_0", &mount)?;
    }
    Ok(layout)
}

/// The body is the lidar. Its sweeps have had their distortion removed, so each is one instant.
fn odometry_sequence(sequence: &Path) -> Result<Layout> {
    let times = StampList::read(&sequence.join("times.txt"))?;
    let mut layout = Layout::default();
    if sequence.join("velodyne").is_dir() {
        let instant = |Stamped { stamp, path }| Stamped { stamp: Span { start: stamp, end: stamp }, path };
        let sweeps = numbered(&sequence.join("velodyne"), "bin", &times)?.into_iter().map(instant);
        layout.files.insert(SensorId::LIDAR, SensorFiles::Kitti(sweeps.collect()));
    }
    if sequence.join("image_0").is_dir() {
        let path = sequence.join("calib.txt");
        // The calib.txt that comes with the images alone has no Tr line.
        let mount = match kitti_camera_from_lidar(&path) {
            Err(_) if layout.files.is_empty() => Pose::identity(),
            camera_from_lidar => camera_from_lidar?.inverse(),
        };
        let folders = ["image_0", "image_1"].map(|name| sequence.join(name));
        add_cameras(&mut layout, folders, &times, &CalibrationFile::open(&path)?, "P", &mount)?;
    }
    Ok(layout)
}

/// The grey stereo pair, whose projection matrices are named `prefix` and 0 or 1.
fn add_cameras(
    layout: &mut Layout,
    [left, right]: [PathBuf; 2],
    times: &StampList,
    calibration: &CalibrationFile,
    prefix: &str,
    body_from_camera: &Pose,
) -> Result<()> {
    let [fx, _, cx, _, _, fy, cy, ..] = calibration.numbers::<12>(&format!("{prefix}0"))?;
    layout.implied.extend([
        Setting::new("camera.mount", Mount::of(body_from_camera)),
        Setting::new("camera.intrinsics", [fx, fy, cx, cy]),
        Setting::new("camera.baseline", -calibration.numbers::<12>(&format!("{prefix}1"))?[3] / fx),
    ]);
    let right = if right.is_dir() { numbered(&right, "png", times)? } else { Vec::new() };
    let left = numbered(&left, "png", times)?;
    layout.files.insert(SensorId::CAMERA, SensorFiles::Images(ImageFiles::Stereo { left, right }));
    Ok(())
}
