//! Which links the config asks for. A new kind of link is one more arm here.

use super::image_stream::ImageStream;
use super::source::Source;
use super::udp::UdpSource;
use super::v4l2::{Node, V4l2Source};
use super::xsens::XsensSource;
use crate::error::Result;
use crate::estimation::measurement::{SensorId, SensorKind};
use crate::formats::config::Config;
use crate::formats::config::keys::Camera;

/// The sensors that the config has a link to.
pub fn linked_sensors(config: &Config) -> Vec<SensorId> {
    let has_imu = config.imu.listen.is_some() || config.imu.serial.is_some();
    let has_camera = config.camera.iter().any(|camera| camera.listen.is_some() || camera.device.is_some());
    let others = [has_imu.then_some(SensorId::IMU), has_camera.then_some(SensorId::CAMERA)];
    config.all_lidars().map(|(id, _)| id).chain(others.into_iter().flatten()).collect()
}

/// The link that the sensor's data comes by. Lidars have none of their own, since they may share their ports.
pub fn open_source(config: &Config, id: SensorId) -> Result<Option<Box<dyn Source>>> {
    let key = format!("{id}.listen");
    Ok(match id.kind {
        SensorKind::Lidar | SensorKind::Wheel | SensorKind::Gnss => None,
        SensorKind::Imu => match (config.imu.listen, &config.imu.serial) {
            (Some(address), _) => Some(Box::new(UdpSource::bind(key, address)?)),
            (None, Some(path)) => Some(Box::new(XsensSource::new(path, &config.imu))),
            (None, None) => None,
        },
        SensorKind::Camera => match &config.camera {
            Some(Camera { listen: Some(address), .. }) => Some(Box::new(ImageStream::bind(key, *address)?)),
            Some(Camera { device: Some(path), size, .. }) => {
                Some(Box::new(V4l2Source::new(path, size.unwrap_or_default(), Node::open)))
            }
            _ => None,
        },
    })
}
