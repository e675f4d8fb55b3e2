//! Looks through the start of a bag: which topics it has, which to use, and what it says of the rig.

use std::collections::BTreeMap;

use itertools::Itertools;

use super::cursor::Cursor;
use super::{Bag, Channel, Message, messages};
use crate::config::{Config, Mount, Sensor, Setting};
use crate::error::{Error, Result};
use crate::math::{Pose, Time};
use crate::recording::images::CameraFiles;
use crate::recording::layout::{ImuFiles, Layout, LidarFiles};

/// Topics that start later than this are found only if the config names them.
const SURVEY_S: f64 = 20.0;
/// The message types of each `Sensor`, the preferred first.
const KINDS: [(Sensor, &str, &[&str]); 3] = [
    (Sensor::Imu, "imu", &["Imu"]),
    (Sensor::Camera, "camera", &["Image", "CompressedImage"]),
    (Sensor::Lidar, "lidar", &["VelodyneScan", "PointCloud2"]),
];
const BODY_FRAME: &str = "base_link";
/// A longer chain of frames is a cycle.
const MAX_DEPTH: usize = 100;

pub struct Survey {
    bag: Bag,
    /// The first message of each topic.
    firsts: BTreeMap<String, Message>,
    /// Each frame's parent, and its pose in that.
    frames: BTreeMap<String, (String, Pose)>,
    /// By `Sensor`.
    named: [Option<String>; 3],
    /// The config describes a camera.
    has_lens: bool,
}

fn same_topic(one: &str, other: &str) -> bool {
    one.trim_start_matches('/') == other.trim_start_matches('/')
}

impl Survey {
    pub fn of(bag: &Bag, config: &Config) -> Result<Self> {
        let named = [
            config.imu.topic.clone(),
            config.camera.as_ref().and_then(|camera| camera.topic.clone()),
            config.lidar.topic.clone(),
        ];
        let mut survey = Self {
            bag: bag.clone(),
            firsts: BTreeMap::new(),
            frames: BTreeMap::new(),
            named,
            has_lens: config.camera.is_some(),
        };
        let mut reader = bag.reader();
        let mut began: Option<Time> = None;
        while let Some(message) = reader.read(&|_| true)? {
            if message.topic.name.ends_with("tf_static") {
                survey.frames.extend(messages::transforms(&message).unwrap_or_default());
            }
            let time = message.recorded_at;
            let is_sensor = KINDS[1..].iter().any(|kinds| kinds.2.contains(&message.topic.kind.as_str()));
            survey.firsts.entry(message.topic.name.clone()).or_insert(message);
            began = began.or(is_sensor.then_some(time));
            let has_named =
                || survey.named.iter().flatten().all(|name| survey.firsts.keys().any(|known| same_topic(known, name)));
            if began.is_some_and(|began| time.since(began) > SURVEY_S) && has_named() {
                break;
            }
        }
        Ok(survey)
    }

