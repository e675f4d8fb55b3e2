//! Takes a sensor's own messages out of a topic's, so that they go to its driver like those from anywhere else.

use super::messages;
use super::topic::{RosMessage, Topic};
use crate::drivers::lidar::point_times::PointTimes;
use crate::drivers::message::Message;
use crate::estimation::measurement::{Measurement, SensorKind};

/// The message types that carry each kind of sensor, the preferred first.
pub fn types_of(kind: SensorKind) -> &'static [&'static str] {
    match kind {
        SensorKind::Lidar => &["VelodyneScan", "PointCloud2"],
        SensorKind::Imu => &["Imu"],
        SensorKind::Camera => &["Image", "CompressedImage"],
    }
}

/// Whether the topic holds a device's packets, and not what another program has made of them.
pub fn holds_packets(topic: &Topic) -> bool {
    topic.kind == "VelodyneScan"
}

pub struct Unpacker {
    /// `None` if each cloud is one instant.
    pub times: Option<PointTimes>,
}

impl Unpacker {
    pub fn unpack(&mut self, message: &RosMessage) -> Result<Vec<Message>, String> {
        let kind = message.topic.kind.as_str();
        let odd = || format!("it is not a standard {kind}. Check the driver's message type");
        let measurement = match kind {
            "VelodyneScan" => {
                return Ok(messages::velodyne_scan(message)
                    .ok_or_else(odd)?
                    .into_iter()
                    .map(Message::Packet)
                    .collect());
            }
            "PointCloud2" => {
                let (stamp, table) = messages::point_cloud(message).ok_or_else(odd)?;
                table?.batch(stamp, self.times.as_mut())?.into()
            }
            "Imu" => Measurement::Imu(messages::imu(message).ok_or_else(odd)?),
            "Image" | "CompressedImage" => Measurement::Frame(messages::image(message).ok_or_else(odd)??.into()),
            _ => return Err(odd()),
        };
        Ok(vec![Message::Decoded(measurement)])
    }
}
