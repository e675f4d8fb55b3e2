//! Opens everything that can be refused, before the first thread starts.

use std::io;
use std::net::{SocketAddr, TcpListener, UdpSocket};

use super::clients::{Clients, sender_to};
use super::udp::{Listener, unbindable};
use crate::config::{Config, Sensors};
use crate::error::Result;

pub struct Sockets {
    /// For data, and for position packets.
    pub lidar: Vec<Listener>,
    pub imu: Option<Listener>,
    pub camera: Option<TcpListener>,
    pub clients: Clients,
    pub status: Option<TcpListener>,
    pub mavlink: Option<UdpSocket>,
}

/// Where the sockets were bound, which matters when the config leaves the port to the system.
#[derive(Clone, Copy)]
pub struct Addresses {
    pub lidar: Option<SocketAddr>,
    pub imu: Option<SocketAddr>,
    pub camera: Option<SocketAddr>,
    pub status: Option<SocketAddr>,
    pub poses: SocketAddr,
}

/// A listener that does not block.
pub fn listen(key: &str, address: SocketAddr) -> Result<TcpListener> {
    let open = || -> io::Result<_> {
        TcpListener::bind(address).and_then(|listener| listener.set_nonblocking(true).and(Ok(listener)))
    };
    open().map_err(|cause| unbindable(key, address, &cause))
}

/// For a socket that poses do not depend on.
fn optional<T>(opened: Result<T>) -> Option<T> {
    opened.inspect_err(|error| tracing::warn!("{error}")).ok()
}

impl Sockets {
    pub fn open(config: &Config, sensors: Sensors) -> Result<Self> {
        let mut lidar = Vec::new();
        if sensors.lidar {
            lidar.push(Listener::bind("lidar.listen", config.lidar.listen)?);
            lidar.extend(
                config
                    .lidar
                    .position_address()
                    .and_then(|address| optional(Listener::bind("lidar.position_listen", address))),
            );
        }
        let imu = config.imu.listen.filter(|_| sensors.imu);
        let camera = config.camera.as_ref().and_then(|camera| camera.listen);
        let mavlink = |target| sender_to(target).map_err(|cause| unbindable("output.mavlink.udp", target, &cause));
        Ok(Self {
            lidar,
            imu: imu.map(|address| Listener::bind("imu.listen", address)).transpose()?,
            camera: camera.filter(|_| sensors.camera).map(|address| listen("camera.listen", address)).transpose()?,
            clients: Clients::open(&config.output)?,
            status: optional(listen("output.status", config.output.status)),
            mavlink: config.output.mavlink.udp.map(mavlink).transpose()?,
        })
    }

    pub fn addresses(&self) -> Addresses {
        let of = |listener: &Option<TcpListener>| listener.as_ref().and_then(|listener| listener.local_addr().ok());
        Addresses {
            lidar: self.lidar.first().map(|lidar| lidar.address),
            imu: self.imu.as_ref().map(|imu| imu.address),
            camera: of(&self.camera),
            status: of(&self.status),
            poses: self.clients.address,
        }
    }
}

impl std::fmt::Display for Addresses {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        for (name, address) in
            [("lidar", self.lidar), ("IMU", self.imu), ("camera", self.camera), ("status", self.status)]
        {
            address.iter().try_for_each(|address| write!(f, "{name} on {address}, "))?;
        }
        write!(f, "poses on {}", self.poses)
    }
}
