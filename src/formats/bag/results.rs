//! Results as an MCAP file of standard ROS 2 messages.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::BufWriter;
use std::path::Path;

use mcap::McapError;
use mcap::records::MessageHeader;

use crate::error::{Error, Result};
use crate::estimation::math::{Pose, Time, Vec3f};
use crate::estimation::odometry::PoseMessage;
use crate::formats::config::ros2::FrameNames;
use crate::formats::files::OutputFile;
use crate::formats::ros2::messages::{Header, OdometryMessage, PointCloud2, Ros2Type, StampedPose, TfMessage};

type McapWriter = mcap::Writer<BufWriter<File>>;

pub struct ResultsBag {
    writer: McapWriter,
    file: OutputFile,
    /// The ids of the channels.
    odometry: u16,
    tf: u16,
    points: u16,
}

fn add_channel<T: Ros2Type>(writer: &mut McapWriter, topic: &str) -> Result<u16, McapError> {
    let schema = writer.add_schema(&T::NAME.replace('/', "/msg/"), "ros2msg", T::schema().as_bytes())?;
    writer.add_channel(schema, topic, "cdr", &BTreeMap::from([("offered_qos_profiles".into(), String::new())]))
}

impl ResultsBag {
    pub fn create(path: &Path) -> Result<Self> {
        let unwritable = |cause: McapError| Error::unwritable(path, std::io::Error::other(cause));
        let mut file = OutputFile::create(path)?;
        let out = BufWriter::new(file.write(|out| out.get_ref().try_clone())?);
        let options = mcap::WriteOptions::new().profile("ros2").compression(Some(mcap::Compression::Lz4));
        let mut writer = options.create(out).map_err(unwritable)?;
        Ok(Self {
            odometry: add_channel::<OdometryMessage>(&mut writer, "/odom").map_err(unwritable)?,
            tf: add_channel::<TfMessage>(&mut writer, "/tf").map_err(unwritable)?,
            points: add_channel::<PointCloud2>(&mut writer, "/points").map_err(unwritable)?,
            writer,
            file,
        })
    }

    fn write(&mut self, channel_id: u16, time: Time, message: &impl Ros2Type) -> Result<()> {
        let ns = time.0.max(0) as u64;
        let header = MessageHeader { channel_id, sequence: 0, log_time: ns, publish_time: ns };
        self.writer
            .write_to_known_channel(&header, &message.to_cdr())
            .map_err(|cause| Error::unwritable(&self.file.path, std::io::Error::other(cause)))
    }

    pub fn add_pose(&mut self, message: &PoseMessage) -> Result<()> {
        let time = Time(message.t_ns);
        let frames = FrameNames::default();
        self.write(self.odometry, time, &OdometryMessage::of(time, &frames, message))?;
        self.write(self.tf, time, &TfMessage { transforms: vec![StampedPose::of(time, &frames, message)] })
    }

    /// Points with their intensities, in the frame of a body at `world_from_body`.
    pub fn add_cloud(&mut self, time: Time, world_from_body: &Pose, points: &[(Vec3f, f32)]) -> Result<()> {
        let pose = world_from_body.cast::<f32>();
        let in_world = points
            .iter()
            .map(|(position, intensity)| (pose.rotation * position + pose.translation.vector).push(*intensity).into());
        self.write(self.points, time, &PointCloud2::of(Header::new(time, &FrameNames::default().odom), in_world))
    }

    pub fn finish(mut self) -> Result<()> {
        self.writer.finish().map_err(|cause| Error::unwritable(&self.file.path, std::io::Error::other(cause)))?;
        std::io::Write::flush(&mut self.writer.into_inner())
            .map_err(|cause| Error::unwritable(&self.file.path, std::io::Error::other(cause)))?;
        self.file.finish()
    }
}
