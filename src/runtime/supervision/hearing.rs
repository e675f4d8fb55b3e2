//! Whether wheels or a receiver are heard. The pose's state does not tell, since it is none the worse for their
//! silence.

use crate::estimation::math::Time;
use crate::estimation::measurement::Measurement;

/// Over two epochs of a 1 Hz receiver.
const SILENCE_S: f64 = 2.5;

/// The last that has come from an aid.
#[derive(Clone, Default)]
pub struct News {
    heard_at: Option<Time>,
    measured: Option<Measured>,
}

#[derive(Clone)]
struct Measured {
    at: Time,
    measurement: Measurement,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Hearing {
    /// The rig does not have it.
    Absent,
    Silent,
    /// Its messages hold no measurement.
    Empty,
    Measuring,
}

impl News {
    pub fn hear(&mut self, at: Time) {
        self.heard_at = Some(at);
    }

    pub fn measure(&mut self, at: Time, measurement: Measurement) {
        self.measured = Some(Measured { at, measurement });
    }

    /// The last one, unless that is old.
    pub fn measurement(&self, now: Time) -> Option<&Measurement> {
        self.measured.as_ref().filter(|last| now.since(last.at) < SILENCE_S).map(|last| &last.measurement)
    }

    pub fn hearing(&self, now: Time) -> Hearing {
        match (self.measurement(now), self.heard_at) {
            (Some(_), _) => Hearing::Measuring,
            (None, Some(at)) if now.since(at) < SILENCE_S => Hearing::Empty,
            (None, _) => Hearing::Silent,
        }
    }
}

impl Hearing {
    pub const ALL: [Self; 4] = [Self::Absent, Self::Silent, Self::Empty, Self::Measuring];
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::estimation::measurement::WheelSpeed;

    #[test]
    fn an_aid_is_silent_until_it_is_heard_and_again_after_that() {
        let at = |seconds| Time(0).plus(seconds);
        let mut news = News::default();
        assert_eq!(news.hearing(at(0.0)), Hearing::Silent);
        news.measure(at(1.0), Measurement::Wheel(WheelSpeed { time: at(1.0), speed: 2.0 }));
        news.hear(at(3.0));
        let later = [3.0, 4.0, 6.0].map(|seconds| news.hearing(at(seconds)));
        assert_eq!(later, [Hearing::Measuring, Hearing::Empty, Hearing::Silent]);
    }
}
