//! What the Gaussian processes go by: the shape of the scene over a window of sweeps (Tang 2018, 4.2.4).

use std::ops::Range;

use crate::estimation::lidar::scene_shape::SceneShape;

/// The three normal sums, then the slices.
pub const INPUTS: usize = 19;
pub type Inputs = [f64; INPUTS];

/// A component of the twist that a Gaussian process predicts, and the inputs that it goes by.
pub struct GpAxis {
    pub component: usize,
    pub inputs: Range<usize>,
}

/// Height, roll and pitch.
pub const GP_AXES: [GpAxis; 3] = [
    GpAxis { component: 2, inputs: 0..3 },
    GpAxis { component: 3, inputs: 3..INPUTS },
    GpAxis { component: 4, inputs: 0..3 },
];

/// The mean over a window.
pub fn inputs_of<'a>(shapes: impl ExactSizeIterator<Item = &'a SceneShape>) -> Inputs {
    let count = shapes.len() as f64;
    let mut mean = [0.0; INPUTS];
    for shape in shapes {
        mean.iter_mut()
            .zip(shape.normals.iter().chain(&shape.level))
            .for_each(|(mean, value)| *mean += f64::from(*value) / count);
    }
    mean
}
