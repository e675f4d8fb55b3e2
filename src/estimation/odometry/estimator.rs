//! The state machine: it takes readings, makes jobs of epochs, and applies them in order.

use std::collections::VecDeque;
use std::sync::Arc;

use super::built_in::{BuiltInChoice, Choice};
use super::counters::Counters;
use super::epochs::{Epochs, ImuProgress, Lidars};
use super::estimate::Estimate;
use super::frames::{MAX_HELD, MAX_WAITING};
use super::imu_input::{Change, ImuInput, Standing};
use super::job::{Done, Job, Outcome, Work};
use super::matching::{Epoch, Matched};
use super::parameters::Parameters;
use super::refined::Refined;
use super::slow_work::SlowResult;
use super::startup::{Review, Started};
use super::succession::{Reviewed, Succession};
use super::tracker::Tracker;
use crate::error::{Error, Result};
use crate::estimation::aids::Aids;
use crate::estimation::calibration::camera_filter::CameraFilter;
use crate::estimation::calibration::recognition::ImuFault;
use crate::estimation::calibration::report::{Calibration, FoundImu};
use crate::estimation::math::{CLOCK_STEP_S, Time, Vec3};
use crate::estimation::measurement::{
    BuiltInSample, Frame, ImuSample, MOUNT_PRIOR, Measurement, MountPrior, Placing, Reading, Rig, SensorId, SensorKind,
    Sweep,
};
use crate::estimation::method::Method;

pub enum Event {
    Measured(Reading),
    Finished(Outcome),
}

pub struct Estimator {
    rig: Rig,
    parameters: Parameters,
    /// Why the bias model does not suit the lidar.
    refusal: Option<String>,
    now: Time,
    epochs: Epochs,
    built_in: BuiltInChoice,
    imu: ImuInput,
    trackers: Succession,
    jobs: VecDeque<Job>,
    issued: u64,
    /// They are applied in this order.
    matches: VecDeque<PendingMatch>,
    /// The jobs that are out: of what has come ahead of its epoch, and of a slower stage.
    interim: Option<u64>,
    adjusting: Option<u64>,
    pub counters: Counters,
}

struct PendingMatch {
    job: u64,
    /// `None` while the job is out.
    matched: Option<Box<Matched>>,
}

impl Estimator {
    pub fn new(rig: &Rig, parameters: Parameters) -> Self {
        Self {
            rig: rig.clone(),
            epochs: Epochs::new(rig, &parameters.mask),
            parameters,
            refusal: None,
            now: Time::default(),
            built_in: BuiltInChoice::default(),
            imu: ImuInput::new(rig.imu(), MOUNT_PRIOR, Placing::Guessed),
            trackers: Succession::new(rig),
            jobs: VecDeque::new(),
            issued: 0,
            matches: VecDeque::new(),
            interim: None,
            adjusting: None,
            counters: Counters::default(),
        }
    }

    pub fn handle(&mut self, event: Event) {
        match event {
            Event::Measured(reading) => self.take_reading(reading),
            Event::Finished(Outcome { id, done: Done::Matched(matched) }) => self.take_match(id, matched),
            Event::Finished(Outcome { id, done: Done::Interim(matched) }) => self.take_interim(id, &matched),
            Event::Finished(Outcome { id, done: Done::Slow(result) }) => self.take_slow_result(id, result),
            Event::Finished(Outcome { id, done: Done::Reviewed(started) }) => self.take_review(id, started),
            Event::Finished(Outcome { done: Done::Tracked(tracked), .. }) => {
                self.counters.tracked_frames += 1;
                self.epochs.frames.iter_mut().for_each(|frames| frames.finish(tracked.clone()));
            }
        }
        self.schedule();
    }

    fn schedule(&mut self) {
        self.track_next_frame();
        self.review_if_due();
        while self.matches.len() < self.parameters.matchers && !self.trackers.awaits_review() {
            let Some(epoch) = self.next_epoch() else { break };
            self.begin(epoch);
        }
        self.begin_interim();
    }

    /// Work for any thread. Its outcome comes back as an event.
    pub fn next_job(&mut self) -> Option<Job> {
        self.jobs.pop_front()
    }

    /// Runs every job on this thread, until none is left.
    pub fn finish_jobs(&mut self) {
        while let Some(job) = self.next_job() {
            self.handle(Event::Finished(job.run()));
        }
    }

