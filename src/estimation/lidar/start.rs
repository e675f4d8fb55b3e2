//! Finds the motion between two sweeps with no guess.
//!
//! From a standing guess, a moving sensor's ground rings match each other and say that it stands. Upright things do
//! not move with the sensor, so this looks at the sweeps from above and slides their upright things over each other.

use crate::estimation::math::{Rotation, Vec3, Vec3f};

const CELL_M: f32 = 0.25;
/// The view from above is this many cells wide: 128 m.
const SIDE: usize = 512;
/// Shifts of up to 5 m are tried: 50 m/s at 10 Hz.
const REACH: usize = 20;
const SHIFTS: usize = 2 * REACH + 1;
/// A cell holds something upright if its points differ this much in height.
const UPRIGHT_M: f32 = 0.3;
/// Standing still wins unless a shift overlaps this many more cells, and 5 % more. Along bare walls all shifts tie.
const MARGIN_CELLS: u32 = 4;

/// The second sweep's frame in the first's.
#[derive(Clone, Copy, Debug, Default)]
pub struct Guess {
    pub shift: Vec3,
    pub yaw_rad: f64,
}

/// The cell of a point, if every shift of it stays on the grid.
fn cell(point: &Vec3f) -> Option<usize> {
    let [column, row] = [point.x, point.y].map(|metres| (metres / CELL_M + SIDE as f32 / 2.0) as usize);
    [column, row].iter().all(|index| (REACH..SIDE - REACH).contains(index)).then_some(row * SIDE + column)
}

/// One point for each cell that holds something upright.
fn upright(points: &[Vec3f]) -> Vec<Vec3f> {
    let mut heights = vec![(f32::MAX, f32::MIN); SIDE * SIDE];
    let becomes_upright = |point: &&Vec3f| {
        cell(point).is_some_and(|cell| {
            let (low, high) = heights[cell];
            let (lower, higher) = (low.min(point.z), high.max(point.z));
            heights[cell] = (lower, higher);
            high - low <= UPRIGHT_M && higher - lower > UPRIGHT_M
        })
    };
    points.iter().filter(becomes_upright).copied().collect()
}

/// The best guess among `yaws_rad`, which must include zero. The points are in level frames, z up.
pub fn guess(first: &[Vec3f], second: &[Vec3f], yaws_rad: impl Iterator<Item = f64>) -> Guess {
    let mut occupied = vec![0u8; SIDE * SIDE];
    upright(first).iter().filter_map(cell).for_each(|cell| occupied[cell] = 1);
    let moving = upright(second);
    let mut best = Guess::default();
    let mut most = 0;
    let mut standing = 0;
    for yaw_rad in yaws_rad {
        let turn = Rotation::from_euler_angles(0.0, 0.0, yaw_rad).cast::<f32>();
        let mut overlaps = [[0u32; SHIFTS]; SHIFTS];
        for cell in moving.iter().filter_map(|point| cell(&(turn * point))) {
            for (row, overlaps) in overlaps.iter_mut().enumerate() {
                let cells = &occupied[cell + row * SIDE - REACH * SIDE - REACH..][..SHIFTS];
                overlaps.iter_mut().zip(cells).for_each(|(overlap, cell)| *overlap += u32::from(*cell));
            }
        }
        let metres = |index: usize| (index as f64 - REACH as f64) * f64::from(CELL_M);
        for (index, &overlap) in overlaps.as_flattened().iter().enumerate() {
            if overlap > most {
                most = overlap;
                best = Guess { shift: Vec3::new(metres(index % SHIFTS), metres(index / SHIFTS), 0.0), yaw_rad };
            }
        }
        if yaw_rad == 0.0 {
            standing = overlaps[REACH][REACH];
        }
    }
    if most > standing + MARGIN_CELLS + standing / 20 { best } else { Guess::default() }
}
