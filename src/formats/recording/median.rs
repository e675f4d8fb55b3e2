//! The median of a stream of any length, in little memory.

use std::collections::BTreeMap;

/// Values are counted to a tenth of a millimetre or of a millisecond.
const BINS_PER_UNIT: f64 = 1e4;

#[derive(Clone, Debug, Default)]
pub struct Median {
    counts: BTreeMap<i64, u64>,
}

impl Median {
    pub fn add(&mut self, value: f64) {
        *self.counts.entry((value * BINS_PER_UNIT).round() as i64).or_default() += 1;
    }

    pub fn get(&self) -> Option<f64> {
        let all: u64 = self.counts.values().sum();
        let mut so_far = 0;
        let middle = self.counts.iter().find(|(_, count)| {
            so_far += **count;
            2 * so_far >= all
        });
        middle.map(|(bin, _)| *bin as f64 / BINS_PER_UNIT)
    }
}
