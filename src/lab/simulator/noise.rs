//! Seeded random numbers.

pub type Rng = rand::rngs::Xoshiro256PlusPlus;

pub fn gaussian(rng: &mut Rng, sigma: f64) -> f64 {
    sigma * rand::RngExt::sample::<f64, _>(rng, rand_distr::StandardNormal)
}
