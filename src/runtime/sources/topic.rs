//! A sensor that comes as a live ROS 2 topic. Its messages are unpacked by the code that reads bags.

use std::collections::VecDeque;
use std::io;
use std::net::Ipv4Addr;
use std::time::{Duration, Instant};

use super::source::{Description, Received, Source, Wait};
use super::udp::UdpSource;
use crate::drivers::Message;
use crate::drivers::clouds::live::LiveClouds;
use crate::drivers::ros::aids::AidUnpacker;
use crate::drivers::ros::topic::RosMessage;
use crate::drivers::ros::unpacker::{self, decoded_types};
use crate::estimation::math::Time;
use crate::estimation::measurement::{Measurement, SensorId, SensorKind};
use crate::formats::bag::rig::frame_of;
use crate::formats::config::Config;
use crate::runtime::clock::WallClock;
use crate::runtime::net::POLL;
use crate::runtime::ros2::link::Ros;
use crate::runtime::ros2::listener::Listener;

/// So many messages may wait to be taken: most of a second of clouds or images, and half a second of a fast IMU.
const LARGE_DEPTH: u16 = 8;
const SMALL_DEPTH: u16 = 512;

pub struct TopicSource {
    id: SensorId,
    ros: Ros,
    listener: Listener,
    unpacking: Unpacking,
    /// What is left of the last message.
    ready: VecDeque<Received>,
    wall: WallClock,
    is_on_other_clock: bool,
    clock_steps: u64,
}

enum Unpacking {
    Clouds(Box<LiveClouds>),
    Aid(AidUnpacker),
    Plain,
}

impl TopicSource {
    pub fn new(ros: &Ros, config: &Config, id: SensorId, topic: String) -> Self {
        let (unpacking, depth) = match id.kind {
            SensorKind::Lidar => (Unpacking::Clouds(Box::new(LiveClouds::new(id, config.of_clouds(id)))), LARGE_DEPTH),
            SensorKind::Camera => (Unpacking::Plain, LARGE_DEPTH),
            SensorKind::Imu => (Unpacking::Plain, SMALL_DEPTH),
            SensorKind::Wheel | SensorKind::Gnss => (Unpacking::Aid(AidUnpacker::default()), SMALL_DEPTH),
        };
        // The middleware's sockets get the same buffer.
        let probe = UdpSource::bind(format!("{id}.topic"), (Ipv4Addr::LOCALHOST, 0).into()).ok();
        probe
            .filter(|_| depth == LARGE_DEPTH)
            .and_then(|probe| probe.buffer_warning())
            .inspect(|warning| tracing::warn!("{warning}"));
        Self {
            id,
            ros: ros.clone(),
            listener: Listener::new(ros, topic, decoded_types(id.kind), depth),
            unpacking,
            ready: VecDeque::new(),
            wall: WallClock::default(),
            is_on_other_clock: false,
            clock_steps: 0,
        }
    }

    /// Learns the topic's frame, clock and conventions from what has come, while there is no estimator to take it.
    pub fn skip_waiting(&mut self) -> io::Result<()> {
        let began = Instant::now();
        while began.elapsed() < POLL / 2 {
            let Some(message) = self.listener.take(Duration::ZERO)? else { break };
            self.take(&message)?;
            self.ready.clear();
        }
        Ok(())
    }

    fn take(&mut self, message: &RosMessage) -> io::Result<()> {
        let frame = frame_of(self.id, message).unwrap_or_default();
        let measurements = self.unpack(message, &frame)?;
        self.ros.sensor_frames.lock().entry(self.id).or_insert(frame);
        let arrival = self.wall.steady(message.recorded_at);
        for mut measurement in measurements {
            let time = self.host_time(measurement.time(), arrival);
            self.ready.push_back(match time {
                Some(time) => {
                    measurement.restamp(time);
                    Received::Message(Message::Decoded(measurement))
                }
                None => Received::Stray,
            });
        }
        Ok(())
    }

    fn unpack(&mut self, message: &RosMessage, frame: &str) -> io::Result<Vec<Measurement>> {
        let malformed = |cause| io::Error::new(io::ErrorKind::InvalidData, cause);
        let frames = &self.ros.keys.frames;
        match &mut self.unpacking {
            Unpacking::Clouds(_) if !frame.is_empty() && (frame == frames.odom || frame == frames.map) => Err(
                io::Error::other(format!("its clouds are in the frame {frame}. Name a topic in the lidar's own frame")),
            ),
            Unpacking::Clouds(clouds) => {
                let sweeps = clouds.push(unpacker::cloud(message).map_err(malformed)?).map_err(io::Error::other)?;
                clouds.remarks.drain(..).for_each(|remark| tracing::warn!("{remark}"));
                Ok(sweeps.into_iter().map(Measurement::from).collect())
            }
            Unpacking::Aid(aid) => {
                let measurement = aid.unpack(message).ok_or_else(|| malformed(unpacker::misfit(message)))?;
                if let Some(remark) = aid.remark(&message.topic) {
                    return Err(io::Error::other(remark));
                }
                self.ready.extend(measurement.is_none().then_some(Received::Blank));
                Ok(Vec::from_iter(measurement))
            }
            Unpacking::Plain => Ok(vec![unpacker::measurement(message).map_err(malformed)?]),
        }
    }

    /// On the steady clock. `None` for a stray.
    fn host_time(&mut self, stamp: Time, arrival: Time) -> Option<Time> {
        let mut clock = self.ros.clock.lock();
        let time = clock.host_time(self.id, Time(stamp.0.saturating_sub(self.wall.lead_ns())), arrival)?;
        if let Some(offset_ns) = clock.offset_ns(self.id)
            && !std::mem::replace(&mut self.is_on_other_clock, true)
            && !self.ros.keys.use_sim_time
        {
            tracing::warn!(
                "{}: its stamps are {:+.3} s off this machine's clock, so they are fitted to their arrivals. \
                 Synchronise the clocks; or for a bag or a simulator, set ros2.use_sim_time = true",
                self.listener.topic,
                offset_ns as f64 * -1e-9
            );
        }
        if std::mem::replace(&mut self.clock_steps, clock.steps(self.id)) != self.clock_steps
            && self.clock_steps.is_power_of_two()
        {
            tracing::warn!(
                "{}: its stamps have jumped against their arrivals ({} so far). Check its clock; a bag or a simulator \
                 must run at its real pace",
                self.listener.topic,
                self.clock_steps
            );
        }
        Some(time)
    }
}

impl Source for TopicSource {
    fn receive(&mut self) -> io::Result<Received> {
        if self.ready.is_empty()
            && let Some(message) = self.listener.take(POLL)?
        {
            self.take(&message)?;
        }
        Ok(self.ready.pop_front().unwrap_or(Received::Nothing))
    }

    fn describe(&self) -> Description {
        Description { subject: format!("{}.topic: {}", self.id, self.listener.topic), address: None, wait: Wait::Short }
    }
}
