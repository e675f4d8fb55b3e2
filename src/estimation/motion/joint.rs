//! The contract between an aid and a motion model.
//!
//! An aid has unknowns of its own, such as a tyre's scale or the way to north, and its readings mix them with the
//! body's motion. So the errors of both are filtered as one. A motion model keeps only the covariance of its errors
//! with the aids'. It lends the body's part for an epoch, and takes back what has been learnt, whatever the size of its
//! state.

use nalgebra::{SMatrix, SVector};

use super::kinematics::Mat12;

/// The errors of the body come first: a perturbation of its pose, and its velocity in its own frame.
pub const POSE: usize = 0;
pub const TWIST: usize = 6;
pub const BODY: usize = 12;
pub const AIDS: usize = 31;
pub const JOINT: usize = BODY + AIDS;

pub type JointErrors = SVector<f64, JOINT>;
pub type JointRows<const N: usize> = SMatrix<f64, N, JOINT>;
pub type AidCovariance = SMatrix<f64, AIDS, AIDS>;
/// The covariance of a model's errors with the aids'.
pub type AidCross<const N: usize> = SMatrix<f64, N, AIDS>;

/// `residual = jacobian · errors + noise`.
pub struct Observation<const N: usize> {
    pub residual: SVector<f64, N>,
    pub jacobian: JointRows<N>,
}

impl<const N: usize> Observation<N> {
    pub fn rows<const M: usize>(&self, first: usize) -> Observation<M> {
        Observation {
            residual: self.residual.fixed_rows::<M>(first).into(),
            jacobian: self.jacobian.fixed_rows::<M>(first).into(),
        }
    }
}

pub struct Joint {
    /// As estimated so far. Each is the truth less its estimate.
    pub errors: JointErrors,
    pub covariance: JointRows<JOINT>,
    /// What is left of the errors, as sums of those at the start.
    mixture: JointRows<JOINT>,
    /// Over all observations: `aᵀ S⁻¹ innovation` and `aᵀ S⁻¹ a`, where `a` is `jacobian · mixture`.
    weights: JointErrors,
    gain: JointRows<JOINT>,
}

/// What a model has to do with its own state.
pub struct Revision<const N: usize> {
    pub errors: SVector<f64, N>,
    /// By how much their covariance lessens.
    pub explained: SMatrix<f64, N, N>,
    pub cross: AidCross<N>,
}

/// A model's errors, with how the body's follow from them.
pub struct Coupling<'a, const N: usize> {
    pub covariance: &'a SMatrix<f64, N, N>,
    pub cross: Option<&'a AidCross<N>>,
    pub to_body: SMatrix<f64, BODY, N>,
}

impl<const N: usize> Coupling<'_, N> {
    fn with_joint(&self) -> JointRows<N> {
        let mut rows = JointRows::zeros();
        rows.fixed_columns_mut::<BODY>(0).copy_from(&(self.covariance * self.to_body.transpose()));
        self.cross.iter().for_each(|cross| rows.fixed_columns_mut::<AIDS>(BODY).copy_from(cross));
        rows
    }

    pub fn joint(&self, aids: &AidCovariance) -> Joint {
        let rows = self.to_body * self.with_joint();
        Joint::new(&rows.fixed_columns::<BODY>(0).into(), &rows.fixed_columns::<AIDS>(BODY).into(), aids)
    }

    /// `joint` must have come from this coupling.
    pub fn revision(&self, joint: &Joint) -> Revision<N> {
        let rows = self.with_joint();
        Revision {
            errors: rows * joint.weights,
            explained: rows * joint.gain * rows.transpose(),
            cross: rows * joint.mixture.fixed_rows::<AIDS>(BODY).transpose(),
        }
    }
}

impl Joint {
    pub fn new(body: &Mat12, cross: &AidCross<BODY>, aids: &AidCovariance) -> Self {
        let mut covariance = JointRows::<JOINT>::zeros();
        covariance.fixed_view_mut::<BODY, BODY>(0, 0).copy_from(body);
        covariance.fixed_view_mut::<BODY, AIDS>(0, BODY).copy_from(cross);
        covariance.fixed_view_mut::<AIDS, BODY>(BODY, 0).copy_from(&cross.transpose());
        covariance.fixed_view_mut::<AIDS, AIDS>(BODY, BODY).copy_from(aids);
        Self {
            errors: JointErrors::zeros(),
            covariance,
            mixture: JointRows::identity(),
            weights: JointErrors::zeros(),
            gain: JointRows::zeros(),
        }
    }

    pub fn aid_covariance(&self) -> AidCovariance {
        let block = self.covariance.fixed_view::<AIDS, AIDS>(BODY, BODY);
        (block + block.transpose()) / 2.0
    }

