//! Watches an IMU beside the refined poses, and names what is wrong with it.

use std::collections::BTreeSet;

use super::alignment::Alignment;
use super::stretch::longest_stretch;
use crate::estimation::math::{Pose, Vec3, quantile};
use crate::estimation::measurement::{GRAVITY, ImuSample, ImuScale};
use crate::estimation::odometry::Refined;
use crate::estimation::odometry::imu_guard::Saturation;

/// Data is judged in stretches of this length, and then let go.
const STRETCH_S: f64 = 15.0;
const MAX_SAMPLES: usize = 1 << 17;
/// Rates that agree this well, in rad/s, leave no offset to look for.
const AGREEMENT: f64 = 0.006;
/// A mount or a clock is called wrong if it is off by this much, and the right one takes away this share of the misfit.
const WRONG_MOUNT_RAD: f64 = 0.08;
const WRONG_CLOCK_S: f64 = 0.01;
const CLEARLY_BETTER: f64 = 0.6;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Fault {
    Force,
    Saturation,
    RateUnit,
    Clock,
    Mount,
}

/// What has been assumed of the IMU. Advice is given in terms of it.
#[derive(Clone, Copy, Default)]
pub struct ImuAssumptions {
    pub body_from_imu: Pose,
    pub time_offset_s: f64,
    pub scale: ImuScale,
}

#[derive(Default)]
pub struct ImuMonitor {
    assumed: ImuAssumptions,
    samples: Vec<ImuSample>,
    refined: Vec<Refined>,
    saturation: Saturation,
    found: BTreeSet<Fault>,
    /// Those that `take_problems` has not given out yet.
    fresh: Vec<String>,
    has_judged_motion: bool,
}

impl ImuMonitor {
    pub fn new(assumed: ImuAssumptions) -> Self {
        Self { assumed, ..Self::default() }
    }

    pub fn sample(&mut self, sample: &ImuSample) {
        if self.samples.first().is_some_and(|first| !(0.0..STRETCH_S).contains(&sample.time.since(first.time)))
            || self.samples.len() == MAX_SAMPLES
        {
            self.judge();
        }
        if let Some(axis) = self.saturation.check(sample) {
            let (sensor, value) =
                if axis < 3 { ("gyro", sample.gyro[axis]) } else { ("accelerometer", sample.accel[axis - 3]) };
            self.note(Fault::Saturation, || format!("the {sensor}'s {} axis is saturated or stuck at {value:.1}. Choose a wider range, or replace the IMU", ['x', 'y', 'z'][axis % 3]));
        }
        self.samples.push(*sample);
    }

    pub fn pose(&mut self, refined: &Refined) {
        if self.samples.last().is_some_and(|last| refined.time.since(last.time).abs() < STRETCH_S) {
            self.refined.push(refined.without_view());
        }
    }

    /// Each kind of fault once, with its mend. With `last`, what has not been judged yet is.
    pub fn take_problems(&mut self, last: bool) -> Vec<String> {
        if last {
            self.judge();
        }
        std::mem::take(&mut self.fresh)
    }

    fn note(&mut self, fault: Fault, text: impl FnOnce() -> String) {
        self.fresh.extend(self.found.insert(fault).then(text));
    }

    fn judge(&mut self) {
        let samples = std::mem::take(&mut self.samples);
        let stretch = longest_stretch(&std::mem::take(&mut self.refined));
        let mount = self.assumed.body_from_imu;
        let alignment = Alignment::new(&stretch, &samples);
        self.has_judged_motion |= alignment.as_ref().is_some_and(|alignment| alignment.trajectory_rate() > 0.05);
        self.judge_force(&samples, &mount);
        alignment.inspect(|alignment| self.judge_motion(alignment, &mount));
    }

    /// Over half a second, a vehicle's own acceleration is small beside gravity.
    fn judge_force(&mut self, samples: &[ImuSample], mount: &Pose) {
        let half_seconds =
            samples.chunk_by(|a, b| a.time.0 / 500_000_000 == b.time.0 / 500_000_000).filter(|chunk| chunk.len() >= 10);
        let means: Vec<Vec3> = half_seconds
            .map(|chunk| chunk.iter().map(|sample| sample.accel).sum::<Vec3>() / chunk.len() as f64)
            .collect();
        let size = |fraction| quantile(&mut means.iter().map(Vec3::norm).collect::<Vec<_>>(), fraction);
        let Some((low, median)) = size(0.2).zip(size(0.5)).filter(|_| means.len() >= 3) else { return };
        let scale = self.assumed.scale.accel * GRAVITY;
        let text = match median {
            0.8..1.25 if low > 0.8 * median => {
                format!("the IMU's accelerations are in g. Set imu.accel_scale = {scale}")
            }
            ..4.0 => format!(
                "the IMU's accelerations are near {median:.1} m/s², so gravity has been removed from them. Record the raw ones"
            ),
            25.0.. => format!(
                "the IMU's accelerations are near {median:.0}, which is not m/s². Set imu.accel_scale to about {:.3e}",
                scale / median
            ),
            // Motion tells more, and allows for a rig that really starts upside down.
            _ if !self.has_judged_motion && (mount.rotation * means[0]).z < -0.7 * GRAVITY => {
                return self.note(Fault::Mount, || "the IMU says that the body is upside down. Correct imu.mount, or if its accelerations have the wrong sign, set imu.accel_scale = -1".into());
            }
            _ => return,
        };
        self.note(Fault::Force, || text);
    }

    fn judge_motion(&mut self, alignment: &Alignment, mount: &Pose) {
        let by_gyro = alignment.gyro_rate();
        if by_gyro > 15.0 * alignment.trajectory_rate() && by_gyro > 0.15 {
            let scale = self.assumed.scale.gyro.to_radians();
            return self.note(Fault::RateUnit, || {
                format!(
                    "the gyro reads far more than the lidar turns, so it is in deg/s. Set imu.gyro_scale = {scale:.7}"
                )
            });
        }
        let offset_s = if alignment.rate_misfit(&mount.rotation, 0.0) > AGREEMENT { alignment.offset_s() } else { 0.0 };
        let rotation = alignment.rotation(offset_s);
        if offset_s.abs() > WRONG_CLOCK_S
            && alignment.rate_misfit(&rotation, offset_s) < CLEARLY_BETTER * alignment.rate_misfit(&rotation, 0.0)
        {
            let total_s = self.assumed.time_offset_s + offset_s;
            self.note(Fault::Clock, || format!("the IMU's clock is off the lidar's by {:.0} ms. Set imu.time_offset_s = {total_s:.3}, or run `loamd calibrate`", 1e3 * offset_s.abs()));
        }
        let angle_rad = rotation.angle_to(&mount.rotation);
        let misfit = alignment.misfit(&mount.rotation, offset_s);
        if misfit > AGREEMENT && alignment.is_mirrored(offset_s) {
            self.note(Fault::Mount, || {
                "the IMU's axes are a mirror image, which no mount describes. Reverse one of them in its driver".into()
            });
        } else if misfit > AGREEMENT
            && angle_rad > WRONG_MOUNT_RAD
            && alignment.misfit(&rotation, offset_s) < CLEARLY_BETTER * misfit
        {
            let rpy_deg = <[f64; 3]>::from(rotation.euler_angles()).map(|angle| angle.to_degrees().round() + 0.0);
            self.note(Fault::Mount, || format!(
                "the IMU's mount disagrees with the motion by {:.0} deg. Its rpy_deg is near {rpy_deg:?} if the lidar's is right. Run `loamd calibrate`", angle_rad.to_degrees()
            ));
        }
    }
}
