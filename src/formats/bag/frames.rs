//! ROS's tree of frames, as far as it is rigid.

use std::collections::BTreeMap;

use crate::drivers::ros::messages::{self, Transform};
use crate::drivers::ros::topic::RosMessage;
use crate::estimation::math::{Pose, se3};

/// A longer chain of frames is a cycle.
const MAX_DEPTH: usize = 100;
/// A link on /tf that moves by no more than this, in metres and radians, is a mount.
const RIGID: f64 = 1e-4;

#[derive(Default)]
pub struct Frames {
    /// By the name of the child frame.
    links: BTreeMap<String, Link>,
}

struct Link {
    parent: String,
    parent_from_child: Pose,
    kind: LinkKind,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum LinkKind {
    Static,
    /// Repeated on /tf, as ROS 1's older publisher does with mounts.
    Steady,
    Moving,
}

/// A frame's place in its tree.
#[derive(Clone)]
pub struct Rooted {
    pub root: String,
    pub root_from_frame: Pose,
}

impl Frames {
    /// Takes any message.
    pub fn note(&mut self, message: &RosMessage) {
        let kind = match message.topic.name.rsplit('/').next() {
            Some(name) if name.ends_with("tf_static") => LinkKind::Static,
            Some("tf") => LinkKind::Steady,
            _ => return,
        };
        self.link(message, kind);
    }

    /// Takes a message of `/tf_static`, under whatever name.
    pub fn note_static(&mut self, message: &RosMessage) {
        self.link(message, LinkKind::Static);
    }

    fn link(&mut self, message: &RosMessage, kind: LinkKind) {
        for Transform { parent, child, parent_from_child } in messages::transforms(message).unwrap_or_default() {
            match self.links.get_mut(&child).filter(|_| kind != LinkKind::Static) {
                None => drop(self.links.insert(child, Link { parent, parent_from_child, kind })),
                Some(link) if link.kind == LinkKind::Steady => {
                    let moved = se3::displacement(&link.parent_from_child, &parent_from_child).norm();
                    if link.parent != parent || moved > RIGID {
                        link.kind = LinkKind::Moving;
                    }
                }
                Some(_) => {}
            }
        }
    }

    pub fn is_empty(&self) -> bool {
        self.links.is_empty()
    }

    pub fn rooted(&self, frame: String) -> Rooted {
        let mut rooted = Rooted { root: frame, root_from_frame: Pose::identity() };
        for _ in 0..MAX_DEPTH {
            let Some(link) = self.links.get(&rooted.root).filter(|link| link.kind != LinkKind::Moving) else { break };
            rooted =
                Rooted { root: link.parent.clone(), root_from_frame: link.parent_from_child * rooted.root_from_frame };
        }
        rooted
    }
}
