//! The message on `ros_discovery_info`, by which ROS knows a DDS participant as a node, with its topics.
//!
//! Its ids have 24 bytes up to Humble and 16 from Iron on, and a node may crash on the other kind. So loamd answers in
//! the kind that it hears.

use serde::Serialize;
use serde::ser::{SerializeTuple, Serializer};

use super::messages::Ros2Type;
use crate::drivers::ros::cursor::CDR_HEADER_BYTES;

pub const TOPIC: &str = "ros_discovery_info";
/// The id of a DDS participant, reader or writer.
pub type Guid = [u8; GUID_BYTES];

const GUID_BYTES: usize = 16;
const PADDED_BYTES: usize = 24;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Generation {
    UpToHumble,
    FromIron,
}

impl Generation {
    /// Of the node that sent this. After a short id come the count of nodes and a name's length, of which one is not
    /// zero unless the message ends there.
    pub fn of(message: &[u8]) -> Self {
        let body = message.get(CDR_HEADER_BYTES..).unwrap_or_default();
        let is_padded = body.len() > PADDED_BYTES && body[GUID_BYTES..PADDED_BYTES].iter().all(|byte| *byte == 0);
        if is_padded { Self::UpToHumble } else { Self::FromIron }
    }
}

struct Gid {
    guid: Guid,
    generation: Generation,
}

impl Serialize for Gid {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let length = if self.generation == Generation::UpToHumble { PADDED_BYTES } else { GUID_BYTES };
        let mut bytes = serializer.serialize_tuple(length)?;
        (0..length).try_for_each(|index| bytes.serialize_element(self.guid.get(index).unwrap_or(&0)))?;
        bytes.end()
    }
}

/// A participant that is one node.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct NodeEntities {
    pub participant: Guid,
    pub namespace: String,
    pub name: String,
    pub readers: Vec<Guid>,
    pub writers: Vec<Guid>,
}

#[derive(Serialize)]
pub struct ParticipantEntitiesInfo<'a> {
    gid: Gid,
    nodes: Vec<NodeEntitiesInfo<'a>>,
}

#[derive(Serialize)]
struct NodeEntitiesInfo<'a> {
    namespace: &'a str,
    name: &'a str,
    readers: Vec<Gid>,
    writers: Vec<Gid>,
}

impl Ros2Type for ParticipantEntitiesInfo<'_> {
    const NAME: &'static str = "rmw_dds_common/ParticipantEntitiesInfo";
}

impl NodeEntities {
    pub fn message(&self, generation: Generation) -> ParticipantEntitiesInfo<'_> {
        let gid = |guid: &Guid| Gid { guid: *guid, generation };
        let node = NodeEntitiesInfo {
            namespace: &self.namespace,
            name: &self.name,
            readers: self.readers.iter().map(gid).collect(),
            writers: self.writers.iter().map(gid).collect(),
        };
        ParticipantEntitiesInfo { gid: gid(&self.participant), nodes: vec![node] }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_generation_is_known_by_its_message_even_with_no_nodes() {
        let node =
            NodeEntities { participant: [7; 16], namespace: "/".into(), readers: vec![[8; 16]], ..Default::default() };
        for (generation, length) in [(Generation::UpToHumble, 80), (Generation::FromIron, 64)] {
            let mut message = node.message(generation);
            assert_eq!((Generation::of(&message.to_cdr()), message.to_cdr().len()), (generation, length));
            message.nodes.clear();
            assert_eq!(Generation::of(&message.to_cdr()), generation);
        }
    }
}
