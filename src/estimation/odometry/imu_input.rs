//! The IMU's samples on their way to the filter, and whether they are fit for it.

use itertools::Itertools;

use crate::estimation::calibration::recognition::{self, Finding, ImuFault};
use crate::estimation::calibration::report::FoundImu;
use crate::estimation::math::{CLOCK_STEP_S, Span, Time, TimedPose, Vec3};
use crate::estimation::measurement::{Cadence, GRAVITY, ImuNoise, ImuSample, MOUNT_PRIOR, MountPrior, Placing, Sensor};
use crate::estimation::motion::inertial::{ImuBuffer, ImuCalibration, ImuKnowledge};
use crate::estimation::motion::prediction::INERTIAL_COAST_S;

/// The unit of the accelerations is judged on this much.
const FIRST_LOOK_S: f64 = 0.1;
/// The samples are examined this often, beside the poses of this long, this far apart.
const EXAMINATION_S: f64 = 0.5;
const EXAMINED_S: f64 = 4.0;
const POSE_STEP_S: f64 = 0.09;
/// An IMU that has failed waits twice as long each time before it is tried as it was, up to this.
const LONGEST_REST_S: f64 = 300.0;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Standing {
    /// Too few samples have come to tell their unit.
    Unheard,
    InUse,
    SetAside {
        until: Time,
    },
}

pub struct ImuInput {
    pub buffer: ImuBuffer,
    cadence: Cadence,
    last_stamp: Option<Time>,
    rated: ImuNoise,
    prior: MountPrior,
    placing: Placing,
    /// What a filter starts from: the config, or what has been recognised instead.
    pub guess: ImuCalibration,
    pub standing: Standing,
    fault: Option<ImuFault>,
    rest_s: f64,
    poses: Vec<TimedPose>,
    examined_at: Time,
}

/// What the tracker is to do with the IMU from now on.
pub enum Change {
    StartFrom(Box<ImuKnowledge>),
    SetAside,
}

impl ImuInput {
    /// With no sensor, no sample ever comes.
    pub fn new(sensor: Option<Sensor<ImuNoise>>, prior: MountPrior, placing: Placing) -> Self {
        Self {
            buffer: ImuBuffer::default(),
            cadence: Cadence::default(),
            last_stamp: None,
            rated: sensor.map(|sensor| sensor.model).unwrap_or_default(),
            prior,
            placing,
            guess: ImuCalibration::at(sensor.map(|sensor| sensor.body_from_sensor).unwrap_or_default()),
            standing: Standing::Unheard,
            fault: None,
            rest_s: EXAMINATION_S,
            poses: Vec::new(),
            examined_at: Time::default(),
        }
    }

    pub fn push(&mut self, mut sample: ImuSample) -> Option<Change> {
        match self.last_stamp.map(|last| last.since(sample.time)) {
            _ if !sample.is_plausible() => return None,
            Some(CLOCK_STEP_S..) => self.clear(),
            Some(0.0..) => return None,
            _ => {}
        }
        self.last_stamp = Some(sample.time);
        sample.time = self.cadence.time_of(sample.time);
        let is_corrupt = self.standing == Standing::InUse && !sample.is_possible_in(self.guess.unit);
        if is_corrupt || self.buffer.newest().is_some_and(|newest| newest.time >= sample.time) {
            return None;
        }
        self.buffer.push(sample);
        // Samples are kept for longer than they can carry the pose.
        self.buffer.forget_before(sample.time.plus(-1.2 * INERTIAL_COAST_S));
        let has_enough =
            self.buffer.samples().next().is_some_and(|first| sample.time.since(first.time) >= FIRST_LOOK_S);
        (self.standing == Standing::Unheard && has_enough).then(|| match recognition::accel_unit(&self.samples()) {
            Ok(unit) => {
                self.guess.unit.accel = unit;
                self.take_up()
            }
            Err(fault) => self.set_aside(fault),
        })
    }

