//! The ROS 2 messages that loamd writes. CDR has no names, so only the order and the types of the fields matter.

use byteorder::LittleEndian;
use serde::{Serialize, Serializer};

use crate::estimation::math::Time;
use crate::estimation::odometry::PoseMessage;

/// The encapsulation header of little-endian CDR.
const LITTLE_ENDIAN_CDR: [u8; 4] = [0, 1, 0, 0];
const WORLD: &str = "odom";
const BODY: &str = "base_link";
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
    /// As in `DEFINITIONS`.
    const NAME: &str;

    fn to_cdr(&self) -> cdr_encoding::Result<Vec<u8>> {
        let mut bytes = Vec::from(LITTLE_ENDIAN_CDR);
        cdr_encoding::to_writer::<_, LittleEndian, _>(&mut bytes, &self).and(Ok(bytes))
    }

    /// Its definition, followed by all that it uses.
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
struct Header {
    sec: i32,
    nanosec: u32,
    frame_id: &'static str,
}

/// A `TransformStamped`. An `Odometry` starts with the same fields.
#[derive(Serialize)]
struct StampedPose {
    header: Header,
    child_frame_id: &'static str,
    position: [f64; 3],
    orientation_xyzw: [f64; 4],
}

#[derive(Serialize)]
pub struct OdometryMessage {
    pose: StampedPose,
    pose_covariance: [[f64; 6]; 6],
    linear: [f64; 3],
    angular: [f64; 3],
    twist_covariance: [[f64; 6]; 6],
}

#[derive(Serialize)]
pub struct TfMessage {
    transforms: Vec<StampedPose>,
}

#[derive(Serialize)]
struct PointField {
    name: &'static str,
    offset: u32,
    datatype: u8,
    count: u32,
}

#[derive(Serialize)]
pub struct PointCloud2 {
    header: Header,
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

/// In one piece, where serde would go byte by byte.
fn as_bytes<S: Serializer>(bytes: &[u8], serializer: S) -> Result<S::Ok, S::Error> {
    serializer.serialize_bytes(bytes)
}

impl Ros2Type for OdometryMessage {
    const NAME: &str = "nav_msgs/Odometry";
}

impl Ros2Type for TfMessage {
    const NAME: &str = "tf2_msgs/TFMessage";
}

impl Ros2Type for PointCloud2 {
    const NAME: &str = "sensor_msgs/PointCloud2";
}

impl Header {
    fn at(Time(ns): Time) -> Self {
        Self { sec: ns.div_euclid(1_000_000_000) as i32, nanosec: ns.rem_euclid(1_000_000_000) as u32, frame_id: WORLD }
    }
}

impl StampedPose {
    fn of(&PoseMessage { t_ns, position, orientation_xyzw, .. }: &PoseMessage) -> Self {
        Self { header: Header::at(Time(t_ns)), child_frame_id: BODY, position, orientation_xyzw }
    }
}

impl OdometryMessage {
    pub fn of(message: &PoseMessage) -> Self {
        Self {
            pose: StampedPose::of(message),
            pose_covariance: message.covariance_rows(),
            linear: message.velocity,
            angular: message.angular_velocity,
            twist_covariance: Default::default(),
        }
    }
}

impl TfMessage {
    pub fn of(message: &PoseMessage) -> Self {
        Self { transforms: vec![StampedPose::of(message)] }
    }
}

impl PointCloud2 {
    /// Points in the world, each as x, y, z and intensity.
    pub fn of(time: Time, points: impl ExactSizeIterator<Item = [f32; 4]>) -> Self {
        let field = |(name, index)| PointField { name, offset: 4 * index, datatype: FLOAT32, count: 1 };
        let width = points.len() as u32;
        Self {
            header: Header::at(time),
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
