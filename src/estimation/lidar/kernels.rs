//! The inner loops of matching, 16 points at a time: placing points, and summing their normal equations.

use fearless_simd::prelude::*;
use fearless_simd::{Level, dispatch, f32x16, mask32x16};
use nalgebra::Matrix3x4;

use crate::estimation::math::remapping::Direction;
use crate::estimation::math::robust::RobustCost;
use crate::estimation::math::simd::LANES;
use crate::estimation::math::{Mat3, Mat6, Twist, Vec3f};

type Lanes = [f32; LANES];

/// A surface faces a motion that meets it at an angle (24°) that no noise gives a normal.
const FACING_SINE: f32 = 0.4;

/// Points in the lidar's frame, each with how far through its time slice it was measured.
#[derive(Clone, Copy, Default)]
pub struct PointLanes {
    xyz: [Lanes; 3],
    phase: Lanes,
}

impl PointLanes {
    #[inline]
    pub fn set(&mut self, lane: usize, position: &Vec3f, phase: f32) {
        [self.xyz[0][lane], self.xyz[1][lane], self.xyz[2][lane], self.phase[lane]] =
            [position.x, position.y, position.z, phase];
    }
}

/// The lidar's pose through one time slice, about a local origin: `start + phase · change`.
#[derive(Clone, Copy)]
pub struct Sliding {
    pub start: Matrix3x4<f32>,
    pub change: Matrix3x4<f32>,
}

/// Residuals `normal · x - offset` of points `x`. A plane gives a point one, and a line two.
#[derive(Clone, Copy, Default)]
pub struct Residuals {
    points: PointLanes,
    normal: [Lanes; 3],
    offset: Lanes,
    /// The inverse variance. Zero in unused lanes.
    precision: Lanes,
    /// Left by `accumulate`: where each point was and its robust weight.
    placed: [Lanes; 3],
    weight: Lanes,
}

impl Residuals {
    #[inline]
    pub fn set(&mut self, lane: usize, (position, phase): (&Vec3f, f32), normal: &Vec3f, offset: f32, variance: f32) {
        self.points.set(lane, position, phase);
        [self.normal[0][lane], self.normal[1][lane], self.normal[2][lane]] = (*normal).into();
        self.offset[lane] = offset;
        self.precision[lane] = 1.0 / variance;
    }
}

/// One residual, as the last `accumulate` left it.
pub struct Weighed {
    pub placed: Vec3f,
    pub normal: Vec3f,
    pub weight: f32,
}

impl Residuals {
    pub fn weighed(&self) -> impl Iterator<Item = Weighed> {
        (0..LANES).filter(|lane| self.precision[*lane] > 0.0).map(|lane| Weighed {
            placed: self.placed.map(|lanes| lanes[lane]).into(),
            normal: self.normal.map(|lanes| lanes[lane]).into(),
            weight: self.weight[lane],
        })
    }
}

/// How errors are judged: by `cost`, on a scale of `sigmas` of their own noise plus the slack of the pose.
#[derive(Clone, Copy)]
pub struct Tolerance {
    pub cost: RobustCost,
    pub sigmas: f32,
    pub slack_m: f32,
}

/// Normal equations for a twist about the local origin, in the world's axes.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Sums {
    pub information: Mat6,
    pub gradient: Twist,
    /// The sum of the robust weights.
    pub inliers: f64,
}

#[inline(always)]
fn load<S: Simd>(simd: S, lanes: &[Lanes; 3]) -> [f32x16<S>; 3] {
    [
        f32x16::load_array_ref(simd, &lanes[0]),
        f32x16::load_array_ref(simd, &lanes[1]),
        f32x16::load_array_ref(simd, &lanes[2]),
    ]
}

#[inline(always)]
fn dot<S: Simd>(a: &[f32x16<S>; 3], b: &[f32x16<S>; 3]) -> f32x16<S> {
    a[0] * b[0] + a[1] * b[1] + a[2] * b[2]
}

#[inline(always)]
fn cross<S: Simd>(a: &[f32x16<S>; 3], b: &[f32x16<S>; 3]) -> [f32x16<S>; 3] {
    [a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]]
}

/// How points move under a twist.
#[inline(always)]
fn motion_of<S: Simd>(simd: S, placed: &[f32x16<S>; 3], twist: &Twist) -> [f32x16<S>; 3] {
    let splat = |index: usize| f32x16::splat(simd, twist[index] as f32);
    let swing = cross(&[splat(3), splat(4), splat(5)], placed);
    [splat(0) + swing[0], splat(1) + swing[1], splat(2) + swing[2]]
}

#[inline(always)]
fn faces<S: Simd>(normal: &[f32x16<S>; 3], motion: &[f32x16<S>; 3]) -> mask32x16<S> {
    let off = dot(normal, motion);
    (off * off).simd_gt(dot(motion, motion) * (FACING_SINE * FACING_SINE))
}

