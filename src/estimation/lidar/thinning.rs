//! Thins points to a count, evenly in space, so that one setting serves a hall and a highway.

use crate::estimation::math::Vec3f;

/// Cells are marked in a bit set by their hash. The few that collide only thin a little more.
const HASH_BITS: u32 = 17;
const GOLDEN: u64 = 0x9E37_79B9_7F4A_7C15;
const ATTEMPTS: usize = 4;

/// Keeps the first item of each cell of a grid whose size leaves about `count`. `extent_m` seeds that size.
pub fn thin_to<T: Copy>(items: Vec<T>, count: usize, extent_m: f32, position: impl Fn(&T) -> Vec3f) -> Vec<T> {
    if items.len() <= count + count / 8 {
        return items;
    }
    let mut cell_m = 3.0 * extent_m / (count as f32).sqrt();
    let mut kept = Vec::new();
    for _ in 0..ATTEMPTS {
        let mut taken = [0u64; 1 << (HASH_BITS - 6)];
        kept.resize(items.len(), items[0]);
        let mut length = 0;
        for item in &items {
            let cell = position(item).map(|metres| u64::from((metres / cell_m + 1e5) as u32));
            // One round of mixing is linear, and lets whole rows of cells collide.
            let mixed = (cell.x | cell.y << 21 | cell.z << 42).wrapping_mul(GOLDEN);
            let hash = (mixed ^ mixed >> 32).wrapping_mul(GOLDEN) >> (64 - HASH_BITS);
            let word = &mut taken[hash as usize / 64];
            let bit = 1 << (hash % 64);
            // With no branch: an item whose cell is taken is overwritten by the next.
            kept[length] = *item;
            length += usize::from(*word & bit == 0);
            *word |= bit;
        }
        kept.truncate(length);
        let excess = kept.len() as f32 / count as f32;
        if (0.85..1.15).contains(&excess) {
            break;
        }
        cell_m *= excess.powf(0.75);
    }
    kept
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_hall_and_a_highway_both_give_the_count() {
        for size_m in [4.0, 200.0] {
            let floor: Vec<Vec3f> =
                (0..40_000).map(|i| Vec3f::new((i % 200) as f32, (i / 200) as f32, 0.0) * size_m / 200.0).collect();
            let kept = thin_to(floor, 2000, size_m / 2.0, |point| *point);
            assert!((1600..2400).contains(&kept.len()), "{}", kept.len());
            assert!((kept.iter().sum::<Vec3f>().x / kept.len() as f32 / size_m - 0.5).abs() < 0.05);
        }
    }
}
