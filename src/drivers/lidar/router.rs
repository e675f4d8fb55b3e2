//! Says which of a rig's lidars a datagram is from, where several share a port or a capture.
//!
//! The lidar's address decides, else the calibration that fits its packets, else the port. It never guesses, since two
//! lidars that are taken for each other give a pose that is wrong and looks right.

use std::net::IpAddr;

use itertools::Itertools;

use super::any::AnyLidar;
use super::make::{Content, Make, Readiness};
use super::makes::classify;
use super::note::Note;
use crate::drivers::message::Packet;
use crate::error::{Error, Result};
use crate::estimation::measurement::SensorId;

/// What is known of one lidar.
pub struct Route {
    pub lidar: SensorId,
    pub address: Option<IpAddr>,
    /// The one that the config names for its points, and all that it listens on.
    pub named_port: Option<u16>,
    pub ports: Vec<u16>,
    /// If the config names a calibration.
    pub calibrated: Option<AnyLidar>,
}

pub struct Router {
    lidars: Vec<Routed>,
}

struct Routed {
    route: Route,
    /// Where a note has said that it is, and where its last points came from.
    introduced: Option<IpAddr>,
    last: Option<IpAddr>,
}

/// How well a lidar explains a datagram. The first field counts most.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Claim {
    by_address: bool,
    /// Of points, by the calibration. Of anything else, by where the points came from.
    by_content: bool,
    by_named_port: bool,
    /// By another port of a lidar whose ports are named, and by any.
    by_own_port: bool,
    by_port: bool,
    by_habit: bool,
}

impl Router {
    pub fn new(routes: impl IntoIterator<Item = Route>) -> Self {
        Self { lidars: routes.into_iter().map(|route| Routed { route, introduced: None, last: None }).collect() }
    }

    /// `None` for a stranger's. An error if points could be of two lidars.
    pub fn route(&mut self, packet: &Packet) -> Result<Option<SensorId>> {
        let address = packet.sender.address.ip();
        if let [Routed { route: Route { lidar, address: None, .. }, .. }] = self.lidars[..] {
            return Ok(Some(lidar));
        }
        if let Some(note) = Note::read(&packet.payload) {
            // A recording that is played on this machine cannot come from the lidar's address.
            let may_be = |route: &Route| route.address.is_none_or(|own| own == address) || address.is_loopback();
            let named = self.lidars.iter_mut().find(|one| one.route.lidar == note.lidar && may_be(&one.route));
            return Ok(named.map(|named| {
                named.introduced = Some(address);
                note.lidar
            }));
        }
        let points_of =
            classify(&packet.payload).filter(|(_, content)| *content == Content::Points).map(|(make, _)| make);
        let claims = self.lidars.iter_mut().filter_map(|one| Some((one.claim(packet, points_of)?, one)));
        match &mut claims.max_set_by(|(one, _), (other, _)| one.cmp(other))[..] {
            [(_, only)] => {
                only.last = points_of.and(Some(address)).or(only.last);
                Ok(Some(only.route.lidar))
            }
            [(_, one), (_, other), ..] if points_of.is_some() => Err(Error::Config(format!(
                "the lidar at {address} could be {0} or {1}. Set {0}.address or {1}.address to it",
                one.route.lidar, other.route.lidar
            ))),
            _ => Ok(None),
        }
    }
}

impl Routed {
    fn claim(&self, packet: &Packet, points_of: Option<&Make>) -> Option<Claim> {
        let Self { route, introduced, last } = self;
        let address = Some(packet.sender.address.ip());
        let by_address = route.address == address || *introduced == address;
        let readiness =
            points_of.zip(route.calibrated.as_ref()).map(|(make, own)| own.readiness(make, &packet.payload));
        let by_port = route.ports.contains(&packet.sender.to_port);
        let is_ruled_out = route.address.is_some() || matches!(readiness, Some(Readiness::Misfit(_)));
        (by_address || !is_ruled_out).then(|| Claim {
            by_address,
            by_content: if points_of.is_some() { readiness.is_some() } else { *last == address },
            by_named_port: route.named_port == Some(packet.sender.to_port),
            by_own_port: by_port && route.named_port.is_some(),
            by_port,
            by_habit: *last == address,
        })
    }
}
