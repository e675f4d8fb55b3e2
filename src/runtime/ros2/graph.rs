//! Tells ROS which nodes loamd is, so that `ros2 node` and rqt_graph show them.

use std::sync::Arc;
use std::time::Duration;

use super::link::Ros;
use super::node::{Endpoint, Node, Qos, Reader, subscribe};
use super::publication::{Profile, Publication};
use crate::error::Result;
use crate::formats::ros2::graph::{Generation, NodeEntities, ParticipantEntitiesInfo, TOPIC};
use crate::formats::ros2::messages::Ros2Type;

pub struct Graph {
    peers: Peers,
    nodes: Vec<Announced>,
}

enum Peers {
    Unheard(Box<dyn Reader>),
    Heard(Generation),
}

struct Announced {
    node: Arc<dyn Node>,
    publication: Publication,
    last: Option<NodeEntities>,
}

impl Graph {
    pub fn open(ros: &Ros) -> Result<Self> {
        let reader = subscribe(&*ros.pose_node, &Endpoint::new(TOPIC, ParticipantEntitiesInfo::NAME, Qos::Latched), 1)?;
        let announced = |node: &Arc<dyn Node>| {
            let publication = Publication::open::<ParticipantEntitiesInfo>(node, TOPIC, Profile::Graph)?;
            Ok(Announced { node: node.clone(), publication, last: None })
        };
        let nodes = [&ros.pose_node, &ros.data_node].into_iter().map(announced).collect::<Result<_>>()?;
        Ok(Self { peers: Peers::Unheard(reader), nodes })
    }

    /// Announces what has changed.
    pub fn update(&mut self) {
        if let Peers::Unheard(reader) = &mut self.peers
            && let Some(message) = reader.take(Duration::ZERO)
        {
            self.peers = Peers::Heard(Generation::of(&message.bytes));
        }
        for Announced { node, publication, last } in &mut self.nodes {
            let entities = node.entities();
            if let Peers::Heard(generation) = self.peers
                && last.as_ref() != Some(&entities)
                && publication.send(&entities.message(generation))
            {
                *last = Some(entities);
            }
        }
    }
}
