//! Features sorted into slices of time. Deskewing needs the pose only at the slices' borders.

use std::ops::Range;

use fearless_simd::Level;

use super::feature::Feature;
use super::kernels::{self, PointLanes, Sliding};
use crate::estimation::local_map::{Return, Shape, VoxelMap};
use crate::estimation::math::simd::{self, LANES};
use crate::estimation::math::{Pose, Span, Trajectory, TwistSize, Vec3, Vec3f, se3};

/// Within a slice a point moves along a chord, not an arc. At this turn the two differ by 0.5 mm at 10 m.
const SLICE_TURN_RAD: f64 = 0.02;
const MIN_SLICES: usize = 8;
const MAX_SLICES: usize = 40;

pub struct Scan {
    pub span: Span,
    pub body_from_lidar: Pose,
    /// In slice order, each slice padded to whole batches.
    features: Vec<Option<Feature>>,
    batches: Vec<PointLanes>,
    /// The batches of each slice.
    slices: Vec<Range<usize>>,
    /// Empty if all features are of one lidar.
    origins: Vec<Origin>,
}

/// One of several lidars, in the frame of the first.
#[derive(Clone)]
pub struct Origin {
    pub position: Vec3f,
    /// How far its mount and its clock may be off.
    pub sigma: TwistSize,
}

/// A scan's features in the world's axes, about the lidar's position in mid-sweep.
pub struct Placed<'a> {
    scan: &'a Scan,
    pub origin: Vec3,
    poses: Vec<Sliding>,
    positions: Vec<Vec3f>,
}

pub struct PlacedFeature<'a> {
    pub feature: &'a Feature,
    /// From the origin of its `Placed`.
    pub local: Vec3f,
    pub in_world: Vec3,
    /// The direction of the beam.
    pub beam: Vec3f,
    pub range_square: f32,
    /// What the doubt about its lidar's mount adds to the variance of its place.
    pub mount_variance: f32,
}

impl Scan {
    /// Takes as many slices as the turn of `predicted` calls for.
    pub fn new(features: &[Feature], span: Span, body_from_lidar: Pose, predicted: &dyn Trajectory) -> Self {
        let turn_rad = se3::angular(&se3::between(&predicted.pose_at(span.start), &predicted.pose_at(span.end))).norm();
        let count =
            if span.seconds() > 0.0 { ((turn_rad / SLICE_TURN_RAD) as usize).clamp(MIN_SLICES, MAX_SLICES) } else { 1 };
        let mut scan = Self {
            span,
            body_from_lidar,
            features: Vec::new(),
            batches: Vec::new(),
            slices: vec![0..0; count],
            origins: Vec::new(),
        };
        let mut filled = vec![0usize; count];
        for (slice, _) in features.iter().map(|feature| scan.slice_and_phase(feature)) {
            filled[slice] += 1;
        }
        let mut batches = 0;
        for (slice, filled) in scan.slices.iter_mut().zip(&mut filled) {
            *slice = batches..batches + filled.div_ceil(LANES);
            *filled = batches * LANES;
            batches = slice.end;
        }
        scan.features = vec![None; batches * LANES];
        scan.batches = vec![PointLanes::default(); batches];
        for feature in features {
            let (slice, phase) = scan.slice_and_phase(feature);
            scan.features[filled[slice]] = Some(*feature);
            scan.batches[filled[slice] / LANES].set(filled[slice] % LANES, &feature.position, phase);
            filled[slice] += 1;
        }
        scan
    }

    /// With an origin for each `Feature::origin`.
    pub fn seen_from(self, origins: Vec<Origin>) -> Self {
        Self { origins, ..self }
    }

    /// As if all of it had been taken in its middle (Zhang 2017, eq. 4.6), with the features that `choose` leaves.
    pub fn undistorted(&self, trajectory: &dyn Trajectory, choose: impl FnOnce(Vec<Feature>) -> Vec<Feature>) -> Self {
        let middle = self.span.middle();
        let back = (trajectory.pose_at(middle) * self.body_from_lidar).rotation.inverse().cast::<f32>();
        let at_once = |placed: PlacedFeature| Feature { position: back * placed.local, time_s: 0.0, ..*placed.feature };
        let features = choose(self.place(trajectory).iter().map(at_once).collect());
        Self::new(&features, Span { start: middle, end: middle }, self.body_from_lidar, trajectory)
            .seen_from(self.origins.clone())
    }

