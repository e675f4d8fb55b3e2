//! The public API: the estimator inside another program.

use std::collections::BTreeMap;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::path::Path;
use std::str::FromStr;

use itertools::Itertools;
use serde::Serialize;

use crate::drivers::camera::codec::Encoding;
use crate::drivers::clouds::azimuth_times::TurnTimer;
use crate::drivers::clouds::field_times::set_stated_times;
use crate::drivers::clouds::survey::TimeSource;
use crate::drivers::lidar::make::Uncalibrated;

use crate::drivers::{Driver, Message, Packet};
use crate::error;
use crate::estimation::math::{Span, Time};
use crate::estimation::measurement::{
    ImuSample, Measurement, Point, PointBatch, Points, Rig, SensorId, SensorKind, Turn,
};
use crate::estimation::odometry::{Estimator, Event, PoseMessage, Reason, State, Stream};
use crate::formats::config::{self, Document};

/// The rig and the method, with the keys of docs/config.md. It has been checked.
///
/// ```
/// let from_text: loamd::Config = "lidar.mount.xyz = [0.5, 0.0, 1.2]".parse()?;
/// let from_value = loamd::Config::from_value(&serde_json::json!({"lidar": {"mount": {"xyz": [0.5, 0.0, 1.2]}}}))?;
/// assert_eq!(from_text, from_value);
/// # Ok::<(), loamd::Error>(())
/// ```
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Config {
    keys: config::Config,
}

/// Odometry with no threads, sockets or log. All times are nanoseconds on one clock, and come in order.
///
/// The call that completes a sweep also matches it, which takes a few milliseconds.
pub struct Odometry {
    drivers: BTreeMap<SensorId, Driver>,
    /// For clouds that come without times. `None` if each is one instant.
    turn_timer: Option<TurnTimer>,
    estimator: Estimator,
    stream: Stream,
    /// The rig that takes over at the first sample of an IMU that may never be heard.
    rig_with_imu: Option<Rig>,
}

// A boxed decoder hides that it has no state that is shared.
impl UnwindSafe for Odometry {}
impl RefUnwindSafe for Odometry {}

/// The body's pose and motion at an instant. The axes are x forward, y left, z up.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Pose {
    /// Every sensor is in use, and the last second's motion is right to 10 cm plus 2 %, and to 1.5°. Steer by no other
    /// pose without a plan for it.
    pub is_tracking: bool,
    /// Why a pose is `degraded`, in the words of docs/pose-formats.md.
    pub reason: Option<&'static str>,
    /// On the error of the last second's motion, in metres. Infinite while there is no map.
    pub error_bound_m: f64,
    /// The same in radians.
    pub error_bound_rad: f64,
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

impl Config {
    /// From a TOML file. Paths in it are relative to its folder.
    pub fn from_file(path: &Path) -> Result<Self, Error> {
        Self::load(Document::File(path))
    }

    /// From anything that serializes to the same tables and keys, such as a `serde_json::Value` or your own struct.
    pub fn from_value(value: &impl Serialize) -> Result<Self, Error> {
        let refusal = |cause| format!("the config has no TOML form: {cause}. Give a table, and leave out null keys");
        toml::to_string(value).map_err(|cause| Error(error::Error::Config(refusal(cause))))?.parse()
    }

    fn load(document: Document) -> Result<Self, Error> {
        config::load(&[], Some(document), &[]).map(|keys| Self { keys }).map_err(Error)
    }
}

/// From TOML. Paths in it are relative to the working directory.
impl FromStr for Config {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        Self::load(Document::Text(text))
    }
}

impl Odometry {
    /// With the config in `file`, or the defaults.
    pub fn new(file: Option<&Path>, has_imu: bool) -> Result<Self, Error> {
        Self::with_config(&file.map(Config::from_file).transpose()?.unwrap_or_default(), has_imu)
    }

    /// The camera is expected if the config has its intrinsics. Without `has_imu`, a lidar's own IMU is used if its
    /// packets are pushed.
    pub fn with_config(Config { keys }: &Config, has_imu: bool) -> Result<Self, Error> {
        let present =
            [Some(SensorId::LIDAR), has_imu.then_some(SensorId::IMU), keys.camera.as_ref().map(|_| SensorId::CAMERA)];
        Self::open(keys, &present.into_iter().flatten().collect_vec()).map_err(Error)
    }

    fn open(keys: &config::Config, present: &[SensorId]) -> error::Result<Self> {
        let rig = keys.choose_rig(present, &[])?;
        let driver = |id| Ok((id, keys.driver(id, Uncalibrated::Refuse)?));
        Ok(Self {
            drivers: rig.ids().into_iter().map(driver).collect::<error::Result<_>>()?,
            turn_timer: (keys.of_clouds(SensorId::LIDAR).point_times != Some(TimeSource::AtOnce))
                .then(TurnTimer::default),
            estimator: keys.estimator(&rig)?,
            stream: Stream::default(),
            rig_with_imu: None,
        })
    }

    /// Takes the payload of any datagram from the lidar: of points, IMU samples or calibration. A malformed one is skipped.
    pub fn push_packet(&mut self, arrival_ns: i64, payload: &[u8]) -> Result<(), Error> {
        self.take(SensorId::LIDAR, Message::Packet(Packet::new(Time(arrival_ns), payload.into())))
    }

