//! The estimator behind a lock. It is awaited and held only without the GIL, so threads take turns and cannot deadlock.

use std::sync::Mutex;

use loamd::internals::drivers::stated_fix::StatedFix;
use loamd::internals::error::Error;
use loamd::internals::estimation::math::Time;
use loamd::internals::estimation::measurement::{Measurement, SensorId, SensorKind, WheelSpeed};
use loamd::internals::formats::config::keys::Camera;
use loamd::internals::formats::datasets::layout::Layout;
use loamd::internals::formats::poses::message::json_line;
use numpy::{PyArray1, PyReadonlyArray1, PyReadonlyArray2, PyUntypedArrayMethods};
use pyo3::exceptions::PyRuntimeError;
use pyo3::prelude::*;

use crate::arguments::{ConfigSource, sensor_kinds};
use crate::failure::{Failure, guarded};
use crate::log;

/// Its arrays are read without the GIL, so each must be a copy that no other thread can reach.
#[pyclass(frozen, module = "loamd._native")]
pub struct Odometry {
    odometry: Mutex<loamd::Odometry>,
    /// Those that may be pushed.
    sensors: Vec<SensorKind>,
}

#[pymethods]
impl Odometry {
    #[new]
    fn new(py: Python, config: ConfigSource, sensors: Option<Vec<String>>) -> PyResult<Self> {
        let opened = py.detach(|| guarded(|| Ok(Self::open(&config, sensors.as_deref())?)));
        log::pass_on(py)?;
        opened
    }

    fn push_packet(&self, py: Python, t_ns: i64, payload: &[u8]) -> PyResult<()> {
        self.push(py, SensorKind::Lidar, |odometry| odometry.push_packet(t_ns, payload))
    }

    fn push_points(
        &self,
        py: Python,
        t_ns: i64,
        xyz: PyReadonlyArray2<f32>,
        times: Option<PyReadonlyArray1<f32>>,
    ) -> PyResult<()> {
        let (xyz, _) = xyz.as_slice()?.as_chunks();
        let times_s = times.as_ref().map(|times| times.as_slice()).transpose()?;
        self.push(py, SensorKind::Lidar, |odometry| odometry.push_points(t_ns, xyz, times_s))
    }

    fn push_imu(&self, py: Python, t_ns: i64, gyro: [f64; 3], accel: [f64; 3]) -> PyResult<()> {
        self.push(py, SensorKind::Imu, |odometry| {
            odometry.push_imu(t_ns, gyro, accel);
            Ok(())
        })
    }

    fn push_image(&self, py: Python, t_ns: i64, image: PyReadonlyArray2<u8>) -> PyResult<()> {
        let size = [image.shape()[1], image.shape()[0]];
        let pixels = image.as_slice()?;
        self.push(py, SensorKind::Camera, |odometry| odometry.push_image(t_ns, size, pixels))
    }

    fn push_wheel(&self, py: Python, t_ns: i64, speed: f64) -> PyResult<()> {
        let measurement = Measurement::Wheel(WheelSpeed { time: Time(t_ns), speed });
        self.push(py, SensorKind::Wheel, |odometry| odometry.push_measurement(SensorId::WHEEL, measurement))
    }

    fn push_gnss(
        &self,
        py: Python,
        t_ns: i64,
        latitude_longitude: [f64; 2],
        height_m: Option<f64>,
        sigma_m: Option<f64>,
        vertical_sigma_m: Option<f64>,
    ) -> PyResult<()> {
        let fix = StatedFix { latitude_longitude, height_m, sigma_m, vertical_sigma_m }.at(Time(t_ns));
        self.push(py, SensorKind::Gnss, |odometry| {
            fix.map_or(Ok(()), |fix| odometry.push_measurement(SensorId::GNSS, Measurement::Fix(fix)))
        })
    }

    /// As the daemon's JSON line.
    fn pose(&self, py: Python, t_ns: i64) -> PyResult<Vec<u8>> {
        self.with(py, |odometry| Ok(json_line(&odometry.published(t_ns))))
    }

    /// Three numbers to a point.
    fn local_map<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyArray1<f64>>> {
        Ok(PyArray1::from_vec(py, self.with(py, |odometry| Ok(odometry.local_map().into_flattened()))?))
    }

    /// No input is known to cause a panic. This one lets a test show what a built wheel makes of it.
    fn panic(&self, py: Python) -> PyResult<()> {
        self.with(py, |_| panic!("a test asked for it"))
    }
}

impl Odometry {
    fn open(config: &ConfigSource, named: Option<&[String]>) -> Result<Self, Error> {
        let keys = config.overrides()?.load_for(&Layout::default())?;
        let ids = |kinds: &[SensorKind]| kinds.iter().copied().map(SensorId::first).collect::<Vec<_>>();
        let (odometry, sensors) = match named {
            Some(named) => {
                let mut sensors = sensor_kinds(named)?;
                sensors.sort();
                sensors.dedup();
                (loamd::Odometry::with_sensors(&keys, &ids(&sensors))?, sensors)
            }
            None => {
                let mut sensors = vec![SensorKind::Lidar];
                sensors.extend(keys.camera.as_ref().and_then(Camera::optics).map(|_| SensorKind::Camera));
                let odometry = loamd::Odometry::awaiting_imu(&keys, &ids(&sensors))?;
                sensors.push(SensorKind::Imu);
                (odometry, sensors)
            }
        };
        Ok(Self { odometry: Mutex::new(odometry), sensors })
    }

    fn push(
        &self,
        py: Python,
        kind: SensorKind,
        work: impl FnOnce(&mut loamd::Odometry) -> Result<(), loamd::Error> + Send,
    ) -> PyResult<()> {
        self.with(
            py,
            |odometry| if self.sensors.contains(&kind) { Ok(work(odometry)?) } else { Err(self.lacks(kind).into()) },
        )
    }

    fn lacks(&self, kind: SensorKind) -> Error {
        let all: Vec<&str> = self.sensors.iter().chain([&kind]).map(|kind| kind.key()).collect();
        let mend = if kind == SensorKind::Camera { "Give its config camera.intrinsics, and make" } else { "Make" };
        Error::Usage(format!("this Odometry has no {}. {mend} it with sensors={all:?}", SensorId::first(kind).noun()))
    }

    fn with<T: Send>(
        &self,
        py: Python,
        work: impl FnOnce(&mut loamd::Odometry) -> Result<T, Failure> + Send,
    ) -> PyResult<T> {
        let broken = |_| PyRuntimeError::new_err("a bug in an earlier call has broken this Odometry. Make a new one");
        py.detach(|| guarded(|| work(&mut *self.odometry.lock().map_err(broken)?)))
    }
}
