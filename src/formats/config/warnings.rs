//! Names what the estimator has found to be wrong with the rig or its config, with the mend.

use super::keys::Config;
use super::mount::Mount;
use crate::estimation::aids::{Dispute, FoundReceiver, FoundWheels};
use crate::estimation::calibration::lidar_filter::Standing;
use crate::estimation::calibration::recognition::ImuFault;
use crate::estimation::calibration::report::{Calibration, FoundImu, FoundLidar};
use crate::estimation::math::TwistSize;
use crate::estimation::measurement::{Calibrated, GRAVITY, SensorId};

/// Smaller errors are mended in silence.
const WRONG_MOUNT: TwistSize = TwistSize { linear: 0.1, angular: 0.05 };
const WRONG_CLOCK_S: f64 = 0.01;
/// Fixes that are rejected for less long are an echo.
const LASTING_DISPUTE_S: f64 = 4.0;
/// Wheels that read less than this share of the speed have no unit that would explain it.
const STUCK_RATIO: f64 = 0.05;

#[derive(Clone)]
pub struct Warning {
    /// Its figures change as the estimate settles, and this does not.
    pub subject: Subject,
    pub text: String,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Subject {
    Mount(SensorId),
    Clock(SensorId),
    /// Its place in ROS's tree of frames.
    Frame(SensorId),
    SetAside(SensorId),
    BaseFrame,
    RateUnit,
    ForceUnit,
    Range,
    UpsideDown,
    Fault,
}

impl Config {
    pub fn warnings(&self, Calibration { imu, camera, lidars, wheels, receiver }: &Calibration) -> Vec<Warning> {
        let mut warnings = Vec::new();
        for FoundLidar { id, mount, standing } in lidars {
            let Some(given) = self.lidar_keys(*id) else { continue };
            warnings.extend(match standing {
                Standing::Misplaced => vec![Warning {
                    subject: Subject::SetAside(*id),
                    text: format!(
                        "what {id} sees does not fit what the first lidar has seen, so it is set aside. \
                         Give {id}.mount to within 5 deg, and check that it is the lidar that you mean"
                    ),
                }],
                _ => of_mount(*id, mount, &given.mount, given.time_offset_s).collect(),
            });
        }
        warnings.extend(imu.iter().flat_map(|imu| self.of_readings(imu)));
        if let Some(imu) = imu.as_ref().filter(|imu| !imu.is_built_in) {
            warnings.extend(of_mount(SensorId::IMU, &imu.mount, &self.imu.mount, self.imu.time_offset_s));
        }
        if let Some((found, given)) = camera.as_ref().zip(self.camera.as_ref()) {
            warnings.extend(of_mount(SensorId::CAMERA, found, &given.mount, given.time_offset_s));
        }
        if let Some(FoundWheels { mount, refuted_ratio, .. }) = wheels {
            warnings.extend(of_mount(SensorId::WHEEL, mount, &self.wheel.mount, self.wheel.time_offset_s));
            warnings
                .extend(said([(Subject::SetAside(SensorId::WHEEL), refuted_ratio.map(|ratio| self.of_wheels(ratio)))]));
        }
        if let Some(FoundReceiver { mount, dispute }) = receiver {
            warnings.extend(of_mount(SensorId::GNSS, mount, &self.gnss.mount, self.gnss.time_offset_s));
            let lasting = dispute.filter(|dispute| dispute.seconds > LASTING_DISPUTE_S);
            warnings.extend(said([(Subject::SetAside(SensorId::GNSS), lasting.map(of_dispute))]));
        }
        warnings
    }

    fn of_wheels(&self, ratio: f64) -> String {
        let mend = if ratio.abs() < STUCK_RATIO {
            "Check that it is the right signal, and that wheel.mount's x axis is the way that they roll".into()
        } else {
            format!("If that is its unit or its sign, set wheel.scale = {:.4}", self.wheel.scale / ratio)
        };
        format!("the wheel speed is {ratio:.2} times what the other sensors measure, so it is set aside. {mend}")
    }

