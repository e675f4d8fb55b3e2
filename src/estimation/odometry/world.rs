//! The world frame: it starts at the body's first position, is levelled by gravity, and outlives restarts.
//!
//! Each map has a frame of its own, in which tracking happens. Refined poses are held back until the start has been
//! reviewed and gravity is known. From then on their world stays rigid, so that maps and trajectories have no kinks.
//!
//! Gravity is known better with every turn, and an IMU may come late. So the world of the published poses keeps
//! following it, by turning about the body.

use super::earth::OnEarth;
use super::estimate::{Estimate, LEVEL_RAD, Phase};
use super::refined::Refined;
use super::tracker::Tracker;
use crate::estimation::math::{MEMORY_S, Mat6, Pose, Rotation, Time, Vec3, se3};
use crate::estimation::measurement::Rig;

/// The time constant with which the published world follows gravity.
const LEVELLING_S: f64 = 0.5;

pub struct World {
    /// Where the present map's origin was taken to be when the map began.
    anchor: Pose,
    world_from_map: Pose,
    /// The map's bending that `world_from_map` has undone.
    bend: Option<Vec3>,
    /// From the rigid world to the published one.
    levelling: Pose,
    /// The angles by which it has turned, each forgotten after about a second.
    levelled_rad: f64,
    /// It has caught up with gravity in the present map. A new map takes its tilt from a guess.
    is_level: bool,
    /// In the map's frame. `None` once the start has been reviewed.
    held: Option<Vec<Refined>>,
    refined: Vec<Refined>,
    /// The last sound estimate, which stands in while there is no map.
    fallback: Estimate,
    /// The square root of the covariance that earlier maps and the gaps between them have left.
    drift: Mat6,
    /// Where the aids' site lies in the map, once the odometry has been tied to the Earth.
    map_from_site: Option<Pose>,
}

impl World {
    pub fn new(rig: &Rig) -> Self {
        Self {
            anchor: Pose::identity(),
            world_from_map: Pose::identity(),
            bend: None,
            levelling: Pose::identity(),
            levelled_rad: 0.0,
            is_level: false,
            held: None,
            refined: Vec::new(),
            fallback: Estimate { sensors: rig.ids().into(), ..Estimate::default() },
            drift: Mat6::zeros(),
            map_from_site: None,
        }
    }

    /// The sensors that ought to be in use are now those of `rig`.
    pub fn expect(&mut self, rig: &Rig) {
        self.fallback.sensors = rig.ids().into();
    }

    /// Whether no start has succeeded yet.
    pub fn is_new(&self) -> bool {
        self.fallback.phase == Phase::Initializing
    }

    /// Places a new map, whose origin is the body at `time`, where the last estimate leads.
    pub fn attach(&mut self, time: Time, restarts: u32) {
        if let Some(body) = &self.fallback.body {
            self.anchor = self.levelling.inv_mul(&body.pose_at(time));
            self.drift = Mat6::from_diagonal(&self.fallback.covariance_at(time).diagonal().map(f64::sqrt));
        }
        self.world_from_map = self.anchor;
        self.bend = None;
        self.is_level = false;
        self.held = Some(vec![Refined::new(time, Pose::identity(), restarts)]);
    }

    /// The map is given up. The next starts from the last estimate before that, also if the clock has been set back.
    pub fn detach(&mut self, now: Time) {
        self.fallback.body.iter_mut().for_each(|body| body.time = body.time.min(now));
        if self.fallback.phase == Phase::Running {
            self.fallback.phase = Phase::Restarting;
        }
        self.release();
    }

    /// Ends the opening, with the poses of its review if it had one.
    pub fn settle(&mut self, tracker: &Tracker, reviewed: Option<Vec<Refined>>) {
        if let (Some(held), Some(reviewed)) = (&mut self.held, reviewed) {
            held.splice(1.., reviewed);
        }
        // The first solution may have levelled the map by an IMU that the review has set aside.
        self.world_from_map = self.anchor;
        self.level_map(tracker);
        self.is_level = tracker.gravity().is_some();
        self.release();
        self.bend = tracker.bend();
        self.fallback = self.estimate(Some(tracker), 0);
    }

    /// Moves the published world so that a restarted tracker goes on from where the pose was `before`. It would take long
    /// to blend in the metres that another velocity gives.
    pub fn continue_from(&mut self, before: &Estimate, tracker: &Tracker, now: Time) {
        if let (Phase::Restarting, Some(before), Some(after)) =
            (before.phase, &before.body, self.estimate(Some(tracker), 0).body)
        {
            self.levelling.translation.vector +=
                before.pose_at(now).translation.vector - after.pose_at(now).translation.vector;
        }
    }

