//! Poses as MAVLink 2, in the frames that PX4 and ArduPilot take: forward, right, down. docs/autopilot.md is the contract.

use mavlink::dialects::common::{
    HEARTBEAT_DATA, MavAutopilot, MavComponent, MavEstimatorType, MavFrame, MavMessage, MavModeFlag, MavState, MavType,
    ODOMETRY_DATA,
};
use mavlink::{MAVLinkV2MessageRaw, MavHeader};

use super::resets::ResetCounter;
use crate::estimation::math::{Mat6, Time, Twist, se3};
use crate::estimation::odometry::{PoseMessage, State};
use crate::formats::config::mavlink::Mavlink;

/// A little under a second, so that it is not put off when poses come once a second.
const HEARTBEAT_S: f64 = 0.99;

pub struct Autopilot {
    header: MavHeader,
    heartbeat_at: Option<Time>,
    starts_level: bool,
    pub resets: ResetCounter,
}

/// Whether an autopilot can steer by a pose.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fitness {
    Fit,
    Initializing,
    /// The pose is sound, but in a world that may be tilted. `MAV_FRAME_LOCAL_FRD` is level.
    NotLevel,
    Lost,
}

impl Autopilot {
    pub fn new(config: &Mavlink, resets: ResetCounter) -> Self {
        let component_id = MavComponent::MAV_COMP_ID_VISUAL_INERTIAL_ODOMETRY as u8;
        Self {
            header: MavHeader { system_id: config.system_id.into(), component_id, sequence: 0 },
            heartbeat_at: None,
            starts_level: config.starts_level,
            resets,
        }
    }

    pub fn fitness(&self, pose: &PoseMessage) -> Fitness {
        match pose.state {
            State::Initializing => Fitness::Initializing,
            State::Lost => Fitness::Lost,
            State::Tracking | State::Degraded if pose.level || self.starts_level => Fitness::Fit,
            State::Tracking | State::Degraded => Fitness::NotLevel,
        }
    }

    /// The pose if it is fit to steer by, and a heartbeat once a second. An autopilot may ignore a message's quality,
    /// but it notices silence.
    pub fn frames(&mut self, pose: &PoseMessage) -> Vec<Vec<u8>> {
        let messages = self.messages(pose);
        let frame = |message: MavMessage| {
            let mut raw = MAVLinkV2MessageRaw::new();
            raw.serialize_message(self.header, &message);
            self.header.sequence = self.header.sequence.wrapping_add(1);
            raw.raw_bytes().to_vec()
        };
        messages.into_iter().map(frame).collect()
    }

    fn messages(&mut self, pose: &PoseMessage) -> Vec<MavMessage> {
        let fitness = self.fitness(pose);
        let mut messages = Vec::new();
        if fitness == Fitness::Fit {
            messages.push(MavMessage::ODOMETRY(odometry(pose, self.resets.count(pose))));
        }
        if self.heartbeat_at.is_none_or(|sent| pose.time.since(sent) >= HEARTBEAT_S) {
            self.heartbeat_at = Some(pose.time);
            messages.push(MavMessage::HEARTBEAT(heartbeat(fitness)));
        }
        messages
    }
}

fn heartbeat(fitness: Fitness) -> HEARTBEAT_DATA {
    HEARTBEAT_DATA {
        custom_mode: 0,
        mavtype: MavType::MAV_TYPE_ONBOARD_CONTROLLER,
        autopilot: MavAutopilot::MAV_AUTOPILOT_INVALID,
        base_mode: MavModeFlag::empty(),
        system_status: match fitness {
            Fitness::Initializing | Fitness::NotLevel => MavState::MAV_STATE_CALIBRATING,
            Fitness::Fit => MavState::MAV_STATE_ACTIVE,
            Fitness::Lost => MavState::MAV_STATE_CRITICAL,
        },
        mavlink_version: 3,
    }
}

fn odometry(pose: &PoseMessage, reset_counter: u8) -> ODOMETRY_DATA {
    let flipped = |[x, y, z]: [f64; 3]| [x as f32, -y as f32, -z as f32];
    let [x, y, z] = flipped(pose.position);
    let [vx, vy, vz] = flipped(pose.velocity);
    let [rollspeed, pitchspeed, yawspeed] = flipped(pose.angular_velocity);
    let [i, j, k, w] = pose.orientation_xyzw;
    ODOMETRY_DATA {
        // After a step back of this clock, ArduPilot would take messages to be half a second old.
        time_usec: pose.time.0 as u64 / 1000,
        x,
        y,
        z,
        q: [w, i, -j, -k].map(|value| value as f32),
        vx,
        vy,
        vz,
        rollspeed,
        pitchspeed,
        yawspeed,
        pose_covariance: flipped_triangle(&pose_covariance(pose)),
        velocity_covariance: flipped_triangle(&pose.velocity_covariance),
        frame_id: MavFrame::MAV_FRAME_LOCAL_FRD,
        child_frame_id: MavFrame::MAV_FRAME_BODY_FRD,
        reset_counter,
        // PX4 refuses the lidar's type.
        estimator_type: MavEstimatorType::MAV_ESTIMATOR_TYPE_VIO,
        quality: if pose.state == State::Tracking { 100 } else { 50 - 7 * pose.unconstrained as i8 },
    }
}

