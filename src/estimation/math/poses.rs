//! A trajectory as a list.

use super::se3::{self, Pose};
use super::time::Time;

#[derive(Clone, Copy, Debug)]
pub struct TimedPose {
    pub time: Time,
    pub pose: Pose,
}

/// A sequence of poses. KITTI files have no times.
#[derive(Clone, Debug, Default)]
pub struct Poses {
    pub times: Vec<Time>,
    pub poses: Vec<Pose>,
}

impl Poses {
    pub fn push(&mut self, time: Time, pose: Pose) {
        self.times.push(time);
        self.poses.push(pose);
    }

    /// The poses that are about `step_s` apart. Those with no times are taken to be so already.
    pub fn every(&self, step_s: f64) -> impl Iterator<Item = (Time, Pose)> {
        let time = move |index: usize| self.times.get(index).copied().unwrap_or(Time(0).plus(index as f64 * step_s));
        let mut last: Option<Time> = None;
        let is_due = move |(time, _): &(Time, Pose)| {
            let is_due = last.is_none_or(|last| time.since(last) > 0.95 * step_s);
            if is_due {
                last = Some(*time);
            }
            is_due
        };
        self.poses.iter().enumerate().map(move |(index, pose)| (time(index), *pose)).filter(is_due)
    }

    /// The pose at `time`, between its neighbours.
    pub fn at(&self, time: Time) -> Option<Pose> {
        let later = self.times.partition_point(|&known| known < time);
        if *self.times.get(later)? == time {
            return Some(self.poses[later]);
        }
        let earlier = later.checked_sub(1)?;
        let fraction = time.since(self.times[earlier]) / self.times[later].since(self.times[earlier]);
        Some(se3::interpolate(&self.poses[earlier], &self.poses[later], fraction))
    }
}
