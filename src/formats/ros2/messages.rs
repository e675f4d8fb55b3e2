//! The standard messages. CDR has no names, so only the order and the types of the fields matter.

use byteorder::LittleEndian;
use serde::{Serialize, Serializer};

use crate::estimation::math::{Pose, Time};
use crate::estimation::odometry::PoseMessage;
use crate::formats::config::ros2::FrameNames;

/// The encapsulation header of little-endian CDR.
const LITTLE_ENDIAN_CDR: [u8; 4] = [0, 1, 0, 0];

const FLOAT32: u8 = 7;
/// Each type with its definition. A type comes before those that it uses.
const DEFINITIONS: [(&str, &str); 15] = [
    (
        "nav_msgs/Odometry",
        "std_msgs/Header header\nstring child_frame_id\ngeometry_msgs/PoseWithCovariance pose\ngeometry_msgs/TwistWithCovariance twist",
    ),
    ("tf2_msgs/TFMessage", "geometry_msgs/TransformStamped[] transforms"),
    (
        "sensor_msgs/PointCloud2",
        "std_msgs/Header header\nuint32 height\nuint32 width\nsensor_msgs/PointField[] fields\nbool is_bigendian\nuint32 point_step\nuint32 row_step\nuint8[] data\nbool is_dense",
    ),
    (
        "sensor_msgs/PointField",
        "uint8 INT8=1\nuint8 UINT8=2\nuint8 INT16=3\nuint8 UINT16=4\nuint8 INT32=5\nuint8 UINT32=6\nuint8 FLOAT32=7\nuint8 FLOAT64=8\nstring name\nuint32 offset\nuint8 datatype\nuint32 count",
    ),
    (
        "geometry_msgs/TransformStamped",
        "std_msgs/Header header\nstring child_frame_id\ngeometry_msgs/Transform transform",
    ),
    ("geometry_msgs/Transform", "geometry_msgs/Vector3 translation\ngeometry_msgs/Quaternion rotation"),
    ("geometry_msgs/PoseWithCovariance", "geometry_msgs/Pose pose\nfloat64[36] covariance"),
    ("geometry_msgs/TwistWithCovariance", "geometry_msgs/Twist twist\nfloat64[36] covariance"),
    ("geometry_msgs/Pose", "geometry_msgs/Point position\ngeometry_msgs/Quaternion orientation"),
    ("geometry_msgs/Twist", "geometry_msgs/Vector3 linear\ngeometry_msgs/Vector3 angular"),
    ("geometry_msgs/Point", "float64 x\nfloat64 y\nfloat64 z"),
    ("geometry_msgs/Vector3", "float64 x\nfloat64 y\nfloat64 z"),
    ("geometry_msgs/Quaternion", "float64 x\nfloat64 y\nfloat64 z\nfloat64 w"),
    ("std_msgs/Header", "builtin_interfaces/Time stamp\nstring frame_id"),
    ("builtin_interfaces/Time", "int32 sec\nuint32 nanosec"),
];

pub trait Ros2Type: Serialize {
    /// Its package and its own name.
    const NAME: &'static str;

    /// With the encapsulation header.
    fn to_cdr(&self) -> Vec<u8> {
        let mut bytes = Vec::from(LITTLE_ENDIAN_CDR);
        // Into memory, only a sequence of unknown length can fail, and no message has one.
        let _ = cdr_encoding::to_writer::<_, LittleEndian, _>(&mut bytes, &self);
        bytes
    }

    /// For a bag: its definition, followed by all that it uses.
    fn schema() -> String {
        let mut text = String::new();
        for (name, definition) in DEFINITIONS {
            if name == Self::NAME {
                text += &format!("{definition}\n");
            } else if [" ", "[]"].iter().any(|after| text.contains(&format!("{name}{after}"))) {
                text += &format!("{}\nMSG: {name}\n{definition}\n", "=".repeat(80));
            }
        }
        text
    }
}

#[derive(Serialize)]
pub struct Header<'a> {
    sec: i32,
    nanosec: u32,
    frame_id: &'a str,
}

/// A `TransformStamped`. An `Odometry` starts with the same fields.
#[derive(Serialize)]
pub struct StampedPose<'a> {
    header: Header<'a>,
    child_frame_id: &'a str,
    position: [f64; 3],
    orientation_xyzw: [f64; 4],
}

