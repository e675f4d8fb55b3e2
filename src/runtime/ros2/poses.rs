//! Poses as `nav_msgs/Odometry` and as transforms, by REP 105.
//!
//! Neither message has a state. So a pose that is not fit to steer by is withheld, and tf2 goes stale.

use std::time::Instant;

use super::link::Ros;
use super::publication::{Profile, Publication};
use crate::error::Result;
use crate::estimation::odometry::{PoseMessage, State};
use crate::formats::config::Config;
use crate::formats::ros2::messages::{Header, OdometryMessage, StampedPose, TfMessage};
use crate::runtime::clock::WallClock;
use crate::runtime::queue::{self, Queue};
use crate::runtime::sinks::sink::Sink;
use crate::runtime::supervision::threads::Threads;

/// A pose that has waited behind more is stale.
const QUEUE: usize = 32;

pub struct RosPoses {
    queue: Queue<PoseMessage>,
    /// One pose in so many goes out.
    stride: u64,
}

struct PoseTopics {
    ros: Ros,
    odometry: Option<Publication>,
    tf: Option<Publication>,
    /// `map` is a prior map's frame, which is unknown until the body has been found in it.
    has_prior_map: bool,
    wall: WallClock,
}

impl RosPoses {
    pub fn start(ros: &Ros, config: &Config, threads: &mut Threads) -> Result<Self> {
        let mut topics = PoseTopics::open(ros, config)?;
        let (queue, poses) = queue::bounded(QUEUE, &threads.shared.queues.ros2_poses);
        threads.spawn("ros2 poses", move |_| poses.iter().for_each(|pose| topics.send(&pose)))?;
        let stride = ros.keys.rate_hz.map_or(1.0, |rate_hz| (config.output.rate_hz / rate_hz).round().max(1.0));
        Ok(Self { queue, stride: stride as u64 })
    }
}

impl Sink for RosPoses {
    fn published(&mut self, pose: &PoseMessage) -> Result<()> {
        if pose.seq.is_multiple_of(self.stride) {
            self.queue.offer(pose.clone());
        }
        Ok(())
    }
}

impl PoseTopics {
    fn open(ros: &Ros, config: &Config) -> Result<Self> {
        let Ros { keys, pose_node, .. } = ros;
        let odometry = keys.full_name(&keys.topics.odometry);
        let odometry = odometry.map(|topic| Publication::open::<OdometryMessage>(pose_node, &topic, Profile::Stream));
        let tf = keys.full_name(&keys.topics.tf);
        let tf = tf.map(|topic| Publication::open::<TfMessage>(pose_node, &topic, Profile::Stream));
        Ok(Self {
            ros: ros.clone(),
            odometry: odometry.transpose()?,
            tf: tf.transpose()?,
            has_prior_map: config.map.file.is_some(),
            wall: WallClock::default(),
        })
    }

    fn send(&mut self, pose: &PoseMessage) {
        if !matches!(pose.state, State::Tracking | State::Degraded) {
            [&mut self.odometry, &mut self.tf].into_iter().flatten().for_each(|topic| topic.attend(Instant::now()));
            return;
        }
        let frames = &self.ros.keys.frames;
        let stamp = self.ros.stamp(pose.time, &mut self.wall);
        if let Some(odometry) = &mut self.odometry {
            odometry.send(&OdometryMessage::of(stamp, frames, pose));
        }
        if let Some(tf) = &mut self.tf {
            let mut transforms = vec![StampedPose::of(stamp, frames, pose)];
            if !frames.map.is_empty() && (pose.localized || !self.has_prior_map) {
                let map_from_odom = pose.map_pose() * pose.pose().inverse();
                transforms.push(StampedPose::new(Header::new(stamp, &frames.map), &frames.odom, &map_from_odom));
            }
            tf.send(&TfMessage { transforms });
        }
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use super::*;
    use crate::drivers::ros::messages::{Transform, transforms};
    use crate::drivers::ros::topic::{RosMessage, Serialization, Topic};
    use crate::estimation::math::{Time, se3};
    use crate::estimation::odometry::{Estimate, Stream};
    use crate::formats::config::{Document, load};
    use crate::runtime::ros2::mock::MockNode;

    fn pose(state: State, localized: bool) -> PoseMessage {
        PoseMessage {
            state,
            localized,
            position: [1.0, 2.0, 3.0],
            orientation_xyzw: [0.6, 0.0, 0.0, 0.8],
            map_position: [-7.0, 0.5, 0.0],
            map_orientation_xyzw: [0.0, 0.0, 0.8, 0.6],
            ..Stream::default().tick(&Estimate::default(), Time(0))
        }
    }

    fn sent(config: &str, pose: &PoseMessage) -> Vec<Transform> {
        let config = load(&[], Some(Document::Text(config)), &[]).unwrap();
        let mock = Arc::new(MockNode::default());
        let ros = Ros::with_nodes(config.ros2.as_ref().unwrap(), 0, mock.clone(), mock.clone());
        PoseTopics::open(&ros, &config).unwrap().send(pose);
        assert_eq!(mock.written("/odom").len(), mock.written("/tf").len());
        let topic = Topic::new("/tf", "TFMessage", Serialization::Cdr);
        let read = |bytes| transforms(&RosMessage { topic: topic.clone(), recorded_at: Time(0), bytes }).unwrap();
        mock.written("/tf").into_iter().flat_map(read).collect()
    }

    #[test]
    fn odom_has_the_control_pose_and_the_chain_from_map_the_best() {
        let pose = pose(State::Degraded, false);
        let [odom, map] = &sent("ros2.frames.base = 'body'", &pose)[..] else { panic!("not two transforms") };
        assert_eq!([&map.parent, &map.child, &odom.parent, &odom.child], ["map", "odom", "odom", "body"]);
        assert!(se3::displacement(&odom.parent_from_child, &pose.pose()).norm() < 1e-12);
        assert!(se3::displacement(&(map.parent_from_child * odom.parent_from_child), &pose.map_pose()).norm() < 1e-12);
    }

    #[test]
    fn what_is_not_known_is_withheld() {
        let with_map = "map.file = 'a.map'\n[ros2]";
        for (config, pose, count) in [
            ("[ros2]", pose(State::Initializing, false), 0),
            ("[ros2]", pose(State::Lost, false), 0),
            (with_map, pose(State::Tracking, false), 1),
            (with_map, pose(State::Tracking, true), 2),
            ("ros2.frames.map = ''", pose(State::Tracking, false), 1),
        ] {
            assert_eq!(sent(config, &pose).len(), count, "{config} {}", pose.state);
        }
    }
}
