//! A published pose as a JSON line and as a datagram.

use crate::estimation::measurement::SensorId;
use crate::estimation::odometry::PoseMessage;

const MAGIC: &[u8; 4] = b"LOAM";
const DATAGRAM_BYTES: usize = 384;
/// The datagram has a place for these sensors, in this order.
const DATAGRAM_SENSORS: [SensorId; 3] = [SensorId::LIDAR, SensorId::IMU, SensorId::CAMERA];

pub fn json_line(pose: &PoseMessage) -> Vec<u8> {
    let mut line = serde_json::to_vec(pose).expect("numbers and plain names always serialize");
    line.push(b'\n');
    line
}

pub fn datagram(pose: &PoseMessage, version: u16) -> Vec<u8> {
    let mut bytes = Vec::with_capacity(DATAGRAM_BYTES);
    bytes.extend(MAGIC);
    bytes.extend(version.to_le_bytes());
    bytes.extend([pose.state as u8, pose.unconstrained]);
    bytes.extend(pose.seq.to_le_bytes());
    bytes.extend(pose.t_ns.to_le_bytes());
    let control =
        pose.position.iter().chain(&pose.orientation_xyzw).chain(&pose.velocity).chain(&pose.angular_velocity);
    bytes.extend(
        control.chain(&pose.map_position).chain(&pose.map_orientation_xyzw).flat_map(|value| value.to_le_bytes()),
    );
    let ages = DATAGRAM_SENSORS.map(|sensor| pose.age_of(sensor).map_or(-1.0, |age| age as f32));
    bytes.extend(pose.covariance.iter().chain(&ages).flat_map(|value| value.to_le_bytes()));
    bytes.extend(pose.restarts.to_le_bytes());
    let in_use = DATAGRAM_SENSORS.map(|sensor| pose.uses(sensor));
    let flags = in_use.into_iter().chain([pose.localized, pose.latitude_longitude.is_some()]);
    bytes.extend(flags.rev().fold(0, |bits, flag| bits << 1 | u64::from(flag)).to_le_bytes());
    bytes.extend(pose.latitude_longitude.unwrap_or_default().map(f64::to_le_bytes).as_flattened());
    if version >= 2 {
        bytes.extend(
            [pose.error_bound_m, pose.error_bound_rad]
                .map(|bound| bound.unwrap_or(f32::INFINITY).to_le_bytes())
                .as_flattened(),
        );
        bytes.extend(pose.reason.map_or(0, |reason| reason as u64 + 1).to_le_bytes());
    }
    bytes
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::estimation::math::Time;
    use crate::estimation::odometry::{Estimate, Reason, Stream};

    #[test]
    fn version_2_of_the_datagram_adds_the_bounds_and_the_reason_to_version_1() {
        let idle = Stream::default().tick(&Estimate::default(), Time(7));
        let pose = PoseMessage { error_bound_m: Some(0.5), reason: Some(Reason::Misfit), ..idle };
        let [first, second] = [1, 2].map(|version| datagram(&pose, version));
        assert_eq!((first.len(), &second[..6], &second[6..368]), (368, &b"LOAM\x02\x00"[..], &first[6..]));
        assert_eq!(second[368..], [0, 0, 0, 0x3F, 0, 0, 0x80, 0x7F, 3, 0, 0, 0, 0, 0, 0, 0]);
    }
}
