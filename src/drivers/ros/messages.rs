//! The ROS messages that loamd understands. `None` is a message that ends too soon.

use std::borrow::Cow;

use nalgebra::Quaternion;

use super::cursor::{Cursor, RosHeader};
use super::topic::RosMessage;
use crate::drivers::camera::codec::Encoding;
use crate::drivers::camera::ros::RosImage;
use crate::drivers::clouds::cloud::{Cloud, check_count};
use crate::drivers::lidar::livox::packet::DOUBTS;
use crate::drivers::lidar::point_table::{Field, FieldKind, PointTable};

use crate::estimation::math::{Pose, Rotation, Time, Vec3, Vec3f, se3};
use crate::estimation::measurement::{Frame, ImuSample, Point, Points};

/// Its header, and a cursor past that. A driver that leaves the stamp at zero gets the recorder's.
pub(super) fn stamped(message: &RosMessage) -> Option<(Cursor<'_>, RosHeader)> {
    let mut cursor = Cursor::over(message);
    let RosHeader { stamp, frame } = cursor.header()?;
    Some((cursor, RosHeader { stamp: if stamp == Time(0) { message.recorded_at } else { stamp }, frame }))
}

pub fn imu(message: &RosMessage) -> Option<ImuSample> {
    let (mut cursor, RosHeader { stamp: time, .. }) = stamped(message)?;

    let _orientation_and_covariance = cursor.floats::<13>()?;
    let gyro = cursor.floats::<3>()?;
    let _covariance = cursor.floats::<9>()?;
    let accel = cursor.floats::<3>()?;
    Some(ImuSample { time, gyro: gyro.into(), accel: accel.into() })
}

/// A Livox driver's own cloud. Its stamp is that of its first point.
pub fn livox_cloud(message: &RosMessage) -> Option<Result<Cloud, String>> {
    let mut cursor = Cursor::over(message);
    let stamp = cursor.header()?.stamp;
    let _timebase = cursor.floats::<1>()?;
    let _count_lidar_and_spare_bytes = [cursor.count()?, cursor.count()?];
    let count = cursor.count()?;
    if let Err(cause) = check_count(count) {
        return Some(Err(cause));
    }
    let mut points = Points::default();
    let mut times = Vec::new();
    for _ in 0..count {
        let time_ns = cursor.count()?;
        let position = [cursor.single()?, cursor.single()?, cursor.single()?].into();
        let [reflectivity, tag, _line] = [cursor.byte()?, cursor.byte()?, cursor.byte()?];
        if tag & DOUBTS == 0 && position != Vec3f::zeros() {
            points.push(Point { position, intensity: reflectivity.into(), ring: 0, time_s: 0.0 });
            times.push(time_ns as f64);
        }
    }
    Some(Ok(Cloud { stamp, recorded_at: Some(message.recorded_at), points, times: Some(times), viewpoint: None }))
}

/// A `std_msgs/String`.
pub fn text(message: &RosMessage) -> Option<String> {
    Cursor::over(message).text()
}

pub fn point_cloud(message: &RosMessage) -> Option<Result<Cloud, String>> {
    let mut cursor = Cursor::over(message);
    let stamp = cursor.header()?.stamp;
    let height = cursor.count()?;
    let width = cursor.count()?;
    let fields = cursor.list(|cursor| {
        let name = cursor.text()?;
        let offset = cursor.count()?;
        let code = cursor.byte()?;
        let _count = cursor.count()?;
        let kind = match code {
            7 | 8 => FieldKind::Float,
            _ if code % 2 == 1 => FieldKind::Signed,
            _ => FieldKind::Unsigned,
        };
        Some((
            offset,
            Field {
                name,
                kind,
                bytes: *[1, 1, 2, 2, 4, 4, 4, 8, 8, 8, 1].get(usize::from(code).checked_sub(1)?)?,
                count: 1,
            },
        ))
    })?;
    let is_big_endian = cursor.byte()? != 0;
    let point_bytes = cursor.count()?;
    let row_step = cursor.count()?;
    let data = cursor.blob()?;
    let row_bytes = width.checked_mul(point_bytes)?;
    let rows = match height > 1 && row_step > row_bytes {
        true => Cow::Owned(
            data.chunks(row_step).take(height).map(|row| row.get(..row_bytes)).collect::<Option<Vec<_>>>()?.concat(),
        ),
        false => Cow::Borrowed(data.get(..row_bytes.checked_mul(height)?)?),
    };
    let cloud = PointTable::spaced(fields, point_bytes, rows, is_big_endian).and_then(|table| table.cloud());
    Some(cloud.map(|cloud| Cloud { stamp, recorded_at: Some(message.recorded_at), ..cloud }))
}

