//! What the live topics say of the rig: mounts from `/tf_static`, and the lens from the camera's `camera_info`.
//!
//! The estimator takes its rig once. So it waits for what the config leaves open, and after that a difference is a
//! warning.

use std::time::{Duration, Instant};

use itertools::Itertools;

use super::link::Ros;
use super::listener::Listener;
use super::node::{Endpoint, Qos, Reader, subscribe};
use crate::error::Result;
use crate::estimation::math::{TwistSize, se3};
use crate::estimation::measurement::{SensorId, SensorKind};
use crate::formats::bag::frames::Frames;
use crate::formats::bag::rig::{self, Mounts, is_unplaced, mount_in};
use crate::formats::config::warnings::{Subject, Warning};
use crate::formats::config::{Config, Mount, Setting};
use crate::formats::ros2::messages::{Ros2Type, TfMessage};

/// Once there is something to track by, the other sensors have this long to be heard.
const SENSOR_PATIENCE: Duration = Duration::from_secs(10);
/// And once all have been, the transforms and the lens this long.
const TREE_PATIENCE: Duration = Duration::from_millis(1500);
/// One message from each node that publishes transforms.
const TF_DEPTH: u16 = 100;
/// A mount that has been calibrated is within this of the drawing's.
const SAME_MOUNT: TwistSize = TwistSize { linear: 0.05, angular: 0.03 };

pub struct RigSurvey {
    ros: Ros,
    /// Those that come as topics.
    sensors: Vec<SensorId>,
    /// The lidars, or with none the camera, by whatever link.
    trackers: Vec<SensorId>,
    tf: Option<Box<dyn Reader>>,
    tree: Frames,
    lens: Lens,
    could_track_at: Option<Instant>,
    heard_all_at: Option<Instant>,
}

enum Lens {
    NotNeeded,
    Awaited { info: Listener, images: String },
    Heard(Vec<Setting>),
}

impl RigSurvey {
    /// `wanted` has all sensors that are to be used.
    pub fn new(ros: &Ros, config: &Config, wanted: &[SensorId]) -> Result<Self> {
        let sensors = config.live_topics().into_keys().filter(|id| wanted.contains(id)).collect_vec();
        let kind = if wanted.contains(&SensorId::LIDAR) { SensorKind::Lidar } else { SensorKind::Camera };
        let has_lens = config.camera.as_ref().is_some_and(|camera| camera.intrinsics.is_some());
        let lens = match config.live_topics().remove(&SensorId::CAMERA) {
            Some(images) if sensors.contains(&SensorId::CAMERA) && !has_lens => {
                Lens::Awaited { info: Listener::new(ros, info_topic(&images), &["CameraInfo"], 1), images }
            }
            _ => Lens::NotNeeded,
        };
        let tf = ros.keys.full_name(&ros.keys.topics.tf_static);
        let subscribe =
            |topic: String| subscribe(&*ros.data_node, &Endpoint::new(&topic, TfMessage::NAME, Qos::Latched), TF_DEPTH);
        Ok(Self {
            tf: tf.map(subscribe).transpose()?,
            ros: ros.clone(),
            sensors,
            trackers: wanted.iter().copied().filter(|id| id.kind == kind).collect(),
            tree: Frames::default(),
            lens,
            could_track_at: None,
            heard_all_at: None,
        })
    }

    /// Takes what has come. An error says why the lens cannot come, and the mend.
    pub fn listen(&mut self) -> Result<(), String> {
        while let Some(message) = self.tf.as_mut().and_then(|tf| tf.take(Duration::ZERO)) {
            self.tree.note_static(&message);
        }
        if let Lens::Awaited { info, images } = &mut self.lens
            && let Some(message) = info.take(Duration::ZERO).map_err(|cause| format!("{}: {cause}", info.topic))?
        {
            self.lens = Lens::Heard(rig::lens(&message, images).unwrap_or_default());
        }
        Ok(())
    }

    /// The sensors of which the topics may say what the config does not.
    pub fn open_questions(&self, config: &Config) -> Vec<SensorId> {
        let is_open = |id: &SensorId| {
            self.tf.is_some() && is_unplaced(config, *id)
                || *id == SensorId::CAMERA && !matches!(self.lens, Lens::NotNeeded)
        };
        self.sensors.iter().copied().filter(is_open).collect()
    }

