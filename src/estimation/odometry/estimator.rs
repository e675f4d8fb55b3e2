//! The schedule: which measurements are solved together, when, and in which order the results are applied.

use std::collections::VecDeque;
use std::sync::Arc;

use super::counters::Counters;
use super::estimate::Estimate;
use super::frames::Frames;
use super::imu_guard::ImuGuard;
use super::job::{Done, Epoch, Job, Matched, Outcome, Work};
use super::parameters::Parameters;
use super::refined::Refined;
use super::startup;
use super::tracker::Tracker;
use super::world::World;
use crate::error::{Error, Result};
use crate::estimation::bias::corrector::Corrector;
use crate::estimation::math::{CLOCK_STEP_S, Pose, Span, Time, Vec3};
use crate::estimation::measurement::{Frame, ImuSample, Measurement, Reading, Rig, SensorKind, Sweep, SweepCutter};
use crate::estimation::motion::imu_buffer::ImuBuffer;

/// Sweeps that may wait for a free matcher. One more pushes the oldest out: a late pose is of no use.
const MAX_WAITING: usize = 2;
/// A sweep waits at most this long for the IMU and the camera to reach its end.
const PATIENCE_S: f64 = 0.06;
/// IMU samples are kept at most this long.
const IMU_HISTORY_S: f64 = 12.0;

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
    cutter: SweepCutter,
    imu: ImuBuffer,
    guard: ImuGuard,
    frames: Option<Frames>,
    waiting: VecDeque<Arc<Sweep>>,
    last_sweep: Option<Span>,
    /// The first of the two sweeps that a start takes.
    first: Option<Arc<Sweep>>,
    tracker: Option<Tracker>,
    world: World,
    jobs: VecDeque<Job>,
    issued: u64,
    /// They are applied in this order.
    matches: VecDeque<PendingMatch>,
    /// The job of a slower stage that is out.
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
            parameters,
            refusal: None,
            now: Time::default(),
            cutter: SweepCutter::default(),
            imu: ImuBuffer::default(),
            guard: ImuGuard::default(),
            frames: rig.camera().map(|camera| Frames::new(camera.model)),
            waiting: VecDeque::new(),
            last_sweep: None,
            first: None,
            tracker: None,
            world: World::new(rig),
            jobs: VecDeque::new(),
            issued: 0,
            matches: VecDeque::new(),
            adjusting: None,
            counters: Counters::default(),
        }
    }

    pub fn handle(&mut self, event: Event) {
        match event {
            Event::Measured(reading) => self.take_reading(reading),
            Event::Finished(Outcome { id, done: Done::Matched(matched) }) => self.take_match(id, matched),
            Event::Finished(Outcome { id, done: Done::Corrected(shift) }) => self.take_correction(id, &shift),
            Event::Finished(Outcome { done: Done::Tracked(tracked), .. }) => {
                self.counters.tracked_frames += 1;
                self.frames.iter_mut().for_each(|frames| frames.finish(tracked.clone()));
            }
        }
        self.track_next_frame();
        while self.matches.len() < self.parameters.matchers {
            let Some(epoch) = self.next_sweep().or_else(|| self.next_frames()) else { break };
            self.begin(epoch);
        }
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

    /// The time of the last sweep, sample or frame.
    pub fn now(&self) -> Time {
        self.now
    }

    /// What sweeps are matched to now, as points in the world.
    pub fn local_map(&self) -> Vec<Vec3> {
        self.tracker.as_ref().map_or_else(Vec::new, |tracker| self.world.local_map(tracker))
    }

    /// An error once the sweeps have shown that the bias model does not suit them.
    pub fn check(&self) -> Result<()> {
        self.refusal.clone().map_or(Ok(()), |cause| Err(Error::Config(cause)))
    }

    /// What a publisher needs until the next event.
    pub fn estimate(&self) -> Estimate {
        Estimate {
            doubts_imu: self.guard.is_in_doubt(self.now),
            ..self.world.estimate(self.tracker.as_ref(), self.counters.restarts)
        }
    }

    /// The refined poses since the last call. With `last`, none is held back any longer.
    pub fn take_refined(&mut self, last: bool) -> Vec<Refined> {
        self.world.take_refined(last)
    }

    fn take_reading(&mut self, Reading { sensor, measurement }: Reading) {
        let is_used = self.rig.first(sensor.kind).is_some_and(|first| first.id == sensor);
        match measurement {
            Measurement::Points(batch) if is_used => self.cutter.push(*batch).for_each(|sweep| self.take_sweep(sweep)),
            Measurement::Imu(sample) if is_used => self.take_imu(sample),
            Measurement::Frame(frame) if is_used => self.take_frame(frame),
            _ => {}
        }
    }

    fn take_frame(&mut self, frame: Arc<Frame>) {
        self.now = frame.time;
        if let Some(frames) = &mut self.frames {
            frames.push(frame, &mut self.counters);
        }
    }

    fn take_imu(&mut self, sample: ImuSample) {
        self.now = sample.time;
        match self.imu.newest().map(|newest| newest.time.since(sample.time)) {
            _ if !sample.is_plausible() || !self.guard.admits(&sample) => return,
            Some(CLOCK_STEP_S..) => self.imu = ImuBuffer::default(),
            Some(0.0..) => return,
            _ => {}
        }
        self.imu.push(sample);
        self.imu.forget_before(sample.time.plus(-IMU_HISTORY_S));
        self.tracker.iter_mut().for_each(|tracker| tracker.prediction.follow(&self.imu));
    }

    fn take_sweep(&mut self, sweep: Sweep) {
        let before = std::mem::replace(&mut self.now, sweep.span.end);
        // When another sensor has gone back in time too, it is the host's clock that was set back.
        let is_set_back = self.last_sweep.is_some_and(|last| sweep.span.end.max(before) < last.middle());
        if is_set_back && self.tracker.is_some() {
            self.imu = ImuBuffer::default();
            self.waiting.clear();
            self.restart();
        }
        if self.waiting.len() == MAX_WAITING {
            self.waiting.pop_front();
            self.counters.dropped_sweeps += 1;
        }
        self.last_sweep = Some(sweep.span);
        self.waiting.push_back(sweep.into());
    }

    fn track_next_frame(&mut self) {
        let expect = |span| {
            self.tracker
                .as_ref()
                .and_then(|tracker| tracker.visual.as_ref()?.expected(&tracker.prediction.latest(), span))
        };
        if let Some(tracking) = self.frames.as_mut().and_then(|frames| frames.next(expect)) {
            self.issue(Work::Track(Box::new(tracking)));
        }
    }

    /// A sweep with its frames. A lone one waits for a live IMU and a live camera to reach its end.
    fn next_sweep(&mut self) -> Option<Epoch> {
        let span = self.waiting.front()?.span;
        let imu_delay_s = self.rig.first(SensorKind::Imu).map_or(0.0, |imu| -imu.time_offset_s);
        let imu_patience_s = PATIENCE_S + imu_delay_s.clamp(0.0, PATIENCE_S);
        let awaits_imu =
            self.imu.newest().is_some_and(|newest| (1e-9..imu_patience_s).contains(&span.end.since(newest.time)));
        let awaits_frame =
            self.now.since(span.end) < PATIENCE_S && self.frames.as_ref().is_some_and(|frames| frames.owes(span.end));
        let sweep = (self.waiting.len() > 1 || !(awaits_imu || awaits_frame)).then(|| self.waiting.pop_front())?;
        Some(Epoch { span, sweep, frames: self.frames.as_mut().map_or_else(Vec::new, |frames| frames.take(span.end)) })
    }

    /// Frames alone, when there is no lidar or two of its sweeps have failed to come.
    fn next_frames(&mut self) -> Option<Epoch> {
        let frames = self.frames.as_mut().filter(|_| self.waiting.is_empty())?;
        let ready = frames.ready()?;
        let is_silent = |last: Span| ready.end.since(last.end) > 2.5 * last.seconds().max(0.1);
        let span = Span { start: ready.start.plus(-frames.period_s.min(0.1) / 2.0), end: ready.end };
        (!self.rig.has(SensorKind::Lidar) || self.last_sweep.is_some_and(is_silent)).then(|| Epoch {
            span,
            sweep: None,
            frames: frames.take(ready.end),
        })
    }

    fn begin(&mut self, epoch: Epoch) {
        match &self.tracker {
            // The other sensor has already covered this time.
            Some(tracker) if (0.0..CLOCK_STEP_S).contains(&tracker.reached.since(epoch.span.middle())) => return,
            Some(tracker) if !tracker.can_reach(&self.imu, epoch.span) => self.restart(),
            _ => {}
        }
        if self.tracker.is_none() {
            self.start(&epoch);
        }
        let Some(tracker) = self.tracker.as_mut().filter(|tracker| tracker.reached < epoch.span.end) else { return };
        self.counters.lagging_sweeps += u64::from(!self.matches.is_empty() && epoch.sweep.is_some());
        let matching = tracker.matching(&self.imu, epoch);
        let id = self.issue(Work::Match(Box::new(matching)));
        self.matches.push_back(PendingMatch { job: id, matched: None });
    }

    fn start(&mut self, epoch: &Epoch) {
        let Self { rig, parameters, imu, .. } = self;
        let started = match &epoch.sweep {
            Some(sweep) => self.first.take().and_then(|first| startup::start(rig, parameters, imu, &first, sweep)),
            None => epoch
                .frames
                .last()
                .filter(|frame| !rig.has(SensorKind::Lidar) && !frame.is_skewed)
                .map(|frame| startup::start_by_camera(rig, parameters, imu, frame)),
        };
        match started {
            Some((mut tracker, origin)) => {
                let model = self.parameters.bias_model.clone();
                self.refusal = model.as_ref().zip(epoch.sweep.as_ref()).and_then(|(model, sweep)| model.refusal(sweep));
                tracker.corrector = model.filter(|_| self.refusal.is_none()).map(Corrector::new);
                self.world.attach(origin, self.counters.restarts);
                self.tracker = Some(tracker);
            }
            None => self.first = epoch.sweep.clone().filter(|sweep| !sweep.is_partial),
        }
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
            if matched.refutes_imu && !self.guard.is_set_aside(self.now) {
                self.set_imu_aside();
            }
            self.apply(*matched);
        }
    }

    fn apply(&mut self, matched: Matched) {
        let Some(tracker) = &mut self.tracker else { return };
        let frame_period_s = self.frames.as_ref().map_or(0.0, |frames| frames.period_s);
        let refined = tracker.apply(&self.imu, matched, frame_period_s, &mut self.counters);
        if self.guard.judge(tracker.contradicts_imu) {
            self.set_imu_aside();
        }
        let Some(tracker) = &mut self.tracker else { return };
        if tracker.has_diverged() {
            return self.restart();
        }
        self.world.record(tracker, refined, self.rig.has(SensorKind::Imu) && !self.guard.is_set_aside(self.now));
        self.imu.forget_before(tracker.prediction.needs_imu_from());
        if let Some(work) = tracker.slow_work().filter(|_| self.adjusting.is_none()) {
            self.adjusting = Some(self.issue(work));
        }
    }

    fn set_imu_aside(&mut self) {
        self.guard.set_aside(self.now);
        self.imu = ImuBuffer::default();
        self.tracker.iter_mut().for_each(|tracker| tracker.prediction.forget_imu());
        // The start rested on it, and nothing has been published yet.
        if self.world.is_initializing() {
            self.tracker = None;
            self.adjusting = None;
            self.world = World::new(&self.rig);
            self.matches.clear();
        }
    }

    fn take_correction(&mut self, id: u64, shift: &Pose) {
        if let (Some(tracker), Some(_)) = (&mut self.tracker, self.adjusting.take_if(|job| *job == id)) {
            tracker.correct(shift);
        }
    }

    /// Gives up the map. The world carries on from the last pose.
    fn restart(&mut self) {
        self.tracker.take().iter().for_each(|tracker| self.world.detach(tracker));
        self.matches.clear();
        self.adjusting = None;
        self.counters.restarts += 1;
    }
}
