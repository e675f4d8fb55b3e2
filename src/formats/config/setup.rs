//! From the config to what runs: the rig, each sensor's driver, and the estimator's parameters.

use std::path::Path;
use std::sync::Arc;

use itertools::Itertools;

use super::imu::Imu;
use super::keys::{Config, Odometry};
use super::lidar::Lidar;
use crate::drivers::camera::wire::ImageDecoder;
use crate::drivers::clouds::survey::Stated;
use crate::drivers::gnss::GnssDecoder;
use crate::drivers::imu::xsens::XsensDecoder;
use crate::drivers::lidar::any::AnyLidar;
use crate::drivers::lidar::make::{LidarSettings, Uncalibrated};
use crate::drivers::lines::LineDecoder;

use crate::drivers::lidar::router::Route;
use crate::drivers::{Decoder, Driver, Intake, IntakeSettings, imu, wheel};
use crate::error::{Error, Result};
use crate::estimation::bias::model::{BiasModel, BiasSetup};

use crate::estimation::math::Twist;
use crate::estimation::measurement::{ImuNoise, ImuScale, Mask, Rig, Sensor, SensorId, SensorKind, SensorModel};
use crate::estimation::method::Method;
use crate::estimation::motion::prediction::{KnotSpacing, MotionParameters};
use crate::estimation::odometry::{Estimator, Parameters};
use crate::formats::bias_model::read_model;
use crate::formats::text;

impl Config {
    /// Those of `ids` that the config describes. A camera needs its intrinsics. With no IMU among them, a lidar's own
    /// is used.
    pub fn rig(&self, ids: &[SensorId]) -> Rig {
        let sensors = ids.iter().sorted().filter_map(|id| self.sensor(*id)).collect();
        let takes_built_in = self.odometry.method.uses(SensorKind::Imu) && !ids.contains(&SensorId::IMU);
        Rig { sensors, built_in_imu: takes_built_in.then(|| self.imu_noise()) }
    }

    fn imu_noise(&self) -> ImuNoise {
        let Imu { gyro_noise: gyro, accel_noise: accel, gyro_bias_walk, accel_bias_walk, .. } = self.imu;
        ImuNoise { gyro, accel, gyro_bias_walk, accel_bias_walk }
    }

    /// Of the sensors that are `present`, those that the method uses and that are not left out.
    pub fn wanted(&self, present: &[SensorId], without: &[SensorKind]) -> Vec<SensorId> {
        present.iter().copied().filter(|id| self.odometry.method.uses(id.kind) && !without.contains(&id.kind)).collect()
    }

    /// Of the sensors that are `wanted`. An error if they are too few for the method.
    pub fn choose_rig(&self, present: &[SensorId], without: &[SensorKind]) -> Result<Rig> {
        let method = self.odometry.method;
        let wanted = self.wanted(present, without);
        let mut rig = self.rig(&wanted);
        rig.built_in_imu.take_if(|_| without.contains(&SensorKind::Imu));
        if wanted.contains(&SensorId::CAMERA) && !rig.has(SensorKind::Camera) {
            tracing::warn!("the camera is left out, since camera.intrinsics is not set. Calibrate it to use it");
        }

        match (rig.has(SensorKind::Lidar), rig.has(SensorKind::Camera)) {
            (_, false) if method.needs_camera() => Err(Error::Config(
                "odometry.method: this method needs a camera with camera.intrinsics. Add one, or use \"auto\"".into(),
            )),
            (false, false) if present.contains(&SensorId::LIDAR) => {
                Err(Error::Usage("--without lidar leaves nothing to track by. Keep the lidar, or add a camera".into()))
            }
            (false, false) => Err(Error::Input("there is no lidar data, and no camera in use. Add either".into())),
            _ => Ok(rig),
        }
    }

    fn sensor(&self, id: SensorId) -> Option<Sensor> {
        let (mount, model) = match id.kind {
            SensorKind::Lidar => (self.lidar_keys(id)?.mount, SensorModel::Lidar),
            _ if id.name().is_some() => return None,
            SensorKind::Imu => (self.imu.mount, SensorModel::Imu(self.imu_noise())),
            SensorKind::Camera => {
                let camera = self.camera.as_ref()?;
                (camera.mount, SensorModel::Camera(camera.optics()?))
            }
            SensorKind::Wheel => (self.wheel.mount, SensorModel::Wheel),
            SensorKind::Gnss => (self.gnss.mount, SensorModel::Gnss),
        };
        let time_offset_s = self.intake(id).time_offset_s;
        Some(Sensor { id, body_from_sensor: mount.body_from_sensor(), time_offset_s, model })
    }

