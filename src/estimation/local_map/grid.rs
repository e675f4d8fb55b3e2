//! Fine voxels of one size, in coarse voxels that are the unit of storage, sharing and eviction.

use std::sync::Arc;

use itertools::Itertools;
use rustc_hash::FxHashMap;

use super::voxel::{Shape, Surface, Voxel};
use crate::estimation::math::{Vec3, Vec3f};

/// Fine voxels along each edge of a coarse one.
const SIDE: u32 = 8;
/// Added to voxel indices so that they are positive, and truncation rounds them down.
const INDEX_BIAS: f64 = (1u32 << 31) as f64;

type Index = [u32; 3];

#[derive(Clone)]
struct Coarse {
    /// For each fine voxel, its place in `voxels` plus one.
    slots: [u16; (SIDE * SIDE * SIDE) as usize],
    voxels: Vec<Voxel>,
}

#[derive(Clone)]
pub struct Grid {
    shape: Shape,
    lattice: Lattice,
    coarse: FxHashMap<Index, Arc<Coarse>>,
}

/// Where the voxels lie.
#[derive(Clone, Copy)]
struct Lattice {
    size_m: f64,
    per_m: f64,
    bias: f64,
}

/// A point for the map, with the direction of the beam that met it.
#[derive(Clone, Copy)]
pub struct Return {
    pub in_world: Vec3,
    pub beam: Vec3f,
    pub range_m: f32,
}

impl Lattice {
    /// The voxel of a point, and the point relative to its centre.
    #[inline]
    fn locate(&self, in_world: &Vec3) -> (Index, Vec3f) {
        let scaled = in_world.map(|metres| metres * self.per_m + self.bias);
        let index = scaled.map(|cells| cells as u32);
        (index.into(), scaled.zip_map(&index, |cells, index| ((cells - f64::from(index) - 0.5) * self.size_m) as f32))
    }
}

impl Coarse {
    #[inline]
    fn voxel_mut(&mut self, slot: usize) -> &mut Voxel {
        if self.slots[slot] == 0 {
            self.voxels.push(Voxel::default());
            self.slots[slot] = self.voxels.len() as u16;
        }
        &mut self.voxels[usize::from(self.slots[slot]) - 1]
    }
}

fn split(index: Index) -> (Index, usize) {
    let [x, y, z] = index.map(|i| i % SIDE);
    (index.map(|i| i / SIDE), ((z * SIDE + y) * SIDE + x) as usize)
}

impl Grid {
    pub fn new(shape: Shape, size_m: f64) -> Self {
        // Each size has its faces elsewhere, so a wall that one grid slices lengthwise is whole in the others.
        let bias = INDEX_BIAS + (size_m * 7.31).fract();
        Self { shape, lattice: Lattice { size_m, per_m: 1.0 / size_m, bias }, coarse: FxHashMap::default() }
    }

    #[inline]
    fn surface(&self, index: Index, query: &Vec3f) -> Option<Surface> {
        let (key, slot) = split(index);
        let coarse = self.coarse.get(&key)?;
        Some(coarse.voxels.get(usize::from(coarse.slots[slot]).wrapping_sub(1))?.fit.as_ref()?.seen_from(query))
    }

    /// Neighbours in the list mostly share a coarse voxel, which is then looked up and unshared once for them all.
    pub fn insert(&mut self, returns: &[Return]) {
        let mut rest = returns;
        while let Some(first) = rest.first() {
            let (index, _) = self.lattice.locate(&first.in_world);
            let (key, _) = split(index);
            let shared =
                self.coarse.entry(key).or_insert_with(|| Arc::new(Coarse { slots: [0; _], voxels: Vec::new() }));
            let coarse = Arc::make_mut(shared);
            while let [next, later @ ..] = rest {
                let (index, point) = self.lattice.locate(&next.in_world);
                let (next_key, slot) = split(index);
                if next_key != key {
                    break;
                }
                coarse.voxel_mut(slot).add(point, &next.beam, self.shape, self.lattice.size_m as f32);
                rest = later;
            }
        }
    }

    /// The surface in a point's own voxel.
    #[inline]
    pub fn at(&self, in_world: &Vec3) -> Option<Surface> {
        let (index, query) = self.lattice.locate(in_world);
        self.surface(index, &query)
    }

