//! `loamd calibrate`.

use itertools::Itertools;

use super::options::{AIDS, Input, InputOptions};
use super::output::print;
use super::progress;
use crate::error::{Error, Result};
use crate::estimation::calibration::report::FoundLidar;
use crate::estimation::math::Vec3;
use crate::estimation::measurement::Calibrated;
use crate::estimation::measurement::{SensorId, SensorKind};
use crate::estimation::method::Method;
use crate::formats::config::{Config, Mount};
use crate::formats::datasets::layout::Layout;
use crate::formats::recording::playback::{Playback, PlaybackOptions};
use crate::lab::calibration::Calibrator;
use crate::runtime::replay::replayer::Replayer;
use crate::runtime::sinks::sink::Sinks;

/// A quantity is unobservable if its standard deviation is over this.
const OBSERVABLE_RAD: f64 = 0.01;
const OBSERVABLE_M: f64 = 0.03;
const OBSERVABLE_S: f64 = 0.005;

#[derive(clap::Args)]
pub struct Arguments {
    #[command(flatten)]
    input: InputOptions,
}

/// Tracks by the sensors in `used`, and gathers the measurements of `fitted` beside them.
fn gather(layout: &Layout, config: &Config, used: &[SensorId], fitted: SensorId) -> Result<Calibrator> {
    let read = [used, &[fitted]].concat();
    let mut playback = Playback::open(layout, config, &read, PlaybackOptions::default())?;
    let mut calibrator = Calibrator::new(&config.rig(&read));
    Replayer::new(config, &config.rig(used))?.run(&mut playback, &mut calibrator, progress::bar())?;
    Ok(calibrator)
}

pub fn run(Arguments { input }: Arguments) -> Result<()> {
    let Input { path, layout, mut config } = input.open()?;
    layout.check_decided(|kind| !kind.is_aid())?;
    config.odometry.method = Method::Auto;
    config.odometry.bias_model = None;
    let rig = config.choose_rig(&layout.sensors(), &AIDS)?;
    if !rig.has(SensorKind::Lidar) || rig.sensors.len() == 1 {
        return Err(Error::input(
            &path,
            "has nothing to calibrate. Record a lidar with a separate IMU, a second lidar, or a camera whose camera.intrinsics is set",
        ));
    }
    let too_short = |sensor: &str| {
        Error::input(
            &path,
            format!("the lidar and the {sensor} share under four seconds of good data. `loamd inspect` may say why"),
        )
    };
    let mut report = vec!["# Against the lidar, whose mount is taken to be right.".to_owned()];
    let mut used = vec![SensorId::LIDAR];
    if let Some(imu) = rig.imu() {
        let found =
            gather(&layout, &config, &used, imu.id)?.fit_imu(&imu.body_from_sensor).ok_or_else(|| too_short("IMU"))?;
        report.push(section(imu.id, &found, &mut config.imu.mount, &mut config.imu.time_offset_s));
        used.push(imu.id);
    }
    if let Some((sensor, mut camera)) = rig.camera().zip(config.camera.clone()) {
        let found = gather(&layout, &config, &used, sensor.id)?
            .fit_camera(&sensor.body_from_sensor)
            .ok_or_else(|| too_short("camera"))?;
        report.push(section(sensor.id, &found, &mut camera.mount, &mut camera.time_offset_s));
    }
    if rig.lidars().count() > 1 {
        let mut playback = Playback::open(&layout, &config, &rig.ids(), PlaybackOptions::default())?;
        let mut replayer = Replayer::new(&config, &config.rig(&rig.ids()))?;
        replayer.run(&mut playback, &mut Sinks::new(), progress::bar())?;
        for FoundLidar { id, mount, .. } in replayer.estimator.calibration().lidars {
            let mut keys = config.lidar_keys(id).cloned().unwrap_or_default();
            report.push(section(id, &mount, &mut keys.mount, &mut keys.time_offset_s));
        }
    }
    print(report.join("\n"))
}

/// Puts what the motion has shown into `mount` and `time_offset_s`, and returns them as config.
fn section(id: SensorId, found: &Calibrated, mount: &mut Mount, time_offset_s: &mut f64) -> String {
    let axes = |sigmas: &Vec3, limit: f64| {
        ["x", "y", "z"].into_iter().zip(sigmas).filter(|(_, sigma)| **sigma > limit).map(|(axis, _)| axis).join(", ")
    };
    let turns = axes(&found.turn_sigmas, OBSERVABLE_RAD);
    let shifts = axes(&found.shift_sigmas, OBSERVABLE_M);
    let lacks_clock = found.offset_sigma > OBSERVABLE_S;
    let fitted = Mount::of(&found.body_from_sensor);
    mount.xyz =
        [0, 1, 2].map(|axis| if found.shift_sigmas[axis] > OBSERVABLE_M { mount.xyz[axis] } else { fitted.xyz[axis] });
    // A turn that is open about one axis cannot be split from the others, so only one with no basis at all is left.
    mount.rpy_deg = if found.turn_sigmas.min() > OBSERVABLE_RAD { mount.rpy_deg } else { fitted.rpy_deg };
    if !lacks_clock {
        *time_offset_s += found.offset_s;
    }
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
    format!("\n[{id}]\n{notes}mount = {}\ntime_offset_s = {time_offset_s:.5}", mount.to_inline_toml())
}
