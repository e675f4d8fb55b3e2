//! Which sweeps and frames are solved together, and how long each waits for the other sensors.

use std::collections::VecDeque;
use std::sync::Arc;

use super::frames::Frames;
use super::lidar_input::LidarInput;
use super::lidar_stage::RECURSION_S;
use super::matching::Epoch;
use crate::estimation::aids::{AidInput, AidReadings};
use crate::estimation::math::{MAX_PAUSE_S, Span, Time};
use crate::estimation::measurement::{Bursts, Mask, Rig, SWEEP_S, SensorKind, Sweep};

/// A sweep waits at most this long for the camera and the other lidars to reach its end.
const PATIENCE_S: f64 = 0.06;
/// A lidar is silent once so many of its sweeps have failed to end.
const SILENT_SWEEPS: f64 = 2.5;

pub struct Epochs {
    pub lidars: LidarInput,
    pub frames: Option<Frames>,
    pub aids: AidInput,
    /// The end of the last epoch.
    reached: Time,
    /// How far the growing sweep had come when it was last given out.
    grown_to: Option<Time>,
    silence: Silence,
    has_lidar: bool,
    bursts: Bursts,
    waiting: VecDeque<Arc<Sweep>>,
    last: Option<LastSweep>,
}

/// What has been done since the last sweep came, on the IMU's clock. Its own stamps may be far behind that.
#[derive(Clone, Copy, Default)]
struct Silence {
    since: Option<Time>,
    /// The end of the last epoch that had no sweep and no frame.
    bridged_to: Option<Time>,
}

#[derive(Clone, Copy)]
struct LastSweep {
    span: Span,
    lidar: usize,
}

/// How far an IMU that is in use has come.
#[derive(Clone, Copy)]
pub struct ImuProgress {
    pub newest_stamp: Time,
    /// To add to its stamps.
    pub offset_s: f64,
}

/// Whose points an epoch has.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Lidars {
    Leader,
    All,
}

impl Epochs {
    pub fn new(rig: &Rig, mask: &Mask) -> Self {
        Self {
            lidars: LidarInput::new(rig, mask),
            frames: rig.camera().map(|camera| Frames::new(camera.model)),
            aids: AidInput::default(),
            reached: Time::default(),
            grown_to: None,
            silence: Silence::default(),
            has_lidar: rig.has(SensorKind::Lidar),
            bursts: Bursts::default(),
            waiting: VecDeque::new(),
            last: None,
        }
    }

    /// When another sensor has gone back in time too, to `now`, it is the host's clock that was set back.
    pub fn shows_clock_set_back(&self, sweep: &Sweep, now: Time) -> bool {
        self.last.is_some_and(|last| last.lidar == sweep.vantage.lidar && sweep.span.end.max(now) < last.span.middle())
    }

    pub fn forget_sweeps(&mut self) {
        self.bursts = Bursts::default();
        self.silence = Silence::default();
        self.waiting.clear();
    }

    /// If `room` sweeps wait already, the oldest is dropped and returned. So is one whose time has been bridged.
    pub fn push(&mut self, sweep: Sweep, room: usize) -> Option<Arc<Sweep>> {
        self.last = Some(LastSweep { span: sweep.span, lidar: sweep.vantage.lidar });
        self.grown_to = None;
        let bridged_to = self.silence.bridged_to.filter(|end| sweep.span.start < *end);
        self.silence = Silence { since: None, bridged_to };
        if bridged_to.is_some() {
            return Some(Arc::new(sweep));
        }
        let is_full = self.waiting.len() >= room;
        let dropped = self.waiting.pop_front_if(|_| is_full);
        self.waiting.extend(self.bursts.push(sweep).into_iter().map(Arc::new));
        dropped
    }

    /// No sweep waits for the next any longer.
    pub fn flush(&mut self) {
        self.waiting.extend(self.bursts.release().into_iter().map(Arc::new));
    }

    pub fn next(&mut self, now: Time, imu: Option<ImuProgress>, lidars: Lidars) -> Option<Epoch> {
        let mut epoch = self
            .next_sweep(now, imu, lidars)
            .or_else(|| self.next_frames())
            .or_else(|| self.next_unseen(imu.filter(|_| lidars == Lidars::All)?))?;
        epoch.aids = self.aids.take(epoch.span.end);
        self.reached = epoch.span.end;
        Some(epoch)
    }