    fn mounts(&self, config: &Config) -> Mounts {
        Mounts::of(&self.tree, self.ros.sensor_frames.lock().clone(), config)
    }

    /// `None` while it is worth waiting for more.
    pub fn conclude(&mut self, config: &Config, now: Instant) -> Option<Vec<Setting>> {
        let heard = self.ros.sensor_frames.lock().keys().copied().collect_vec();
        let is_silent = |id: &SensorId| self.sensors.contains(id) && !heard.contains(id);
        let lacks_lens = config.odometry.method.needs_camera() && matches!(self.lens, Lens::Awaited { .. });
        if lacks_lens || !self.trackers.is_empty() && self.trackers.iter().all(is_silent) {
            return None;
        }
        let open = self.open_questions(config);
        let unheard = open.iter().filter(|id| !heard.contains(id)).collect_vec();
        let mounts = self.mounts(config);
        let placed = mounts.linked.keys().copied().find(|id| !open.contains(id));
        let mut mounts = mounts.anchored_on(placed, config);
        mounts.linked.retain(|id, _| open.contains(id));
        let is_answered = mounts.are_on_base
            && open.iter().all(|id| mounts.linked.contains_key(id))
            && !matches!(self.lens, Lens::Awaited { .. });
        let is_over = if unheard.is_empty() {
            is_answered || now - *self.heard_all_at.get_or_insert(now) > TREE_PATIENCE
        } else {
            now - *self.could_track_at.get_or_insert(now) > SENSOR_PATIENCE
        };
        if !is_over {
            return None;
        }
        for id in unheard {
            tracing::warn!(
                "{id}.topic has been silent, so its frame is unknown. Set {id}.mount, and it is not waited for"
            );
        }
        mounts.remarks.iter().for_each(|remark| tracing::warn!("{remark}"));
        for (id, mount) in &mounts.linked {
            match &config.ros2 {
                Some(keys) if !mounts.are_on_base && *mount == Mount::default() => tracing::warn!(
                    "no static transform leads from {0} to the {1}, so {0} stands for the {1}'s own frame. \
                     Publish one, or set {id}.mount",
                    keys.frames.base,
                    id.noun()
                ),
                _ => tracing::info!("the static transforms give {id}.mount = {}", mount.to_inline_toml()),
            }
        }
        let lens = match std::mem::replace(&mut self.lens, Lens::NotNeeded) {
            Lens::Heard(settings) => settings,
            Lens::NotNeeded | Lens::Awaited { .. } => Vec::new(),
        };
        Some([mounts.settings(), lens].concat())
    }

    /// Where the transforms contradict the mounts in use, or what loamd publishes.
    pub fn warnings(&self, config: &Config) -> Vec<Warning> {
        let mounts = self.mounts(config);
        let first = mounts.linked.keys().next().copied();
        let differs = |(id, mount): (SensorId, Mount)| {
            let text = format!(
                "the static transforms give {id}.mount = {}, which is not the one in use. Set that, or remove the \
                 key and restart loamd while they are published",
                mount.to_inline_toml()
            );
            let is_same = SAME_MOUNT.bounds(&se3::between(&mount_in(config, id)?, &mount.body_from_sensor()));
            (!is_same).then_some(Warning { subject: Subject::Frame(id), text })
        };
        mounts.anchored_on(first, config).linked.into_iter().filter_map(differs).chain(self.second_parent()).collect()
    }

    fn second_parent(&self) -> Option<Warning> {
        let base = &self.ros.keys.frames.base;
        let root = self.tree.rooted(base.clone()).root;
        let text = format!(
            "{base} hangs on {root:.60?} already, and tf2 allows a frame one parent. Set ros2.frames.base = {root:.60?}"
        );
        (root != *base && !self.ros.keys.topics.tf.is_empty()).then_some(Warning { subject: Subject::BaseFrame, text })
    }
}

