//! Takes a sensor's own messages out of a topic's, so that they go to its driver like those from anywhere else.

use super::topic::RosMessage;
use super::{aids, messages, packets};
use crate::drivers::clouds::cloud::Cloud;
use crate::drivers::lidar::makes::holds_points;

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
        // A driver that publishes these as a rule publishes what it has made of them too.
        (SensorKind::Camera, "Image") if messages::is_unprocessed(message) => Some(3),
        (SensorKind::Lidar, "CustomMsg") | (SensorKind::Imu, "Imu") | (SensorKind::Camera, "Image") => Some(1),
        (SensorKind::Lidar, "PointCloud2") | (SensorKind::Camera, "CompressedImage") => Some(2),
        (SensorKind::Wheel, kind) if aids::TWIST_TYPES.contains(&kind) => aids::twist(message).and(Some(0)),
        (SensorKind::Gnss, aids::FIX_TYPE) => aids::fix(message).and(Some(0)),
        _ => None,
    }
}

/// The types that hold a sensor's measurements as another program has decoded them.
pub fn decoded_types(kind: SensorKind) -> &'static [&'static str] {
    match kind {
        SensorKind::Lidar => &["PointCloud2", "CustomMsg"],
        SensorKind::Imu => &["Imu"],
        SensorKind::Camera => &["Image", "CompressedImage"],
        SensorKind::Wheel => &aids::TWIST_TYPES,
        SensorKind::Gnss => &[aids::FIX_TYPE],
    }
}

pub fn holds_clouds(kind: &str) -> bool {
    decoded_types(SensorKind::Lidar).contains(&kind)
}

/// Of a topic that `holds_clouds`.
pub fn cloud(message: &RosMessage) -> Result<Cloud, String> {
    let read = if message.topic.kind == "CustomMsg" { messages::livox_cloud } else { messages::point_cloud };
    read(message).ok_or_else(|| misfit(message))?
}

/// Of a topic of packets, IMU samples or images.
pub fn unpack(message: &RosMessage) -> Result<Vec<Message>, String> {
    if packets::holds_packets(&message.topic.kind) {
        return Ok(packets::packets(message)
            .ok_or_else(|| misfit(message))?
            .into_iter()
            .map(Message::Packet)
            .collect());
    }
    Ok(vec![Message::Decoded(measurement(message)?)])
}

/// Of a topic of IMU samples or images.
pub fn measurement(message: &RosMessage) -> Result<Measurement, String> {
    let odd = || misfit(message);
    match message.topic.kind.as_str() {
        "Imu" => Ok(Measurement::Imu(messages::imu(message).ok_or_else(odd)?)),
        "Image" | "CompressedImage" => Ok(Measurement::Frame(messages::image(message).ok_or_else(odd)??.into())),
        _ => Err(odd()),
    }
}

pub fn misfit(message: &RosMessage) -> String {
    format!("its {} bytes do not hold a standard {}", message.bytes.len(), message.topic.kind)
}