    /// A frame that has just been tracked, and that waits for its sweep to end.
    pub fn fresh_frame(&mut self) -> Option<Epoch> {
        let frame = self.frames.as_mut()?.fresh()?;
        let span = Span { start: frame.time(), end: frame.time() };
        Some(Epoch { frames: vec![frame], ..Epoch::empty(span) })
    }

    /// A sweep that takes long, each time that it has grown by a recursion of LOAM's odometry.
    pub fn growing_sweep(&mut self) -> Option<Epoch> {
        let whole_s = self.last.filter(|_| self.waiting.is_empty())?.span.seconds();
        let sweep = self.lidars.growing(|span| {
            let grown_s = span.end.since(self.grown_to.unwrap_or(span.start));
            grown_s >= RECURSION_S && span.seconds() + RECURSION_S / 2.0 < whole_s
        })?;
        let span = sweep.span;
        self.grown_to = Some(span.end);
        Some(Epoch { sweep: Some(Arc::new(sweep)), ..Epoch::empty(span) })
    }

    /// A sweep with its frames. A lone one waits for the other live sensors to reach its end.
    fn next_sweep(&mut self, now: Time, imu: Option<ImuProgress>, lidars: Lidars) -> Option<Epoch> {
        let first = self.waiting.front()?;
        let span = first.span;
        let newer_s = self.waiting.back()?.span.middle().since(span.middle());
        let awaits_imu = imu.is_some_and(|ImuProgress { newest_stamp, offset_s }| {
            // An IMU whose stamps are late by so much comes that much later. One that lags farther has stopped.
            let late_s = (-offset_s).max(0.0);
            newer_s <= late_s && (1e-9..late_s + 2.0 * PATIENCE_S).contains(&(span.end.since(newest_stamp) - offset_s))
        });
        let is_owed = self.frames.as_ref().is_some_and(|frames| frames.owes(span.end)) || self.lidars.owes(first);
        let awaits_others = self.waiting.len() == 1 && now.since(span.end) < PATIENCE_S && is_owed;
        let sweep = self.waiting.pop_front_if(|_| !awaits_imu && !awaits_others)?;
        let followers = if lidars == Lidars::All { self.lidars.gather(&sweep) } else { Vec::new() };
        Some(Epoch {
            span: followers.first().map_or(span, |follower| follower.sweep.span),
            sweep: Some(sweep),
            followers,
            frames: self.frames.as_mut().map_or_else(Vec::new, |frames| frames.take(span.end)),
            aids: AidReadings::default(),
        })
    }

    /// Frames alone, when there is no lidar or two of its sweeps have failed to come.
    fn next_frames(&mut self) -> Option<Epoch> {
        let frames = self.frames.as_mut().filter(|_| self.waiting.is_empty())?;
        let ready = frames.ready()?;
        let is_silent = |last: LastSweep| ready.end.since(last.span.end) > last.patience_s();
        let span = Span { start: ready.start.plus(-frames.period_s.min(0.1) / 2.0), end: ready.end };
        (!self.has_lidar || self.last.is_some_and(is_silent))
            .then(|| Epoch { frames: frames.take(ready.end), ..Epoch::empty(span) })
    }

    /// While the lidar and the camera are silent, the aids hold the IMU. These epochs trail the samples, so that sweeps
    /// which are only late are not passed over.
    fn next_unseen(&mut self, imu: ImuProgress) -> Option<Epoch> {
        let latest = imu.newest_stamp.plus(imu.offset_s - MAX_PAUSE_S);
        let start = self.reached.max(latest.plus(-MAX_PAUSE_S));
        let span = Span { start, end: start.plus(SWEEP_S) };
        let silent_s = latest.since(*self.silence.since.get_or_insert(latest));
        let is_silent = self.waiting.is_empty() && self.last.is_none_or(|last| silent_s > last.patience_s());
        (is_silent && span.end <= latest && !self.aids.is_empty()).then(|| {
            self.silence.bridged_to = Some(span.end);
            Epoch::empty(span)
        })
    }
}

impl LastSweep {
    fn patience_s(self) -> f64 {
        SILENT_SWEEPS * self.span.seconds().max(SWEEP_S)
    }
}
