//! All that is known of an IMU apart from the body's motion. It outlives outages and restarts.

use super::buffer::ImuBuffer;
use super::calibration::ImuCalibration;
use super::noise::BySensor;
use super::states::{
    ACCEL_BIAS, ACCEL_SCALE, BEND, CLOCK, Covariance, ErrorState, GRAVITY_VECTOR, GYRO_BIAS, GYRO_SCALE, GYRO_SKEW,
    MOUNT_SHIFT, MOUNT_TURN, part, widen,
};
use crate::estimation::math::{Span, Vec3};
use crate::estimation::measurement::{Calibrated, Gain, ImuNoise, ImuSample, MountPrior};

/// A MEMS IMU as it is turned on: its biases in rad/s and m/s², and the errors of its scales and axes.
const BIAS_SIGMA: BySensor = BySensor { gyro: 0.02, accel: 0.15 };
const GAIN_SIGMA: f64 = 0.008;
/// The narrowest ranges that IMUs have are 125 °/s and 2 g.
const LEAST_FULL_SCALE: BySensor = BySensor { gyro: 2.0, accel: 15.0 };
/// An estimate this many standard deviations from where it began is the filter explaining away a fault.
const IMPLAUSIBLE_SIGMAS: f64 = 10.0;

#[derive(Clone, Debug)]
pub struct ImuKnowledge {
    pub calibration: ImuCalibration,
    /// The least noise that is assumed.
    pub(super) rated: ImuNoise,
    /// How many times more variance the innovations show than the samples do.
    pub(super) excess: BySensor,
    /// In the map.
    pub(super) gravity: Gravity,
    /// The map's turn so far, as a rotation vector.
    pub bend: Vec3,
    /// Outside a filter, the rows of the moving states are zero.
    pub(super) covariance: Covariance,
}

#[derive(Clone, Copy, Debug)]
pub(super) enum Gravity {
    Unknown,
    /// From the accelerometer, and so off by the body's acceleration. The filter has worked on it for `seconds`.
    Guessed {
        vector: Vec3,
        seconds: f64,
    },
    /// Its size has been imposed, which separates it from the bias.
    Found(Vec3),
}

#[derive(Clone, Copy, Debug)]
pub struct Up {
    pub direction: Vec3,
    pub sigma_rad: f64,
}

impl Gravity {
    pub fn vector(self) -> Vec3 {
        match self {
            Self::Unknown => Vec3::zeros(),
            Self::Guessed { vector, .. } | Self::Found(vector) => vector,
        }
    }
}

fn prior_sigmas(mount: MountPrior) -> ErrorState {
    let mut sigmas = ErrorState::zeros();
    for (first, sigma) in [
        (GYRO_BIAS, BIAS_SIGMA.gyro),
        (ACCEL_BIAS, BIAS_SIGMA.accel),
        (MOUNT_TURN, mount.turn_rad),
        (MOUNT_SHIFT, mount.shift_m),
        (GYRO_SCALE, GAIN_SIGMA),
        (GYRO_SKEW, GAIN_SIGMA),
        (ACCEL_SCALE, GAIN_SIGMA),
    ] {
        sigmas.fixed_rows_mut::<3>(first).fill(sigma);
    }
    sigmas[CLOCK] = mount.offset_s;
    sigmas
}

impl ImuKnowledge {
    /// `calibration` is only a first guess.
    pub fn new(calibration: ImuCalibration, rated: ImuNoise, mount: MountPrior) -> Self {
        Self {
            calibration,
            rated,
            excess: BySensor { gyro: 1.0, accel: 1.0 },
            gravity: Gravity::Unknown,
            bend: Vec3::zeros(),
            covariance: Covariance::from_diagonal(&prior_sigmas(mount).map(|sigma| sigma * sigma)),
        }
    }

    /// In the map, once it has been told from the body's acceleration.
    pub fn gravity(&self) -> Option<Vec3> {
        if let Gravity::Found(vector) = self.gravity { Some(vector) } else { None }
    }

    /// Against gravity, in the map. Until the body has turned, it is as uncertain as the accelerometer's bias.
    pub fn up(&self) -> Option<Up> {
        let variance = self.covariance.fixed_view::<3, 3>(GRAVITY_VECTOR, GRAVITY_VECTOR).trace() / 2.0;
        self.gravity()
            .map(|gravity| Up { direction: -gravity.normalize(), sigma_rad: variance.sqrt() / gravity.norm() })
    }

