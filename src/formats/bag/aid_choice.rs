//! Which topic of a bag is taken for the wheels or the GNSS receiver when the config names none.
//!
//! The same types carry ground truth, commands and other estimators' results, so a topic must show what it is.

use std::collections::BTreeMap;

use itertools::Itertools;

use crate::drivers::ros::aids::{self, TWIST_TYPES};
use crate::drivers::ros::topic::{RosMessage, Topic};
use crate::estimation::measurement::SensorKind;

/// Words in the name of a topic that holds no sensor's readings. In bags made from KITTI, the fixes are the truth.
const UNMEASURED: [&str; 11] =
    ["truth", "groundtruth", "gt", "kitti", "cmd", "command", "desired", "target", "setpoint", "reference", "steering"];

pub enum AidChoice<'a> {
    Absent,
    Taken(&'a RosMessage),
    /// There are topics that might serve. With the words that say how to take one.
    Offered(String),
    /// There are several that would.
    Open(String),
}

/// What a topic's twists have been so far.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Motion {
    Zero,
    /// Along x alone, as wheels measure it.
    Rolling,
    /// Sideways or upwards too, as an estimator or a simulator gives it.
    Free,
}

#[derive(Default)]
pub struct AidChooser {
    /// By topic.
    motions: BTreeMap<String, Motion>,
}

impl AidChooser {
    /// Takes any message.
    pub fn note(&mut self, message: &RosMessage) {
        let is_twist = TWIST_TYPES.contains(&message.topic.kind.as_str());
        let Some(twist) = is_twist.then(|| aids::twist(message)).flatten() else { return };
        let motion = match <[f64; 3]>::from(twist.velocity) {
            [0.0, 0.0, 0.0] => Motion::Zero,
            [_, 0.0, 0.0] => Motion::Rolling,
            _ => Motion::Free,
        };
        let known = self.motions.entry(message.topic.name.clone()).or_insert(motion);
        *known = motion.max(*known);
    }

    /// Among the first messages of the topics whose type fits.
    pub fn choose<'a>(&self, kind: SensorKind, fitting: &[&'a RosMessage]) -> AidChoice<'a> {
        let those = |fits: &dyn Fn(&Topic) -> bool| {
            fitting.iter().copied().filter(|one| fits(&one.topic) && !is_unmeasured(&one.topic)).collect_vec()
        };
        let mut likely = those(&|topic| kind == SensorKind::Gnss || is_named_for_wheels(topic));
        if likely.is_empty() {
            likely = those(&|topic| self.is_rolling_odom(topic));
        }
        let key = kind.key();
        let list = |messages: &[&RosMessage]| messages.iter().map(|message| &message.topic).join(", ");
        match likely[..] {
            [] if fitting.is_empty() => AidChoice::Absent,
            [] => AidChoice::Offered(format!(
                "left out, as it may be truth, a command or an estimate: {}. \
                 To use a sensor's own readings, give --set {key}.topic=NAME",
                list(fitting)
            )),
            [only] => AidChoice::Taken(only),
            _ => AidChoice::Open(format!(
                "{key}.topic: the bag has several, so none is used: {}. Choose one with --set {key}.topic=NAME",
                list(&likely)
            )),
        }
    }

    fn is_rolling_odom(&self, topic: &Topic) -> bool {
        topic.name.trim_start_matches('/') == "odom" && self.motions.get(&topic.name) == Some(&Motion::Rolling)
    }
}

fn is_unmeasured(topic: &Topic) -> bool {
    topic.name.to_lowercase().split(['/', '_']).any(|word| UNMEASURED.contains(&word))
}

fn is_named_for_wheels(topic: &Topic) -> bool {
    let name = topic.name.to_lowercase();
    let has = |word: &str| name.contains(word);
    has("wheel") || has("encoder") || has("vehicle") && (has("speed") || has("velocity"))
}
