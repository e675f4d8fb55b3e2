//! Clouds as they come. The first are surveyed, and the rest are read by the likeliest convention.
//!
//! A recording can be tracked under each convention in turn. That would take too long here.

use super::cloud::Cloud;
use super::convention::{Convention, Interpreter, Timing};
use super::first::FirstClouds;
use super::survey::{Naming, Stated, Survey};
use crate::estimation::measurement::{PointBatch, SensorId};

pub struct LiveClouds {
    id: SensorId,
    stated: Stated,
    phase: Phase,
    /// What the user should know, once the survey is over.
    pub remarks: Vec<String>,
}

enum Phase {
    Surveying(FirstClouds),
    Reading(Box<Interpreter>),
}

impl LiveClouds {
    pub fn new(id: SensorId, stated: Stated) -> Self {
        Self { id, stated, phase: Phase::Surveying(FirstClouds::default()), remarks: Vec::new() }
    }

    /// The sweeps that are over with this cloud. Those of the survey are too old by its end, and are left out.
    /// An error says why the clouds cannot be tracked, and the next ones are surveyed anew.
    pub fn push(&mut self, cloud: Cloud) -> Result<Vec<PointBatch>, String> {
        let first = match &mut self.phase {
            Phase::Reading(interpreter) => return Ok(interpreter.push(cloud)),
            Phase::Surveying(first) => first,
        };
        first.push(cloud);
        if first.are_enough() {
            let survey = Survey::of(self.id, &std::mem::take(first).clouds, Naming::Stamped, self.stated)?;
            survey.refusal.map_or(Ok(()), Err)?;
            self.remarks = survey.remarks;
            self.remarks.extend(self.of_guesses(survey.conventions[0]));
            self.phase = Phase::Reading(Box::new(Interpreter::new(survey.conventions[0])));
        }
        Ok(Vec::new())
    }

    fn of_guesses(&self, Convention { timing, shift_s, .. }: Convention) -> Vec<String> {
        let id = self.id;
        let mut remarks = Vec::new();
        if self.stated.point_times.is_none() && !matches!(timing, Timing::Field(field) if field.has_usual_unit()) {
            remarks.push(format!(
                "the {id}'s clouds have no plain point times, so their points are read as {timing}. That is a guess: \
                 `loamd inspect` on a bag of them in motion tries each way, and names the {id}.point_times to set"
            ));
        }
        if self.stated.stamp.is_none() && shift_s < 0.0 {
            remarks.push(format!(
                "the {id}'s clouds are read as stamped at their end. If they are not, set {id}.stamp = \"start\""
            ));
        }
        remarks
    }
}
