//! The estimator inside another program.

use std::net::{Ipv4Addr, SocketAddr};
use std::path::Path;

use crate::config::{self, Config, Sensors};
use crate::estimator::{Estimator, Event};
use crate::math::Time;
use crate::output::{PoseMessage, Stream};
use crate::sensor::camera::Encoding;
use crate::sensor::velodyne::{DATA_PORT, Decoder};
use crate::sensor::{ImuSample, Measurement};
use crate::{bias, error};

/// Odometry with no threads, sockets or log. All times are nanoseconds on one clock, and come in order.
///
/// The call that completes a sweep also matches it, which takes a few milliseconds.
pub struct Odometry {
    config: Config,
    decoder: Decoder,
    estimator: Estimator,
    stream: Stream,
}

/// The body's pose and motion at an instant. The axes are x forward, y left, z up.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Pose {
    /// Whether every sensor is in use and every direction constrained. Steer by no other pose without a plan for it.
    pub is_tracking: bool,
    /// In the world, in metres.
    pub position: [f64; 3],
    /// From the body to the world.
    pub orientation_xyzw: [f64; 4],
    /// In the body frame, in m/s.
    pub velocity: [f64; 3],
    /// In the body frame, in rad/s.
    pub angular_velocity: [f64; 3],
    /// Of position, then attitude, in the world's axes.
    pub covariance: [[f64; 6]; 6],
}

/// Why a config or a measurement cannot be used. Its text names the cause and the mend.
#[derive(Debug, thiserror::Error)]
#[error(transparent)]
pub struct Error(error::Error);

impl Odometry {
    /// With the config in `file`, or the defaults. The camera is expected if the config has its intrinsics.
    pub fn new(file: Option<&Path>, has_imu: bool) -> Result<Self, Error> {
        let open = || {
            let config = config::load(&[], file, &[])?;
            let sensors =
                config.sensors(Sensors { lidar: true, imu: has_imu, camera: config.camera.is_some() }, &[])?;
            let estimator = Estimator::new(&config, sensors, bias::Model::for_run(&config, sensors)?);
            Ok(Self {
                decoder: Decoder::new(config.lidar_calibration()?),
                estimator,
                stream: Stream::default(),
                config,
            })
        };
        open().map_err(Error)
    }

    /// Takes the payload of a Velodyne's datagram. A malformed one is skipped.
    pub fn push_packet(&mut self, arrival_ns: i64, payload: &[u8]) -> Result<(), Error> {
        let sender = (SocketAddr::from((Ipv4Addr::UNSPECIFIED, DATA_PORT)), DATA_PORT);
        self.decoder.push(sender, Time(arrival_ns), payload).map_err(Error)?;
        while let Some(sweep) = self.decoder.next_sweep() {
            self.take(Measurement::Sweep(Box::new(sweep)));
        }
        self.estimator.check().map_err(Error)
    }

    /// Takes rates and specific forces in the IMU's own axes.
    pub fn push_imu(&mut self, time_ns: i64, gyro: [f64; 3], accel: [f64; 3]) {
        let time = Time(time_ns).plus(self.config.imu.time_offset_s);
        self.take(Measurement::Imu(self.config.imu.scaled(ImuSample { time, gyro: gyro.into(), accel: accel.into() })));
    }

    /// Takes a grey image of the calibrated size, a byte to a pixel, by rows.
    pub fn push_image(&mut self, time_ns: i64, size: [usize; 2], pixels: &[u8]) -> Result<(), Error> {
        let time = Time(time_ns).plus(self.config.camera.as_ref().map_or(0.0, |camera| camera.time_offset_s));
        let frame = Encoding::Grey
            .decode(time, size, pixels)
            .map_err(|cause| Error(error::Error::Input(format!("an image: {cause}"))))?;
        self.take(Measurement::Frame(frame.into()));
        Ok(())
    }

    /// The pose for control at an instant just after the last measurement. From call to call it never jumps.
    pub fn pose(&mut self, time_ns: i64) -> Pose {
        let PoseMessage { state, position, orientation_xyzw, velocity, angular_velocity, covariance, .. } =
            self.stream.tick(&self.estimator.estimate(), Time(time_ns));
        let covariance = std::array::from_fn(|row| std::array::from_fn(|column| covariance[6 * row + column].into()));
        Pose {
            is_tracking: state == crate::estimator::State::Tracking,
            position,
            orientation_xyzw,
            velocity,
            angular_velocity,
            covariance,
        }
    }

    fn take(&mut self, measurement: Measurement) {
        self.estimator.handle(Event::Measured(measurement));
        while let Some(job) = self.estimator.next_job() {
            self.estimator.handle(Event::Finished(job.run()));
        }
        self.estimator.take_refined(false);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::sensor::Raw;
    use crate::sim::{START, Scenario, Simulation};

    #[test]
    fn packets_and_samples_give_a_pose() {
        let simulation = Simulation::new(Scenario::Fast, 3.0, 1);
        let file = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(&file, simulation.config.to_toml().unwrap()).unwrap();
        let mut odometry = Odometry::new(Some(file.path()), true).unwrap();
        assert!(!odometry.pose(START.0).is_tracking && odometry.push_image(0, [9, 9], &[0]).is_err());
        for raw in simulation.messages() {
            match raw {
                Raw::Imu(sample) => odometry.push_imu(sample.time.0, sample.gyro.into(), sample.accel.into()),
                Raw::Packet(time, payload) => odometry.push_packet(time.0, &payload).unwrap(),
                Raw::Frame(_) => {}
            }
        }
        let pose = odometry.pose(START.plus(3.0).0);
        assert!(pose.is_tracking && (pose.velocity[0] - 33.5).abs() < 0.5, "{pose:?}");
    }
}
