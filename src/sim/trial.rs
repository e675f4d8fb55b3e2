//! Runs the estimator on a simulation, for tests.

use std::net::Ipv4Addr;

use super::{START, Simulation};
use crate::config::{Config, Sensors};
use crate::error::Result;
use crate::estimator::{Counters, Refined, State};
use crate::eval::score;
use crate::math::{Poses, Time, se3};
use crate::offline::{Replay, Sink};
use crate::output::PoseMessage;
use crate::rig::Monitor;
use crate::sensor::velodyne::Decoder;
use crate::sensor::{Measurement, Raw};

pub struct Results {
    pub refined: Poses,
    pub views: Vec<Refined>,
    pub stream: Vec<PoseMessage>,
    pub counters: Counters,
    pub monitor: Monitor,
}

impl Sink for Results {
    fn refined(&mut self, refined: Refined) -> Result<()> {
        self.refined.push(refined.time, refined.world_from_body);
        self.monitor.pose(&refined);
        self.views.push(refined);
        Ok(())
    }

    fn measured(&mut self, measurement: &Measurement) {
        self.monitor.measured(measurement);
    }

    fn published(&mut self, message: &PoseMessage) -> Result<()> {
        self.stream.push(message.clone());
        Ok(())
    }
}

pub fn measurements(simulation: &Simulation) -> Vec<Measurement> {
    decoded(simulation.messages())
}

pub fn decoded(messages: impl IntoIterator<Item = Raw>) -> Vec<Measurement> {
    let mut decoder = Decoder::new(None);
    let measure = |raw: Raw| match raw {
        Raw::Imu(sample) => Some(Measurement::Imu(sample)),
        Raw::Frame(frame) => Some(Measurement::Frame(frame)),
        Raw::Packet(time, bytes) => {
            decoder.push(((Ipv4Addr::LOCALHOST, 0).into(), 0), time, &bytes).unwrap();
            decoder.next_sweep().map(|sweep| Measurement::Sweep(Box::new(sweep)))
        }
    };
    messages.into_iter().filter_map(measure).collect()
}

pub fn run(config: &Config, measurements: impl IntoIterator<Item = Measurement>) -> Results {
    let measurements: Vec<_> = measurements.into_iter().collect();
    let sensors = Sensors::those(|sensor| {
        config.odometry.method.uses(sensor) && measurements.iter().any(|one| one.sensor() == sensor)
    });
    let (refined, views, stream, counters) = Default::default();
    let mut replay = Replay::new(config, sensors).unwrap();
    let mut results = Results { refined, views, stream, counters, monitor: Monitor::new(&config.imu) };
    measurements.into_iter().for_each(|measurement| replay.feed(measurement, &mut results).unwrap());
    replay.finish(&mut results).unwrap();
    Results { counters: replay.estimator.counters, ..results }
}

impl Results {
    pub fn absolute_error(&self, simulation: &Simulation) -> f64 {
        score(&self.refined, &simulation.truth()).unwrap().absolute_m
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
            (se3::linear(&se3::between(&before, &after)) / 2e-3 - crate::math::Vec3::from(pose.velocity)).norm()
        };
        self.stream.iter().filter(|pose| pose.state == State::Tracking).map(error).fold(0.0, f64::max)
    }
}
