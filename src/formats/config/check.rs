//! The limits on a config's values.

use std::net::SocketAddr;

use itertools::Itertools;

use super::keys::{Camera, Config, MAX_MATCHERS};
use super::lidar::Lidar;
use super::range::{check_mount, within};
use crate::estimation::measurement::{MAX_LIDARS, MAX_SIDE, Mask, MaskBox, Projection, SensorId};

const MAX_MASK_BOXES: usize = 64;
const MAX_OTHER_PORTS: usize = 16;
/// The last version of the pose datagram that can be asked for.
const NEWEST_DATAGRAM: u16 = 2;

/// The first value that cannot be used, with its key and the mend.
pub(super) fn check(config: &Config) -> Result<(), String> {
    let odometry = &config.odometry;
    check_lidars(config)?;
    within("odometry.matchers", &[odometry.matchers as f64], 1.0..=MAX_MATCHERS as f64)?;
    within("odometry.qc", odometry.qc.as_ref().map_or(&[], |qc| qc), 1e-9..=1e9)?;
    within("output.rate_hz", &[config.output.rate_hz], 1.0..=2000.0)?;
    within("output.udp_version", &[config.output.udp_version.into()], 1.0..=NEWEST_DATAGRAM.into())?;
    config
        .map
        .start
        .iter()
        .try_for_each(|start| within("map.start", &[start.xyz, start.rpy_deg].concat(), -1e8..=1e8))?;
    within("log.part_mb", &[config.log.part_mb], 0.1..=1e6)?;
    within("log.quota_mb", &[config.log.quota_mb], 1.0..=1e9)?;
    config.imu.check()?;
    config.wheel.check()?;
    config.gnss.check()?;
    check_aid_links(config)?;
    config.output.mavlink.check()?;
    config.ros2.iter().try_for_each(|ros2| ros2.check(config.live_topics()))?;
    config.camera.iter().try_for_each(check_camera)
}

/// Lidars may share a port. An aid needs its own, or the two sensors would take each other's messages.
fn check_aid_links(config: &Config) -> Result<(), String> {
    let mut taken: Vec<(String, SocketAddr)> = Vec::new();
    for (id, keys) in config.all_lidars() {
        let named = keys.named_addresses().map(|(_, address)| address);
        let addresses = [keys.data_address()].into_iter().chain(named).chain(keys.factory_addresses());
        taken.extend(addresses.map(|address| (id.to_string(), address)));
    }
    taken.extend(config.imu.listen.map(|address| ("imu.listen".into(), address)));
    for (key, address) in [("wheel.listen", config.wheel.listen), ("gnss.listen", config.gnss.listen)] {
        // With port zero, the system chooses a free one.
        let Some(own) = address.filter(|address| address.port() != 0) else { continue };
        let overlaps = |other: &SocketAddr| {
            other.port() == own.port()
                && (other.ip() == own.ip() || other.ip().is_unspecified() || own.ip().is_unspecified())
        };
        if let Some((holder, _)) = taken.iter().find(|(_, other)| overlaps(other)) {
            return Err(format!("{key}: port {} is also that of {holder}. Choose another", own.port()));
        }
        taken.push((key.into(), own));
    }
    let others = [("imu.serial", &config.imu.serial), ("output.mavlink.serial", &config.output.mavlink.serial)];
    match others.into_iter().find(|(_, path)| path.is_some() && **path == config.gnss.serial) {
        Some((key, _)) => Err(format!("gnss.serial and {key} are the same port. Give each device's own")),
        None => Ok(()),
    }
}

fn check_lidars(config: &Config) -> Result<(), String> {
    if let Some(name) = config.lidars.keys().find(|name| SensorId::lidar_named(name).is_none()) {
        return Err(format!("lidars.{name:.60?} is no name for a lidar. Use up to 32 letters, digits, - and _"));
    }
    if config.lidars.len() >= MAX_LIDARS {
        return Err(format!(
            "lidars: there are {} besides [lidar]. Keep at most {}",
            config.lidars.len(),
            MAX_LIDARS - 1
        ));
    }
    if config.lidar.time_offset_s != 0.0 {
        return Err("lidar.time_offset_s: this lidar's clock defines the time. Set the other sensors' offsets".into());
    }
    for ((one, own), (other, keys)) in config.all_lidars().collect_vec().into_iter().tuple_combinations() {
        if own.address.is_some() && own.address == keys.address && own.listen == keys.listen {
            return Err(format!("{one}.address and {other}.address are the same. Give each lidar's own"));
        }
    }
    config.all_lidars().try_for_each(|(id, keys)| check_lidar(id, keys))
}

fn check_lidar(id: SensorId, keys: &Lidar) -> Result<(), String> {
    check_mount(&id.to_string(), &keys.mount)?;
    check_mask(id, &keys.mask)?;
    within(&format!("{id}.time_offset_s"), &[keys.time_offset_s], -1e6..=1e6)?;
    within(&format!("{id}.range_scale"), keys.range_scale.as_slice(), 1e-6..=1e3)?;
    within(&format!("{id}.rate_hz"), keys.rate_hz.as_slice(), 0.1..=1e4)?;
    if keys.deskewed && keys.point_times.is_some() {
        return Err(format!("{id}.deskewed and {id}.point_times are both set. Keep one"));
    }
    if keys.other_ports.len() > MAX_OTHER_PORTS {
        return Err(format!("{id}.other_ports has {} ports. Keep at most {MAX_OTHER_PORTS}", keys.other_ports.len()));
    }
    Ok(())
}

fn check_camera(camera: &Camera) -> Result<(), String> {
    check_mount("camera", &camera.mount)?;
    within("camera.size", &camera.size.unwrap_or([64; 2]).map(f64::from), 64.0..=MAX_SIDE as f64)?;
    within("camera.intrinsics", camera.intrinsics.as_ref().map_or(&[], |values| values), 1.0..=1e5)?;
    within("camera.distortion", &camera.distortion, -100.0..=100.0)?;
    within("camera.baseline", camera.baseline.as_slice(), 1e-3..=10.0)?;
    within("camera.depth_scale", camera.depth_scale.as_slice(), 1.0..=1e6)?;
    within("camera.readout_s", &[camera.readout_s], 0.0..=0.1)?;
    within("camera.time_offset_s", &[camera.time_offset_s], -1e6..=1e6)?;
    match (camera.model, camera.distortion.len()) {
        _ if camera.device.is_some() && camera.listen.is_some() => {
            Err("camera.device and camera.listen are both set. Keep the one that the camera is on".into())
        }
        _ if camera.device.is_some() && camera.size.is_none() => {
            Err("camera.size is not set. Give the [width, height] to ask camera.device for".into())
        }
        (_, 0 | 4) | (Projection::Pinhole, 5) => Ok(()),
        (_, count) => Err(format!(
            "camera.distortion has {count} numbers. Give k1 k2 p1 p2 [k3] for a pinhole, or k1 k2 k3 k4 for a fisheye"
        )),
    }
}

fn check_mask(id: SensorId, Mask { boxes }: &Mask) -> Result<(), String> {
    if boxes.len() > MAX_MASK_BOXES {
        return Err(format!("{id}.mask has {} boxes. Join them into at most {MAX_MASK_BOXES}", boxes.len()));
    }
    match boxes.iter().find(|MaskBox { min, max }| !min.iter().zip(max).all(|(min, max)| min < max)) {
        Some(MaskBox { min, max }) => Err(format!(
            "{id}.mask: the box from {min:?} to {max:?} is empty. Give a min that is under its max on each axis"
        )),
        None => Ok(()),
    }
}