/// Of the whole pose in its frame, and so with the drift. Position is in the world's axes, and attitude in the body's.
fn pose_covariance(pose: &PoseMessage) -> Mat6 {
    let mut in_world = Mat6::from_iterator(pose.covariance.iter().map(|value| f64::from(*value)));
    (0..3).for_each(|axis| in_world[(axis, axis)] += pose.drift_m.powi(2));
    let mut turn = se3::turning(&pose.pose().rotation.inverse());
    turn.fixed_view_mut::<3, 3>(0, 0).fill_with_identity();
    turn * in_world * turn.transpose()
}

/// The upper triangle by rows, with y and z reversed.
fn flipped_triangle(covariance: &Mat6) -> [f32; 21] {
    let signs = Twist::new(1.0, -1.0, -1.0, 1.0, -1.0, -1.0);
    let flipped = covariance.component_mul(&(signs * signs.transpose()));
    let mut upper = (0..6).flat_map(|row| (row..6).map(move |column| flipped[(row, column)] as f32));
    std::array::from_fn(|_| upper.next().unwrap_or_default())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::estimation::math::Rotation;
    use crate::estimation::odometry::{Estimate, Stream};

    fn tracking() -> PoseMessage {
        PoseMessage { state: State::Tracking, ..Stream::default().tick(&Estimate::default(), Time(7000)) }
    }

    #[test]
    fn only_a_world_that_is_level_or_stated_to_be_is_sent() {
        let sent = |starts_level: bool, pose: PoseMessage| {
            let config = Mavlink { starts_level, ..Mavlink::default() };
            match &Autopilot::new(&config, ResetCounter::after(0)).messages(&pose)[..] {
                [MavMessage::ODOMETRY(_), MavMessage::HEARTBEAT(beat)] => Ok(beat.system_status),
                [MavMessage::HEARTBEAT(beat)] => Err(beat.system_status),
                other => panic!("{other:?}"),
            }
        };
        assert_eq!(sent(false, tracking()), Err(MavState::MAV_STATE_CALIBRATING));
        assert_eq!(sent(true, tracking()), Ok(MavState::MAV_STATE_ACTIVE));
        assert_eq!(sent(false, PoseMessage { level: true, ..tracking() }), Ok(MavState::MAV_STATE_ACTIVE));
        assert_eq!(sent(true, PoseMessage { state: State::Lost, ..tracking() }), Err(MavState::MAV_STATE_CRITICAL));
    }

    #[test]
    fn both_covariances_are_where_the_autopilots_read_them() {
        let variances = Mat6::from_diagonal(&Twist::new(1.0, 2.0, 3.0, 4.0, 5.0, 6.0));
        let mut velocity_covariance = variances;
        velocity_covariance[(0, 1)] = 0.5;
        velocity_covariance[(1, 2)] = 0.25;
        let pose = PoseMessage {
            orientation_xyzw: Rotation::from_euler_angles(0.0, 0.0, 90f64.to_radians()).coords.into(),
            covariance: variances.iter().map(|value| *value as f32).collect(),
            velocity_covariance,
            drift_m: 3.0,
            ..tracking()
        };
        let sent = odometry(&pose, 0);
        let diagonal = |triangle: [f32; 21]| [0, 6, 11, 15, 18, 20].map(|at| triangle[at]);
        // The body faces along the world's y, so roll and pitch change places.
        assert_eq!(diagonal(sent.pose_covariance), [10.0, 11.0, 12.0, 5.0, 4.0, 6.0]);
        assert_eq!(diagonal(sent.velocity_covariance), [1.0, 2.0, 3.0, 4.0, 5.0, 6.0]);
        assert_eq!([sent.velocity_covariance[1], sent.velocity_covariance[7]], [-0.5, 0.25]);
    }

    #[test]
    fn the_stamp_does_not_follow_a_step_of_the_wall_clock() {
        assert_eq!(odometry(&PoseMessage { t_ns: 1000, ..tracking() }, 0).time_usec, 7);
    }
}