    /// Notes the epoch that the tracker has just applied.
    pub fn record(&mut self, tracker: &Tracker, refined: Vec<Refined>) {
        if let Some(held) = &mut self.held {
            held.extend(refined);
            return self.level_map(tracker);
        }
        self.publish(refined);
        let in_map = tracker.correction * tracker.prediction.latest().world_from_body;
        // Both turns are about the body, so that no pose jumps.
        let about = |turn: Rotation, body: Pose| Pose::rotation_wrt_point(turn, body.translation.vector.into());
        if let (Some(undone), Some(bend)) = (std::mem::replace(&mut self.bend, tracker.bend()), self.bend) {
            self.world_from_map *= about(Rotation::from_scaled_axis(undone - bend), in_map);
        }
        self.levelled_rad *= (-tracker.usage.period_s / MEMORY_S).exp();
        if let Some(gravity) = tracker.gravity() {
            let published_from_map = self.levelling * self.world_from_map;
            let tilt = se3::levelling(&(published_from_map * -gravity));
            let share = (tracker.usage.period_s / LEVELLING_S).min(1.0);
            self.levelling = about(tilt.powf(share), published_from_map * in_map) * self.levelling;
            self.levelling.rotation.renormalize_fast();
            self.levelled_rad += tilt.angle() * share;
            self.is_level |= tilt.angle() < LEVEL_RAD;
        }
        self.map_from_site = self.map_from_site.or_else(|| self.find_site(tracker));
        self.fallback = self.estimate(Some(tracker), 0);
    }

    /// The map is this world as it lies when it is first tied. With an IMU both are level, whatever is yet to be
    /// turned.
    fn find_site(&self, tracker: &Tracker) -> Option<Pose> {
        let placed = tracker.aids.as_ref()?.placed?;
        let world_from_odometry = self.levelling * self.world_from_map * tracker.correction;
        let site = world_from_odometry * placed.ecef_from_odometry.inv_mul(&placed.ecef_from_site);
        let level = Pose::new(site.translation.vector, Vec3::z() * se3::yaw(&site.rotation));
        Some(if tracker.gravity().is_some() { level } else { site })
    }

    /// Tilts the map about its origin until gravity points down, keeping the anchor's heading.
    fn level_map(&mut self, tracker: &Tracker) {
        let Some(up) = tracker.gravity().map(|gravity| -gravity) else { return };
        let roll = up.y.atan2(up.z);
        let pitch = (-up.x).atan2(up.yz().norm());
        let heading = se3::yaw(&(self.levelling * self.anchor).rotation);
        self.world_from_map.rotation =
            self.levelling.rotation.inverse() * Rotation::from_euler_angles(roll, pitch, heading);
    }

    fn release(&mut self) {
        self.held.take().into_iter().for_each(|held| self.publish(held));
    }

    fn publish(&mut self, in_map: Vec<Refined>) {
        let place = |one: Refined| Refined {
            world_from_body: self.world_from_map * one.world_from_body,
            levelling: self.levelling,
            ..one
        };
        self.refined.extend(in_map.into_iter().map(place));
    }

    pub fn take_refined(&mut self, last: bool) -> Vec<Refined> {
        if last {
            self.release();
        }
        std::mem::take(&mut self.refined)
    }

    pub fn local_map(&self, tracker: &Tracker) -> Vec<Vec3> {
        let published_from_map = self.levelling * self.world_from_map;
        tracker.local_map().map(|point| se3::transform(&published_from_map, &point)).collect()
    }

    pub fn estimate(&self, tracker: Option<&Tracker>, restarts: u32) -> Estimate {
        let phase = if self.held.is_none() { Phase::Running } else { self.fallback.phase };
        let Some(tracker) = tracker else {
            return Estimate { restarts, ..self.fallback.clone() };
        };
        let published_from_map = self.levelling * self.world_from_map;
        let world_from_odometry = published_from_map * tracker.correction;
        let mut body = tracker.newest().latest();
        body.world_from_body = world_from_odometry * body.world_from_body;
        let turn = se3::turning(&published_from_map.rotation);
        let placed = tracker.aids.as_ref().and_then(|aids| aids.placed);
        let earth = placed.map(|placed| OnEarth {
            ecef_from_world: placed.ecef_from_odometry * world_from_odometry.inverse(),
            sigma_m: placed.sigma_m,
            has_height: placed.has_height,
        });
        let by_gnss = match (self.map_from_site, placed, earth) {
            (Some(site), Some(placed), Some(earth)) => site * placed.ecef_from_site.inv_mul(&earth.ecef_from_world),
            _ => self.fallback.by_gnss,
        };
        Estimate {
            phase,
            body: Some(body),
            earth,
            by_gnss,
            world_from_odometry,
            hindsight: tracker.hindsight.clone(),
            levelling: self.levelling,
            levelled_rad: self.levelled_rad,
            is_level: self.is_level,
            drift: self.drift + turn * tracker.drift * turn.transpose(),
            usage: tracker.newest_usage(),
            imu_used_at: tracker.prediction.imu_used_at(),
            sensors: self.fallback.sensors.clone(),
            restarts,
        }
    }
}
