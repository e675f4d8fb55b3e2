//! The places about the body whose returns are not of the world.

use serde::{Deserialize, Serialize};

use super::points::Points;
use crate::estimation::math::Pose;

/// A box along the body's axes, in metres.
#[derive(Clone, Copy, Debug, PartialEq, Deserialize, Serialize)]
#[serde(deny_unknown_fields)]
pub struct MaskBox {
    pub min: [f32; 3],
    pub max: [f32; 3],
}

#[derive(Clone, Debug, Default, PartialEq, Deserialize, Serialize)]
#[serde(transparent)]
pub struct Mask {
    pub boxes: Vec<MaskBox>,
}

impl Mask {
    pub fn is_empty(&self) -> bool {
        self.boxes.is_empty()
    }

    /// Takes out the points that lie in any box.
    pub fn cut(&self, points: &mut Points, body_from_lidar: &Pose) {
        if self.is_empty() {
            return;
        }
        let body_from_lidar = body_from_lidar.cast::<f32>();
        let mut kept = Points::with_capacity(points.len());
        for point in points.iter() {
            let in_body = body_from_lidar.transform_point(&point.position.into());
            let holds =
                |MaskBox { min, max }: &MaskBox| (0..3).all(|axis| (min[axis]..=max[axis]).contains(&in_body[axis]));
            if !self.boxes.iter().any(holds) {
                kept.push(point);
            }
        }
        *points = kept;
    }
}
