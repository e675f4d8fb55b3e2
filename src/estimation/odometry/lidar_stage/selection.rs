//! Which points of a sweep each method matches.

use crate::estimation::lidar::rings::Rings;
use crate::estimation::lidar::smoothness::{self, Quota};
use crate::estimation::lidar::{Feature, features, keypoints};
use crate::estimation::measurement::Sweep;
use crate::estimation::method::Method;

/// The most planar features that LOAM's odometry matches.
const FEW: usize = 1000;

#[derive(Clone, Copy)]
pub enum Selection {
    /// The means of smooth runs, and poles.
    Runs,
    /// Zhang's edge and planar points. Of a lidar that has no scan lines, runs.
    Smoothness,
    /// Tang's.
    Keypoints,
}

impl Selection {
    pub fn of(method: Method) -> Self {
        match method {
            Method::Auto | Method::Demo => Self::Runs,
            Method::Loam | Method::Vloam => Self::Smoothness,
            Method::Steam => Self::Keypoints,
        }
    }

    /// Up to about `count` planar features. Keypoints have their own number.
    pub fn many(self, sweep: &Sweep, rings: &Rings, count: usize) -> Vec<Feature> {
        match self {
            Self::Keypoints => keypoints::select(sweep, rings),
            _ => self.along_lines(rings, Quota::MAPPING, count),
        }
    }

    /// For LOAM's odometry.
    pub fn few(self, rings: &Rings) -> Vec<Feature> {
        self.along_lines(rings, Quota::ODOMETRY, FEW)
    }

    fn along_lines(self, rings: &Rings, quota: Quota, count: usize) -> Vec<Feature> {
        let by_smoothness = if let Self::Smoothness = self { smoothness::select(rings, quota) } else { None };
        by_smoothness
            .map_or_else(|| features::extract(rings, count), |all| features::spread(all, count, rings.median_range_m))
    }
}
