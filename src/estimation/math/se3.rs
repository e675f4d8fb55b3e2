//! The Lie group SE(3). Twists hold translation first; poses are perturbed on the right, `T · exp(ξ)`.

use super::types::{Mat3, Mat6, Rotation, Vec3};

pub type Pose = nalgebra::Isometry3<f64>;
pub type Twist = nalgebra::Vector6<f64>;

/// Series of the inverse right Jacobian in powers of `ad ξ` (Bernoulli numbers over factorials).
/// The first term left out is below 1e-7 at one radian, which is more than lies between two knots.
const INVERSE_JACOBIAN_SERIES: [f64; 9] =
    [1.0, 0.5, 1.0 / 12.0, 0.0, -1.0 / 720.0, 0.0, 1.0 / 30_240.0, 0.0, -1.0 / 1_209_600.0];

/// The sizes of a twist's two halves, as a limit or as a standard deviation.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct TwistSize {
    /// In metres, or in a rate of them.
    pub linear: f64,
    /// In radians, or in a rate of them.
    pub angular: f64,
}

impl std::ops::Add for TwistSize {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self { linear: self.linear + other.linear, angular: self.angular + other.angular }
    }
}

impl std::ops::Mul<f64> for TwistSize {
    type Output = Self;

    fn mul(self, factor: f64) -> Self {
        Self { linear: self.linear * factor, angular: self.angular * factor }
    }
}

impl TwistSize {
    pub fn of(twist: &Twist) -> Self {
        Self { linear: linear(twist).norm(), angular: angular(twist).norm() }
    }

    /// The standard deviation of each half along its worst direction. The Frobenius norm is a close bound on that.
    pub fn sigma_of(covariance: &Mat6) -> Self {
        let worst = |first: usize| covariance.fixed_view::<3, 3>(first, first).norm().sqrt();
        Self { linear: worst(0), angular: worst(3) }
    }

    /// Whether both halves of `twist` are smaller.
    pub fn bounds(self, twist: &Twist) -> bool {
        linear(twist).norm() < self.linear && angular(twist).norm() < self.angular
    }

    /// Of a twist with these standard deviations on every axis.
    pub fn covariance(self) -> Mat6 {
        isotropic(self.linear.powi(2), self.angular.powi(2))
    }

    /// The inverse of `covariance`.
    pub fn information(self) -> Mat6 {
        isotropic(self.linear.powi(-2), self.angular.powi(-2))
    }

    /// A diagonal matrix of the two sizes as they are.
    pub fn diagonal(self) -> Mat6 {
        isotropic(self.linear, self.angular)
    }
}

pub fn pose(position: Vec3, rotation: Rotation) -> Pose {
    Pose::from_parts(position.into(), rotation)
}

pub fn twist(linear: Vec3, angular: Vec3) -> Twist {
    Twist::new(linear.x, linear.y, linear.z, angular.x, angular.y, angular.z)
}

pub fn linear(twist: &Twist) -> Vec3 {
    twist.fixed_rows::<3>(0).into()
}

pub fn angular(twist: &Twist) -> Vec3 {
    twist.fixed_rows::<3>(3).into()
}

/// A point of frame b, in frame a.
pub fn transform(a_from_b: &Pose, in_b: &Vec3) -> Vec3 {
    a_from_b.rotation * in_b + a_from_b.translation.vector
}

pub fn yaw(rotation: &Rotation) -> f64 {
    let (_, _, yaw) = rotation.euler_angles();
    yaw
}

/// The least turn that makes `up` the z axis.
pub fn levelling(up: &Vec3) -> Rotation {
    Rotation::rotation_between(up, &Vec3::z())
        .unwrap_or_else(|| Rotation::from_scaled_axis(Vec3::x() * std::f64::consts::PI))
}

pub fn matrix_of(rotation: &Rotation) -> Mat3 {
    rotation.to_rotation_matrix().into_inner()
}

/// From a matrix that is a rotation but for rounding.
pub fn rotation_of(matrix: &Mat3) -> Rotation {
    Rotation::new_normalize(*Rotation::from_rotation_matrix(&nalgebra::Rotation3::from_matrix_unchecked(*matrix)))
}

