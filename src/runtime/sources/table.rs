//! Which links the config asks for. A new kind of link is one more arm here.

use super::image_stream::ImageStream;
use super::source::Source;
use super::udp::UdpSource;
use super::v4l2::V4l2Source;
use super::xsens::XsensSource;
use crate::error::Result;
use crate::estimation::measurement::{SensorId, SensorKind};
use crate::formats::config::Config;
use crate::formats::config::keys::Camera;
use crate::runtime::net::optional;

/// The sensors that the config has a link to.
pub fn linked_sensors(config: &Config) -> Vec<SensorId> {
    let is_linked = |id: &SensorId| match id.kind {
        SensorKind::Lidar => true,
        SensorKind::Imu => config.imu.listen.is_some() || config.imu.serial.is_some(),
        SensorKind::Camera => config.camera.iter().any(|camera| camera.listen.is_some() || camera.device.is_some()),
    };
    SensorKind::ALL.map(SensorId::first).into_iter().filter(is_linked).collect()
}

/// The link that the sensor's data comes by, then any others that it has.
pub fn open_sources(config: &Config, id: SensorId) -> Result<Vec<Box<dyn Source>>> {
    let key = |name: &str| format!("{id}.{name}");
    let mut sources = Vec::<Box<dyn Source>>::new();
    match id.kind {
        SensorKind::Lidar => {
            sources.push(Box::new(UdpSource::bind(key("listen"), config.lidar.listen)?));
            let position =
                config.lidar.position_address().map(|address| UdpSource::bind(key("position_listen"), address));
            if let Some(source) = position.and_then(optional) {
                sources.push(Box::new(source));
            }
        }
        SensorKind::Imu => match (config.imu.listen, &config.imu.serial) {
            (Some(address), _) => sources.push(Box::new(UdpSource::bind(key("listen"), address)?)),
            (None, Some(path)) => sources.push(Box::new(XsensSource::new(path, &config.imu))),
            (None, None) => {}
        },
        SensorKind::Camera => match &config.camera {
            Some(Camera { listen: Some(address), .. }) => {
                sources.push(Box::new(ImageStream::bind(key("listen"), *address)?))
            }
            Some(Camera { device: Some(path), size, .. }) => {
                sources.push(Box::new(V4l2Source::new(path, size.unwrap_or_default())))
            }
            _ => {}
        },
    }
    Ok(sources)
}