    fn of_readings(&self, imu: &FoundImu) -> impl Iterator<Item = Warning> {
        let gyro_scale = self.imu.gyro_scale * imu.unit.gyro;
        let accel_scale = self.imu.accel_scale * imu.unit.accel;
        let force_unit = match imu.unit.accel {
            1.0 => None,
            ..0.0 => Some("have the wrong sign"),
            GRAVITY => Some("are in g"),
            _ => Some("are in thousandths of g"),
        };
        let limits = [("gyro", imu.limits.gyro), ("accelerometer", imu.limits.accel)];
        let range = limits.iter().find(|(_, limits)| limits.max() > 0.0).map(|(sensor, limits)| {
            let axis = ['x', 'y', 'z'][limits.imax()];
            format!(
                "the {sensor}'s {axis} axis is saturated or stuck at {:.1}. Choose a wider range, or replace the IMU",
                limits.max()
            )
        });
        said([
            (Subject::RateUnit, (imu.unit.gyro != 1.0).then(|| format!("the gyro is in deg/s, and is read so. Set imu.gyro_scale = {gyro_scale:.7}"))),
            (Subject::ForceUnit, force_unit.map(|how| format!("the IMU's accelerations {how}, and are read so. Set imu.accel_scale = {accel_scale}"))),
            (Subject::Range, range),
            (Subject::UpsideDown, (imu.is_upside_down && !imu.is_built_in).then(|| "the IMU says that the body is upside down. Correct imu.mount, or if its accelerations have the wrong sign, set imu.accel_scale = -1".into())),
            (Subject::Fault, imu.fault.map(|fault| self.of_fault(fault))),
        ])
    }

    fn of_fault(&self, fault: ImuFault) -> String {
        match fault {
            ImuFault::Force(size) if size < GRAVITY => format!(
                "the IMU's accelerations are near {size:.1} m/s², so gravity has been removed from them. Record the raw ones"
            ),
            ImuFault::Force(size) => format!(
                "the IMU's accelerations are near {size:.0}, which is not m/s². Set imu.accel_scale to about {:.3e}",
                self.imu.accel_scale * GRAVITY / size
            ),
            ImuFault::Mirrored => {
                "the IMU's axes are a mirror image, which no mount describes. Reverse one of them in its driver".into()
            }
            ImuFault::Disagrees => {
                "the IMU has contradicted the other sensors, and was set aside. Check that it is fixed firmly, and its stamps".into()
            }
        }
    }
}

fn of_dispute(Dispute { miss_m, claimed_m, .. }: Dispute) -> String {
    format!(
        "the GNSS receiver's fixes are {miss_m:.1} m off while they claim {claimed_m:.2} m, so they are set aside. \
         If that goes on under open sky, check gnss.mount and gnss.time_offset_s"
    )
}

fn of_mount(id: SensorId, found: &Calibrated, given: &Mount, given_offset_s: f64) -> impl Iterator<Item = Warning> {
    let noun = id.noun();
    let given = given.body_from_sensor();
    let shown = found.shown_error(&given);
    let mount = (shown.linear > WRONG_MOUNT.linear || shown.angular > WRONG_MOUNT.angular).then(|| {
        format!(
            "the {noun}'s mount disagrees with the motion by {:.0} deg and {:.2} m, which is allowed for. If the lidar's is right, {id}.mount is near {}",
            given.rotation.angle_to(&found.body_from_sensor.rotation).to_degrees(),
            (given.translation.vector - found.body_from_sensor.translation.vector).norm(),
            Mount::of(&found.body_from_sensor).to_inline_toml()
        )
    });
    let clock = (found.shown_offset_s() > WRONG_CLOCK_S).then(|| {
        format!(
            "the {noun}'s clock is off by {:.0} ms, which is allowed for. Set {id}.time_offset_s = {:.3}",
            1e3 * found.offset_s.abs(),
            given_offset_s + found.offset_s
        )
    });
    said([(Subject::Mount(id), mount), (Subject::Clock(id), clock)])
}

fn said<const N: usize>(texts: [(Subject, Option<String>); N]) -> impl Iterator<Item = Warning> {
    texts.into_iter().filter_map(|(subject, text)| Some(Warning { subject, text: text? }))
}
