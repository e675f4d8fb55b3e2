//! What ROS messages say of a rig, in a bag or live: where its sensors sit, and its camera's lens.

use std::collections::BTreeMap;

use super::frames::{Frames, Rooted};
use crate::drivers::ros::cursor::Cursor;
use crate::drivers::ros::topic::RosMessage;
use crate::drivers::ros::{aids, messages};
use crate::estimation::math::Pose;
use crate::estimation::measurement::{SensorId, SensorKind};
use crate::formats::config::{Config, Mount, Setting, camera_file};

/// A frame that is farther from the body is a place in the world, which only seems fixed while the rig stands.
const MAX_AID_ARM_M: f64 = 30.0;

/// What the tree of frames says of the sensors.
#[derive(Default)]
pub struct Mounts {
    /// Of those that share a tree with the lidar, or with the camera if there is none.
    pub linked: BTreeMap<SensorId, Mount>,
    /// Whether they hang on the config's base frame. If not, the body is the IMU, or else that sensor.
    pub are_on_base: bool,
    /// One for each other sensor that the config does not place.
    pub remarks: Vec<String>,
}

/// `None` for an Ouster's packets, which have no header, and for an aid that names no frame.
pub fn frame_of(id: SensorId, message: &RosMessage) -> Option<String> {
    let frame = match id.kind {
        SensorKind::Wheel => aids::twist(message)?.frame,
        _ => Cursor::over(message).header().filter(|_| message.topic.kind != "PacketMsg")?.frame,
    };
    Some(frame).filter(|frame| !(id.kind.is_aid() && frame.is_empty()))
}

/// Whether the config leaves it at the body's origin.
pub fn is_unplaced(config: &Config, id: SensorId) -> bool {
    mount_in(config, id) == Some(Pose::identity())
}

/// `None` for a sensor that the config cannot use.
pub fn mount_in(config: &Config, id: SensorId) -> Option<Pose> {
    config.rig(&[id]).sensors.first().map(|sensor| sensor.body_from_sensor)
}

impl Mounts {
    /// `names` has each sensor's frame.
    pub fn of(tree: &Frames, names: BTreeMap<SensorId, String>, config: &Config) -> Self {
        let frames: BTreeMap<SensorId, Rooted> = names.into_iter().map(|(id, name)| (id, tree.rooted(name))).collect();
        let base = tree.rooted(config.ros2.clone().unwrap_or_default().frames.base);
        // Live, the lidar may be on a link of its own, and placed by the config.
        let main = [SensorId::LIDAR, SensorId::CAMERA, SensorId::IMU].iter().find_map(|id| frames.get(id));
        let Some(main) = main.or(config.ros2.as_ref().map(|_| &base)) else { return Self::default() };
        let is_linked = |id: SensorId, frame: &Rooted| {
            let arm_m = main.root_from_frame.inv_mul(&frame.root_from_frame).translation.vector.norm();
            frame.root == main.root && (!id.kind.is_aid() || arm_m < MAX_AID_ARM_M)
        };
        let is_apart = |id: SensorId, frame| !is_linked(id, frame) && !tree.is_empty() && is_unplaced(config, id);
        let remark = |(id, frame): (&SensorId, &Rooted)| {
            let noun = id.noun();
            format!("no fixed transform links the {noun}'s frame {:?} to {:?}. Set {id}.mount", frame.root, main.root)
        };
        let body = [Some(&base), frames.get(&SensorId::IMU)].into_iter().flatten().find(|body| body.root == main.root);
        let root_from_body = body.unwrap_or(main).root_from_frame;
        let mount =
            |(id, frame): (&SensorId, &Rooted)| (*id, Mount::of(&root_from_body.inv_mul(&frame.root_from_frame)));
        Self {
            linked: frames.iter().filter(|(id, frame)| is_linked(**id, frame)).map(mount).collect(),
            are_on_base: base.root == main.root,
            remarks: frames.iter().filter(|(id, frame)| is_apart(**id, frame)).map(remark).collect(),
        }
    }

    /// Where the tree does not reach the base, a linked sensor's mount in the config can say where the body is.
    pub fn anchored_on(mut self, anchor: Option<SensorId>, config: &Config) -> Self {
        let moved = |id| Some(mount_in(config, id)? * self.linked.get(&id)?.body_from_sensor().inverse());
        if let Some(moved) = anchor.filter(|_| !self.are_on_base).and_then(moved) {
            self.linked.values_mut().for_each(|mount| *mount = Mount::of(&(moved * mount.body_from_sensor())));
            self.are_on_base = true;
        }
        self
    }

    pub fn settings(&self) -> Vec<Setting> {
        self.linked.iter().map(|(id, mount)| Setting::new(&format!("{id}.mount"), mount)).collect()
    }
}

/// From a `CameraInfo`, for the topic `images`. `None` if it has no calibration that can be used.
pub fn lens(message: &RosMessage, images: &str) -> Option<Vec<Setting>> {
    let info = messages::camera_info(message).filter(|info| info.intrinsics[0] != 0.0)?;
    let settings = if images.contains("rect") {
        camera_file::lens_settings(info.rectified_intrinsics, "", &[])
    } else {
        camera_file::lens_settings(info.intrinsics, &info.distortion_model, &info.distortion)
    };
    settings.inspect_err(|cause| tracing::warn!("{}: {cause}", message.topic.name.escape_debug())).ok()
}
