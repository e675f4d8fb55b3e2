//! Takes a sensor's own messages out of a topic's, so that they go to its driver like those from anywhere else.

use super::topic::RosMessage;
use super::{messages, packets};
use crate::drivers::lidar::makes::holds_points;
use crate::drivers::lidar::point_times::PointTimes;
use crate::drivers::message::Message;
use crate::estimation::measurement::{Measurement, SensorKind};

/// Whether a topic with this message carries a sensor of this kind. If so, a lower rank is preferred.
pub fn rank(message: &RosMessage, kind: SensorKind) -> Option<u8> {
    match (kind, message.topic.kind.as_str()) {
        // An Ouster's IMU packets have the same type as its points, and so have a RoboSense's DIFOP packets.
        (SensorKind::Lidar, "PacketMsg" | "rslidarPacket" | "RobosensePacket") => {
            packets::packets(message)?.iter().any(|packet| holds_points(&packet.payload)).then_some(0)
        }
        (SensorKind::Lidar, raw) if packets::holds_packets(raw) => Some(0),
        (SensorKind::Lidar, "CustomMsg") | (SensorKind::Imu, "Imu") | (SensorKind::Camera, "Image") => Some(1),
        (SensorKind::Lidar, "PointCloud2") | (SensorKind::Camera, "CompressedImage") => Some(2),
        _ => None,
    }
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
            _ if packets::holds_packets(kind) => {
                return Ok(packets::packets(message).ok_or_else(odd)?.into_iter().map(Message::Packet).collect());
            }
            "CustomMsg" => messages::livox_cloud(message).ok_or_else(odd)??.into(),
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
