//! The filter carried on to the newest sample, for the poses that are published between corrections.

use super::buffer::ImuBuffer;
use super::filter::{Filter, STEP_S};
use crate::estimation::math::{Span, Time, Twist};
use crate::estimation::motion::kinematics::Kinematics;

/// The share by which the density of the unforeseen follows each step.
const RATE: f64 = 0.1;

#[derive(Clone)]
pub struct Head {
    filter: Filter,
    /// At the filter's time, and at the newest sample's.
    stepped: Kinematics,
    pub body: Kinematics,
}

impl Head {
    /// Starts again from a corrected filter.
    pub fn new(filter: Filter, imu: &ImuBuffer, earlier: Option<&Self>) -> Self {
        let unforeseen = earlier.map_or(Some(Twist::zeros()), |earlier| earlier.body.unforeseen);
        let body = Kinematics { unforeseen, ..filter.kinematics(imu, filter.time()) };
        Self { filter, stepped: body.clone(), body }
    }

    /// Goes on to the newest sample, unless that is after `limit` or an outage lies between.
    pub fn follow(&mut self, imu: &ImuBuffer, limit: Time) {
        let Some(newest) = imu.newest().map(|newest| self.filter.known.calibration.reading(newest).time) else {
            return;
        };
        let span = Span { start: self.filter.time(), end: newest };
        if newest <= self.body.time || newest > limit || !self.filter.known.covers(imu, span) {
            return;
        }
        let is_due = span.seconds() > STEP_S;
        if is_due {
            self.filter.advance(imu, newest);
        }
        self.body = Kinematics { unforeseen: self.body.unforeseen, ..self.filter.kinematics(imu, newest) };
        if is_due {
            let (_, foreseen) = self.stepped.motion_at(newest);
            let miss = self.body.velocity - foreseen;
            let seen = miss.component_mul(&miss) / span.seconds();
            self.body.unforeseen = self.body.unforeseen.map(|density| density + (seen - density) * RATE);
            self.stepped = self.body.clone();
        }
    }
}