    pub fn error<const N: usize>(&self, first: usize) -> SVector<f64, N> {
        self.errors.fixed_rows::<N>(first).into()
    }

    pub fn innovation<const N: usize>(&self, observation: &Observation<N>) -> SVector<f64, N> {
        observation.residual - observation.jacobian * self.errors
    }

    /// The square of the innovation in its own standard deviations. Its mean is `N`.
    pub fn surprise<const N: usize>(&self, observation: &Observation<N>, noise: &SMatrix<f64, N, N>) -> f64 {
        let innovation = self.innovation(observation);
        self.information(observation, noise).map_or(f64::INFINITY, |inverse| innovation.dot(&(inverse * innovation)))
    }

    pub fn observe<const N: usize>(&mut self, observation: &Observation<N>, noise: &SMatrix<f64, N, N>) {
        let Some(information) = self.information(observation, noise) else { return };
        let innovation = self.innovation(observation);
        let spread = observation.jacobian * self.covariance;
        let mixed = observation.jacobian * self.mixture;
        let kalman_gain = spread.transpose() * information;
        self.errors += kalman_gain * innovation;
        self.covariance -= kalman_gain * spread;
        self.mixture -= kalman_gain * mixed;
        self.weights += mixed.transpose() * (information * innovation);
        self.gain += mixed.transpose() * (information * mixed);
    }

    /// Of the innovation.
    fn information<const N: usize>(
        &self,
        Observation { jacobian, .. }: &Observation<N>,
        noise: &SMatrix<f64, N, N>,
    ) -> Option<SMatrix<f64, N, N>> {
        Some((jacobian * self.covariance * jacobian.transpose() + noise).cholesky()?.inverse())
    }

    /// Replaces `N` of the aids' errors by sums of all errors, with a row of `map` for each, plus new noise.
    pub fn transform<const N: usize>(&mut self, first: usize, map: &JointRows<N>, noise: &SMatrix<f64, N, N>) {
        let rows = map * self.covariance;
        self.covariance.fixed_rows_mut::<N>(first).copy_from(&rows);
        self.covariance.fixed_columns_mut::<N>(first).copy_from(&rows.transpose());
        self.covariance.fixed_view_mut::<N, N>(first, first).copy_from(&(rows * map.transpose() + noise));
        let mixture = map * self.mixture;
        self.mixture.fixed_rows_mut::<N>(first).copy_from(&mixture);
        let errors = map * self.errors;
        self.errors.fixed_rows_mut::<N>(first).copy_from(&errors);
    }

    /// Forgets all that was known of `N` of the aids' errors.
    pub fn reset<const N: usize>(&mut self, first: usize, covariance: &SMatrix<f64, N, N>) {
        self.transform(first, &JointRows::zeros(), covariance);
    }

    /// Lets an error wander by this variance.
    pub fn widen(&mut self, index: usize, variance: f64) {
        self.covariance[(index, index)] += variance;
    }
}

/// Rows that are zero but for `block`, which starts at the error `first`.
pub fn rows_at<const N: usize, const M: usize>(first: usize, block: &SMatrix<f64, N, M>) -> JointRows<N> {
    let mut rows = JointRows::zeros();
    rows.fixed_columns_mut::<M>(first).copy_from(block);
    rows
}

#[cfg(test)]
mod tests {
    use nalgebra::Matrix1;

    use super::*;

    /// A model of a speed and of a bias that has caused all of its error, and an aid that reads the speed plus its own.
    #[test]
    fn a_model_learns_through_the_body_what_one_filter_of_all_errors_would() {
        let covariance = nalgebra::Matrix2::new(4.0, 2.0, 2.0, 1.0);
        let mut to_body = SMatrix::<f64, BODY, 2>::zeros();
        to_body[(TWIST, 0)] = 1.0;
        let coupling = Coupling { covariance: &covariance, cross: None, to_body };
        let mut joint = coupling.joint(&AidCovariance::identity());
        let one = Matrix1::new(1.0);
        let reading = Observation { residual: one * 6.0, jacobian: rows_at(TWIST, &one) + rows_at(BODY, &one) };
        // Two readings with a variance of 2 are one with a variance of 1, so the innovation's is 4 + 1 + 1.
        (0..2).for_each(|_| joint.observe(&reading, &(one * 2.0)));
        let Revision { errors, explained, cross } = coupling.revision(&joint);
        assert!((errors - nalgebra::Vector2::new(4.0, 2.0)).norm() < 1e-12);
        assert!((explained - covariance * (4.0 / 6.0)).norm() < 1e-12);
        assert!((cross[(1, 0)] + 2.0 / 6.0).abs() < 1e-12 && (joint.errors[BODY] - 1.0).abs() < 1e-12);
    }
}
