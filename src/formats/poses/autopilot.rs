//! Poses as MAVLink 2, in the frames that PX4 and ArduPilot take: forward, right, down.

use mavlink::dialects::common::{
    HEARTBEAT_DATA, MavAutopilot, MavComponent, MavEstimatorType, MavFrame, MavMessage, MavModeFlag, MavState, MavType,
    ODOMETRY_DATA,
};
use mavlink::{MAVLinkV2MessageRaw, MavHeader};

use crate::estimation::math::{Mat6, Time, Twist, se3};
use crate::estimation::odometry::{PoseMessage, State};

pub struct Autopilot {
    header: MavHeader,
    heartbeat_at: Option<Time>,
}

impl Autopilot {
    pub fn new(system_id: u8) -> Self {
        let component_id = MavComponent::MAV_COMP_ID_VISUAL_INERTIAL_ODOMETRY as u8;
        Self { header: MavHeader { system_id: system_id.into(), component_id, sequence: 0 }, heartbeat_at: None }
    }

    /// A heartbeat once a second, and the pose if it is fit to steer by. An autopilot may ignore a message's quality,
    /// but it notices silence.
    pub fn frames(&mut self, pose: &PoseMessage) -> Vec<Vec<u8>> {
        let is_due = self.heartbeat_at.is_none_or(|sent| !(0.0..0.999).contains(&Time(pose.t_ns).since(sent)));
        if is_due {
            self.heartbeat_at = Some(Time(pose.t_ns));
        }
        let is_fit = matches!(pose.state, State::Tracking | State::Degraded);
        let messages = [is_due.then(|| heartbeat(pose.state)), is_fit.then(|| odometry(pose))];
        let frame = |message: MavMessage| {
            let mut raw = MAVLinkV2MessageRaw::new();
            raw.serialize_message(self.header, &message);
            self.header.sequence = self.header.sequence.wrapping_add(1);
            raw.raw_bytes().to_vec()
        };
        messages.into_iter().flatten().map(frame).collect()
    }
}

fn heartbeat(state: State) -> MavMessage {
    MavMessage::HEARTBEAT(HEARTBEAT_DATA {
        custom_mode: 0,
        mavtype: MavType::MAV_TYPE_ONBOARD_CONTROLLER,
        autopilot: MavAutopilot::MAV_AUTOPILOT_INVALID,
        base_mode: MavModeFlag::empty(),
        system_status: match state {
            State::Initializing => MavState::MAV_STATE_CALIBRATING,
            State::Tracking | State::Degraded => MavState::MAV_STATE_ACTIVE,
            State::Lost => MavState::MAV_STATE_CRITICAL,
        },
        mavlink_version: 3,
    })
}

fn odometry(pose: &PoseMessage) -> MavMessage {
    let flipped = |[x, y, z]: [f64; 3]| [x as f32, -y as f32, -z as f32];
    let ([x, y, z], [vx, vy, vz]) = (flipped(pose.position), flipped(pose.velocity));
    let [rollspeed, pitchspeed, yawspeed] = flipped(pose.angular_velocity);
    let [i, j, k, w] = pose.orientation_xyzw;
    // Position errors stay in the world's axes, and attitude errors go to the body's.
    let mut to_frd = se3::turning(&pose.pose().rotation.inverse());
    to_frd.fixed_view_mut::<3, 3>(0, 0).fill_with_identity();
    to_frd = Mat6::from_diagonal(&Twist::new(1.0, -1.0, -1.0, 1.0, -1.0, -1.0)) * to_frd;
    let covariance =
        to_frd * Mat6::from_iterator(pose.covariance.iter().map(|value| f64::from(*value))) * to_frd.transpose();
    let mut upper = (0..6).flat_map(|row| (row..6).map(move |column| covariance[(row, column)] as f32));
    MavMessage::ODOMETRY(ODOMETRY_DATA {
        time_usec: pose.t_ns as u64 / 1000,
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
        pose_covariance: std::array::from_fn(|_| upper.next().unwrap_or_default()),
        // Unknown: the autopilot uses its own setting.
        velocity_covariance: std::array::from_fn(|index| if index == 0 { f32::NAN } else { 0.0 }),
        frame_id: MavFrame::MAV_FRAME_LOCAL_FRD,
        child_frame_id: MavFrame::MAV_FRAME_BODY_FRD,
        reset_counter: pose.restarts as u8,
        // PX4 refuses the lidar's type.
        estimator_type: MavEstimatorType::MAV_ESTIMATOR_TYPE_VIO,
        quality: if pose.state == State::Tracking { 100 } else { 50 - 7 * pose.unconstrained as i8 },
    })
}
