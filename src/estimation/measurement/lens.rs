//! Between pixels and rays. A ray is given by where it meets the plane z = 1.

use nalgebra::Matrix2;
use serde::{Deserialize, Serialize};

use crate::estimation::math::{Vec2, Vec3};

/// The tangent of 75°. Rays farther off the axis are of no use on that plane.
const MAX_TANGENT: f64 = 3.73;
const NEWTON_STEPS: usize = 12;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Projection {
    /// With radial-tangential distortion: k1 k2 p1 p2 k3.
    #[default]
    Pinhole,
    /// Equidistant: k1 k2 k3 k4.
    Fisheye,
}

#[derive(Clone, Copy, Debug)]
pub struct Lens {
    projection: Projection,
    pub focal: Vec2,
    centre: Vec2,
    distortion: [f64; 5],
}

/// A camera's optics and its own means of measuring depth.
#[derive(Clone, Copy, Debug)]
pub struct CameraModel {
    pub lens: Lens,
    /// How long a rolling shutter takes from the top row to the bottom one.
    pub readout_s: f64,
    /// Of a depth image.
    pub depth_units_per_m: Option<f64>,
    /// Of a rectified stereo pair.
    pub baseline_m: Option<f64>,
}

impl Lens {
    pub fn new(projection: Projection, [fx, fy, cx, cy]: [f64; 4], distortion: &[f64]) -> Self {
        let distortion = std::array::from_fn(|index| distortion.get(index).copied().unwrap_or(0.0));
        Self { projection, focal: Vec2::new(fx, fy), centre: Vec2::new(cx, cy), distortion }
    }

    pub fn pixel(&self, ray: &Vec2) -> Vec2 {
        let [k1, k2, third, fourth, k3] = self.distortion;
        let square = ray.norm_squared();
        let distorted = match self.projection {
            Projection::Pinhole => {
                let tangential = Vec2::new(fourth, third);
                ray * (1.0 + square * (k1 + square * (k2 + square * k3)) + 2.0 * tangential.dot(ray))
                    + tangential * square
            }
            Projection::Fisheye => {
                let radius = square.sqrt().max(1e-9);
                let angle = radius.atan();
                let square = radius.atan().powi(2);
                ray * (angle / radius * (1.0 + square * (k1 + square * (k2 + square * (third + square * fourth)))))
            }
        };
        distorted.component_mul(&self.focal) + self.centre
    }

    /// `None` behind the camera, and where the distortion has folded a far-off ray back into the image.
    pub fn pixel_of(&self, in_camera: &Vec3) -> Option<Vec2> {
        let ray = Some(in_camera.xy() / in_camera.z).filter(|ray| in_camera.z > 0.0 && ray.norm() < MAX_TANGENT)?;
        let pixel = self.pixel(&ray);
        let farther = self.pixel(&(ray * 1.01));
        ((farther - pixel).dot(&ray) >= 0.0 && (pixel - self.centre).dot(&ray) >= 0.0).then_some(pixel)
    }

    /// The derivative of `pixel`.
    pub fn stretch(&self, ray: &Vec2) -> Matrix2<f64> {
        const STEP: f64 = 1e-6;
        let pixel = self.pixel(ray);
        Matrix2::from_columns(&[Vec2::x(), Vec2::y()].map(|axis| (self.pixel(&(ray + axis * STEP)) - pixel) / STEP))
    }

    /// `None` where the lens model folds over or looks too far aside.
    pub fn ray(&self, pixel: &Vec2) -> Option<Vec2> {
        let mut ray = (pixel - self.centre).component_div(&self.focal);
        for _ in 0..NEWTON_STEPS {
            let miss = pixel - self.pixel(&ray);
            if miss.norm_squared() < 1e-8 {
                return (ray.norm() < MAX_TANGENT).then_some(ray);
            }
            ray += Some(self.stretch(&ray)).filter(|stretch| stretch.determinant() > 0.0)?.try_inverse()? * miss;
        }
        None
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The pixels are OpenCV's, from `projectPoints` and `fisheye.projectPoints`.
    #[test]
    fn both_models_agree_with_opencv_and_invert() {
        let ray = Vec2::new(0.6, -0.3);
        for (projection, pixel) in
            [(Projection::Pinhole, [539.1380, 127.7840]), (Projection::Fisheye, [517.9330, 138.5593])]
        {
            let lens = Lens::new(projection, [400.0, 410.0, 320.0, 240.0], &[-0.2, 0.05, 0.002, -0.003]);
            assert!((lens.pixel(&ray) - Vec2::from(pixel)).norm() < 1e-3, "{}", lens.pixel(&ray));
            assert!((lens.ray(&pixel.into()).unwrap() - ray).norm() < 1e-5);
            assert_eq!(lens.ray(&Vec2::new(9e3, 0.0)), None);
        }
    }
}
