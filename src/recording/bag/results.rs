//! Results as an MCAP file of standard ROS 2 messages.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::BufWriter;
use std::path::Path;

use mcap::records::MessageHeader;

use crate::error::{Error, Result};
use crate::files::OutputFile;
use crate::math::{Pose, Time, Vec3f};
use crate::output::PoseMessage;

const WORLD: &str = "odom";
const BODY: &str = "base_link";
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
/// For the first three definitions.
const TOPICS: [&str; 3] = ["/odom", "/tf", "/points"];

/// Little-endian CDR, after its four bytes of preamble.
#[derive(Default)]
struct Cdr(Vec<u8>);

impl Cdr {
    fn word<const N: usize>(mut self, word: [u8; N]) -> Self {
        self.0.resize(self.0.len().next_multiple_of(N), 0);
        self.0.extend(word);
        self
    }

    fn count(self, count: usize) -> Self {
        self.word((count as u32).to_le_bytes())
    }

    fn blob(self, bytes: &[u8]) -> Self {
        let mut this = self.count(bytes.len());
        this.0.extend(bytes);
        this
    }

    fn text(self, text: &str) -> Self {
        self.blob(format!("{text}\0").as_bytes())
    }

    fn floats(self, floats: impl IntoIterator<Item = f64>) -> Self {
        floats.into_iter().fold(self, |this, float| this.word(float.to_le_bytes()))
    }

    fn header(self, time: Time) -> Self {
        self.count(time.0.div_euclid(1_000_000_000) as usize)
            .count(time.0.rem_euclid(1_000_000_000) as usize)
            .text(WORLD)
    }

    fn pose(self, message: &PoseMessage) -> Self {
        self.header(Time(message.t_ns)).text(BODY).floats(message.position).floats(message.orientation_xyzw)
    }
}

pub struct ResultsBag {
    writer: mcap::Writer<BufWriter<File>>,
    file: OutputFile,
    channels: Vec<u16>,
}

/// The definition at `index`, followed by all that it uses.
fn schema(index: usize) -> String {
    let mut text = format!("{}\n", DEFINITIONS[index].1);
    for (name, definition) in &DEFINITIONS[TOPICS.len()..] {
        if [" ", "[]"].iter().any(|after| text.contains(&format!("{name}{after}"))) {
            text += &format!("{}\nMSG: {name}\n{definition}\n", "=".repeat(80));
        }
    }
    text
}

impl ResultsBag {
    pub fn create(path: &Path) -> Result<Self> {
        let mut file = OutputFile::create(path)?;
        let out = BufWriter::new(file.write(|out| out.get_ref().try_clone())?);
        let start = || {
            let mut writer =
                mcap::WriteOptions::new().profile("ros2").compression(Some(mcap::Compression::Lz4)).create(out)?;
            let channel = |(index, topic): (usize, &&str)| {
                let schema = writer.add_schema(
                    &DEFINITIONS[index].0.replace('/', "/msg/"),
                    "ros2msg",
                    schema(index).as_bytes(),
                )?;
                writer.add_channel(
                    schema,
                    topic,
                    "cdr",
                    &BTreeMap::from([("offered_qos_profiles".into(), String::new())]),
                )
            };
            let channels = TOPICS.iter().enumerate().map(channel).collect::<Result<_, _>>()?;
            Ok((writer, channels))
        };
        let (writer, channels) = start().map_err(|cause: mcap::McapError| Error::unwritable(path, cause))?;
        Ok(Self { writer, file, channels })
    }

    fn write(&mut self, topic: usize, time: Time, message: Cdr) -> Result<()> {
        let channel_id = self.channels[topic];
        let ns = time.0.max(0) as u64;
        let header = MessageHeader { channel_id, sequence: 0, log_time: ns, publish_time: ns };
        let written = self.writer.write_to_known_channel(&header, &[&[0, 1, 0, 0], &message.0[..]].concat());
        written.map_err(|cause| Error::unwritable(&self.file.path, cause))
    }

    pub fn add_pose(&mut self, message: &PoseMessage) -> Result<()> {
        let posed = Cdr::default().pose(message).floats(message.covariance.iter().map(|value| f64::from(*value)));
        self.write(
            0,
            Time(message.t_ns),
            posed.floats(message.velocity).floats(message.angular_velocity).floats([0.0; 36]),
        )?;
        self.write(1, Time(message.t_ns), Cdr::default().count(1).pose(message))
    }

    /// Points with their intensities, in the frame of a body at `world_from_body`.
    pub fn add_cloud(&mut self, time: Time, world_from_body: &Pose, points: &[(Vec3f, f32)]) -> Result<()> {
        let pose = world_from_body.cast::<f32>();
        let mut bytes = Vec::new();
        for (position, intensity) in points {
            bytes.extend(
                (pose.rotation * position + pose.translation.vector)
                    .push(*intensity)
                    .iter()
                    .flat_map(|value| value.to_le_bytes()),
            );
        }
        let start = Cdr::default().header(time).count(1).count(points.len()).count(4);
        let fields = ["x", "y", "z", "intensity"]
            .iter()
            .enumerate()
            .fold(start, |cdr, (index, name)| cdr.text(name).count(4 * index).word([7]).count(1));
        self.write(2, time, fields.word([0]).count(16).count(bytes.len()).blob(&bytes).word([1]))
    }

    pub fn finish(mut self) -> Result<()> {
        self.writer.finish().map_err(|cause| Error::unwritable(&self.file.path, cause))?;
        std::io::Write::flush(&mut self.writer.into_inner())
            .map_err(|cause| Error::unwritable(&self.file.path, cause))?;
        self.file.finish()
    }
}
