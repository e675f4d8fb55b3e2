//! KITTI raw drives and odometry sequences, as downloaded.

use std::path::{Path, PathBuf};

use super::images::ImageFiles;
use super::kitti_calibration::{CalibrationFile, kitti_camera_from_lidar};
use super::layout::{Layout, SensorFiles};
use crate::error::{Error, Result};
use crate::estimation::math::{Pose, Span, Time};
use crate::estimation::measurement::SensorId;
use crate::formats::config::{Mount, Setting};
use crate::formats::files::{Stamped, entries, has_extension};
use crate::formats::text;

/// Finds a drive, a sequence, or the only drive of a day's folder.
pub fn locate_kitti(folder: &Path) -> Result<Option<Layout>> {
    let is_drive = |folder: &Path| ["velodyne_points", "image_00"].iter().any(|name| folder.join(name).is_dir());
    if is_drive(folder) {
        return raw_drive(folder).map(Some);
    }
    if ["velodyne", "image_0"].iter().any(|name| folder.join(name).is_dir()) {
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
    let mut layout = Layout::default();
    let body_from_lidar =
        CalibrationFile::of_drive(drive, "calib_imu_to_velo.txt")?.rotation_and_translation()?.inverse();
    layout.implied.push(Setting::new("lidar.mount", Mount::of(&body_from_lidar)));
    if folder.is_dir() {
        let starts = stamps(&folder.join("timestamps_start.txt"))?;
        let ends = stamps(&folder.join("timestamps_end.txt"))?;
        let spans: Vec<_> =
            starts.iter().zip(ends).map(|(start, end)| Some(Span { start: (*start)?, end: end? })).collect();
        layout.files.insert(SensorId::LIDAR, SensorFiles::Kitti(numbered(&folder.join("data"), "bin", &spans)?));
    }
    if drive.join("image_00/data").is_dir() {
        let cameras = CalibrationFile::of_drive(drive, "calib_cam_to_cam.txt")?;
        let unrectified = CalibrationFile::of_drive(drive, "calib_velo_to_cam.txt")?.rotation_and_translation()?;
        let camera_from_lidar = cameras.rotation("R_rect_00")? * unrectified;
        let times = stamps(&drive.join("image_00/timestamps.txt"))?;
        let folders = ["image_00/data", "image_01/data"];
        let mount = body_from_lidar * camera_from_lidar.inverse();
        add_cameras(&mut layout, folders.map(|name| drive.join(name)), &times, &cameras, "P_rect_0", &mount)?;
    }
    Ok(layout)
}

/// The body is the lidar. Its sweeps have had their distortion removed, so each is one instant.
fn odometry_sequence(sequence: &Path) -> Result<Layout> {
    let times = stamps(&sequence.join("times.txt"))?;
    let mut layout = Layout::default();
    if sequence.join("velodyne").is_dir() {
        let spans: Vec<_> = times.iter().map(|time| time.map(|time| Span { start: time, end: time })).collect();
        layout.files.insert(SensorId::LIDAR, SensorFiles::Kitti(numbered(&sequence.join("velodyne"), "bin", &spans)?));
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
    times: &[Option<Time>],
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

/// One stamp a line, in seconds or as a UTC date. Frames that the drive lacks have an empty line.
fn stamps(path: &Path) -> Result<Vec<Option<Time>>> {
    let text = text::read(path).map_err(|cause| Error::unreadable(path, cause))?;
    let date = |line: &str| {
        let utc = jiff::tz::Offset::UTC.to_timestamp(line.parse().ok()?).ok()?;
        utc.as_nanosecond().try_into().ok().map(Time)
    };
    let stamp = |(index, line): (usize, &str)| match Time::parse_seconds(line).or_else(|| date(line)) {
        None if !line.is_empty() => {
            Err(Error::input(path, format!("line {} is not a time. Download the file again", index + 1)))
        }
        time => Ok(time),
    };
    text.lines().map(str::trim).enumerate().map(stamp).collect()
}

/// Pairs each file with the stamp that its number selects.
fn numbered<T: Copy>(folder: &Path, extension: &str, stamps: &[Option<T>]) -> Result<Vec<Stamped<T>>> {
    let pair =
        |path: PathBuf| match path.file_stem().and_then(|stem| *stamps.get(stem.to_str()?.parse::<usize>().ok()?)?) {
            Some(stamp) => Ok(Stamped { stamp, path }),
            None => Err(Error::input(&path, "has no line in the list of times. Download the recording again")),
        };
    let files: Vec<_> =
        entries(folder)?.into_iter().filter(|path| has_extension(path, extension)).map(pair).collect::<Result<_>>()?;
    if files.is_empty() {
        return Err(Error::input(
            folder,
            format!("holds no .{extension} files. Download the synced version of the drive"),
        ));
    }
    Ok(files)
}