    pub fn slices(&self) -> usize {
        self.slices.len()
    }

    #[inline]
    pub(super) fn slice_and_phase(&self, feature: &Feature) -> (usize, f32) {
        let place = feature.time_s * (self.slices() as f64 / self.span.seconds().max(1e-9)) as f32;
        let slice = (place as usize).min(self.slices() - 1);
        (slice, (place - slice as f32).clamp(0.0, 1.0))
    }

    /// The lidar's pose through each slice, about `origin`.
    pub(super) fn poses(&self, trajectory: &dyn Trajectory, origin: &Vec3) -> Vec<Sliding> {
        let border = |index: usize| {
            let mut world_from_lidar =
                trajectory.pose_at(self.span.at(index as f64 / self.slices() as f64)) * self.body_from_lidar;
            world_from_lidar.translation.vector -= origin;
            world_from_lidar.to_matrix().fixed_rows::<3>(0).into_owned()
        };
        let borders: Vec<_> = (0..=self.slices()).map(border).collect();
        borders
            .array_windows()
            .map(|[start, end]| Sliding { start: start.cast(), change: (end - start).cast() })
            .collect()
    }

    pub fn place(&self, trajectory: &dyn Trajectory) -> Placed<'_> {
        self.place_with(simd::best(), trajectory)
    }

    pub fn place_with(&self, level: Level, trajectory: &dyn Trajectory) -> Placed<'_> {
        let origin = (trajectory.pose_at(self.span.middle()) * self.body_from_lidar).translation.vector;
        let poses = self.poses(trajectory, &origin);
        let mut positions = Vec::with_capacity(self.features.len());
        for (pose, slice) in poses.iter().zip(&self.slices) {
            kernels::place(level, pose, &self.batches[slice.clone()], &mut positions);
        }
        Placed { scan: self, origin, poses, positions }
    }
}

impl Placed<'_> {
    pub fn in_slice(&self, slice: usize) -> impl Iterator<Item = PlacedFeature<'_>> {
        let batches = &self.scan.slices[slice];
        let pose = &self.poses[slice].start;
        let lanes = batches.start * LANES..batches.end * LANES;
        self.scan.features[lanes.clone()].iter().flatten().zip(&self.positions[lanes]).map(move |(feature, local)| {
            let mut sensor: Vec3f = pose.column(3).into_owned();
            let mut range_square = feature.position.norm_squared();
            let mut mount_variance = 0.0;
            if let Some(Origin { position, sigma }) = self.scan.origins.get(usize::from(feature.origin)) {
                sensor = pose * position.push(1.0);
                range_square = (feature.position - position).norm_squared();
                mount_variance = sigma.linear.powi(2) as f32 + sigma.angular.powi(2) as f32 * range_square;
            }
            let beam = (local - sensor).normalize();
            PlacedFeature {
                feature,
                local: *local,
                in_world: self.origin + local.cast(),
                beam,
                range_square,
                mount_variance,
            }
        })
    }

    pub fn iter(&self) -> impl Iterator<Item = PlacedFeature<'_>> {
        (0..self.poses.len()).flat_map(|slice| self.in_slice(slice))
    }

    pub fn add_to(&self, map: &mut VoxelMap) {
        let mut returns = Vec::with_capacity(self.positions.len());
        for shape in [Shape::Plane, Shape::Line] {
            returns.clear();
            // What has no shape of its own and lies on no plane may be of a pole.
            let is_loose = |placed: &PlacedFeature| map.plane_at(&placed.in_world, &placed.beam).is_none();
            let of_shape = self.iter().filter(|placed| match placed.feature.shape {
                Some(own) => own == shape,
                None => shape == Shape::Plane || is_loose(placed),
            });
            of_shape.for_each(|PlacedFeature { in_world, beam, range_square, .. }| {
                returns.push(Return { in_world, beam, range_m: range_square.sqrt() })
            });
            map.insert(shape, &returns);
        }
        map.trim_around(&self.origin);
    }
}
