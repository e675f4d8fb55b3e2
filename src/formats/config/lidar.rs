//! The keys of `[lidar]` and of each `[lidars.NAME]`.

use std::fmt::{self, Display};
use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::path::PathBuf;

use itertools::Itertools;
use serde::{Deserialize, Serialize};

use super::mount::Mount;
use crate::drivers::clouds::survey::{StampedAt, Stated, TimeSource};
use crate::drivers::lidar::makes::{MAKES, factory_ports};
use crate::drivers::lidar::velodyne::{DATA_PORT, POSITION_PORT};
use crate::estimation::measurement::Mask;

#[derive(Clone, Debug, Default, PartialEq, Deserialize, Serialize)]
#[serde(default, deny_unknown_fields)]
pub struct Lidar {
    /// Where its points come. Unset, on every make's factory ports.
    pub listen: Option<SocketAddr>,
    /// Further ports at that address, for IMU or DIFOP packets that do not go to their factory's.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub other_ports: Vec<u16>,
    pub position_listen: Option<SocketAddr>,
    /// The lidar's own. It is then started if it is silent, and no other is taken for it.
    pub address: Option<LidarAddress>,
    /// Where a Livox is looked for by broadcast.
    pub interface: Option<String>,
    pub topic: Option<String>,
    pub calibration: Option<PathBuf>,
    /// Point clouds have had their motion distortion removed already.
    pub deskewed: bool,
    /// These four are for point clouds. Unset, each is found from the first of them.
    pub point_times: Option<TimeSource>,
    pub stamp: Option<StampedAt>,
    /// What turns their coordinates into metres.
    pub range_scale: Option<f64>,
    /// Of those that are named by frame numbers.
    pub rate_hz: Option<f64>,
    /// Added to a further lidar's stamps.
    #[serde(skip_serializing_if = "is_zero")]
    pub time_offset_s: f64,
    pub mount: Mount,
    #[serde(skip_serializing_if = "Mask::is_empty")]
    pub mask: Mask,
}

/// An IP address, with the port at which the lidar takes requests if that is not its make's.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize, Serialize)]
#[serde(try_from = "String", into = "String")]
pub struct LidarAddress {
    pub ip: IpAddr,
    pub port: Option<u16>,
}

fn is_zero(value: &f64) -> bool {
    *value == 0.0
}

impl Lidar {
    pub fn of_clouds(&self) -> Stated {
        let Self { stamp, range_scale, rate_hz, .. } = *self;
        let point_times = if self.deskewed { Some(TimeSource::AtOnce) } else { self.point_times };
        Stated { point_times, stamp, range_scale, rate_hz, is_from_viewpoints: false }
    }

    /// The socket for its points.
    pub fn data_address(&self) -> SocketAddr {
        self.listen.unwrap_or((Ipv4Addr::UNSPECIFIED, DATA_PORT).into())
    }

    /// Those that the config names besides, each with its key.
    pub fn named_addresses(&self) -> impl Iterator<Item = (&'static str, SocketAddr)> {
        let others = self.other_ports.iter().map(|port| ("other_ports", (self.data_address().ip(), *port).into()));
        others.chain(self.position_listen.map(|address| ("position_listen", address)))
    }

    /// A lidar on one of its make's factory ports is taken to be on the others too.
    pub fn factory_addresses(&self) -> Vec<SocketAddr> {
        let data = self.data_address();
        let mut ports = match self.listen {
            Some(_) => MAKES
                .iter()
                .filter(|make| make.ports.contains(&data.port()))
                .flat_map(|make| make.ports)
                .copied()
                .collect_vec(),
            None => factory_ports(),
        };
        ports.retain(|port| *port != data.port() && (*port != POSITION_PORT || self.position_listen.is_none()));
        ports.into_iter().map(|port| (data.ip(), port).into()).collect()
    }

    pub fn ports(&self) -> Vec<u16> {
        let named = self.named_addresses().map(|(_, address)| address);
        [self.data_address()]
            .into_iter()
            .chain(named)
            .chain(self.factory_addresses())
            .map(|address| address.port())
            .collect()
    }
}

impl LidarAddress {
    pub fn or_port(self, port: u16) -> SocketAddr {
        (self.ip, self.port.unwrap_or(port)).into()
    }
}

impl TryFrom<String> for LidarAddress {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        let with_port =
            text.trim().parse().map(|address: SocketAddr| Self { ip: address.ip(), port: Some(address.port()) });
        let address = with_port.or_else(|_| text.trim().parse().map(|ip| Self { ip, port: None }));
        let is_one_host = |address: &Self| {
            !address.ip.is_unspecified() && !address.ip.is_multicast() && address.ip != Ipv4Addr::BROADCAST
        };
        address.ok().filter(is_one_host).ok_or_else(|| {
            format!("{text:.60?} is not the IP address of one lidar, such as 192.168.1.112. `loamd scan` lists them")
        })
    }
}

impl From<LidarAddress> for String {
    fn from(address: LidarAddress) -> Self {
        address.to_string()
    }
}

impl Display for LidarAddress {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.port {
            Some(port) => SocketAddr::new(self.ip, port).fmt(f),
            None => self.ip.fmt(f),
        }
    }
}
