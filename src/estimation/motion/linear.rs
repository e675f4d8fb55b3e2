//! Constant velocity through a sweep, solved by Levenberg-Marquardt (Zhang 2017, eq. 4.5 and 4.10).

use super::prediction::PredictedPath;
use crate::estimation::math::{Mat6, Pose, PoseEvidence, Span, Time, Trajectory, Twist, TwistSize, se3};

const FIRST_DAMPING: f64 = 1e-2;
/// Keeps the step at zero along directions that have no evidence.
const FLOOR: TwistSize = TwistSize { linear: 1.0, angular: 100.0 };

/// What the linear motion is added to.
#[derive(Clone)]
pub enum Base {
    Standing(Pose),
    /// The IMU's prediction, which takes up what is not linear (Zhang 2017, 4.6.2).
    Predicted(PredictedPath),
}

#[derive(Clone)]
pub struct Linear {
    base: Base,
    span: Span,
    /// Over the whole span.
    pub motion: Twist,
    damping: f64,
    last_decrease: f64,
}

impl Linear {
    pub fn new(base: Base, span: Span, motion: Twist) -> Self {
        Self { base, span, motion, damping: FIRST_DAMPING, last_decrease: f64::MAX }
    }

    fn fraction(&self, time: Time) -> f64 {
        time.since(self.span.start) / self.span.seconds().max(1e-9)
    }

    fn jacobian(&self, time: Time) -> Mat6 {
        se3::right_jacobian(&(self.motion * self.fraction(time))) * self.fraction(time)
    }
}

impl Trajectory for Linear {
    fn pose_at(&self, time: Time) -> Pose {
        let base = match &self.base {
            Base::Standing(pose) => *pose,
            Base::Predicted(path) => path.pose_at(time),
        };
        se3::plus(&base, &(self.motion * self.fraction(time)))
    }

    fn fit(&mut self, evidence: &[PoseEvidence]) {
        let mut information = FLOOR.diagonal();
        let mut gradient = Twist::zeros();
        for evidence in evidence {
            let equations = evidence.on_parameters(&self.pose_at(evidence.time), &self.jacobian(evidence.time));
            information += equations.information;
            gradient += equations.gradient;
        }
        let damped = information + Mat6::from_diagonal(&information.diagonal()) * self.damping;
        let Some(step) = damped.cholesky().map(|factor| factor.solve(&gradient)) else { return };
        self.motion -= step;
        // Correspondences change between steps, so costs do not compare. The decrease that each step promises does.
        let decrease = step.dot(&gradient);
        self.damping *= if decrease < std::mem::replace(&mut self.last_decrease, decrease) { 0.2 } else { 5.0 };
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::estimation::math::checks::{assert_jacobian, twists};

    #[test]
    fn the_jacobian_is_right() {
        let span = Span { start: Time(0), end: Time(1000) };
        let time = Time(700);
        for motion in twists(1.0) {
            let moved = |step: &Twist| Linear::new(Base::Standing(se3::exp(&motion)), span, motion + step);
            let linear = moved(&Twist::zeros());
            assert_jacobian(&linear.jacobian(time), |step| {
                se3::between(&linear.pose_at(time), &moved(step).pose_at(time))
            });
        }
    }
}
