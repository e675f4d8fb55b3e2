//! The rig, and what its sensors measure. Nothing here knows a make or a wire format.

mod bursts;
mod cadence;
mod calibrated;
mod frame;
mod gnss;
mod imu;
mod lens;
mod mask;
mod points;
mod reading;
mod rig;
mod sensor_id;
mod sweep;
mod wheel;

pub use bursts::Bursts;
pub use cadence::Cadence;
pub use calibrated::{BUILT_IN_PRIOR, Calibrated, Gain, MOUNT_PRIOR, MountPrior};
pub use frame::{Frame, Image, MAX_SIDE};
pub use gnss::{GnssFix, Height};
pub use imu::{BuiltInSample, GRAVITY, ImuNoise, ImuPlace, ImuSample, ImuScale, Placing};
pub use lens::{CameraModel, Lens, Projection};
pub use mask::{Mask, MaskBox};
pub use points::{Point, PointBatch, Points, Turn};
pub use reading::{Measurement, Reading};
pub use rig::{MAX_LIDARS, Rig, Sensor, SensorModel};
pub use sensor_id::{SensorId, SensorKind};
pub use sweep::{SWEEP_S, Sweep, SweepCounter, SweepCutter, Vantage};
pub use wheel::WheelSpeed;
