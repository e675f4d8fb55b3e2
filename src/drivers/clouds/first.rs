//! Gathers the clouds that a survey takes, from a recording or as they come.

use super::cloud::{Cloud, sample};

/// So many clouds that have points, or fewer with this many points together.
const SURVEY_CLOUDS: usize = 12;
const SURVEY_POINTS: usize = 2_500_000;
/// A lidar that has shown nothing in so many clouds is read as if it never would.
const MAX_BLANK_CLOUDS: usize = 1000;
const FEW_POINTS: usize = 10;

/// From the first that has points on. A lidar may start covered.
#[derive(Default)]
pub struct FirstClouds {
    pub clouds: Vec<Cloud>,
    points: usize,
    blank: usize,
}

impl FirstClouds {
    pub fn are_enough(&self) -> bool {
        self.clouds.len() >= SURVEY_CLOUDS || self.points >= SURVEY_POINTS && self.clouds.len() >= 3
    }

    pub fn push(&mut self, cloud: Cloud) {
        let is_blank = || sample(&cloud.points, 1000).nth(FEW_POINTS).is_none();
        if self.clouds.is_empty() && self.blank < MAX_BLANK_CLOUDS && is_blank() {
            self.blank += 1;
        } else {
            self.points += cloud.points.len();
            self.clouds.push(cloud);
        }
    }
}