    /// With a lidar's own IMU, once that has been taken up.
    pub fn rig(&self) -> &Rig {
        &self.rig
    }

    /// Goes on with `rig`, which is the same but for an IMU that has only now been heard. It replaces a lidar's own.
    pub fn add_imu(&mut self, rig: Rig) {
        self.rig = rig;
        self.built_in = BuiltInChoice::default();
        self.take_up_imu(MOUNT_PRIOR, Placing::Guessed);
    }

    /// The lidar whose own IMU has been taken up.
    pub fn built_in_imu(&self) -> Option<SensorId> {
        Some(self.rig.lidars().nth(self.built_in.lidar()?)?.id)
    }

    /// The time of the last sweep, sample or frame.
    pub fn now(&self) -> Time {
        self.now
    }

    /// What sweeps are matched to now, as points in the world.
    pub fn local_map(&self) -> Vec<Vec3> {
        self.trackers.tracker.as_ref().map_or_else(Vec::new, |tracker| self.trackers.world.local_map(tracker))
    }

    /// An error once the sweeps have shown that the bias model does not suit them.
    pub fn check(&self) -> Result<()> {
        self.refusal.clone().map_or(Ok(()), |cause| Err(Error::Config(cause)))
    }

    /// What a publisher needs until the next event.
    pub fn estimate(&self) -> Estimate {
        self.trackers.estimate(self.counters.restarts)
    }

    /// What has been found of the sensors so far.
    pub fn calibration(&self) -> Calibration {
        let tracker = self.trackers.tracker.as_ref();
        // The first map's frame is the body's at the start.
        let first_gravity = tracker.filter(|_| self.counters.restarts == 0).and_then(Tracker::gravity);
        let aids = self.trackers.aids();
        Calibration {
            imu: self
                .imu
                .found(self.trackers.imu_knowledge(), first_gravity)
                .map(|found| FoundImu { is_built_in: self.rig.built_in_imu.is_some(), ..found }),
            lidars: self.epochs.lidars.found(),
            camera: self.trackers.camera().filter(|_| self.rig.has(SensorKind::Lidar)).map(CameraFilter::found),
            wheels: aids.and_then(Aids::found_wheels),
            receiver: aids.and_then(Aids::found_receiver),
        }
    }

    /// There will be no more measurements, so no sweep waits for the next.
    pub fn flush(&mut self) {
        self.epochs.flush();
        self.schedule();
    }

    /// The refined poses since the last call. With `last`, none is held back any longer.
    pub fn take_refined(&mut self, last: bool) -> Vec<Refined> {
        self.trackers.world.take_refined(last)
    }

    fn take_reading(&mut self, Reading { sensor, measurement }: Reading) {
        let is_used = self.rig.first(sensor.kind).is_some_and(|first| first.id == sensor);
        match measurement {
            Measurement::Points(batch) => {
                self.epochs.lidars.push(sensor, *batch).into_iter().for_each(|sweep| self.take_sweep(sweep))
            }
            Measurement::BuiltInImu(built_in) => self.take_built_in(sensor, &built_in),
            Measurement::Imu(sample) if is_used => self.take_imu(sample),
            Measurement::Frame(frame) if is_used => self.take_frame(frame),
            Measurement::Wheel(speed) if is_used => self.epochs.aids.push_speed(speed),
            Measurement::Fix(fix) if is_used && sensor.kind == SensorKind::Gnss => self.epochs.aids.push_fix(fix),
            _ => {}
        }
    }

    fn take_frame(&mut self, frame: Arc<Frame>) {
        self.now = frame.time;
        if let Some(frames) = &mut self.epochs.frames {
            frames.push(frame, &mut self.counters);
        }
    }

    fn take_built_in(&mut self, lidar: SensorId, built_in: &BuiltInSample) {
        let Some((noise, vantage)) = self.rig.built_in_imu.zip(self.epochs.lidars.vantage(lidar)) else { return };
        match self.built_in.hear(&vantage, built_in) {
            Choice::PassOver => return,
            Choice::GoOn => {}
            Choice::TakeUp(prior, placing) => {
                self.rig.set_imu(vantage.body_from_lidar * built_in.place.lidar_from_imu, noise);
                self.take_up_imu(prior, placing);
            }
        }
        self.take_imu(built_in.sample);
    }

