//! What is done to every measurement, whatever the make: its time and units become the estimator's, and it is checked.

use std::collections::VecDeque;

use super::clock::{Delivery, Discipline, SensorTime, Stamp, Timebase};
use super::tally::Tally;
use crate::error::{Error, Result};
use crate::estimation::math::{CLOCK_STEP_S, Time, Vec3};
use crate::estimation::measurement::{
    BuiltInSample, Frame, Image, ImuPlace, ImuSample, ImuScale, Measurement, Reading, SensorId,
};

#[derive(Clone, Copy, Debug, Default)]
pub struct IntakeSettings {
    pub time_offset_s: f64,
    pub imu_scale: ImuScale,
    /// What turns a wheel's readings into m/s, unless they are that already.
    pub wheel_scale: Option<f64>,
    /// What the lens was calibrated at. With `None`, the first frame sets it.
    pub image_size: Option<[u32; 2]>,
}

pub struct Intake {
    pub sensor: SensorId,
    pub tally: Tally,
    timebase: Timebase,
    imu_scale: ImuScale,
    wheel_scale: f64,
    image_size: Option<[u32; 2]>,
    /// Of the last measurement whose order was checked.
    last: Option<Time>,
    ready: VecDeque<Measurement>,
}

impl Intake {
    pub fn new(sensor: SensorId, settings: IntakeSettings) -> Self {
        let delivery = if sensor.kind.is_aid() { Delivery::Loose } else { Delivery::Prompt };
        Self {
            sensor,
            tally: Tally::default(),
            timebase: Timebase::new(settings.time_offset_s, delivery),
            imu_scale: settings.imu_scale,
            wheel_scale: settings.wheel_scale.unwrap_or(1.0),
            image_size: settings.image_size,
            last: None,
            ready: VecDeque::new(),
        }
    }

    /// Takes a measurement that was complete at `stamp`. Its own time is not read.
    pub fn accept(&mut self, stamp: Stamp, mut measurement: Measurement) -> Result<()> {
        let is_plausible = match &mut measurement {
            Measurement::Imu(sample) => {
                sample.gyro *= self.imu_scale.gyro;
                sample.accel *= self.imu_scale.accel;
                sample.is_plausible()
            }
            Measurement::Wheel(wheel) => {
                wheel.speed *= self.wheel_scale;
                wheel.is_plausible()
            }
            Measurement::Fix(fix) => fix.is_plausible(),
            Measurement::Frame(frame) => {
                self.check_size(frame).inspect_err(|_| self.tally.malformed += 1).map(|()| true)?
            }
            Measurement::Points(_) | Measurement::BuiltInImu(_) => true,
        };
        if !is_plausible {
            self.tally.malformed += 1;
            return Ok(());
        }
        measurement.restamp(self.time_of(stamp));
        // Clouds and images that were stamped elsewhere are left to the estimator, which also knows a frozen camera.
        let needs_order = matches!(stamp, Stamp::Sensor { .. })
            || matches!(measurement, Measurement::Imu(_))
            || self.sensor.kind.is_aid();
        if needs_order && !self.advance_to(measurement.time()) {
            self.tally.stale += 1;
        } else {
            self.accept_timed(measurement);
        }
        Ok(())
    }

    /// Takes the rates and the specific force of a lidar's own IMU, in SI units.
    pub fn accept_built_in(&mut self, stamp: SensorTime, sent: Time, [gyro, accel]: [Vec3; 2], place: ImuPlace) {
        let sample = ImuSample { time: self.time_of(Stamp::BuiltIn { stamp, sent }), gyro, accel };
        if !sample.is_possible_in(ImuScale::default()) {
            self.tally.malformed += 1;
        } else if !self.timebase.built_in.was_stray() {
            self.tally.lidar.imu_samples += 1;
            self.accept_timed(Measurement::BuiltInImu(Box::new(BuiltInSample { sample, place })));
        }
    }

    pub fn set_discipline(&mut self, discipline: Discipline) {
        self.timebase.discipline = discipline;
    }

    /// The estimator's time, for a decoder that must know it before it can build a measurement.
    pub fn time_of(&mut self, stamp: Stamp) -> Time {
        let time = self.timebase.time_of(stamp);
        self.tally.clock_steps = self.timebase.fit.steps;
        self.tally.clock_skew_ppm = self.timebase.fit.skew_ppm();
        self.tally.is_synchronised = self.timebase.is_synchronised;
        time
    }

    /// Takes a measurement whose times come from `time_of`.
    pub fn accept_timed(&mut self, measurement: Measurement) {
        self.ready.push_back(measurement);
    }

    pub fn next_reading(&mut self) -> Option<Reading> {
        Some(Reading { sensor: self.sensor, measurement: self.ready.pop_front()? })
    }

    /// False for a measurement that is repeated or overtaken, or whose stamp is a stray.
    fn advance_to(&mut self, time: Time) -> bool {
        let is_behind = self.last.is_some_and(|last| (0.0..CLOCK_STEP_S).contains(&last.since(time)));
        let is_in_order = !is_behind && !self.timebase.fit.was_stray();
        if is_in_order {
            self.last = Some(time);
        }
        is_in_order
    }

    fn check_size(&mut self, frame: &Frame) -> Result<()> {
        let [width, height] = *self.image_size.get_or_insert(frame.grey.size());
        let sizes =
            [Some(frame.grey.size()), frame.right.as_ref().map(Image::size), frame.depth.as_ref().map(Image::size)];
        let Some([across, down]) = sizes.into_iter().flatten().find(|size| *size != [width, height]) else {
            return Ok(());
        };
        let id = self.sensor;
        Err(Error::Input(format!(
            "an image has {across} × {down} pixels, not {width} × {height}. Set {id}.size and {id}.intrinsics for these images"
        )))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::estimation::measurement::GRAVITY;

    const MS: i64 = 1_000_000;

    fn sample(rate: f64) -> Measurement {
        Measurement::Imu(ImuSample { time: Time(0), gyro: Vec3::x() * rate, accel: Vec3::z() })
    }

    fn imu() -> Intake {
        let imu_scale = ImuScale { gyro: 1f64.to_radians(), accel: GRAVITY };
        Intake::new(SensorId::IMU, IntakeSettings { time_offset_s: 0.002, imu_scale, ..Default::default() })
    }

    #[test]
    fn the_offset_and_the_scale_are_applied_once_on_either_clock() {
        for stamp in [Stamp::Host(Time(50 * MS)), Stamp::Sensor { stamp: SensorTime(7), sent: Time(50 * MS) }] {
            let mut intake = imu();
            intake.accept(stamp, sample(180.0)).unwrap();
            let Measurement::Imu(taken) = intake.next_reading().unwrap().measurement else { panic!("not a sample") };
            assert_eq!((taken.time, taken.gyro.x, taken.accel.z), (Time(52 * MS), std::f64::consts::PI, GRAVITY));
        }
    }

    #[test]
    fn impossible_and_overtaken_samples_are_counted_and_a_clock_may_be_set_back() {
        let mut intake = imu();
        for (ms, rate) in [(5000, 1.0), (5000, 1.0), (4995, 1.0), (5005, f64::NAN), (5010, 1.0), (0, 1.0)] {
            intake.accept(Stamp::Host(Time(ms * MS)), sample(rate)).unwrap();
        }
        let times_ms: Vec<i64> = std::iter::from_fn(|| intake.next_reading()).map(|one| one.time().0 / MS).collect();
        assert_eq!((times_ms, intake.tally.stale, intake.tally.malformed), (vec![5002, 5012, 2], 2, 1));
    }
}