/// `None` for a matrix that mirrors or stretches.
pub fn checked_rotation(matrix: &Mat3) -> Option<Rotation> {
    ((matrix * matrix.transpose() - Mat3::identity()).amax() < 0.02 && matrix.determinant() > 0.0)
        .then(|| rotation_of(matrix))
}

/// The rotation that best carries vectors `a` onto vectors `b`, given the sum of `b aᵀ` (Kabsch).
pub fn best_rotation(correlation: &Mat3) -> Rotation {
    let svd = correlation.try_svd(true, true, 1e-14, 500).and_then(|svd| svd.u.zip(svd.v_t));
    svd.map_or_else(Rotation::identity, |(u, v_t)| {
        rotation_of(&(u * Mat3::from_diagonal(&Vec3::new(1.0, 1.0, (u * v_t).determinant().signum())) * v_t))
    })
}

/// The rotation vector, precise for tiny angles too.
pub fn rotation_vector(rotation: &Rotation) -> Vec3 {
    let sine = rotation.imag().norm();
    let sign = 1f64.copysign(rotation.w);
    rotation.imag() * sign * if sine < 1e-12 { 2.0 } else { 2.0 * sine.atan2(rotation.w.abs()) / sine }
}

/// `[diagonal corner; 0 diagonal]`, the shape of every 6 × 6 matrix of the group.
pub fn triangular(diagonal: Mat3, corner: Mat3) -> Mat6 {
    let mut matrix = Mat6::zeros();
    matrix.fixed_view_mut::<3, 3>(0, 0).copy_from(&diagonal);
    matrix.fixed_view_mut::<3, 3>(3, 3).copy_from(&diagonal);
    matrix.fixed_view_mut::<3, 3>(0, 3).copy_from(&corner);
    matrix
}

/// A diagonal matrix with one value for translation and one for rotation.
pub fn isotropic(linear: f64, angular: f64) -> Mat6 {
    Mat6::from_diagonal(&twist(Vec3::repeat(linear), Vec3::repeat(angular)))
}

/// Turns both halves of a twist by `rotation`.
pub fn turning(rotation: &Rotation) -> Mat6 {
    triangular(matrix_of(rotation), Mat3::zeros())
}

/// `(1 - cos θ)/θ²` and `(θ - sin θ)/θ³`.
fn coefficients(angle: f64) -> (f64, f64) {
    let square = angle * angle;
    if angle < 1e-2 {
        (0.5 - square / 24.0, 1.0 / 6.0 - square / 120.0)
    } else {
        ((1.0 - angle.cos()) / square, (angle - angle.sin()) / (square * angle))
    }
}

/// The left Jacobian of SO(3).
pub fn so3_left_jacobian(turn: &Vec3) -> Mat3 {
    let (first, second) = coefficients(turn.norm());
    let hat = turn.cross_matrix();
    Mat3::identity() + hat * first + hat * hat * second
}

pub fn exp(twist: &Twist) -> Pose {
    let turn = angular(twist);
    pose(so3_left_jacobian(&turn) * linear(twist), Rotation::from_scaled_axis(turn))
}

pub fn log(pose: &Pose) -> Twist {
    let turn = rotation_vector(&pose.rotation);
    let inverse = so3_left_jacobian(&turn).try_inverse().unwrap_or_else(Mat3::identity);
    twist(inverse * pose.translation.vector, turn)
}

/// `pose · exp(step)`, with the rounding of its quaternion removed.
pub fn plus(pose: &Pose, step: &Twist) -> Pose {
    let mut moved = pose * exp(step);
    moved.rotation.renormalize_fast();
    moved
}

/// The twist that leads from `from` to `to`.
pub fn between(from: &Pose, to: &Pose) -> Twist {
    log(&from.inv_mul(to))
}

/// How far the motion from `earlier` to `later` is from `measured`, with the derivatives by the two poses.
pub fn relative_error(earlier: &Pose, later: &Pose, measured: &Pose) -> (Twist, Mat6, Mat6) {
    let error = between(measured, &earlier.inv_mul(later));
    let by_later = inverse_right_jacobian(&error);
    (error, by_later * -adjoint(&later.inv_mul(earlier)), by_later)
}

/// Carries a twist from frame b to frame a.
pub fn adjoint(a_from_b: &Pose) -> Mat6 {
    let rotation = matrix_of(&a_from_b.rotation);
    triangular(rotation, a_from_b.translation.vector.cross_matrix() * rotation)
}

