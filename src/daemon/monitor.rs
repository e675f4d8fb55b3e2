//! The thread that looks for a wrong unit, mount or clock, and warns of it.

use crossbeam_channel::Receiver;

use crate::estimator::Refined;
use crate::rig::Monitor;
use crate::sensor::ImuSample;

pub enum Observation {
    Sample(ImuSample),
    Pose(Refined),
}

pub fn run(mut monitor: Monitor, observations: &Receiver<Observation>) {
    for observation in observations.iter().map(Some).chain([None]) {
        match &observation {
            Some(Observation::Sample(sample)) => monitor.sample(sample),
            Some(Observation::Pose(refined)) => monitor.pose(refined),
            None => {}
        }
        monitor.take_problems(observation.is_none()).iter().for_each(|problem| tracing::warn!("{problem}"));
    }
}