    /// For another map, in which gravity may point anywhere.
    pub fn for_new_map(mut self) -> Self {
        self.gravity = Gravity::Unknown;
        self.bend = Vec3::zeros();
        for first in [GRAVITY_VECTOR, BEND] {
            self.covariance.fixed_rows_mut::<3>(first).fill(0.0);
            self.covariance.fixed_columns_mut::<3>(first).fill(0.0);
        }
        self
    }

    /// The estimates with the doubt that `earlier` had, for solving the same data again from a better place.
    pub fn as_guess(&self, earlier: &Self) -> Self {
        let mut covariance = earlier.covariance;
        widen(&mut covariance, GRAVITY_VECTOR, 1.0);
        let gravity = Gravity::Guessed { vector: self.gravity.vector(), seconds: 0.0 };
        Self { calibration: self.calibration, gravity, covariance, ..earlier.clone() }
    }

    pub fn covers(&self, imu: &ImuBuffer, span: Span) -> bool {
        imu.covers(self.calibration.stamps(span))
    }

    /// The densities that the samples show, in rad/s/√Hz and m/s²/√Hz, or the rated ones if those are higher.
    pub(super) fn sample_noise(&self, imu: &ImuBuffer) -> BySensor {
        let measured = imu.noise();
        let unit = self.calibration.unit;
        BySensor {
            gyro: (measured.gyro * unit.gyro).max(self.rated.gyro),
            accel: (measured.accel * unit.accel).max(self.rated.accel),
        }
    }

    /// The share of the gyro's variance that a quiet one would have too.
    pub(super) fn quietness(&self, imu: &ImuBuffer) -> f64 {
        (self.rated.gyro / self.sample_noise(imu).gyro).powi(2)
    }

    /// What is in the samples and is not motion. A tone that is aliased to a few hertz looks like motion in them, and
    /// shows only in the innovations. So the more the IMU is shaken, the more of their excess counts.
    pub(super) fn vibration(&self, imu: &ImuBuffer) -> BySensor {
        let BySensor { gyro, accel } = self.sample_noise(imu);
        let power = (1.0 - self.quietness(imu)) / 2.0;
        BySensor { gyro: gyro * self.excess.gyro.powf(power), accel: accel * self.excess.accel.powf(power) }
    }

    /// What the filter assumes.
    pub fn noise(&self, imu: &ImuBuffer) -> ImuNoise {
        let BySensor { gyro, accel } = self.sample_noise(imu);
        ImuNoise { gyro: gyro * self.excess.gyro.sqrt(), accel: accel * self.excess.accel.sqrt(), ..self.rated }
    }

    /// The size of each axis that is at its limit, in SI units, and zero for the others.
    pub fn clipped(&self, imu: &ImuBuffer, sample: &ImuSample) -> ImuSample {
        let unit = self.calibration.unit;
        let least = BySensor { gyro: LEAST_FULL_SCALE.gyro / unit.gyro, accel: LEAST_FULL_SCALE.accel / unit.accel };
        let ImuSample { time, gyro, accel } = imu.clipped(sample, least);
        ImuSample { time, gyro: gyro * unit.gyro, accel: accel * unit.accel }
    }

    pub fn is_plausible(&self) -> bool {
        let ImuCalibration { gyro_bias, accel_bias, gyro_gain, .. } = self.calibration;
        gyro_bias.amax() < IMPLAUSIBLE_SIGMAS * BIAS_SIGMA.gyro
            && accel_bias.amax() < IMPLAUSIBLE_SIGMAS * BIAS_SIGMA.accel
            && gyro_gain.is_identity(2.0 * IMPLAUSIBLE_SIGMAS * GAIN_SIGMA)
    }

    pub fn mount(&self) -> Calibrated {
        let sigmas = self.sigmas();
        Calibrated {
            body_from_sensor: self.calibration.body_from_imu,
            offset_s: self.calibration.time_offset_s,
            turn_sigmas: part(&sigmas, MOUNT_TURN),
            shift_sigmas: part(&sigmas, MOUNT_SHIFT),
            offset_sigma: sigmas[CLOCK],
        }
    }

    pub fn gyro_gain(&self) -> Gain {
        Gain { factors: self.calibration.gyro_gain.diagonal(), sigmas: part(&self.sigmas(), GYRO_SCALE) }
    }

    pub fn accel_gain(&self) -> Gain {
        Gain { factors: self.calibration.accel_gain, sigmas: part(&self.sigmas(), ACCEL_SCALE) }
    }

    fn sigmas(&self) -> ErrorState {
        self.covariance.diagonal().map(|variance| variance.max(0.0).sqrt())
    }
}
