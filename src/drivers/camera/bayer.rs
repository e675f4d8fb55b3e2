//! Colour from a sensor whose pixels each see one of red, green and blue.

/// Where red lies in each square of four pixels. Blue lies across from it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Mosaic {
    red_column: usize,
    red_row: usize,
}

impl Mosaic {
    /// Named by the first two pixels of the first two rows.
    pub const RGGB: Self = Self { red_column: 0, red_row: 0 };
    pub const GRBG: Self = Self { red_column: 1, red_row: 0 };
    pub const GBRG: Self = Self { red_column: 0, red_row: 1 };
    pub const BGGR: Self = Self { red_column: 1, red_row: 1 };

    /// Red, green and blue of every pixel. A colour that a pixel lacks is the mean of the nearest that have it, so
    /// edges stay where they are, and the lens's calibration holds.
    pub fn interpolate(self, samples: &[u8], width: usize) -> Vec<u8> {
        let rows: Vec<&[u8]> = samples.chunks_exact(width).collect();
        let mut colour = Vec::with_capacity(3 * samples.len());
        for (y, row) in rows.iter().enumerate() {
            let [above, below] = neighbours(y, rows.len()).map(|y| rows[y]);
            for (x, &own) in row.iter().enumerate() {
                let [left, right] = neighbours(x, width);
                let beside = || mean([row[left], row[right]]);
                let upright = || mean([above[x], below[x]]);
                let cross = || mean([row[left], row[right], above[x], below[x]]);
                let corners = || mean([above[left], above[right], below[left], below[right]]);
                colour.extend(match (y % 2 == self.red_row, x % 2 == self.red_column) {
                    (true, true) => [own, cross(), corners()],
                    (true, false) => [beside(), own, upright()],
                    (false, true) => [upright(), own, beside()],
                    (false, false) => [corners(), cross(), own],
                });
            }
        }
        colour
    }
}

/// At a border the one neighbour, which has the right colour, stands for both.
fn neighbours(at: usize, length: usize) -> [usize; 2] {
    let before = at.checked_sub(1);
    let after = Some(at + 1).filter(|after| *after < length);
    [before.or(after), after.or(before)].map(|neighbour| neighbour.unwrap_or(at))
}

fn mean<const N: usize>(samples: [u8; N]) -> u8 {
    ((samples.into_iter().map(usize::from).sum::<usize>() + N / 2) / N) as u8
}