    /// Forgets the samples, as when the clock has been set back.
    pub fn clear(&mut self) {
        self.buffer = ImuBuffer::default();
        self.cadence = Cadence::default();
        self.last_stamp = None;
        self.poses.clear();
    }

    /// Takes a pose that was measured, or with `None`, notes a break in them.
    pub fn note(&mut self, pose: Option<TimedPose>) {
        let Some(pose) = pose else { return self.poses.clear() };
        if self.poses.last().is_none_or(|last| pose.time.since(last.time) > POSE_STEP_S) {
            self.poses.push(pose);
            self.poses.retain(|one| pose.time.since(one.time) < EXAMINED_S);
        }
    }

    /// Lays the samples beside the poses, if that is due. `in_use` is what the filter has made of the guess.
    pub fn examine(&mut self, in_use: Option<&ImuKnowledge>) -> Option<Change> {
        if in_use.is_some_and(|known| !known.is_plausible()) {
            return Some(self.set_aside(ImuFault::Disagrees));
        }
        let now = self.poses.last()?.time;
        let covered = self.buffer.covers(Span { start: self.poses[0].time, end: now.plus(-EXAMINATION_S) });
        if now.since(self.examined_at).abs() < EXAMINATION_S || !covered {
            return None;
        }
        self.examined_at = now;
        let assumed = in_use.map_or(self.guess, |known| known.calibration);
        let finding = match recognition::examine(&self.poses, &self.samples(), &assumed)? {
            // Vibration that a slow IMU aliases can look like another clock. The maker's word is the likelier.
            Finding::Differs(_) if self.placing == Placing::Stated => Finding::Agrees,
            finding => finding,
        };
        match (finding, self.standing) {
            (Finding::Differs(calibration), _) => {
                self.guess = *calibration;
                self.fault = None;
                Some(self.take_up())
            }
            (Finding::Faulty(fault), Standing::SetAside { .. }) => {
                self.blame(fault);
                None
            }
            (Finding::Faulty(fault), _) => Some(self.set_aside(fault)),
            (Finding::Agrees, Standing::SetAside { until }) if now >= until => Some(self.take_up()),
            (Finding::Agrees, _) => None,
        }
    }

    pub fn set_aside(&mut self, fault: ImuFault) -> Change {
        let until = self.last_stamp.unwrap_or_default().plus(self.rest_s);
        self.rest_s = (2.0 * self.rest_s).min(LONGEST_REST_S);
        self.standing = Standing::SetAside { until };
        self.blame(fault);
        Change::SetAside
    }

    /// A fault that has a name outlasts one that has none.
    fn blame(&mut self, fault: ImuFault) {
        self.fault = self.fault.filter(|_| fault == ImuFault::Disagrees).or(Some(fault));
    }

    /// `in_use` is what the filter has made of the guess, and `first_gravity` is in the frame of the body at the start.
    pub fn found(&self, in_use: Option<&ImuKnowledge>, first_gravity: Option<Vec3>) -> Option<FoundImu> {
        let guessed = ImuKnowledge::new(self.guess, self.rated, self.prior);
        let known = in_use.unwrap_or(&guessed);
        let mount = known.mount();
        let has_turned = mount.turn_sigmas.min() < MOUNT_PRIOR.turn_rad / 2.0;
        (self.standing != Standing::Unheard).then(|| FoundImu {
            is_built_in: false,
            mount,
            unit: known.calibration.unit,
            gyro: known.gyro_gain(),
            accel: known.accel_gain(),
            limits: known.clipped(&self.buffer, &self.buffer.extremes()),
            fault: self.fault,
            is_upside_down: !has_turned && first_gravity.is_some_and(|gravity| gravity.z > 0.7 * GRAVITY),
        })
    }

    fn take_up(&mut self) -> Change {
        self.standing = Standing::InUse;
        Change::StartFrom(Box::new(ImuKnowledge::new(self.guess, self.rated, self.prior)))
    }

    fn samples(&self) -> Vec<ImuSample> {
        self.buffer.samples().copied().collect_vec()
    }
}
