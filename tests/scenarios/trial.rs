//! Runs the estimator on a simulation.

use std::collections::BTreeMap;

use itertools::Itertools;
use loamd::internals::drivers::SensorMessage;
use loamd::internals::drivers::lidar::make::Uncalibrated;
use loamd::internals::error::Result;
use loamd::internals::estimation::calibration::report::Calibration;
use loamd::internals::estimation::math::{Poses, Time, Vec3, se3};
use loamd::internals::estimation::measurement::{Measurement, PointBatch, Reading, SensorId, SensorKind, SweepCutter};
use loamd::internals::estimation::odometry::{Counters, PoseMessage, Refined, State};
use loamd::internals::formats::config::Config;
use loamd::internals::lab::metrics::score;
use loamd::internals::lab::simulator::{START, Simulation};
use loamd::internals::runtime::replay::replayer::Replayer;
use loamd::internals::runtime::sinks::sink::Sink;

pub struct Results {
    pub refined: Poses,
    pub views: Vec<Refined>,
    pub stream: Vec<PoseMessage>,
    pub counters: Counters,
    pub calibration: Calibration,
}

impl Sink for Results {
    fn refined(&mut self, refined: &Refined) -> Result<()> {
        self.refined.push(refined.time, refined.world_from_body);

        self.views.push(refined.clone());
        Ok(())
    }

    fn published(&mut self, message: &PoseMessage) -> Result<()> {
        self.stream.push(message.clone());
        Ok(())
    }
}

pub fn measurements(simulation: &Simulation) -> Vec<Measurement> {
    decoded(simulation.messages())
}

/// Through each sensor's driver, with no offsets or scales. A lidar's points come as the driver batches them.
pub fn readings(messages: impl IntoIterator<Item = SensorMessage>) -> Vec<Reading> {
    let mut drivers = BTreeMap::new();
    let mut readings = Vec::new();
    for SensorMessage { sensor, message } in messages {
        let driver =
            drivers.entry(sensor).or_insert_with(|| Config::default().driver(sensor, Uncalibrated::Refuse).unwrap());
        driver.take(message).unwrap();
        readings.extend(std::iter::from_fn(|| driver.next_reading()));
    }
    readings
}

/// The same with the points in whole sweeps, which a test can drop or spoil one by one.
pub fn decoded(messages: impl IntoIterator<Item = SensorMessage>) -> Vec<Measurement> {
    let mut cutter = SweepCutter::default();
    let mut measurements = Vec::new();
    for reading in readings(messages) {
        match reading.measurement {
            Measurement::Points(batch) => {
                measurements.extend(cutter.push(*batch).map(|sweep| PointBatch::from(sweep).into()))
            }
            other => measurements.push(other),
        }
    }
    measurements
}

pub fn kind_of(measurement: &Measurement) -> SensorKind {
    match measurement {
        Measurement::Points(_) | Measurement::BuiltInImu(_) | Measurement::Fix(_) => SensorKind::Lidar,
        Measurement::Imu(_) => SensorKind::Imu,
        Measurement::Frame(_) => SensorKind::Camera,
        Measurement::Wheel(_) => SensorKind::Wheel,
    }
}

pub fn is_imu(measurement: &Measurement) -> bool {
    kind_of(measurement) == SensorKind::Imu
}

pub fn seconds(measurement: &Measurement) -> f64 {
    measurement.time().since(START)
}

/// From the first sensor of its kind.
pub fn reading_of(measurement: Measurement) -> Reading {
    Reading { sensor: SensorId::first(kind_of(&measurement)), measurement }
}

/// A simulation with what it sends, rendered once.
pub struct Rendered {
    pub simulation: Simulation,
    pub messages: Vec<SensorMessage>,
}

impl Rendered {
    pub fn new(simulation: Simulation) -> Self {
        Self { messages: simulation.messages().collect(), simulation }
    }
}

pub fn run(config: &Config, measurements: impl IntoIterator<Item = Measurement>) -> Results {
    run_readings(config, measurements.into_iter().map(reading_of).collect())
}

/// The rig has each sensor that there is a reading of.
pub fn run_readings(config: &Config, readings: Vec<Reading>) -> Results {
    let present = readings.iter().map(|reading| reading.sensor).sorted().dedup().collect_vec();
    let mut replayer = Replayer::new(config, &config.choose_rig(&present, &[]).unwrap()).unwrap();
    let mut results = Results {
        refined: Poses::default(),
        views: Vec::new(),
        stream: Vec::new(),
        counters: Counters::default(),
        calibration: Calibration::default(),
    };
    readings.into_iter().for_each(|reading| replayer.feed(reading, &mut results).unwrap());
    replayer.finish(&mut results).unwrap();
    Results { counters: replayer.estimator.counters, calibration: replayer.estimator.calibration(), ..results }
}

impl Results {
    pub fn absolute_error(&self, simulation: &Simulation) -> f64 {
        score(&self.refined, &simulation.truth()).unwrap().absolute_m
    }

    pub fn warnings(&self, config: &Config) -> String {
        config.warnings(&self.calibration).iter().map(|warning| &warning.text).join("\n")
    }

    /// Of the poses since the start.
    pub fn tracking_share(&self) -> f64 {
        let started = || self.stream.iter().filter(|pose| pose.state != State::Initializing);
        started().filter(|pose| pose.state == State::Tracking).count() as f64 / started().count() as f64
    }

    /// How many poses say `tracking` while the last second of their motion breaks the promise.
    pub fn broken_promises(&self, simulation: &Simulation) -> usize {
        let started = self.stream.iter().filter(|pose| pose.state != State::Initializing).collect_vec();
        let truth = |pose: &PoseMessage| simulation.world_from_body(Time(pose.t_ns));
        let is_broken = |(earlier, later): &(&&PoseMessage, &&PoseMessage)| {
            let motion = truth(earlier).inv_mul(&truth(later));
            let error = se3::between(&motion, &earlier.pose().inv_mul(&later.pose()));
            se3::linear(&error).norm() > 0.1 + 0.02 * motion.translation.vector.norm()
                || se3::angular(&error).norm() > 1.5f64.to_radians()
        };
        started
            .iter()
            .zip(&started[200..])
            .filter(|(_, later)| later.state == State::Tracking)
            .filter(is_broken)
            .count()
    }

    pub fn at(&self, seconds: f64) -> &PoseMessage {
        self.stream.iter().find(|pose| pose.t_ns >= START.plus(seconds).0).unwrap()
    }

    /// The worst error of the motion from one published pose to the next, once initialized.
    pub fn worst_step(&self, simulation: &Simulation) -> f64 {
        let truth = |pose: &PoseMessage| simulation.world_from_body(Time(pose.t_ns));
        let step_error = |[a, b]: &[PoseMessage; 2]| {
            se3::linear(&(se3::between(&a.pose(), &b.pose()) - se3::between(&truth(a), &truth(b)))).norm()
        };
        self.stream.array_windows().filter(|[a, _]| a.state != State::Initializing).map(step_error).fold(0.0, f64::max)
    }

    /// The worst error of the velocity among poses that claim to be `tracking`.
    pub fn worst_trusted_velocity(&self, simulation: &Simulation) -> f64 {
        let error = |pose: &PoseMessage| {
            let [before, after] =
                [-1e-3, 1e-3].map(|seconds| simulation.world_from_body(Time(pose.t_ns).plus(seconds)));
            (se3::linear(&se3::between(&before, &after)) / 2e-3 - Vec3::from(pose.velocity)).norm()
        };
        self.stream.iter().filter(|pose| pose.state == State::Tracking).map(error).fold(0.0, f64::max)
    }
}
