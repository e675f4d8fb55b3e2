//! KITTI raw drives and odometry sequences, as downloaded.

use std::f32::consts::{PI, TAU};
use std::path::{Path, PathBuf};

use fearless_simd::dispatch;

use super::images::CameraFiles;
use super::layout::{Layout, LidarFiles, entries, has_extension};
use crate::config::{Mount, Setting};
use crate::error::{Error, Result};
use crate::math::{Mat3, Pose, Rotation, Span, Time, Vec3, azimuth, se3, simd};
use crate::sensor::Sweep;
use crate::text;

/// KITTI's beams point this much higher than its files say (Deschaud, IMLS-SLAM).
const ELEVATION_CORRECTION: f32 = 0.205 * PI / 180.0;
const RINGS: u32 = 64;

/// Finds a drive, a sequence, or the only drive of a day's folder.
pub fn locate(folder: &Path) -> Result<Option<Layout>> {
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
        layout.lidar = Some(LidarFiles::Kitti(numbered(&folder.join("data"), "bin", &spans)?));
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
        layout.lidar = Some(LidarFiles::Kitti(numbered(&sequence.join("velodyne"), "bin", &spans)?));
    }
    if sequence.join("image_0").is_dir() {
        let path = sequence.join("calib.txt");
        // The calib.txt that comes with the images alone has no Tr line.
        let mount = match super::poses::kitti_camera_from_lidar(&path) {
            Err(_) if layout.lidar.is_none() => Pose::identity(),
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
    layout.camera = Some(CameraFiles::Stereo(numbered(&left, "png", times)?, right));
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
fn numbered<T: Copy>(folder: &Path, extension: &str, stamps: &[Option<T>]) -> Result<Vec<(T, PathBuf)>> {
    let pair =
        |path: PathBuf| match path.file_stem().and_then(|stem| *stamps.get(stem.to_str()?.parse::<usize>().ok()?)?) {
            Some(stamp) => Ok((stamp, path)),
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

/// Lines of `name: numbers`.
pub struct CalibrationFile {
    path: PathBuf,
    text: String,
}

impl CalibrationFile {
    pub fn open(path: &Path) -> Result<Self> {
        let text = text::read(path).map_err(|cause| {
            Error::input(
                path,
                format!("cannot be read: {cause}. Unpack KITTI's calibration files beside the recording"),
            )
        })?;
        Ok(Self { path: path.into(), text })
    }

    fn of_drive(drive: &Path, name: &str) -> Result<Self> {
        Self::open(&if drive.join(name).exists() { drive.join(name) } else { drive.join("..").join(name) })
    }

    pub fn numbers<const N: usize>(&self, name: &str) -> Result<[f64; N]> {
        let line = self.text.lines().find_map(|line| line.strip_prefix(name)?.strip_prefix(':'));
        let finite = |word: &str| word.parse().ok().filter(|number: &f64| number.is_finite());
        let numbers =
            line.and_then(|line| line.split_whitespace().map(finite).collect::<Option<Vec<f64>>>()?.try_into().ok());
        numbers.ok_or_else(|| {
            Error::input(&self.path, format!("has no line `{name}:` with {N} numbers. Download the file again"))
        })
    }

    fn rotation(&self, name: &str) -> Result<Rotation> {
        Ok(se3::rotation_of(&Mat3::from_row_slice(&self.numbers::<9>(name)?)))
    }

    fn rotation_and_translation(&self) -> Result<Pose> {
        Ok(se3::pose(Vec3::from(self.numbers::<3>("T")?), self.rotation("R")?))
    }
}

/// Corrects the elevations of a sweep as stored, and recovers its rings and point times from its azimuths.
pub fn restore(sweep: &mut Sweep, span: Span) {
    sweep.span = span;
    dispatch!(simd::best(), _ => raise_and_find_phase(sweep));
    // Rings are stored from the top down, each anticlockwise from the front, where the phase passes one half.
    let mut ring = RINGS - 1;
    let mut previous = 0.0;
    let seconds = span.seconds() as f32;
    let mut passed_rear = false;
    for (phase, slot) in sweep.time_s.iter_mut().zip(&mut sweep.ring) {
        passed_rear |= *phase > 0.75;
        if passed_rear && (0.5..0.75).contains(&previous) && (0.25..0.5).contains(phase) {
            ring = ring.saturating_sub(1);
            passed_rear = false;
        }
        *slot = ring;
        previous = *phase;
        *phase *= seconds;
    }
}

/// Leaves in `time_s` the share of the turn, which runs clockwise from the rear.
#[inline(always)]
fn raise_and_find_phase(sweep: &mut Sweep) {
    let (sin, cos) = ELEVATION_CORRECTION.sin_cos();
    for (((x, y), z), phase) in sweep.x.iter_mut().zip(&mut sweep.y).zip(&mut sweep.z).zip(&mut sweep.time_s) {
        let level = (*x * *x + *y * *y).sqrt().max(1e-6);
        let shrink = cos - sin * *z / level;
        *phase = 0.5 - azimuth(*x, *y) / TAU;
        *x = *x * shrink;
        *y = *y * shrink;
        *z = *z * cos + level * sin;
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::math::Vec3f;
    use crate::sensor::Point;

    #[test]
    fn rings_times_and_elevations_are_restored() {
        let mut sweep = Sweep::default();
        for degrees in (5..720).step_by(10).map(|degrees| (degrees as f32).to_radians()) {
            sweep.push(Point { position: Vec3f::new(degrees.cos(), degrees.sin(), 0.0) * 20.0, ..Point::default() });
        }
        restore(&mut sweep, Span { start: Time(0), end: Time(100_000_000) });
        for (index, point) in sweep.points().enumerate() {
            let turn = (0.5 - (10 * index + 5) as f32 / 360.0).rem_euclid(1.0);
            assert!((point.time_s - 0.1 * turn).abs() < 1e-6);
            assert!(((point.position.z / point.position.norm()).asin().to_degrees() - 0.205).abs() < 1e-4);
            assert_eq!(usize::from(point.ring), 63 - index / 36);
        }
    }
}
