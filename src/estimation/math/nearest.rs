//! Nearest neighbours among fixed points.

use std::num::NonZero;

use kiddo::{ImmutableKdTree, SquaredEuclidean};

pub struct Nearest<const K: usize>(Option<ImmutableKdTree<f32, K>>);

impl<const K: usize> Nearest<K> {
    /// The points must be finite.
    pub fn among(points: &[[f32; K]]) -> Self {
        Self((!points.is_empty()).then(|| ImmutableKdTree::new_from_slice(points).ok()).flatten())
    }

    /// The index of the nearest point within `radius` of `query`.
    pub fn one_to(&self, query: &[f32; K], radius: f32) -> Option<usize> {
        let tree = self.0.as_ref().filter(|_| query.iter().all(|value| value.is_finite()))?;
        let near = tree.query(query).nearest_one::<SquaredEuclidean<f32>>().execute();
        (near.distance < radius * radius).then_some(near.item as usize)
    }

    /// The indices of up to `count` points within `radius` of `query`, the nearest first.
    pub fn to(&self, query: &[f32; K], count: usize, radius: f32) -> impl Iterator<Item = usize> + use<K> {
        let search = self.0.as_ref().zip(NonZero::new(count)).filter(|_| query.iter().all(|value| value.is_finite()));
        let found = search.map(|(tree, count)| tree.query(query).nearest_n::<SquaredEuclidean<f32>>(count).execute());
        found.into_iter().flatten().filter(move |near| near.distance < radius * radius).map(|near| near.item as usize)
    }
}

#[cfg(test)]
mod tests {
    use rand::RngExt;

    use super::*;
    use crate::estimation::math::checks::rng;

    #[test]
    fn it_agrees_with_brute_force_on_an_exact_plane() {
        let mut rng = rng(3);
        let mut point = || [rng.random_range(-9f32..9.0), rng.random_range(-9f32..9.0), 0.0];
        let points: Vec<_> = (0..900).map(|_| point()).collect();
        let nearest = Nearest::among(&points);
        for query in (0..50).map(|_| point()) {
            let distance = |index: &usize| (points[*index][0] - query[0]).hypot(points[*index][1] - query[1]);
            let mut all: Vec<usize> = (0..points.len()).filter(|index| distance(index) < 0.8).collect();
            all.sort_by(|a, b| distance(a).total_cmp(&distance(b)));
            all.truncate(5);
            assert_eq!(nearest.to(&query, 5, 0.8).collect::<Vec<_>>(), all);
        }
        assert_eq!(Nearest::among(&[]).to(&[0.0], 5, 1.0).count(), 0);
    }
}
