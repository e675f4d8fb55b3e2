//! The keys of `[ros2]`.

use std::collections::BTreeMap;
use std::net::Ipv4Addr;

use itertools::Itertools;
use serde::{Deserialize, Serialize};

use super::range::within;
use crate::estimation::measurement::SensorId;

/// A higher one's ports are past 65535.
pub const MAX_DOMAIN: u16 = 232;
/// What Fast DDS leaves of its 256 for a topic.
const MAX_NAME_BYTES: usize = 240;

#[derive(Clone, Debug, PartialEq, Deserialize, Serialize)]
#[serde(default, deny_unknown_fields)]
pub struct Ros2 {
    /// Unset, the environment's `ROS_DOMAIN_ID`, or else 0.
    pub domain: Option<u16>,
    /// Of the nodes, and of every topic whose name starts with no slash.
    pub namespace: String,
    /// Those of this machine's at which it is to be found. With none, all of them.
    pub addresses: Vec<Ipv4Addr>,
    /// Of odometry and transforms. Unset, every pose goes out.
    pub rate_hz: Option<f64>,
    /// What goes out is stamped on the clock of what comes in, and not on the host's.
    pub use_sim_time: bool,
    /// Of a sweep that goes out.
    pub max_points: u32,
    pub frames: FrameNames,
    pub topics: TopicNames,
}

/// Those of REP 105.
#[derive(Clone, Debug, PartialEq, Deserialize, Serialize)]
#[serde(default, deny_unknown_fields)]
pub struct FrameNames {
    /// Empty if another node says where `odom` lies in the map.
    pub map: String,
    pub odom: String,
    pub base: String,
}

/// An empty name turns its topic off.
#[derive(Clone, Debug, PartialEq, Deserialize, Serialize)]
#[serde(default, deny_unknown_fields)]
pub struct TopicNames {
    pub odometry: String,
    pub tf: String,
    pub points: String,
    pub map: String,
    pub diagnostics: String,
    pub initial_pose: String,
    pub tf_static: String,
}

impl Default for Ros2 {
    fn default() -> Self {
        Self {
            domain: None,
            namespace: String::new(),
            addresses: Vec::new(),
            rate_hz: None,
            use_sim_time: false,
            // They fit the 208 KiB that Linux gives a subscriber's socket. Of a larger burst, the end is lost.
            max_points: 12_000,
            frames: FrameNames::default(),
            topics: TopicNames::default(),
        }
    }
}

impl Default for FrameNames {
    fn default() -> Self {
        Self { map: "map".into(), odom: "odom".into(), base: "base_link".into() }
    }
}

impl Default for TopicNames {
    fn default() -> Self {
        Self {
            odometry: "odom".into(),
            tf: "/tf".into(),
            points: "loamd/points".into(),
            map: "loamd/map".into(),
            diagnostics: "/diagnostics".into(),
            initial_pose: "initialpose".into(),
            tf_static: "/tf_static".into(),
        }
    }
}

/// A topic's full name, with the key that gives it.
struct NamedTopic {
    key: String,
    name: String,
}

impl Ros2 {
    /// `/`, or `/robot`.
    pub fn full_namespace(&self) -> String {
        format!("/{}", self.namespace.trim_matches('/'))
    }

    /// It starts with a slash. `None` for a topic that is turned off.
    pub fn full_name(&self, topic: &str) -> Option<String> {
        match topic {
            "" => None,
            _ if topic.starts_with('/') => Some(topic.into()),
            _ => Some(format!("{}/{topic}", self.full_namespace().trim_end_matches('/'))),
        }
    }

    /// `None` also where there is no frame for a map to be in.
    pub fn map_topic(&self) -> Option<String> {
        self.full_name(&self.topics.map).filter(|_| !self.frames.map.is_empty())
    }

    fn own_topics(&self) -> impl Iterator<Item = NamedTopic> {
        let TopicNames { odometry, tf, points, map, diagnostics, initial_pose, tf_static } = &self.topics;
        let topics = [
            ("odometry", odometry),
            ("tf", tf),
            ("points", points),
            ("map", map),
            ("diagnostics", diagnostics),
            ("initial_pose", initial_pose),
            ("tf_static", tf_static),
        ];
        let named = |(key, topic): (&str, &String)| {
            Some(NamedTopic { key: format!("ros2.topics.{key}"), name: self.full_name(topic)? })
        };
        topics.into_iter().filter_map(named)
    }

