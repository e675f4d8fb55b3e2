//! The ROS messages that loamd understands. `None` is a message that ends too soon.

use std::borrow::Cow;

use nalgebra::Quaternion;

use super::Message;
use super::cursor::Cursor;
use crate::config::{Setting, camera_file};
use crate::math::{Pose, Rotation, Time, Vec3, se3};
use crate::recording::cloud::{Field, Kind, Table};
use crate::sensor::camera::Encoding;
use crate::sensor::velodyne::DATA_BYTES;
use crate::sensor::{Frame, ImuSample};

/// Past its header, with its stamp. A driver that leaves that at zero gets the recorder's.
fn stamped(message: &Message) -> Option<(Cursor<'_>, Time)> {
    let mut cursor = Cursor::over(message);
    let stamp = cursor.header()?.0;
    Some((cursor, if stamp == Time(0) { message.recorded_at } else { stamp }))
}

pub fn imu(message: &Message) -> Option<ImuSample> {
    let (mut cursor, time) = stamped(message)?;
    // The orientation and each covariance are skipped.
    let _ = cursor.floats::<13>()?;
    let gyro = cursor.floats::<3>()?;
    let _ = cursor.floats::<9>()?;
    let accel = cursor.floats::<3>()?;
    Some(ImuSample { time, gyro: gyro.into(), accel: accel.into() })
}

pub fn velodyne_scan(message: &Message) -> Option<Vec<(Time, Vec<u8>)>> {
    stamped(message)?.0.list(|cursor| Some((cursor.time()?, cursor.take(DATA_BYTES)?.into())))
}

pub fn point_cloud(message: &Message) -> Option<(Time, Result<Table<'_>, String>)> {
    let (mut cursor, stamp) = stamped(message)?;
    let (height, width) = (cursor.count()?, cursor.count()?);
    let fields = cursor.list(|cursor| {
        let name = cursor.text()?;
        let offset = cursor.count()?;
        let code = cursor.byte()?;
        let _ = cursor.count()?;
        let kind = match code {
            7 | 8 => Kind::Float,
            _ if code % 2 == 1 => Kind::Signed,
            _ => Kind::Unsigned,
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
    Some((stamp, Table::spaced(fields, point_bytes, rows, is_big_endian)))
}

/// An `Image` or a `CompressedImage`.
pub fn image(message: &Message) -> Option<Result<Frame, String>> {
    let (mut cursor, time) = stamped(message)?;
    if message.topic.kind == "CompressedImage" {
        return Some(Encoding::Compressed.decode(time, [0, 0], (cursor.text()?, cursor.blob()?).1));
    }
    let height = cursor.count()?;
    let width = cursor.count()?;
    let name = cursor.text()?;
    let _ = cursor.byte()?;
    let _ = cursor.count()?;
    let data = cursor.blob()?;
    let encoding = match name.as_str() {
        "mono8" | "8UC1" => Encoding::Grey,
        "rgb8" => Encoding::Rgb,
        "bgr8" | "8UC3" => Encoding::Bgr,
        "rgba8" => Encoding::Rgba,
        "bgra8" => Encoding::Bgra,
        "yuv422_yuy2" | "yuyv" => Encoding::Yuyv,
        _ => return Some(Err(format!("its images are {name:.40}. Record mono8, rgb8, bgr8 or compressed ones"))),
    };
    Some(encoding.decode(time, [width, height], data))
}

/// `is_rectified` says that the images have had the distortion removed.
pub fn camera_info(message: &Message, is_rectified: bool) -> Option<Result<Vec<Setting>, String>> {
    let mut cursor = stamped(message)?.0;
    let _ = cursor.count()?;
    let _ = cursor.count()?;
    let model = cursor.text()?;
    let distortion = cursor.list(Cursor::floats::<1>)?.concat();
    let k = cursor.floats::<9>()?;
    let _ = cursor.floats::<9>()?;
    let p = cursor.floats::<12>()?;
    Some(match is_rectified {
        // An uncalibrated camera publishes zeros.
        _ if k[0] == 0.0 => Ok(Vec::new()),
        true => camera_file::lens_settings([p[0], p[5], p[2], p[6]], "", &[]),
        false => camera_file::lens_settings([k[0], k[4], k[2], k[5]], &model, &distortion),
    })
}

/// Each child's frame with its parent's, and its pose in that.
pub fn transforms(message: &Message) -> Option<Vec<(String, (String, Pose))>> {
    Cursor::over(message).list(|cursor| {
        let (_, parent) = cursor.header()?;
        let child = cursor.frame()?;
        let [x, y, z, i, j, k, w] = cursor.floats()?;
        let pose = se3::pose(Vec3::new(x, y, z), Rotation::try_new(Quaternion::new(w, i, j, k), 0.5)?);
        se3::is_finite(&pose).then_some((child, (parent, pose)))
    })
}
