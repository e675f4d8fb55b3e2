//! The daemon's place in a ROS 2 domain.
//!
//! It is two nodes, each with its own socket and thread. So a cloud that fills a slow link holds up no pose.

use std::collections::BTreeMap;
use std::net::Ipv4Addr;
use std::sync::Arc;

use parking_lot::Mutex;

use super::node::Node;
use crate::drivers::ros::clock::RosClock;
use crate::error::{Error, Result};
use crate::estimation::math::Time;
use crate::estimation::measurement::SensorId;
use crate::formats::config::ros2::{MAX_DOMAIN, Ros2};
use crate::runtime::clock::WallClock;

/// No real-time thread takes its locks.
#[derive(Clone)]
pub struct Ros {
    pub keys: Ros2,
    pub domain: u16,
    /// For poses, transforms and diagnostics.
    pub pose_node: Arc<dyn Node>,
    /// For sensors, clouds and the map.
    pub data_node: Arc<dyn Node>,
    pub clock: Arc<Mutex<RosClock>>,
    /// That of each sensor that has been heard.
    pub sensor_frames: Arc<Mutex<BTreeMap<SensorId, String>>>,
}

impl Ros {
    pub fn join(keys: &Ros2) -> Result<Self> {
        let domain = keys.domain.map_or_else(domain_of_environment, Ok)?;
        let addresses = match &keys.addresses[..] {
            [] if is_environment_local() => &[Ipv4Addr::LOCALHOST],
            named => named,
        };
        let node = |name| join_node(domain, addresses, &keys.full_namespace(), name);
        Ok(Self::with_nodes(keys, domain, node("loamd")?, node("loamd_data")?))
    }

    pub fn with_nodes(keys: &Ros2, domain: u16, pose_node: Arc<dyn Node>, data_node: Arc<dyn Node>) -> Self {
        Self { keys: keys.clone(), domain, pose_node, data_node, clock: Arc::default(), sensor_frames: Arc::default() }
    }

    /// A time of the estimator's, as other nodes have it.
    pub fn stamp(&self, time: Time, wall: &mut WallClock) -> Time {
        let time = if self.keys.use_sim_time { self.clock.lock().as_stamped(time) } else { time };
        Time(time.0.saturating_add(wall.lead_ns()))
    }
}

fn domain_of_environment() -> Result<u16> {
    match std::env::var("ROS_DOMAIN_ID").unwrap_or_default().trim() {
        "" => Ok(0),
        text => text.parse().ok().filter(|domain| *domain <= MAX_DOMAIN).ok_or_else(|| {
            Error::Config(format!("ROS_DOMAIN_ID is {text:.20?}. Set it, or ros2.domain, from 0 to {MAX_DOMAIN}"))
        }),
    }
}

/// Whether ROS has been told to stay on this machine, in Humble's way or in Jazzy's.
fn is_environment_local() -> bool {
    let is = |name: &str, value: &str| std::env::var(name).is_ok_and(|set| set == value);
    is("ROS_LOCALHOST_ONLY", "1") || is("ROS_AUTOMATIC_DISCOVERY_RANGE", "LOCALHOST")
}

#[cfg(feature = "ros2")]
fn join_node(domain: u16, addresses: &[Ipv4Addr], namespace: &str, name: &str) -> Result<Arc<dyn Node>> {
    for address in addresses {
        std::net::UdpSocket::bind((*address, 0))
            .map_err(|cause| crate::runtime::net::unbindable("ros2.addresses", address, &cause))?;
    }
    let node = super::dds::DdsNode::join(domain, addresses, namespace, name).map_err(|cause| {
        Error::System(format!("ros2: domain {domain} cannot be joined: {cause}. Check that a network interface is up"))
    })?;
    Ok(Arc::new(node))
}

#[cfg(not(feature = "ros2"))]
fn join_node(_: u16, _: &[Ipv4Addr], _: &str, _: &str) -> Result<Arc<dyn Node>> {
    Err(Error::Config("ros2: this loamd was built without it. Build it with the feature ros2, or remove [ros2]".into()))
}
