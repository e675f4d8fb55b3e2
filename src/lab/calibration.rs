//! Gathers from a replay what shows the IMU's and the camera's mounts and clocks against the lidar's.

use itertools::Itertools;

use crate::error::Result;
use crate::estimation::calibration::camera_fit::CornerFlow;
use crate::estimation::calibration::imu_fit;
use crate::estimation::calibration::stretch::longest_stretch;
use crate::estimation::math::{Pose, Poses, Trajectory};
use crate::estimation::measurement::Calibrated;
use crate::estimation::measurement::{CameraModel, ImuSample, Measurement, Reading, Rig};
use crate::estimation::odometry::Refined;
use crate::runtime::sinks::sink::Sink;

/// The trajectory that the camera is compared with has this many poses a sweep.
const POSES_PER_SWEEP: u32 = 12;

/// A sink that keeps what the fits need.
#[derive(Default)]
pub struct Calibrator {
    refined: Vec<Refined>,
    dense: Poses,
    samples: Vec<ImuSample>,
    camera: Option<CameraModel>,
    flow: CornerFlow,
}

impl Calibrator {
    pub fn new(rig: &Rig) -> Self {
        Self { camera: rig.camera().map(|camera| camera.model), ..Self::default() }
    }

    /// `None` if the sensor and the lidar share too little good data.
    pub fn fit_imu(&self, guess: &Pose) -> Option<Calibrated> {
        imu_fit::calibrate(&longest_stretch(&self.refined), &self.samples, guess)
    }

    pub fn fit_camera(&self, guess: &Pose) -> Option<Calibrated> {
        self.flow.calibrate(&self.dense, guess)
    }
}

impl Sink for Calibrator {
    fn refined(&mut self, refined: &Refined) -> Result<()> {
        for (view, step) in refined.view.iter().cartesian_product(0..POSES_PER_SWEEP) {
            let time = view.sweep.span.at(f64::from(step) / f64::from(POSES_PER_SWEEP));
            if self.dense.times.last().is_none_or(|last| *last < time) {
                self.dense.push(time, refined.world_from_body * view.pose_at(time));
            }
        }
        self.refined.push(refined.without_view());
        Ok(())
    }

    fn measured(&mut self, reading: &Reading) {
        match (&reading.measurement, &self.camera) {
            (Measurement::Imu(sample), _) if self.samples.last().is_none_or(|last| last.time < sample.time) => {
                self.samples.push(*sample)
            }
            (Measurement::Frame(frame), Some(camera)) => self.flow.push(camera, frame.clone()),
            _ => {}
        }
    }
}