/// Lane by lane, so that the order does not depend on the instruction set.
#[inline(always)]
fn total<S: Simd>(lanes: f32x16<S>) -> f64 {
    lanes.to_array().iter().map(|lane| f64::from(*lane)).sum()
}

#[inline(always)]
fn transform<S: Simd>(simd: S, pose: &Sliding, points: &PointLanes) -> [f32x16<S>; 3] {
    let [x, y, z] = load(simd, &points.xyz);
    let phase = f32x16::load_array_ref(simd, &points.phase);
    let mut placed = [x; 3];
    for (axis, placed) in placed.iter_mut().enumerate() {
        let (start, change) = (pose.start.row(axis), pose.change.row(axis));
        let moved = x * change[0] + y * change[1] + z * change[2] + change[3];
        *placed = x * start[0] + y * start[1] + z * start[2] + start[3] + phase * moved;
    }
    placed
}

/// Appends every lane of `batches`, deskewed, to `placed`.
pub fn place(level: Level, pose: &Sliding, batches: &[PointLanes], placed: &mut Vec<Vec3f>) {
    dispatch!(level, simd => for points in batches {
        let [x, y, z] = transform(simd, pose, points);
        placed.extend((0..LANES).map(|lane| Vec3f::new(x[lane], y[lane], z[lane])));
    });
}

/// The Jacobian of a residual is `[normal, x × normal]` (Zhang 2017, eq. 5.14 and 5.15). Along a `weak` direction
/// it is kept only where the surface faces that direction.
pub fn accumulate(
    level: Level,
    pose: &Sliding,
    batches: &mut [Residuals],
    tolerance: Tolerance,
    weak: &[Direction],
) -> Sums {
    dispatch!(level, simd => accumulate_with(simd, pose, batches, tolerance, weak))
}

#[inline(always)]
fn accumulate_with<S: Simd>(
    simd: S,
    pose: &Sliding,
    batches: &mut [Residuals],
    tolerance: Tolerance,
    weak: &[Direction],
) -> Sums {
    let zero = f32x16::splat(simd, 0.0);
    let mut products = [[zero; 7]; 6];
    let mut inliers = zero;
    for batch in batches {
        let placed = transform(simd, pose, &batch.points);
        let normal = load(simd, &batch.normal);
        let error = dot(&normal, &placed) - f32x16::load_array_ref(simd, &batch.offset);
        let precision = f32x16::load_array_ref(simd, &batch.precision);
        let scale = precision * tolerance.slack_m.powi(2) + tolerance.sigmas.powi(2);
        let weight =
            precision.simd_gt(0.0).select(tolerance.cost.weights(simd, error * error * precision / scale), zero);
        // While the pose is slack, a correspondence may be with the wrong surface, and counts for that much less.
        let information = weight * precision * (f32x16::splat(simd, tolerance.sigmas.powi(2)) / scale);
        let moment = cross(&placed, &normal);
        let mut row = [normal[0], normal[1], normal[2], moment[0], moment[1], moment[2], error];
        for Direction { twist, dual } in weak {
            let motion = motion_of(simd, &placed, twist);
            let fake = faces(&normal, &motion).select(zero, dot(&normal, &motion));
            for axis in 0..6 {
                row[axis] -= fake * dual[axis] as f32;
            }
        }
        for (i, products) in products.iter_mut().enumerate() {
            let weighted = row[i] * information;
            for j in i..7 {
                products[j] += weighted * row[j];
            }
        }
        inliers += weight;
        batch.placed = [placed[0].to_array(), placed[1].to_array(), placed[2].to_array()];
        batch.weight = weight.to_array();
    }
    let mut sums = Sums { inliers: total(inliers), ..Sums::default() };
    for (i, products) in products.iter().enumerate() {
        sums.gradient[i] = total(products[6]);
        for (j, product) in products.iter().enumerate().take(6).skip(i) {
            sums.information[(i, j)] = total(*product);
            sums.information[(j, i)] = sums.information[(i, j)];
        }
    }
    sums
}

/// The residuals whose surfaces face a motion, split by their robust weights.
pub struct Facing {
    pub inliers: f64,
    pub outliers: f64,
}

/// As of the last `accumulate`.
pub fn facing(level: Level, batches: &[Residuals], direction: &Twist) -> Facing {
    dispatch!(level, simd => {
        let zero = f32x16::splat(simd, 0.0);
        let (mut inliers, mut all) = (zero, zero);
        for batch in batches {
            let faces = faces(&load(simd, &batch.normal), &motion_of(simd, &load(simd, &batch.placed), direction));
            inliers += faces.select(f32x16::load_array_ref(simd, &batch.weight), zero);
            all += faces.select(f32x16::splat(simd, 1.0), zero);
        }
        Facing { inliers: total(inliers), outliers: total(all - inliers) }
    })
}

