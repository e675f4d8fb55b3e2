//! How a run went, for a report's charts.

use std::time::Instant;

use super::Page;
use crate::math::{Time, Vec3};
use crate::output::PoseMessage;

/// Published poses are sampled this often, each with the worst health since.
const STEP_S: f64 = 0.1;

#[derive(Default)]
pub struct Timeline {
    poses: Vec<PoseMessage>,
    /// The milliseconds that each refined pose took, and when the last was done.
    work_ms: Vec<(Time, f64)>,
    worked_until: Option<Instant>,
}

impl Timeline {
    pub fn published(&mut self, pose: &PoseMessage) {
        match self.poses.last_mut().filter(|last| Time(pose.t_ns).since(Time(last.t_ns)).abs() < STEP_S) {
            Some(last) => {
                let oldest = |kept: Option<f64>, new: Option<f64>| kept.into_iter().chain(new).reduce(f64::max);
                let ages = &mut last.age_s;
                let new = &pose.age_s;
                ages.lidar = oldest(ages.lidar, new.lidar);
                ages.imu = oldest(ages.imu, new.imu);
                ages.camera = oldest(ages.camera, new.camera);
                last.unconstrained = last.unconstrained.max(pose.unconstrained);
            }
            None => self.poses.push(pose.clone()),
        }
    }

    pub fn refined(&mut self, time: Time) {
        self.work_ms
            .extend(self.worked_until.replace(Instant::now()).map(|since| (time, since.elapsed().as_secs_f64() * 1e3)));
    }

    pub fn add_to(self, page: &mut Page) {
        let line = |value: fn(&PoseMessage) -> Option<f64>| {
            self.poses.iter().filter_map(|pose| Some((Time(pose.t_ns), value(pose)?))).collect()
        };
        page.chart("Speed, m/s", vec![("speed", line(|pose| Some(Vec3::from(pose.velocity).norm())))]);
        page.chart(
            "Age of data, s",
            vec![
                ("lidar", line(|pose| pose.age_s.lidar)),
                ("IMU", line(|pose| pose.age_s.imu)),
                ("camera", line(|pose| pose.age_s.camera)),
            ],
        );
        page.chart("Unconstrained directions", vec![("directions", line(|pose| Some(pose.unconstrained.into())))]);
        page.chart("Computing time a pose, ms", vec![("time", self.work_ms)]);
    }
}
