//! The features of an epoch's sweeps, before any pose is tried: each lidar's apart, and all together.

use std::sync::Arc;

use crate::estimation::lidar::rings::Rings;
use crate::estimation::lidar::{Feature, Origin, Scan};
use crate::estimation::math::{Span, Trajectory, TwistSize};
use crate::estimation::measurement::Vantage;

/// One lidar's, in its own frame.
#[derive(Clone)]
pub struct Part {
    pub vantage: Vantage,
    /// From which its features' times count.
    pub span: Span,
    pub all: Arc<[Feature]>,
    /// Those of the world.
    pub features: Arc<[Feature]>,
}

pub struct Prepared {
    /// Those that are matched, in the order of the rig. There is at least one.
    pub parts: Vec<Part>,
    /// Of the first of them.
    pub rings: Rings,
    /// Those whose mounts are to be checked.
    pub checked: Vec<Part>,
}

impl Part {
    pub fn scan(&self, path: &dyn Trajectory) -> Scan {
        Scan::new(&self.features, self.span, self.vantage.body_from_lidar, path)
    }
}

impl Prepared {
    pub fn features(&self) -> usize {
        self.parts.iter().map(|part| part.features.len()).sum()
    }

    /// All parts in the frame of the first, against which the others' mounts are in doubt.
    pub fn scan(&self, path: &dyn Trajectory) -> Scan {
        let first = &self.parts[0];
        if self.parts.len() == 1 {
            return first.scan(path);
        }
        let start = self.parts.iter().map(|part| part.span.start).fold(first.span.start, Ord::min);
        let mut features = Vec::with_capacity(self.features());
        let mut origins = Vec::new();
        for (part, origin) in self.parts.iter().zip(0..) {
            let first_from_own = first.vantage.body_from_lidar.inv_mul(&part.vantage.body_from_lidar).cast::<f32>();
            let delay_s = part.span.start.since(start) as f32;
            features.extend(part.features.iter().map(|feature| Feature {
                position: first_from_own.transform_point(&feature.position.into()).coords,
                time_s: feature.time_s + delay_s,
                origin,
                ..*feature
            }));
            let sigma = if origin == 0 { TwistSize::default() } else { part.vantage.sigma };
            origins.push(Origin { position: first_from_own.translation.vector, sigma });
        }
        Scan::new(&features, Span { start, ..first.span }, first.vantage.body_from_lidar, path).seen_from(origins)
    }
}
