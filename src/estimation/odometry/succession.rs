//! The trackers of a run, one after another. Each is started, reviewed after its opening, and given up when it has lost
//! its map. The world and what has been learnt of the sensors pass from one to the next.

use std::sync::Arc;

use super::counters::Counters;
use super::estimate::Estimate;
use super::matching::{Epoch, Matching};
use super::parameters::Parameters;
use super::startup::{self, Learnt, Opening, Started};
use super::tracker::Tracker;
use super::world::World;
use crate::estimation::aids::Aids;
use crate::estimation::calibration::camera_filter::CameraFilter;
use crate::estimation::math::Time;
use crate::estimation::measurement::{Rig, SensorKind, Sweep};
use crate::estimation::motion::inertial::{ImuBuffer, ImuKnowledge};

/// So many first starts may fail and leave no poses. The next may well find a clearer view.
const FALSE_STARTS: u32 = 3;

pub struct Succession {
    pub tracker: Option<Tracker>,
    pub world: World,
    phase: Phase,
    /// The first of the two sweeps that a start takes.
    first: Option<Arc<Sweep>>,
    /// What the next tracker starts from.
    pub learnt: Learnt,
    /// What earlier trackers have learnt of the camera, until the next has been reviewed.
    camera: Option<CameraFilter>,
}

/// How far the tracker has come.
enum Phase {
    Opening(Opening),
    /// With the id of the review's job.
    Reviewing(u64),
    Settled,
}

/// What has come of a review.
pub enum Reviewed {
    /// It is of a tracker that has been given up since.
    Stale,
    Passed,
    /// The tracker is to be given up.
    Failed,
}

impl Succession {
    pub fn new(rig: &Rig) -> Self {
        Self {
            tracker: None,
            world: World::new(rig),
            phase: Phase::Settled,
            first: None,
            learnt: Learnt { imu: None, aids: Aids::new(rig) },
            camera: None,
        }
    }

    pub fn estimate(&self, restarts: u32) -> Estimate {
        self.world.estimate(self.tracker.as_ref(), restarts)
    }

    pub fn has_settled(&self) -> bool {
        self.tracker.is_some() && matches!(self.phase, Phase::Settled)
    }

    /// The best that is known of the IMU, if it is in use.
    pub fn imu_knowledge(&self) -> Option<&ImuKnowledge> {
        self.tracker.as_ref().map_or(self.learnt.imu.as_ref(), |tracker| tracker.prediction.known())
    }

    /// Drops all that has been learnt of the IMU.
    pub fn replace_imu(&mut self, known: Option<ImuKnowledge>) {
        self.tracker.iter_mut().for_each(|tracker| tracker.replace_imu(known.clone()));
        self.learnt.imu = known;
    }

    pub fn camera(&self) -> Option<&CameraFilter> {
        self.camera.as_ref().or_else(|| Some(&self.tracker.as_ref()?.visual.as_ref()?.calibration))
    }

    pub fn aids(&self) -> Option<&Aids> {
        self.tracker.as_ref().map_or(self.learnt.aids.as_deref(), |tracker| tracker.aids.as_deref())
    }

    /// A tracker from this epoch and the sweep before, if they allow one.
    pub fn start(
        &mut self,
        rig: &Rig,
        parameters: &Parameters,
        imu: &ImuBuffer,
        epoch: &Epoch,
    ) -> Option<(Tracker, Opening)> {
        let started = match &epoch.sweep {
            Some(sweep) => {
                self.first.take().and_then(|first| startup::start(rig, parameters, imu, &self.learnt, [&first, sweep]))
            }
            None => epoch
                .frames
                .last()
                .filter(|frame| !rig.has(SensorKind::Lidar) && !frame.is_skewed)
                .map(|frame| startup::start_by_camera(rig, parameters, imu, &self.learnt, frame)),
        };
        if started.is_none() {
            self.first = epoch.sweep.clone().filter(|sweep| !sweep.is_partial);
        }
        started
    }

    /// Goes on with a tracker that has just been started.
    pub fn open(&mut self, tracker: Tracker, opening: Opening, now: Time, counters: &Counters) {
        let before = self.world.estimate(None, 0);
        self.world.attach(opening.origin, counters.restarts);
        self.world.continue_from(&before, &tracker, now);
        self.tracker = Some(tracker);
        self.phase = Phase::Opening(opening);
    }

    /// `None` if there is no tracker, or it has started from this epoch.
    pub fn matching(&mut self, imu: &ImuBuffer, epoch: Epoch) -> Option<Matching> {
        let tracker = self.tracker.as_mut().filter(|tracker| tracker.reached < epoch.span.end)?;
        if let Phase::Opening(opening) = &mut self.phase {
            opening.epochs.push(epoch.clone());
        }
        Some(tracker.matching(imu, epoch))
    }

    pub fn awaits_review(&self) -> bool {
        match &self.phase {
            Phase::Opening(opening) => opening.is_over(),
            Phase::Reviewing(_) => true,
            Phase::Settled => false,
        }
    }

    /// The opening, if it is over. Its review is then awaited from `job`.
    pub fn begin_review(&mut self, job: u64) -> Option<Opening> {
        match std::mem::replace(&mut self.phase, Phase::Reviewing(job)) {
            Phase::Opening(opening) if opening.is_over() => Some(opening),
            other => {
                self.phase = other;
                None
            }
        }
    }

    pub fn end_review(
        &mut self,
        job: u64,
        started: Option<Box<Started>>,
        rig: &Rig,
        imu: &ImuBuffer,
        now: Time,
        counters: &Counters,
    ) -> Reviewed {
        let is_awaited = matches!(self.phase, Phase::Reviewing(awaited) if awaited == job);
        let Some(tracker) = self.tracker.as_mut().filter(|_| is_awaited) else { return Reviewed::Stale };
        self.phase = Phase::Settled;
        let before = self.world.estimate(Some(tracker), 0);
        let reviewed = started.map(|started| {
            *tracker = started.tracker;
            started.refined
        });
        let may_try_again = self.world.is_new() && counters.restarts < FALSE_STARTS;
        if !tracker.is_sane() || tracker.has_lost_its_map() || (may_try_again && tracker.lock.is_refuted()) {
            if may_try_again {
                self.world = World::new(rig);
            }
            return Reviewed::Failed;
        }
        tracker.visual.iter_mut().zip(self.camera.take()).for_each(|(visual, learnt)| visual.calibration = learnt);
        tracker.follow(imu);
        self.world.settle(tracker, reviewed);
        self.world.continue_from(&before, tracker, now);
        Reviewed::Passed
    }

    /// Gives up the map. The world carries on from the last pose.
    pub fn give_up(&mut self, now: Time) {
        let has_settled = self.has_settled();
        if let Some(tracker) = self.tracker.take().filter(|tracker| has_settled && tracker.is_sane()) {
            let imu = tracker.prediction.imu_knowledge().map(ImuKnowledge::for_new_map);
            self.learnt = Learnt { imu: imu.or(self.learnt.imu.take()), aids: tracker.aids };
            self.learnt.aids.iter_mut().for_each(|aids| aids.forget_frame());
            self.camera = tracker.visual.map(|visual| visual.calibration);
        }
        self.world.detach(now);
        self.phase = Phase::Settled;
    }
}