    /// Takes points in the lidar's frame, in metres. Those that are zero or not finite are skipped.
    ///
    /// `times_s` has the seconds from `stamp_ns` to each point. The cloud may then be of any length and pattern: short
    /// ones are gathered into sweeps. Without it, the cloud is one turn that starts at the stamp, and the times are
    /// guessed from azimuths, unless the config has `lidar.deskewed`.
    pub fn push_points(&mut self, stamp_ns: i64, xyz: &[[f32; 3]], times_s: Option<&[f32]>) -> Result<(), Error> {
        if xyz.is_empty() && times_s.is_none_or(<[f32]>::is_empty) {
            return Ok(());
        }
        let mut points = Points::with_capacity(xyz.len());
        xyz.iter().for_each(|position| points.push(Point { position: (*position).into(), ..Point::default() }));
        let stamp = Time(stamp_ns);
        let mut batch = PointBatch { span: Span { start: stamp, end: stamp }, points, turn: Turn::Ends, model: None };
        match (times_s, &mut self.turn_timer) {
            (Some(times_s), _) => set_stated_times(&mut batch, times_s)
                .map_err(|cause| Error(error::Error::Input(format!("a cloud: {cause}"))))?,
            (None, Some(timer)) => batch.span.end = stamp.plus(timer.set_times(stamp, &mut batch.points)),
            (None, None) => {}
        }
        self.take(SensorId::LIDAR, Message::Decoded(batch.into()))
    }

    /// Takes rates and specific forces in the IMU's own axes. A sample that is impossible or out of order is skipped.
    pub fn push_imu(&mut self, time_ns: i64, gyro: [f64; 3], accel: [f64; 3]) {
        let sample = ImuSample { time: Time(time_ns), gyro: gyro.into(), accel: accel.into() };
        // A bad sample is counted, and is never an error.
        let _ = self.take(SensorId::IMU, Message::Decoded(Measurement::Imu(sample)));
    }

    /// Takes a grey image of the calibrated size, a byte to a pixel, by rows. Another size is an error.
    pub fn push_image(&mut self, time_ns: i64, size: [usize; 2], pixels: &[u8]) -> Result<(), Error> {
        let frame = Encoding::Grey
            .decode(Time(time_ns), size, pixels)
            .map_err(|cause| Error(error::Error::Input(format!("an image: {cause}"))))?;
        self.take(SensorId::CAMERA, Message::Decoded(Measurement::Frame(frame.into())))
    }

    /// The pose for control at an instant just after the last measurement. From call to call it never jumps.
    pub fn pose(&mut self, time_ns: i64) -> Pose {
        let message = self.tick(time_ns);
        let PoseMessage { state, position, orientation_xyzw, velocity, angular_velocity, .. } = message;
        let covariance = message.covariance_rows();
        Pose {
            is_tracking: state == State::Tracking,
            reason: message.reason.map(Reason::name),
            error_bound_m: message.error_bound_m.map_or(f64::INFINITY, f64::from),
            error_bound_rad: message.error_bound_rad.map_or(f64::INFINITY, f64::from),
            position,
            orientation_xyzw,
            velocity,
            angular_velocity,
            covariance,
        }
    }

    /// The map that sweeps are matched to, as points in the world of [`Odometry::pose`]. Empty before the start.
    pub fn local_map(&self) -> Vec<[f64; 3]> {
        self.estimator.local_map().into_iter().map(Into::into).collect()
    }

    fn tick(&mut self, time_ns: i64) -> PoseMessage {
        self.stream.tick(&self.estimator.estimate(), Time(time_ns))
    }

    /// A message of a sensor that is not in use is skipped.
    fn take(&mut self, sensor: SensorId, message: Message) -> Result<(), Error> {
        let Some(driver) = self.drivers.get_mut(&sensor) else { return Ok(()) };
        driver.take(message).map_err(Error)?;
        while let Some(reading) = driver.next_reading() {
            if let Some(rig) = self.rig_with_imu.take_if(|_| sensor == SensorId::IMU) {
                self.estimator.add_imu(rig);
            }
            self.estimator.handle(Event::Measured(reading));
            self.estimator.finish_jobs();
            self.estimator.take_refined(false);
        }
        // Only sweeps can show that the bias model does not suit them.
        if sensor.kind == SensorKind::Lidar { self.estimator.check().map_err(Error) } else { Ok(()) }
    }
}

/// For the Python package. Not a stable interface.
#[cfg(feature = "internals")]
#[doc(hidden)]
impl Odometry {
    /// Expects just these sensors.
    pub fn with_sensors(keys: &config::Config, sensors: &[SensorId]) -> error::Result<Self> {
        Self::open(keys, sensors)
    }

    /// Expects these sensors, and an IMU from its first sample on, as it would a lidar's own.
    pub fn awaiting_imu(keys: &config::Config, others: &[SensorId]) -> error::Result<Self> {
        // A bias model suits one rig only, and so tells whether there is an IMU.
        let all = [others, &[SensorId::IMU]].concat();
        if keys.odometry.bias_model.is_some() {
            return Self::open(keys, &all).or_else(|_| Self::open(keys, others));
        }
        let mut odometry = Self::open(keys, others)?;
        if keys.odometry.method.uses(SensorKind::Imu) {
            odometry.drivers.insert(SensorId::IMU, keys.driver(SensorId::IMU, Uncalibrated::Refuse)?);
            odometry.rig_with_imu = Some(keys.rig(&[odometry.estimator.rig().ids(), vec![SensorId::IMU]].concat()));
        }
        Ok(odometry)
    }

    pub fn push_measurement(&mut self, sensor: SensorId, measurement: Measurement) -> Result<(), Error> {
        self.take(sensor, Message::Decoded(measurement))
    }

    /// [`Odometry::pose`] with every field that the daemon publishes.
    pub fn published(&mut self, time_ns: i64) -> PoseMessage {
        self.tick(time_ns)
    }
}
