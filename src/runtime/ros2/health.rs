//! The thread of the slow topics: diagnostics and the graph go out, and initial poses come in.

use std::sync::Arc;
use std::time::{Duration, Instant};

use super::diagnostics::statuses;
use super::graph::Graph;
use super::link::Ros;
use super::node::{Endpoint, Qos, Reader, subscribe};
use super::publication::{Profile, Publication};
use crate::drivers::ros::messages::{FramedPose, framed_pose};
use crate::drivers::ros::topic::RosMessage;
use crate::error::Result;
use crate::estimation::math::Pose;
use crate::estimation::odometry::State;
use crate::formats::ros2::messages::{DiagnosticArray, Header};
use crate::runtime::clock::{WallClock, now};
use crate::runtime::net::POLL;
use crate::runtime::supervision::shared::Shared;
use crate::runtime::supervision::threads::Threads;

/// And on each change of state.
const REPORT_EVERY: Duration = Duration::from_secs(1);
const INITIAL_POSE_TYPE: &str = "geometry_msgs/PoseWithCovarianceStamped";
/// As for `map.start`.
const MAX_COORDINATE_M: f64 = 1e8;

struct Health {
    ros: Ros,
    graph: Graph,
    diagnostics: Option<Publication>,
    initial_poses: Option<Box<dyn Reader>>,
    /// The odometry's topic, until another node has been seen to publish it too.
    unrivalled: Option<String>,
    wall: WallClock,
}

pub fn start(ros: &Ros, threads: &mut Threads) -> Result<()> {
    let Ros { keys, pose_node, .. } = ros;
    let advertise = |topic: String| Publication::open::<DiagnosticArray>(pose_node, &topic, Profile::Stream);
    let listen = |topic: String| subscribe(&**pose_node, &Endpoint::new(&topic, INITIAL_POSE_TYPE, Qos::Reliable), 1);
    let health = Health {
        ros: ros.clone(),
        graph: Graph::open(ros)?,
        diagnostics: keys.full_name(&keys.topics.diagnostics).map(advertise).transpose()?,
        initial_poses: keys.full_name(&keys.topics.initial_pose).map(listen).transpose()?,
        unrivalled: keys.full_name(&keys.topics.odometry),
        wall: WallClock::default(),
    };
    threads.spawn("ros2 health", move |shared| health.run(shared))
}

impl Health {
    fn run(mut self, shared: &Shared) {
        let mut reported = None::<State>;
        let mut due = Instant::now();
        while shared.is_running() {
            self.graph.update();
            if let Some(message) = self.initial_poses.as_mut().and_then(|reader| reader.take(Duration::ZERO)) {
                self.take_initial_pose(shared, &message);
            }
            let state = shared.state();
            if reported.replace(state) != Some(state) || Instant::now() >= due {
                due = Instant::now() + REPORT_EVERY;
                self.report(shared);
                self.look_for_rival();
            }
            std::thread::sleep(POLL);
        }
    }

    fn report(&mut self, shared: &Shared) {
        let Some(diagnostics) = &mut self.diagnostics else { return };
        let header = Header::new(self.ros.stamp(now(), &mut self.wall), "");
        let node = self.ros.keys.full_name("loamd").unwrap_or_default();
        diagnostics.send(&DiagnosticArray { header, status: statuses(shared, &node) });
    }

    fn look_for_rival(&mut self) {
        let is_rivalled = |topic: &mut String| self.ros.pose_node.publishers().iter().any(|one| one.topic == *topic);
        if let Some(topic) = self.unrivalled.take_if(is_rivalled) {
            tracing::warn!(
                "another node publishes {topic} too, so its subscribers get a mix of two poses. Rename \
                 ros2.topics.odometry, and let only one of the two publish the transform to the base"
            );
        }
    }

    fn take_initial_pose(&self, shared: &Shared, message: &RosMessage) {
        let topic = &message.topic.name;
        match initial_pose(message, &self.ros.keys.frames.map) {
            _ if shared.config.load().map.file.is_none() => {
                tracing::warn!("{topic} is ignored, since there is no map to be in. Set map.file");
            }
            Ok(pose) => {
                tracing::info!("{topic}: looking for the body near {:.1?}", pose.translation.vector.as_slice());
                shared.initial_pose.store(Some(Arc::new(pose)));
            }
            Err(cause) => tracing::warn!("{topic} is ignored, since {cause}"),
        }
    }
}

fn initial_pose(message: &RosMessage, map_frame: &str) -> Result<Pose, String> {
    match framed_pose(message).filter(|framed| framed.pose.translation.vector.amax() < MAX_COORDINATE_M) {
        Some(FramedPose { frame, pose }) if frame.is_empty() || frame == map_frame => Ok(pose),
        Some(FramedPose { frame, .. }) => {
            Err(format!("its frame is {frame:.60?}. Give it in {map_frame:?}, which in RViz is the fixed frame"))
        }
        None => Err("it holds no pose. Give a position in metres and a unit quaternion".into()),
    }
}