    /// The surface whose centre is nearest, within half a voxel. It can only be in one of eight voxels.
    pub fn nearest(&self, in_world: &Vec3) -> Option<Surface> {
        let (index, query) = self.lattice.locate(in_world);
        let size_m = self.lattice.size_m as f32;
        let corner = |corner: usize| {
            let step = Vec3f::from_fn(|axis, _| if corner >> axis & 1 == 1 { query[axis].signum() } else { 0.0 });
            self.surface(
                [0, 1, 2].map(|axis| index[axis].wrapping_add_signed(step[axis] as i32)),
                &(query - step * size_m),
            )
        };
        let distance = |surface: &Surface| surface.offset.norm_squared();
        let nearest = (0..8).filter_map(corner).min_by(|a, b| distance(a).total_cmp(&distance(b)));
        nearest.filter(|surface| distance(surface) < size_m * size_m / 4.0)
    }

    pub fn keep_within(&mut self, centre: &Vec3, radius_m: f64) {
        let middle = |cell: u32| ((f64::from(cell) + 0.5) * f64::from(SIDE) - self.lattice.bias) * self.lattice.size_m;
        self.coarse.retain(|key, _| (Vec3::from(key.map(middle)) - centre).norm() < radius_m);
    }

    /// The mean of each voxel's points, in the order of the voxels' places.
    pub fn means(&self) -> impl Iterator<Item = Vec3> {
        self.coarse.iter().sorted_by_key(|(key, _)| **key).flat_map(move |(key, coarse)| {
            (0..SIDE.pow(3)).filter_map(move |slot| {
                let voxel = coarse.voxels.get(usize::from(coarse.slots[slot as usize]).checked_sub(1)?)?;
                let within = [slot % SIDE, slot / SIDE % SIDE, slot / (SIDE * SIDE)];
                let cells =
                    Vec3::from_fn(|axis, _| f64::from(key[axis] * SIDE + within[axis]) + 0.5 - self.lattice.bias);
                Some(cells * self.lattice.size_m + voxel.mean().cast())
            })
        })
    }

    pub fn voxels(&self) -> usize {
        self.coarse.values().map(|coarse| coarse.voxels.len()).sum()
    }
}

#[cfg(test)]
mod tests {
    use rand::RngExt;

    use super::*;
    use crate::estimation::math::checks::rng;

    fn along_x(in_world: Vec3) -> Return {
        Return { in_world, beam: Vec3f::x(), range_m: 1.0 }
    }

    /// Upright rods, dense enough to leave few voxels empty, far from the origin.
    fn rods() -> (Grid, Vec3) {
        let mut rng = rng(4);
        let mut grid = Grid::new(Shape::Line, 1.0);
        let origin = Vec3::new(-4e5, 3e4, -2.0);
        for _ in 0..150 {
            let foot = origin + Vec3::from_fn(|_, _| rng.random_range(0.0..12.0));
            (0..60).for_each(|step| grid.insert(&[along_x(foot + Vec3::z() * 0.05 * f64::from(step))]));
        }
        (grid, origin)
    }

    #[test]
    fn the_nearest_surface_is_the_one_that_brute_force_finds() {
        let (grid, origin) = rods();
        let mut rng = rng(9);
        let cells = (0..17 * 17 * 17).map(|i| {
            origin + Vec3::new(f64::from(i % 17), f64::from(i / 17 % 17), f64::from(i / 289)) - Vec3::repeat(1.0)
        });
        let centres: Vec<Vec3> = cells.filter_map(|cell| Some(cell - grid.at(&cell)?.offset.cast())).collect();
        let mut found = 0;
        for _ in 0..3000 {
            let query = origin + Vec3::from_fn(|_, _| rng.random_range(0.0..12.0));
            let expected = centres.iter().map(|centre| (query - centre).norm()).fold(0.5, f64::min);
            let nearest = grid.nearest(&query).inspect(|_| found += 1);
            assert!((nearest.map_or(0.5, |line| f64::from(line.offset.norm())) - expected).abs() < 1e-5);
        }
        assert!(found > 200);
    }

    #[test]
    fn a_lone_point_is_its_voxels_mean() {
        let mut grid = Grid::new(Shape::Plane, 0.6);
        let point = Vec3::new(-4e5, 12.34, -5.6);
        grid.insert(&[along_x(point)]);
        assert!((grid.means().exactly_one().ok().unwrap() - point).norm() < 1e-5);
    }

    #[test]
    fn a_snapshot_does_not_see_later_changes() {
        let (mut grid, origin) = rods();
        let snapshot = grid.clone();
        let before = grid.voxels();
        grid.insert(&[along_x(origin - Vec3::z() * 3.0)]);
        assert_eq!(grid.voxels(), before + 1);
        grid.keep_within(&Vec3::zeros(), 100.0);
        assert_eq!((grid.voxels(), snapshot.voxels()), (0, before));
    }
}