    fn list<'a>(messages: impl Iterator<Item = &'a Message>) -> String {
        messages
            .map(|message| format!("{} ({})", message.topic.name.escape_debug(), message.topic.kind.escape_debug()))
            .join(", ")
    }

    /// An error if the config must say which, or names one that is not there.
    fn choose(&self, sensor: Sensor) -> Result<Option<&Message>, String> {
        let (_, key, kinds) = KINDS[sensor as usize];
        let fitting = || self.firsts.values().filter(|message| kinds.contains(&message.topic.kind.as_str()));
        if let Some(name) = &self.named[sensor as usize] {
            let found = fitting().find(|message| same_topic(&message.topic.name, name));
            return found.map(Some).ok_or_else(|| {
                format!(
                    "{key}.topic: the bag has no such topic of a fitting type. It has {}",
                    Self::list(self.firsts.values())
                )
            });
        }
        // Depth images are no camera.
        let is_usable = |message: &&Message| {
            sensor != Sensor::Camera || messages::image(message).is_some_and(|frame| frame.is_ok())
        };
        let of_kind =
            |kind: &&str| fitting().filter(|message| message.topic.kind == *kind).filter(is_usable).collect::<Vec<_>>();
        match kinds.iter().map(of_kind).find(|found| !found.is_empty()).as_deref() {
            None => Ok(None),
            Some(&[only]) => Ok(Some(only)),
            Some(_) => Err(format!(
                "{key}.topic: the bag has several: {}. Choose one with --set {key}.topic=NAME",
                Self::list(fitting())
            )),
        }
    }

    /// Fills in the topics to use, and the mounts and the lens as far as the bag gives them.
    pub fn fill(&self, layout: &mut Layout) -> Result<()> {
        // Images with no lens to go with them are of no use, whichever they are.
        let has_lens = self.has_lens || self.firsts.values().any(|message| message.topic.kind == "CameraInfo");
        let chosen = KINDS.map(|(sensor, ..)| {
            let matters = sensor != Sensor::Camera || has_lens;
            self.choose(sensor)
                .inspect_err(|cause| layout.undecided.extend(matters.then(|| (sensor, cause.clone()))))
                .ok()
                .flatten()
        });
        if chosen.iter().all(Option::is_none) && layout.undecided.is_empty() {
            let topics = Self::list(self.firsts.values());
            return Err(Error::input(
                &self.bag.0[0],
                format!("has no VelodyneScan, PointCloud2, Imu or Image messages. Record those. It has: {topics}"),
            ));
        }
        let channel = |sensor: Sensor| {
            chosen[sensor as usize].map(|message| Channel { bag: self.bag.clone(), topic: message.topic.clone() })
        };
        layout.lidar = channel(Sensor::Lidar).map(LidarFiles::Bag);
        layout.imu = channel(Sensor::Imu).map(ImuFiles::Bag);
        layout.camera = channel(Sensor::Camera).map(CameraFiles::Bag);
        layout.topics =
            self.firsts.values().map(|message| (message.topic.name.clone(), message.topic.kind.clone())).collect();

        let frames = chosen.map(|message| Some(self.rooted(Cursor::over(message?).header()?.1)));
        let base = self.rooted(BODY_FRAME.into());
        // The body is base_link if the sensors hang on it, and else the IMU, or else the lidar.
        let last = frames.iter().flatten().next_back();
        let body = [Some(&base), frames[0].as_ref(), last]
            .into_iter()
            .flatten()
            .find(|body| last.is_some_and(|last| last.0 == body.0));
        for ((_, key, _), frame) in KINDS.iter().zip(&frames) {
            let mount = frame
                .as_ref()
                .zip(body)
                .filter(|(frame, body)| frame.0 == body.0)
                .map(|(frame, body)| body.1.inv_mul(&frame.1));
            layout.implied.extend(mount.map(|mount| Setting::new(&format!("{key}.mount"), Mount::of(&mount))));
        }
        layout
            .implied
            .extend(chosen[Sensor::Camera as usize].and_then(|image| self.lens(&image.topic.name)).unwrap_or_default());
        Ok(())
    }

    /// The root of a frame's tree, and the frame's pose in it.
    fn rooted(&self, frame: String) -> (String, Pose) {
        let parent =
            |(frame, pose): &(String, Pose)| self.frames.get(frame).map(|(parent, step)| (parent.clone(), step * pose));
        std::iter::successors(Some((frame, Pose::identity())), parent).take(MAX_DEPTH).last().unwrap_or_default()
    }

    /// From the CameraInfo whose name is most like the images'.
    fn lens(&self, images: &str) -> Option<Vec<Setting>> {
        let likeness =
            |message: &&Message| message.topic.name.bytes().zip(images.bytes()).take_while(|(a, b)| a == b).count();
        let info = self.firsts.values().filter(|message| message.topic.kind == "CameraInfo").max_by_key(likeness)?;
        messages::camera_info(info, images.contains("rect"))?
            .inspect_err(|cause| tracing::warn!("{}: {cause}", info.topic.name.escape_debug()))
            .ok()
    }
}