/// An `Image` or a `CompressedImage`. A depth image is an error.
pub fn image(message: &RosMessage) -> Option<Result<Frame, String>> {
    let (mut cursor, RosHeader { stamp: time, .. }) = stamped(message)?;
    if message.topic.kind == "CompressedImage" {
        let _format = cursor.text()?;
        return Some(Encoding::Compressed.decode(time, [0, 0], cursor.blob()?));
    }
    let height = cursor.count()?;
    let width = cursor.count()?;
    let encoding = cursor.text()?;
    let is_big_endian = cursor.byte()? != 0;
    let step = cursor.count()?;
    Some(RosImage { height, width, encoding: &encoding, is_big_endian, step, data: cursor.blob()? }.decode(time))
}

/// Whether an `Image` is as its sensor gave it: a mosaic, UYVY, planar, or 16 bits deep.
pub fn is_unprocessed(message: &RosMessage) -> bool {
    let encoding = stamped(message).and_then(|(mut cursor, _)| cursor.count().and(cursor.count()).and(cursor.text()));
    let is_plain =
        |name: &str| ["mono8", "8UC1", "rgb8", "bgr8", "8UC3", "rgba8", "bgra8", "yuv422_yuy2", "yuyv"].contains(&name);
    encoding.is_some_and(|name| !is_plain(&name))
}

pub struct CameraInfo {
    pub distortion_model: String,
    pub distortion: Vec<f64>,
    /// fx, fy, cx and cy of the images as they are taken, and once they are rectified. Zeros if it is uncalibrated.
    pub intrinsics: [f64; 4],
    pub rectified_intrinsics: [f64; 4],
}

pub fn camera_info(message: &RosMessage) -> Option<CameraInfo> {
    let (mut cursor, _) = stamped(message)?;
    let _height_and_width = [cursor.count()?, cursor.count()?];
    let distortion_model = cursor.text()?;
    let distortion = cursor.list(Cursor::floats::<1>)?.concat();
    let k = cursor.floats::<9>()?;
    let _rectification = cursor.floats::<9>()?;
    let p = cursor.floats::<12>()?;
    Some(CameraInfo {
        distortion_model,
        distortion,
        intrinsics: [k[0], k[4], k[2], k[5]],
        rectified_intrinsics: [p[0], p[5], p[2], p[6]],
    })
}

pub struct Transform {
    pub parent: String,
    pub child: String,
    pub parent_from_child: Pose,
}

pub fn transforms(message: &RosMessage) -> Option<Vec<Transform>> {
    Cursor::over(message).list(|cursor| {
        let parent = cursor.header()?.frame;
        let child = cursor.frame()?;
        Some(Transform { parent, child, parent_from_child: pose(cursor)? })
    })
}

pub struct FramedPose {
    pub frame: String,
    pub pose: Pose,
}

/// A `PoseStamped` or a `PoseWithCovarianceStamped`.
pub fn framed_pose(message: &RosMessage) -> Option<FramedPose> {
    let (mut cursor, RosHeader { frame, .. }) = stamped(message)?;
    Some(FramedPose { frame, pose: pose(&mut cursor)? })
}

/// `None` also if its numbers make none.
fn pose(cursor: &mut Cursor) -> Option<Pose> {
    let [x, y, z, i, j, k, w] = cursor.floats()?;
    Some(se3::pose(Vec3::new(x, y, z), Rotation::try_new(Quaternion::new(w, i, j, k), 0.5)?)).filter(se3::is_finite)
}