    /// `sensors` has the full name of each live topic.
    pub(super) fn check(&self, sensors: BTreeMap<SensorId, String>) -> Result<(), String> {
        within("ros2.domain", self.domain.map(f64::from).as_slice(), 0.0..=MAX_DOMAIN.into())?;
        within("ros2.rate_hz", self.rate_hz.as_slice(), 0.1..=2000.0)?;
        within("ros2.max_points", &[self.max_points.into()], 100.0..=1e7)?;
        if self.full_namespace() != "/" {
            check_name("ros2.namespace", &self.full_namespace())?;
        }
        self.frames.check()?;
        let of_sensor = |(id, name)| NamedTopic { key: format!("{id}.topic"), name };
        let topics = self.own_topics().chain(sensors.into_iter().map(of_sensor)).collect_vec();
        topics.iter().try_for_each(|topic| check_name(&topic.key, &topic.name))?;
        match topics.iter().tuple_combinations().find(|(one, other)| one.name == other.name) {
            Some((NamedTopic { key, name }, other)) => {
                Err(format!("{key} and {} are both {name}. Give {key} another name", other.key))
            }
            None => Ok(()),
        }
    }
}

impl FrameNames {
    fn check(&self) -> Result<(), String> {
        let Self { map, odom, base } = self;
        for (key, name) in [("map", map), ("odom", odom), ("base", base)] {
            let is_unfit = name.starts_with('/') || name.len() > MAX_NAME_BYTES || name.contains(char::is_control);
            if is_unfit || name.is_empty() && key != "map" {
                return Err(format!(
                    "ros2.frames.{key}: {name:.60?} is no frame for tf2. Give a short name with no slash in front"
                ));
            }
        }
        if ![map, odom, base].into_iter().all_unique() {
            return Err("ros2.frames: two have the same name. Give each its own".into());
        }
        Ok(())
    }
}

/// Of one that starts with a slash.
fn check_name(key: &str, name: &str) -> Result<(), String> {
    let is_token = |token: &str| {
        token.starts_with(|first: char| !first.is_ascii_digit())
            && token.chars().all(|letter| letter.is_ascii_alphanumeric() || letter == '_')
    };
    if name.len() <= MAX_NAME_BYTES && name.split('/').skip(1).all(is_token) {
        return Ok(());
    }
    Err(format!(
        "{key}: {name:.60?} is no ROS name. Use up to {MAX_NAME_BYTES} letters, digits and _, in parts between \
         slashes that start with no digit"
    ))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::formats::config::{Config, Document, load};

    fn from(text: &str) -> Result<Config, String> {
        load(&[], Some(Document::Text(text)), &[]).map_err(|error| error.to_string())
    }

    #[test]
    fn a_topic_is_live_only_with_the_table_and_with_no_other_link() {
        let sensors = "lidar.topic = 'points'\nimu = { topic = '/imu', serial = '/dev/a' }\ngnss.topic = '/fix'\n";
        let live = |config: Config| config.live_topics().values().join(" ");
        assert_eq!(live(from(sensors).unwrap()), "");
        assert_eq!(live(from(&format!("{sensors}[ros2]")).unwrap()), "/points /fix");
        let named = from(&format!("{sensors}ros2.namespace = 'fleet/one'")).unwrap();
        assert_eq!(from(&named.to_toml().unwrap()).unwrap(), named);
        assert_eq!(live(named), "/fleet/one/points /fix");
    }

    #[test]
    fn names_that_ros_refuses_and_a_loop_through_our_own_topic_are_errors() {
        for (text, expected) in [
            ("ros2.domain = 233", "ros2.domain"),
            ("ros2.namespace = 'my robot'", "ros2.namespace"),
            ("ros2.topics.points = 'a//b'", "ros2.topics.points"),
            ("lidar.topic = '/3d'\n[ros2]", "lidar.topic"),
            ("ros2.frames.base = '/base_link'", "ros2.frames.base"),
            ("ros2.frames.odom = ''", "ros2.frames.odom"),
            ("ros2.frames.map = 'odom'", "the same name"),
            ("wheel.topic = '/odom'\n[ros2]", "ros2.topics.odometry and wheel.topic are both /odom"),
        ] {
            let error = from(text).unwrap_err();
            assert!(error.contains(expected), "{error}");
        }
        assert!(from("wheel.topic = '/odom'\nros2 = { frames.map = '', topics.odometry = '' }").is_ok());
    }
}
