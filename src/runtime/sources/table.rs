//! Which links the config asks for. A new kind of link is one more arm here.

use super::can::CanSource;
use super::can_socket;
use super::image_stream::ImageStream;
use super::patient_udp::PatientUdp;
use super::receiver::ReceiverSource;
use super::source::Source;
use super::udp::UdpSource;
use super::v4l2::{Node, V4l2Source};
use super::xsens::XsensSource;
use crate::error::{Error, Result};
use crate::estimation::measurement::{SensorId, SensorKind};
use crate::formats::config::Config;
use crate::formats::config::keys::Camera;

/// The sensors that the config has a link to.
pub fn linked_sensors(config: &Config) -> Vec<SensorId> {
    let topics = config.live_topics();
    let is_linked = |id: &SensorId| id.kind == SensorKind::Lidar || config.has_link(*id) || topics.contains_key(id);
    config.sensor_ids().into_iter().filter(is_linked).collect()
}

/// The socket or the device that the sensor's data comes by. Lidars have none of their own, since they may share their ports.
pub fn open_source(config: &Config, id: SensorId) -> Result<Option<Box<dyn Source>>> {
    let key = format!("{id}.listen");
    Ok(match id.kind {
        SensorKind::Lidar => None,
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
        SensorKind::Wheel => match (config.wheel.listen, &config.wheel.can) {
            (Some(address), _) => Some(Box::new(PatientUdp::new(key, address))),
            (None, Some(can)) => {
                config.wheel.caution().iter().for_each(|caution| tracing::warn!("{caution}"));
                let id = can.decoder().map_err(Error::Config)?.id;
                Some(Box::new(CanSource::new(&can.interface, id, can_socket::open)))
            }
            (None, None) => None,
        },
        SensorKind::Gnss => match (config.gnss.listen, &config.gnss.serial) {
            (Some(address), _) => Some(Box::new(PatientUdp::new(key, address))),
            (None, Some(path)) => Some(Box::new(ReceiverSource::new(path, config.gnss.baud))),
            (None, None) => None,
        },
    })
}
