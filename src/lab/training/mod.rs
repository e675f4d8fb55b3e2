//! Learns a model of the odometry's bias from drives whose truth is known (Tang 2018, ch. 4).

pub mod correction;
pub mod drive;
mod example;
pub mod folds;
#[cfg(feature = "cnn")]
mod network;
pub mod recipe;
#[cfg(test)]
mod tests;