    /// The rig has a new IMU, which is expected from now on.
    fn take_up_imu(&mut self, prior: MountPrior, placing: Placing) {
        self.trackers.world.expect(&self.rig);
        self.imu = ImuInput::new(self.rig.imu(), prior, placing);
        self.change_imu(Change::SetAside);
    }

    fn take_imu(&mut self, sample: ImuSample) {
        self.now = sample.time;
        self.imu.push(sample).into_iter().for_each(|change| self.change_imu(change));
        self.trackers.tracker.iter_mut().for_each(|tracker| tracker.follow(&self.imu.buffer));
    }

    fn change_imu(&mut self, change: Change) {
        self.trackers.replace_imu(match change {
            Change::StartFrom(known) => Some(*known),
            Change::SetAside => None,
        });
    }

    fn take_sweep(&mut self, sweep: Sweep) {
        let before = std::mem::replace(&mut self.now, sweep.span.end);
        if self.epochs.shows_clock_set_back(&sweep, before) && self.trackers.tracker.is_some() {
            self.imu.clear();
            self.epochs.forget_sweeps();
            self.restart();
        }
        let room = if self.matches.len() == self.parameters.matchers { MAX_WAITING } else { MAX_HELD };
        self.counters.dropped_sweeps += u64::from(self.epochs.push(sweep, room).is_some());
    }

    fn track_next_frame(&mut self) {
        let expect = |span| {
            self.trackers
                .tracker
                .as_ref()
                .and_then(|tracker| tracker.visual.as_ref()?.expected(&tracker.newest().latest(), span))
        };
        if let Some(tracking) = self.epochs.frames.as_mut().and_then(|frames| frames.next(expect)) {
            self.issue(Work::Track(Box::new(tracking)));
        }
    }

    fn next_epoch(&mut self) -> Option<Epoch> {
        let imu = self.trackers.imu_knowledge().zip(self.imu.buffer.newest());
        let imu = imu.map(|(known, newest)| ImuProgress {
            newest_stamp: newest.time,
            offset_s: known.calibration.time_offset_s,
        });
        // A start has enough unknowns without the others' mounts.
        let lidars = if self.trackers.has_settled() { Lidars::All } else { Lidars::Leader };
        self.epochs.next(self.now, imu, lidars)
    }

    fn begin(&mut self, epoch: Epoch) {
        match &self.trackers.tracker {
            // The other sensor has already covered this time.
            Some(tracker) if (0.0..CLOCK_STEP_S).contains(&tracker.reached.since(epoch.span.middle())) => return,
            Some(tracker) if tracker.reached >= epoch.span.middle() => self.restart(),
            _ => {}
        }
        if self.trackers.tracker.is_none() {
            self.start(&epoch);
        }
        let is_lagging = !self.matches.is_empty() && epoch.sweep.is_some();
        let Some(matching) = self.trackers.matching(&self.imu.buffer, epoch) else { return };
        self.counters.lagging_sweeps += u64::from(is_lagging);
        let id = self.issue(Work::Match(Box::new(matching)));
        self.matches.push_back(PendingMatch { job: id, matched: None });
    }

    fn begin_interim(&mut self) {
        let is_free = self.interim.is_none() && self.trackers.has_settled();
        let Some(tracker) = self.trackers.tracker.as_ref().filter(|_| is_free) else { return };
        let epoch = match self.parameters.method {
            // The sweep before must be there to match to.
            Method::Loam if self.matches.is_empty() => self.epochs.growing_sweep(),
            _ => self.epochs.fresh_frame(),
        };
        if let Some(matching) = epoch.and_then(|epoch| tracker.interim(&self.imu.buffer, epoch)) {
            self.interim = Some(self.issue(Work::Interim(Box::new(matching))));
        }
    }

    fn take_interim(&mut self, id: u64, matched: &Matched) {
        if let (Some(tracker), Some(_)) = (&mut self.trackers.tracker, self.interim.take_if(|job| *job == id)) {
            tracker.apply_interim(&self.imu.buffer, matched);
        }
    }