/// The sum of `normal · normalᵀ` over the residuals of the last `accumulate` that are within `sigmas`.
pub fn scatter(level: Level, batches: &[Residuals], sigmas: f32) -> Mat3 {
    dispatch!(level, simd => {
        let zero = f32x16::splat(simd, 0.0);
        let mut sums = [[zero; 3]; 3];
        for batch in batches {
            let normal = load(simd, &batch.normal);
            let precision = f32x16::load_array_ref(simd, &batch.precision);
            let error = dot(&normal, &load(simd, &batch.placed)) - f32x16::load_array_ref(simd, &batch.offset);
            let counts = precision.simd_gt(0.0) & (error * error * precision).simd_lt(sigmas * sigmas);
            for row in 0..3 {
                for column in 0..3 {
                    sums[row][column] += counts.select(normal[row] * normal[column], zero);
                }
            }
        }
        Mat3::from_fn(|row, column| total(sums[row][column]))
    })
}

#[cfg(test)]
mod tests {
    use nalgebra::{Point3, SVector};
    use rand::RngExt;

    use super::*;
    use crate::estimation::math::checks::{assert_jacobian_within, rng};
    use crate::estimation::math::robust::RobustCost::*;
    use crate::estimation::math::{se3, simd};

    const PLAIN: Tolerance = Tolerance { cost: L2, sigmas: 1.0, slack_m: 0.0 };

    /// A point, its phase, a normal and an offset.
    type Row = (Vec3f, f32, Vec3f, f32);

    fn problem() -> (Sliding, [Row; 13], Residuals) {
        let mut rng = rng(7);
        let mut random = |size: f32| Vec3f::from_fn(|_, _| rng.random_range(-size..size));
        let pose =
            Sliding { start: Matrix3x4::identity(), change: Matrix3x4::from_columns(&[(); 4].map(|()| random(0.02))) };
        let rows = [(); 13].map(|()| (random(9.0), random(1.0).x.abs(), random(1.0).normalize(), random(3.0).x));
        let mut batch = Residuals::default();
        for (lane, (point, phase, normal, offset)) in rows.iter().enumerate() {
            batch.set(lane, (point, *phase), normal, *offset, 0.25);
        }
        (pose, rows, batch)
    }

    #[test]
    fn the_sums_are_those_of_the_numeric_jacobian() {
        let (pose, rows, batch) = problem();
        let errors = |step: &Twist| {
            SVector::<f64, 13>::from(rows.map(|(point, phase, normal, offset)| {
                let placed = ((pose.start + pose.change * phase) * point.push(1.0)).cast::<f64>();
                2.0 * (normal.cast().dot(&(se3::exp(step) * Point3::from(placed)).coords) - f64::from(offset))
            }))
        };
        let sums = accumulate(simd::scalar(), &pose, &mut [batch], PLAIN, &[]);
        let at_zero = errors(&Twist::zeros());
        assert_jacobian_within(1e-5, &sums.gradient.transpose(), |step| [errors(step).norm_squared() / 2.0].into());
        // Row i of JᵀJ is the derivative of the errors' projection on column i of J.
        let columns =
            Mat6::identity().column_iter().map(|axis| (errors(&(axis * 1e-6)) - at_zero) / 1e-6).collect::<Vec<_>>();
        assert_jacobian_within(1e-4, &sums.information, |step| Twist::from_fn(|i, _| columns[i].dot(&errors(step))));
        assert_eq!(sums.inliers, 13.0);
    }

    #[test]
    fn every_instruction_set_gives_the_same_bits() {
        let (pose, _, batch) = problem();
        let results = |level, cost| {
            let mut batches = [batch; 3];
            let mut placed = Vec::new();
            place(level, &pose, &[batch.points], &mut placed);
            let sums = accumulate(
                level,
                &pose,
                &mut batches,
                Tolerance { cost, sigmas: 8.0, slack_m: 0.1 },
                &[Direction { twist: Twist::repeat(0.3), dual: Twist::repeat(0.5) }],
            );
            (placed, sums, facing(level, &batches, &Twist::repeat(0.3)).inliers, scatter(level, &batches, 3.0))
        };
        for cost in [L2, Cauchy, GemanMcclure, DynamicCovariance, Bisquare] {
            let scalar = results(simd::scalar(), cost);
            assert!(scalar.1.inliers > 0.0, "{cost:?}");
            assert_eq!(results(Level::baseline(), cost), scalar, "{cost:?}");
            assert_eq!(results(simd::best(), cost), scalar, "{cost:?}");
        }
    }
}