    fn intake(&self, id: SensorId) -> IntakeSettings {
        match (id.kind, &self.camera) {
            (SensorKind::Imu, _) => IntakeSettings {
                time_offset_s: self.imu.time_offset_s,
                imu_scale: ImuScale { gyro: self.imu.gyro_scale, accel: self.imu.accel_scale },
                ..Default::default()
            },
            (SensorKind::Wheel, _) => IntakeSettings {
                time_offset_s: self.wheel.time_offset_s,
                wheel_scale: Some(self.wheel.scale),
                ..Default::default()
            },
            (SensorKind::Gnss, _) => IntakeSettings { time_offset_s: self.gnss.time_offset_s, ..Default::default() },
            (SensorKind::Camera, Some(camera)) => {
                IntakeSettings { time_offset_s: camera.time_offset_s, image_size: camera.size, ..Default::default() }
            }
            (SensorKind::Lidar | SensorKind::Camera, _) => IntakeSettings {
                time_offset_s: self.lidar_keys(id).map_or(0.0, |keys| keys.time_offset_s),
                ..Default::default()
            },
        }
    }

    pub fn driver(&self, id: SensorId, uncalibrated: Uncalibrated) -> Result<Driver> {
        let decoder: Box<dyn Decoder> = match id.kind {
            SensorKind::Lidar => Box::new(self.lidar_decoder(id, uncalibrated)?),
            SensorKind::Imu if self.imu.serial.is_some() => Box::new(XsensDecoder::default()),
            SensorKind::Imu => Box::new(LineDecoder::new(imu::line::read)),
            SensorKind::Wheel => match &self.wheel.can {
                Some(can) => Box::new(can.decoder().map_err(Error::Config)?),
                None => Box::new(LineDecoder::new(wheel::line::read)),
            },
            SensorKind::Gnss => Box::new(GnssDecoder::default()),
            SensorKind::Camera => Box::new(ImageDecoder),
        };
        Ok(Driver::new(decoder, Intake::new(id, self.intake(id))))
    }

    /// The text of a lidar's calibration, if the config names one.
    pub fn lidar_calibration(&self, id: SensorId) -> Result<Option<String>> {
        let path = self.lidar_keys(id).and_then(|keys| keys.calibration.as_deref());
        path.map(text::read).transpose().map_err(|cause| self.bad_calibration(id, &format!("cannot be read: {cause}")))
    }

    fn lidar_decoder(&self, id: SensorId, uncalibrated: Uncalibrated) -> Result<AnyLidar> {
        let settings = LidarSettings { calibration: self.lidar_calibration(id)?, uncalibrated };
        AnyLidar::new(&settings).map_err(|cause| self.bad_calibration(id, &cause))
    }

    fn bad_calibration(&self, id: SensorId, cause: &str) -> Error {
        let path = self.lidar_keys(id).and_then(|keys| keys.calibration.as_deref()).unwrap_or(Path::new("")).display();
        Error::Config(format!(
            "{id}.calibration: {path}: {cause}. Give a Velodyne's db.xml or ROS YAML, an Ouster's JSON, \
             or a Hesai's or RoboSense's CSV"
        ))
    }

    /// What tells this lidar's packets from the others'.
    pub fn route(&self, id: SensorId) -> Result<Route> {
        let keys = self.lidar_keys(id).cloned().unwrap_or_default();
        Ok(Route {
            lidar: id,
            address: keys.address.map(|address| address.ip),
            named_port: keys.listen.map(|address| address.port()),
            ports: keys.ports(),
            calibrated: keys.calibration.map(|_| self.lidar_decoder(id, Uncalibrated::Count)).transpose()?,
        })
    }

    /// What the config states of a lidar's clouds.
    pub fn of_clouds(&self, id: SensorId) -> Stated {
        self.lidar_keys(id).map(Lidar::of_clouds).unwrap_or_default()
    }

    pub fn estimator(&self, rig: &Rig) -> Result<Estimator> {
        let Odometry { method, prior, qc, robust_cost, remapping, bundle_adjustment, matchers, .. } = self.odometry;
        let knots = if method == Method::Steam { KnotSpacing::Adaptive } else { KnotSpacing::BySweep };
        let motion = MotionParameters { prior, qc: qc.map(Twist::from), knots };
        let bias_model = self.odometry.bias_model.as_deref().map(|path| self.bias_model(path, rig)).transpose()?;
        Ok(Estimator::new(
            rig,
            Parameters {
                method,
                mask: Mask { boxes: self.all_lidars().flat_map(|(_, keys)| keys.mask.boxes.iter().copied()).collect() },
                motion,
                robust_cost,
                remapping,
                bundle_adjustment,
                matchers,
                bias_model,
            },
        ))
    }

    pub fn bias_setup(&self, rig: &Rig) -> BiasSetup {
        BiasSetup::new(self.odometry.method, self.odometry.prior, rig)
    }

    /// An error unless it was learnt on this odometry.
    fn bias_model(&self, path: &Path, rig: &Rig) -> Result<Arc<BiasModel>> {
        let model = read_model(path).and_then(|model| model.check(&self.bias_setup(rig)).and(Ok(model)));
        model.map(Arc::new).map_err(|cause| Error::Config(format!("odometry.bias_model: {}: {cause}", path.display())))
    }
}
