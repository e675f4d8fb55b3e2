//! Order statistics.

/// The value below which `fraction` of `values` lie. Reorders them.
pub fn quantile<T: Copy + PartialOrd>(values: &mut [T], fraction: f64) -> Option<T> {
    let rank = ((values.len() as f64 * fraction) as usize).min(values.len().checked_sub(1)?);
    Some(*values.select_nth_unstable_by(rank, |a, b| a.partial_cmp(b).unwrap_or(std::cmp::Ordering::Equal)).1)
}

/// The first of the items with the least cost. Each cost is worked out once.
pub fn least_by<T>(items: impl IntoIterator<Item = T>, mut cost: impl FnMut(&T) -> f64) -> Option<T> {
    let costed = items.into_iter().map(|item| (cost(&item), item));
    costed.min_by(|(one, _), (other, _)| one.total_cmp(other)).map(|(_, item)| item)
}
