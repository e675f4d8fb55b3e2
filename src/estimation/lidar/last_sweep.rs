//! The sweep before, as the target of sweep-to-sweep odometry (Zhang 2017, 4.4.2).

use super::cloud::Cloud;
use super::sliced::{Placed, PlacedFeature};
use super::targets::{Correspondence, Geometry, Target};
use crate::estimation::local_map::MIN_INCIDENCE;

/// Enough to reach past a point's own ring to the next.
const NEIGHBOURS: usize = 12;
/// Among so many edge points, one is looked for on a scan line next to that of the nearest.
const EDGE_NEIGHBOURS: usize = 6;
const EDGE_RADIUS_M: f32 = 1.5;
const PATCH_RADIUS_M: f32 = 3.0;
/// The third point of a patch is seen at least at this sine from the line of the other two, so it is on another ring.
const MIN_SINE: f32 = 0.5;
/// The noise of a patch through three points, and of a line through two.
const PATCH_M: f32 = 0.025;
const EDGE_M: f32 = 0.1;

pub struct LastSweep {
    planar: Cloud,
    edges: Cloud,
    /// Of each edge point.
    scan_lines: Vec<Option<u16>>,
}

impl LastSweep {
    /// Of several lidars, it has the first's features.
    pub fn new(placed: &Placed) -> Self {
        let (edges, planar): (Vec<_>, Vec<_>) =
            placed.iter().filter(|one| one.feature.origin == 0).partition(|one| one.feature.is_edge());
        let cloud = |features: &[PlacedFeature]| Cloud::new(features.iter().map(|one| one.in_world));
        let scan_lines = edges.iter().map(|one| one.feature.scan_line).collect();
        Self { planar: cloud(&planar), edges: cloud(&edges), scan_lines }
    }
}

impl Target for LastSweep {
    fn correspondence(&self, placed: &PlacedFeature) -> Option<Correspondence> {
        if placed.feature.is_edge() {
            let mut near = self.edges.near(&placed.in_world, EDGE_NEIGHBOURS, EDGE_RADIUS_M);
            let (first, j) = near.next()?;
            // Two points of one scan would hold that scan to where it was.
            let is_across = |other: usize| {
                self.scan_lines[first].zip(self.scan_lines[other]).is_none_or(|(a, b)| (1..=2).contains(&a.abs_diff(b)))
            };
            let (_, l) = near.find(|(index, _)| is_across(*index))?;
            let geometry = Geometry::Line { direction: (j - l).try_normalize(EDGE_M)? };
            return Some(Correspondence { offset: j, geometry, variance: EDGE_M * EDGE_M });
        }
        let [j, l, ref others @ ..] = self.planar.offsets(&placed.in_world, NEIGHBOURS, PATCH_RADIUS_M)[..] else {
            return None;
        };
        let along = (l - j).try_normalize(1e-3)?;
        let normal = others.iter().find_map(|m| along.cross(&(m - j).try_normalize(1e-3)?).try_normalize(MIN_SINE))?;
        let found = Correspondence { offset: j, geometry: Geometry::Plane { normal }, variance: PATCH_M * PATCH_M };
        (normal.dot(&placed.beam).abs() > MIN_INCIDENCE).then_some(found)
    }
}