/// The Lie bracket with `twist`, as a matrix: Barfoot's curly hat.
pub fn ad(twist: &Twist) -> Mat6 {
    triangular(angular(twist).cross_matrix(), linear(twist).cross_matrix())
}

/// `J` with `exp(ξ + δ) ≈ exp(ξ) · exp(J δ)` (Barfoot, State Estimation for Robotics, in closed form).
pub fn right_jacobian(twist: &Twist) -> Mat6 {
    let turn = -angular(twist);
    let r = (-linear(twist)).cross_matrix();
    let p = turn.cross_matrix();
    let square = turn.norm_squared();
    let (first, second) = coefficients(turn.norm());
    let (third, fourth) = if square < 1e-4 {
        (1.0 / 24.0, 1.0 / 120.0)
    } else {
        ((0.5 - first) / square, (3.0 * second - first) / (2.0 * square))
    };
    let (pr, rp) = (p * r, r * p);
    let prp = pr * p;
    let corner =
        r * 0.5 + (pr + rp + prp) * second + (p * pr + rp * p - prp * 3.0) * third + (prp * p + p * prp) * fourth;
    triangular(so3_left_jacobian(&turn), corner)
}

pub fn inverse_right_jacobian(twist: &Twist) -> Mat6 {
    let jacobian = right_jacobian(twist);
    let inverse = jacobian.fixed_view::<3, 3>(0, 0).into_owned().try_inverse().unwrap_or_else(Mat3::identity);
    triangular(inverse, -inverse * jacobian.fixed_view::<3, 3>(0, 3) * inverse)
}

/// The derivative of `inverse_right_jacobian(ξ) · vector` with respect to `ξ`.
pub fn inverse_right_jacobian_derivative(twist: &Twist, vector: &Twist) -> Mat6 {
    // Horner's rule on the series, differentiated alongside.
    let bracket = ad(twist);
    let (mut value, mut derivative) = (Twist::zeros(), Mat6::zeros());
    for coefficient in INVERSE_JACOBIAN_SERIES.iter().rev() {
        derivative = bracket * derivative - ad(&value);
        value = bracket * value + vector * *coefficient;
    }
    derivative
}

/// The pose `fraction` of the way from `from` to `to`: straight in position, by the shortest turn.
pub fn interpolate(from: &Pose, to: &Pose, fraction: f64) -> Pose {
    let turn = rotation_vector(&(from.rotation.inverse() * to.rotation));
    pose(
        from.translation.vector.lerp(&to.translation.vector, fraction),
        from.rotation * Rotation::from_scaled_axis(turn * fraction),
    )
}

/// The shift of the origin and the turn about it, both in the axes of the frame that the two poses are in.
pub fn displacement(from: &Pose, to: &Pose) -> Twist {
    twist(to.translation.vector - from.translation.vector, rotation_vector(&(to.rotation / from.rotation)))
}

pub fn is_finite(pose: &Pose) -> bool {
    pose.translation.vector.iter().chain(pose.rotation.coords.iter()).all(|value| value.is_finite())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::estimation::math::checks::{assert_jacobian, twists};

    #[test]
    fn log_undoes_exp() {
        for twist in twists(2.0) {
            assert!((log(&exp(&twist)) - twist).norm() < 1e-9);
        }
    }

    #[test]
    fn the_adjoint_moves_a_perturbation_across_a_pose() {
        for twist in twists(1.0) {
            let pose = exp(&twist);
            assert_jacobian(&adjoint(&pose), |step| log(&(pose * exp(step) * pose.inverse())));
        }
    }

    #[test]
    fn the_right_jacobian_and_its_inverse_match_differences() {
        for twist in twists(1.5) {
            assert_jacobian(&right_jacobian(&twist), |step| between(&exp(&twist), &exp(&(twist + step))));
            assert_jacobian(&inverse_right_jacobian(&twist), |step| log(&plus(&exp(&twist), step)));
        }
    }

    #[test]
    fn the_inverse_jacobians_derivative_matches_differences() {
        let vector = Twist::new(9.0, -1.0, 0.5, 0.3, -2.0, 1.0);
        for twist in twists(0.4) {
            let derivative = inverse_right_jacobian_derivative(&twist, &vector);
            assert_jacobian(&derivative, |step| inverse_right_jacobian(&(twist + step)) * vector);
        }
    }
}
