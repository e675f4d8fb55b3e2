//! A cloud as its file or message has it.

use crate::estimation::math::{Pose, Time, Vec3f};
use crate::estimation::measurement::Points;

/// Three quarters of a second of the densest lidar. A replay of such clouds stays under 2 GB.
pub const MAX_CLOUD_POINTS: usize = 2_000_000;

#[derive(Clone, Debug, Default)]
pub struct Cloud {
    pub stamp: Time,
    /// By a bag's recorder.
    pub recorded_at: Option<Time>,
    /// Their `time_s` is not set yet.
    pub points: Points,
    /// Its time field, in any unit and from any origin.
    pub times: Option<Vec<f64>>,
    /// A PCD file's, unless that is the identity.
    pub viewpoint: Option<Pose>,
}

pub fn check_count(points: usize) -> Result<(), String> {
    if points > MAX_CLOUD_POINTS {
        return Err(format!(
            "it has {points} points, and the limit for one cloud is {MAX_CLOUD_POINTS}. Split or thin it"
        ));
    }
    Ok(())
}

/// Drivers write zeros or NaN for a beam with no return.
pub fn is_return(position: &Vec3f) -> bool {
    position.norm_squared().is_normal()
}

/// Up to about `count` returns from all over the cloud, with their places in it.
pub fn sample(points: &Points, count: usize) -> impl Iterator<Item = (usize, Vec3f)> {
    let places = (0..points.len()).step_by(stride_for(points.len() as f64 / count as f64));
    places.map(|index| (index, points.at(index).position)).filter(|(_, position)| is_return(position))
}

/// At least `least`, and with no factor that a count of lasers has, so that it meets every ring.
pub fn stride_for(least: f64) -> usize {
    let meets_every_ring = |stride: &usize| [2, 5].iter().all(|factor| !stride.is_multiple_of(*factor));
    ((least.ceil() as usize).max(1)..).find(meets_every_ring).unwrap_or(1)
}

impl Cloud {
    /// With every `stride`-th point.
    pub fn thinned(self, stride: usize) -> Self {
        let mut points = Points::with_capacity(self.points.len() / stride + 1);
        (0..self.points.len()).step_by(stride).for_each(|index| points.push(self.points.at(index)));
        Self { points, times: self.times.map(|times| times.iter().step_by(stride).copied().collect()), ..self }
    }
}
