//! How a few points spread about their centre.

use nalgebra::Matrix3;

use super::types::Vec3f;

pub struct Spread {
    pub centre: Vec3f,
    /// Along the principal axes, ascending.
    pub variances: [f32; 3],
    covariance: Matrix3<f32>,
}

impl Spread {
    pub fn of(points: &[Vec3f]) -> Self {
        let count = points.len().max(1) as f32;
        let centre = points.iter().sum::<Vec3f>() / count;
        let covariance =
            points.iter().map(|point| (point - centre) * (point - centre).transpose()).sum::<Matrix3<f32>>() / count;
        Self { centre, variances: eigenvalues(&covariance), covariance }
    }

    /// The normal, if the points are `slenderness` times wider than thick, by variance, and not on one line.
    pub fn normal(&self, slenderness: f32) -> Option<Vec3f> {
        let [least, middle, most] = self.variances;
        (middle > slenderness * least && middle > 0.02 * most).then(|| eigenvector(&self.covariance, least))?
    }
}

/// Of a symmetric matrix, ascending, by the trigonometric solution of its characteristic cubic.
pub fn eigenvalues(matrix: &Matrix3<f32>) -> [f32; 3] {
    let matrix = matrix.cast::<f64>();
    let mean = matrix.trace() / 3.0;
    let centred = matrix - Matrix3::from_diagonal_element(mean);
    let spread = (centred.norm_squared() / 6.0).sqrt().max(1e-20);
    let (sin, cos) = ((centred.determinant() / (2.0 * spread.powi(3))).clamp(-1.0, 1.0).acos() / 3.0).sin_cos();
    [-cos - 3f64.sqrt() * sin, -cos + 3f64.sqrt() * sin, 2.0 * cos].map(|root| (mean + spread * root) as f32)
}

/// The unit vector for an eigenvalue that stands apart from the others.
pub fn eigenvector(matrix: &Matrix3<f32>, eigenvalue: f32) -> Option<Vec3f> {
    let singular = matrix - Matrix3::from_diagonal_element(eigenvalue);
    let crosses = [(0, 1), (1, 2), (2, 0)].map(|(a, b)| singular.column(a).cross(&singular.column(b)));
    crosses.into_iter().max_by(|a, b| a.norm_squared().total_cmp(&b.norm_squared()))?.try_normalize(1e-18)
}