/// Beside the images, as image_transport has it.
fn info_topic(images: &str) -> String {
    let raw = images.strip_suffix("/compressed").unwrap_or(images);
    format!("{}/camera_info", raw.rsplit_once('/').map_or("", |(namespace, _)| namespace))
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use super::*;
    use crate::estimation::math::{Pose, Time};
    use crate::formats::config::{Document, load};
    use crate::formats::ros2::messages::{Header, StampedPose};
    use crate::runtime::ros2::mock::MockNode;

    const RIG: &str = "lidar.topic = '/points'\nimu.topic = '/imu'\n[ros2]";

    struct Bench {
        mock: Arc<MockNode>,
        text: &'static str,
        config: Config,
        survey: RigSurvey,
        start: Instant,
    }

    impl Bench {
        fn new(text: &'static str) -> Self {
            let config = load(&[], Some(Document::Text(text)), &[]).unwrap();
            let mock = Arc::new(MockNode::default());
            let ros = Ros::with_nodes(config.ros2.as_ref().unwrap(), 0, mock.clone(), mock.clone());
            let survey = RigSurvey::new(&ros, &config, &config.live_topics().into_keys().collect_vec()).unwrap();
            Self { mock, text, config, survey, start: Instant::now() }
        }

        fn hear(&self, id: SensorId) {
            self.survey.ros.sensor_frames.lock().insert(id, id.to_string());
        }

        fn link(&mut self, parent: &str, child: &str, up_m: f64) {
            let link = StampedPose::new(Header::new(Time(0), parent), child, &Pose::translation(0.0, 0.0, up_m));
            let endpoint = Endpoint::new("/tf_static", TfMessage::NAME, Qos::Latched);
            self.mock.publish(&endpoint, TfMessage { transforms: vec![link] }.to_cdr());
            self.survey.listen().unwrap();
        }

        /// The heights of the lidar and the IMU, if the survey is over.
        fn heights_at(&mut self, seconds: u64) -> Option<[f64; 2]> {
            let implied = self.survey.conclude(&self.config, self.start + Duration::from_secs(seconds))?;
            self.config = load(&implied, Some(Document::Text(self.text)), &[]).unwrap();
            Some([self.config.lidar.mount.xyz[2], self.config.imu.mount.xyz[2]])
        }
    }

    #[test]
    fn it_waits_for_a_lidar_however_long_and_ends_once_all_hang_on_the_base() {
        let mut bench = Bench::new(RIG);
        bench.hear(SensorId::IMU);
        bench.link("lidar", "imu", -0.25);
        assert_eq!([bench.heights_at(0), bench.heights_at(1000)], [None, None]);
        bench.hear(SensorId::LIDAR);
        assert_eq!(bench.heights_at(1001), None);
        bench.link("base_link", "lidar", 1.5);
        assert_eq!(bench.heights_at(1001), Some([1.5, 1.25]));
        assert!(bench.survey.warnings(&bench.config).is_empty());
    }

    #[test]
    fn a_sensor_that_comes_too_late_has_its_mount_named() {
        let mut bench = Bench::new(RIG);
        bench.hear(SensorId::LIDAR);
        bench.link("base_link", "lidar", 1.5);
        bench.link("base_link", "imu", 0.5);
        assert_eq!([0, 9, 11].map(|seconds| bench.heights_at(seconds)), [None, None, Some([1.5, 0.0])]);
        bench.hear(SensorId::IMU);
        let [warning] = &bench.survey.warnings(&bench.config)[..] else { panic!("not one warning") };
        assert!(warning.text.contains("imu.mount = { xyz = [0.0000, 0.0000, 0.5000]"), "{}", warning.text);
    }

    #[test]
    fn one_mount_in_the_config_places_a_drivers_own_tree_and_a_parent_of_the_base_is_named() {
        let mut bench = Bench::new("lidar = { topic = '/points', mount.xyz = [0, 0, 2] }\nimu.topic = '/imu'\n[ros2]");
        [SensorId::LIDAR, SensorId::IMU].into_iter().for_each(|id| bench.hear(id));
        bench.link("lidar", "imu", -0.25);
        assert_eq!(bench.heights_at(0), Some([2.0, 1.75]));
        assert!(bench.survey.warnings(&bench.config).is_empty());
        bench.link("base_footprint", "base_link", 0.1);
        assert!(bench.survey.warnings(&bench.config)[0].text.ends_with("ros2.frames.base = \"base_footprint\""));
    }

    #[test]
    fn nothing_is_open_where_the_config_places_the_sensors() {
        let bench = Bench::new("lidar = { topic = '/points', mount.xyz = [0, 0, 1] }\n[ros2]");
        assert!(bench.survey.open_questions(&bench.config).is_empty());
        assert_eq!(["/cam/image_raw/compressed", "/image"].map(info_topic), ["/cam/camera_info", "/camera_info"]);
    }
}
