//! How a run went, for a report's charts.

use std::time::Instant;

use crate::error::Result;
use crate::estimation::math::{Time, Vec3};
use crate::estimation::odometry::{PoseMessage, Refined};
use crate::formats::page::{Page, Series};
use crate::runtime::sinks::sink::Sink;

/// Published poses are sampled this often, each with the worst health since.
const STEP_S: f64 = 0.1;

#[derive(Default)]
pub struct Timeline {
    poses: Vec<PoseMessage>,
    /// The milliseconds that each refined pose took, and when the last was done.
    work_ms: Vec<(Time, f64)>,
    worked_until: Option<Instant>,
}

impl Sink for Timeline {
    fn published(&mut self, pose: &PoseMessage) -> Result<()> {
        match self.poses.last_mut().filter(|last| Time(pose.t_ns).since(Time(last.t_ns)).abs() < STEP_S) {
            Some(last) => {
                for (id, oldest) in &mut last.age_s {
                    *oldest = oldest.iter().copied().chain(pose.age_of(*id)).reduce(f64::max);
                }
                last.unconstrained = last.unconstrained.max(pose.unconstrained);
            }
            None => self.poses.push(pose.clone()),
        }
        Ok(())
    }

    fn refined(&mut self, refined: &Refined) -> Result<()> {
        if let Some(since) = self.worked_until.replace(Instant::now()) {
            self.work_ms.push((refined.time, since.elapsed().as_secs_f64() * 1e3));
        }
        Ok(())
    }
}

impl Timeline {
    pub fn add_to(self, page: &mut Page) {
        let series = |name: &str, value: &dyn Fn(&PoseMessage) -> Option<f64>| Series {
            name: name.into(),
            values: self.poses.iter().filter_map(|pose| Some((Time(pose.t_ns), value(pose)?))).collect(),
        };
        let sensors = self.poses.first().into_iter().flat_map(|pose| pose.age_s.keys());
        page.chart("Speed, m/s", vec![series("speed", &|pose| Some(Vec3::from(pose.velocity).norm()))]);
        page.chart("Age of data, s", sensors.map(|id| series(&id.noun(), &|pose| pose.age_of(*id))).collect());
        page.chart("Unconstrained directions", vec![series("directions", &|pose| Some(pose.unconstrained.into()))]);
        page.chart("Computing time a pose, ms", vec![Series { name: "time".into(), values: self.work_ms }]);
    }
}
