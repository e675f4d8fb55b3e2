//! `loamd calibrate`.

use itertools::Itertools;

use super::options::InputOptions;
use super::{print, progress};
use crate::config::{Config, Method, Mount, Sensor, Sensors};
use crate::error::{Error, Result};
use crate::estimator::Refined;
use crate::math::{Poses, Trajectory, Vec3};
use crate::offline::{Replay, Sink};
use crate::recording::{Layout, Recording};
use crate::rig::camera_fit::Flow;
use crate::rig::imu_fit::{self, Calibrated};
use crate::rig::longest_track;
use crate::sensor::{ImuSample, Measurement};

/// A quantity is unobservable if its standard deviation is over this many radians, metres or seconds.
const OBSERVABLE: (f64, f64, f64) = (0.01, 0.03, 0.005);
/// The trajectory that the camera is compared with has this many poses a sweep.
const POSES_PER_SWEEP: u32 = 12;

#[derive(clap::Args)]
pub struct Arguments {
    #[command(flatten)]
    input: InputOptions,
}

#[derive(Default)]
struct Collected {
    refined: Vec<Refined>,
    dense: Poses,
    samples: Vec<ImuSample>,
    camera: Option<(crate::config::Camera, Flow)>,
}

impl Sink for Collected {
    fn refined(&mut self, refined: Refined) -> Result<()> {
        for (view, step) in refined.view.iter().cartesian_product(0..POSES_PER_SWEEP) {
            let time = view.sweep.span.at(f64::from(step) / f64::from(POSES_PER_SWEEP));
            if self.dense.times.last().is_none_or(|last| *last < time) {
                self.dense.push(time, refined.world_from_body * view.pose_at(time));
            }
        }
        self.refined.push(Refined { view: None, ..refined });
        Ok(())
    }

    fn measured(&mut self, measurement: &Measurement) {
        match (measurement, &mut self.camera) {
            (Measurement::Imu(sample), _) if self.samples.last().is_none_or(|last| last.time < sample.time) => {
                self.samples.push(*sample)
            }
            (Measurement::Frame(frame), Some((camera, flow))) => flow.push(camera, frame.clone()),
            _ => {}
        }
    }
}

/// Reads the sensors in `read`, and tracks by those in `used`.
fn collect(layout: &Layout, config: &Config, read: Sensors, used: Sensors) -> Result<Collected> {
    let mut collected =
        Collected { camera: config.camera.clone().map(|camera| (camera, Flow::default())), ..Collected::default() };
    Replay::new(config, used)?.run(&mut Recording::open(layout, config, read)?, &mut collected, progress::bar())?;
    Ok(collected)
}

pub fn run(Arguments { input }: Arguments) -> Result<()> {
    let (layout, mut config) = input.open()?;
    layout.check_decided(|_| true)?;
    config.odometry.method = Method::Auto;
    config.odometry.bias_model = None;
    let sensors = config.sensors(layout.present(), &[])?;
    let lidar = Sensors::those(|sensor| sensor == Sensor::Lidar);
    if !sensors.lidar || sensors == lidar {
        return Err(Error::input(
            &input.path,
            "has nothing to calibrate. Record a lidar with an IMU, or with a camera whose camera.intrinsics is set",
        ));
    }
    let too_short = |sensor: &str| {
        Error::input(
            &input.path,
            format!("the lidar and the {sensor} share under four seconds of good data. `loamd inspect` may say why"),
        )
    };
    let mut report = vec!["# Against the lidar, whose mount is taken to be right.".to_owned()];
    let inertial = Sensors { camera: false, ..sensors };
    if sensors.imu {
        let collected = collect(&layout, &config, inertial, lidar)?;
        let found = imu_fit::calibrate(
            &longest_track(&collected.refined),
            &collected.samples,
            &config.imu.mount.body_from_sensor(),
        );
        let found = found.ok_or_else(|| too_short("IMU"))?;
        report.push(section("imu", &found, &mut config.imu.mount, &mut config.imu.time_offset_s));
    }
    if sensors.camera {
        let collected = collect(&layout, &config, sensors, inertial)?;
        let (mut camera, flow) = collected.camera.unwrap_or_default();
        let found =
            flow.calibrate(&collected.dense, &camera.mount.body_from_sensor()).ok_or_else(|| too_short("camera"))?;
        report.push(section("camera", &found, &mut camera.mount, &mut camera.time_offset_s));
    }
    print(report.join("\n"))
}

/// Puts what the motion has shown into `mount` and `time_offset_s`, and returns them as config.
fn section(name: &str, found: &Calibrated, mount: &mut Mount, time_offset_s: &mut f64) -> String {
    let axes = |sigmas: &Vec3, limit: f64| {
        ["x", "y", "z"].into_iter().zip(sigmas).filter(|(_, sigma)| **sigma > limit).map(|(axis, _)| axis).join(", ")
    };
    let turns = axes(&found.turn_sigmas, OBSERVABLE.0);
    let shifts = axes(&found.shift_sigmas, OBSERVABLE.1);
    let lacks_clock = found.offset_sigma > OBSERVABLE.2;
    let fitted = Mount::of(&found.body_from_sensor);
    mount.xyz =
        [0, 1, 2].map(|axis| if found.shift_sigmas[axis] > OBSERVABLE.1 { mount.xyz[axis] } else { fitted.xyz[axis] });
    // A turn that is open about one axis cannot be split from the others, so only one with no basis at all is left.
    mount.rpy_deg = if found.turn_sigmas.min() > OBSERVABLE.0 { mount.rpy_deg } else { fitted.rpy_deg };
    *time_offset_s += if lacks_clock { 0.0 } else { found.offset_s };
    let open = [
        (!turns.is_empty(), format!("the rotation about {turns}")),
        (!shifts.is_empty(), format!("the lever arm along {shifts}, which is left as it was")),
        (lacks_clock, "the clock offset, which is left as it was".into()),
    ];
    let notes = open
        .iter()
        .filter(|(applies, _)| *applies)
        .map(|(_, what)| format!("# Unobservable from this motion: {what}. Turn about more axes.\n"))
        .join("");
    format!(
        "\n[{name}]\n{notes}mount = {{ xyz = {:.4?}, rpy_deg = {:.3?} }}\ntime_offset_s = {time_offset_s:.5}",
        mount.xyz, mount.rpy_deg
    )
}