    fn start(&mut self, epoch: &Epoch) {
        let Some((mut tracker, opening)) = self.trackers.start(&self.rig, &self.parameters, &self.imu.buffer, epoch)
        else {
            return;
        };
        let model = self.parameters.bias_model.as_ref();
        self.refusal = model
            .zip(epoch.sweep.as_ref().filter(|sweep| sweep.vantage.lidar == 0))
            .and_then(|(model, sweep)| model.refusal(sweep));
        if self.refusal.is_some() {
            self.parameters.bias_model = None;
            tracker.corrector = None;
        }
        self.trackers.open(tracker, opening, self.now, &self.counters);
    }

    fn review_if_due(&mut self) {
        let Some(opening) = self.matches.is_empty().then(|| self.trackers.begin_review(self.issued + 1)).flatten()
        else {
            return;
        };
        self.issue(Work::Review(Box::new(Review {
            rig: self.rig.clone(),
            parameters: self.parameters.clone(),
            imu: self.imu.buffer.clone(),
            learnt: self.trackers.learnt.clone(),
            opening,
            frame_period_s: self.frame_period_s(),
            counters: self.counters,
        })));
    }

    fn take_review(&mut self, id: u64, started: Option<Box<Started>>) {
        match self.trackers.end_review(id, started, &self.rig, &self.imu.buffer, self.now, &self.counters) {
            Reviewed::Stale => {}
            Reviewed::Passed => self.judge_imu(),
            Reviewed::Failed => self.restart(),
        }
    }

    fn frame_period_s(&self) -> f64 {
        self.epochs.frames.as_ref().map_or(0.0, |frames| frames.period_s)
    }

    fn issue(&mut self, work: Work) -> u64 {
        self.issued += 1;
        self.jobs.push_back(Job { id: self.issued, work });
        self.issued
    }

    fn take_match(&mut self, id: u64, matched: Box<Matched>) {
        // A job from before a restart has no place.
        if let Some(pending) = self.matches.iter_mut().find(|pending| pending.job == id) {
            pending.matched = Some(matched);
        }
        while let Some(matched) =
            self.matches.pop_front_if(|first| first.matched.is_some()).and_then(|first| first.matched)
        {
            self.apply(*matched);
        }
    }

    fn apply(&mut self, matched: Matched) {
        let frame_period_s = self.frame_period_s();
        let is_settled = self.trackers.has_settled();
        let Some(tracker) = &mut self.trackers.tracker else { return };
        matched.checks.iter().for_each(|check| self.epochs.lidars.learn(check));
        let refined = tracker.apply(&self.imu.buffer, matched, frame_period_s, &mut self.counters);

        if !tracker.is_sane() || (is_settled && tracker.has_lost_its_map()) {
            return self.restart();
        }
        let measured = refined.last().map(Refined::timed_pose);
        self.trackers.world.record(tracker, refined);
        if is_settled {
            if let (Some(frames), Some(visual)) = (&mut self.epochs.frames, &tracker.visual) {
                frames.offset_s = visual.calibration.in_use().offset_s;
            }
            self.imu.note(measured.filter(|_| tracker.usage.unconstrained < 6));
            self.begin_slow_work();
            self.judge_imu();
        }
    }

    fn judge_imu(&mut self) {
        let Some(tracker) = &self.trackers.tracker else { return };
        let change = match tracker.prediction.known() {
            // A match has fitted far better without it.
            None if self.imu.standing == Standing::InUse => Some(self.imu.set_aside(ImuFault::Disagrees)),
            known => self.imu.examine(known),
        };
        change.into_iter().for_each(|change| self.change_imu(change));
    }

    fn begin_slow_work(&mut self) {
        let tracker = self.trackers.tracker.as_mut().filter(|_| self.adjusting.is_none());
        if let Some(work) = tracker.and_then(Tracker::slow_work) {
            self.adjusting = Some(self.issue(Work::Slow(work)));
        }
    }

    fn take_slow_result(&mut self, id: u64, result: SlowResult) {
        if let (Some(tracker), Some(_)) = (&mut self.trackers.tracker, self.adjusting.take_if(|job| *job == id)) {
            tracker.take_slow_result(result);
            self.begin_slow_work();
        }
    }

    fn restart(&mut self) {
        self.trackers.give_up(self.now);
        self.imu.note(None);
        self.matches.clear();
        self.interim = None;
        self.adjusting = None;
        self.counters.restarts += 1;
    }
}
