//! The world frame: it starts at the body's first position, is levelled by gravity, and outlives restarts.
//!
//! Each map has a frame of its own, in which tracking happens. Gravity's direction in it is known only after the
//! filter has run a while, so refined poses are held back until then.

use super::estimate::{Estimate, Phase};
use super::refined::Refined;
use super::tracker::Tracker;
use crate::estimation::math::{Mat6, Pose, Rotation, Time, Vec3, se3};
use crate::estimation::measurement::Rig;

/// Inertial tracking this long finds gravity as well as the accelerometer's bias allows.
const LEVELLING_S: f64 = 1.0;
/// An IMU that has not come after this long is not waited for, and the world stays as the first pose has it.
const IMU_PATIENCE_S: f64 = 3.0;
/// What made the last map fail may still be there, so a new one must hold this long before it is trusted.
const PROOF_S: f64 = 0.35;

pub struct World {
    /// Where the present map's origin was taken to be when the map began.
    anchor: Pose,
    world_from_map: Pose,
    /// The map's bending that `world_from_map` has undone.
    bend: Vec3,
    /// `None` once the map is level.
    levelling: Option<Levelling>,
    /// In the map's frame.
    held: Vec<Refined>,
    refined: Vec<Refined>,
    /// The last sound estimate, which stands in while there is no map.
    fallback: Estimate,
    /// The square root of the covariance that earlier maps and the gaps between them have left.
    drift: Mat6,
}

#[derive(Clone, Copy)]
struct Levelling {
    /// When the map began.
    began: Time,
    /// Since when the IMU has been in use, if it is.
    inertial_since: Option<Time>,
}

impl World {
    pub fn new(rig: &Rig) -> Self {
        Self {
            anchor: Pose::identity(),
            world_from_map: Pose::identity(),
            bend: Vec3::zeros(),
            levelling: None,
            held: Vec::new(),
            refined: Vec::new(),
            fallback: Estimate { sensors: rig.ids().into(), ..Estimate::default() },
            drift: Mat6::zeros(),
        }
    }

    /// Places a new map, whose origin is the body at `time`, where the last estimate leads.
    pub fn attach(&mut self, time: Time, restarts: u32) {
        if let Some(body) = &self.fallback.body {
            self.anchor = body.pose_at(time);
            self.drift = Mat6::from_diagonal(&self.fallback.covariance_at(time).diagonal().map(f64::sqrt));
        }
        self.world_from_map = self.anchor;
        self.bend = Vec3::zeros();
        self.levelling = Some(Levelling { began: time, inertial_since: None });
        self.held.push(Refined { time, world_from_body: Pose::identity(), restarts, is_degraded: false, view: None });
    }

    pub fn detach(&mut self, tracker: &Tracker) {
        if !tracker.has_diverged() {
            self.fallback = self.estimate(Some(tracker), 0);
        }
        if self.fallback.phase == Phase::Running {
            self.fallback.phase = Phase::Restarting;
        }
        self.release();
    }

    pub fn is_initializing(&self) -> bool {
        self.fallback.phase == Phase::Initializing
    }

    /// Notes the epoch that the tracker has just applied.
    pub fn record(&mut self, tracker: &mut Tracker, refined: Vec<Refined>, expects_imu: bool) {
        let Some(&Refined { time, world_from_body, .. }) = refined.last() else { return };
        self.held.extend(refined);
        let was_level = self.levelling.is_none();
        if let Some(Levelling { began, inertial_since }) = self.levelling {
            let inertial_since = tracker.prediction.gravity().map(|_| inertial_since.unwrap_or(time));
            let settled = inertial_since.is_some_and(|since| time.since(since) >= LEVELLING_S);
            if settled {
                tracker.prediction.impose_gravity();
            }
            tracker.prediction.gravity().iter().for_each(|gravity| self.level(&(tracker.correction * gravity)));
            let patience_s = match self.fallback.phase {
                Phase::Initializing if expects_imu => IMU_PATIENCE_S,
                Phase::Initializing => 0.0,
                Phase::Running | Phase::Restarting => PROOF_S,
            };
            let waits = inertial_since.is_some() || time.since(began) < patience_s;
            self.levelling = (waits && !settled).then_some(Levelling { began, inertial_since });
        }
        let bend = tracker.bend();
        let turn = Rotation::from_scaled_axis(std::mem::replace(&mut self.bend, bend) - bend);
        if was_level {
            // Undoes the map's bending about the body, so that no pose jumps.
            self.world_from_map *= Pose::rotation_wrt_point(turn, world_from_body.translation.vector.into());
        }
        if self.levelling.is_none() {
            self.release();
        }
        self.fallback = self.estimate(Some(tracker), 0);
    }

    /// Tilts the map about its origin until gravity points down, keeping the anchor's heading.
    fn level(&mut self, gravity_in_map: &Vec3) {
        let up = -gravity_in_map;
        let roll = up.y.atan2(up.z);
        let pitch = (-up.x).atan2(up.yz().norm());
        self.world_from_map.rotation = Rotation::from_euler_angles(roll, pitch, se3::yaw(&self.anchor.rotation));
    }

    fn release(&mut self) {
        self.refined.extend(
            self.held
                .drain(..)
                .map(|one| Refined { world_from_body: self.world_from_map * one.world_from_body, ..one }),
        );
    }

    pub fn take_refined(&mut self, last: bool) -> Vec<Refined> {
        if last {
            self.release();
        }
        std::mem::take(&mut self.refined)
    }

    pub fn local_map(&self, tracker: &Tracker) -> Vec<Vec3> {
        tracker.local_map().map(|point| se3::transform(&self.world_from_map, &point)).collect()
    }

    pub fn estimate(&self, tracker: Option<&Tracker>, restarts: u32) -> Estimate {
        let Some(tracker) = tracker else { return Estimate { restarts, ..self.fallback.clone() } };
        let mut body = tracker.latest();
        body.world_from_body = self.world_from_map * body.world_from_body;
        let turn = se3::turning(&self.world_from_map.rotation);
        Estimate {
            phase: match self.fallback.phase {
                _ if self.levelling.is_none() => Phase::Running,
                Phase::Initializing => Phase::Initializing,
                _ => Phase::Restarting,
            },
            body: Some(body),
            drift: self.drift + turn * tracker.drift * turn.transpose(),
            health: tracker.health,
            doubts_imu: false,
            imu_used_at: tracker.prediction.imu_used_at(),
            sensors: self.fallback.sensors.clone(),
            restarts,
        }
    }
}