#[derive(Serialize)]
pub struct OdometryMessage<'a> {
    pose: StampedPose<'a>,
    pose_covariance: [[f64; 6]; 6],
    linear: [f64; 3],
    angular: [f64; 3],
    twist_covariance: [[f64; 6]; 6],
}

#[derive(Serialize)]
pub struct TfMessage<'a> {
    pub transforms: Vec<StampedPose<'a>>,
}

#[derive(Serialize)]
struct PointField {
    name: &'static str,
    offset: u32,
    datatype: u8,
    count: u32,
}

#[derive(Serialize)]
pub struct PointCloud2<'a> {
    header: Header<'a>,
    height: u32,
    width: u32,
    fields: Vec<PointField>,
    is_bigendian: bool,
    point_step: u32,
    row_step: u32,
    #[serde(serialize_with = "as_bytes")]
    data: Vec<u8>,
    is_dense: bool,
}

#[derive(Serialize)]
pub struct DiagnosticArray<'a> {
    pub header: Header<'a>,
    pub status: Vec<DiagnosticStatus>,
}

#[derive(Debug, Serialize)]
pub struct DiagnosticStatus {
    #[serde(serialize_with = "as_byte")]
    pub level: Level,
    pub name: String,
    pub message: String,
    pub hardware_id: String,
    pub values: Vec<KeyValue>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Level {
    Ok = 0,
    Warn = 1,
    Error = 2,
}

#[derive(Debug, Serialize)]
pub struct KeyValue {
    pub key: String,
    pub value: String,
}

fn as_byte<S: Serializer>(level: &Level, serializer: S) -> Result<S::Ok, S::Error> {
    serializer.serialize_u8(*level as u8)
}

/// In one piece, where serde would go byte by byte.
fn as_bytes<S: Serializer>(bytes: &[u8], serializer: S) -> Result<S::Ok, S::Error> {
    serializer.serialize_bytes(bytes)
}

impl Ros2Type for OdometryMessage<'_> {
    const NAME: &'static str = "nav_msgs/Odometry";
}

impl Ros2Type for TfMessage<'_> {
    const NAME: &'static str = "tf2_msgs/TFMessage";
}

impl Ros2Type for PointCloud2<'_> {
    const NAME: &'static str = "sensor_msgs/PointCloud2";
}

impl Ros2Type for DiagnosticArray<'_> {
    const NAME: &'static str = "diagnostic_msgs/DiagnosticArray";
}

impl<'a> Header<'a> {
    pub fn new(Time(ns): Time, frame_id: &'a str) -> Self {
        Self { sec: ns.div_euclid(1_000_000_000) as i32, nanosec: ns.rem_euclid(1_000_000_000) as u32, frame_id }
    }
}

impl<'a> StampedPose<'a> {
    /// The child's pose in the header's frame.
    pub fn new(header: Header<'a>, child_frame_id: &'a str, pose: &Pose) -> Self {
        let position = pose.translation.vector.into();
        Self { header, child_frame_id, position, orientation_xyzw: pose.rotation.coords.into() }
    }

    /// The pose for control, as `odom` to `base_link`.
    pub fn of(stamp: Time, frames: &'a FrameNames, message: &PoseMessage) -> Self {
        let &PoseMessage { position, orientation_xyzw, .. } = message;
        Self { header: Header::new(stamp, &frames.odom), child_frame_id: &frames.base, position, orientation_xyzw }
    }
}

impl<'a> OdometryMessage<'a> {
    pub fn of(stamp: Time, frames: &'a FrameNames, message: &PoseMessage) -> Self {
        Self {
            pose: StampedPose::of(stamp, frames, message),
            pose_covariance: message.covariance_rows(),
            linear: message.velocity,
            angular: message.angular_velocity,
            twist_covariance: message.velocity_covariance.transpose().into(),
        }
    }
}

impl<'a> PointCloud2<'a> {
    /// Each point as x, y, z and intensity.
    pub fn of(header: Header<'a>, points: impl ExactSizeIterator<Item = [f32; 4]>) -> Self {
        let field = |(name, index)| PointField { name, offset: 4 * index, datatype: FLOAT32, count: 1 };
        let width = points.len() as u32;
        Self {
            header,
            height: 1,
            width,
            fields: ["x", "y", "z", "intensity"].into_iter().zip(0u32..).map(field).collect(),
            is_bigendian: false,
            point_step: 16,
            row_step: 16 * width,
            data: points.flatten().flat_map(f32::to_le_bytes).collect(),
            is_dense: true,
        }
    }
}
