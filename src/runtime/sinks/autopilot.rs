//! Poses as MAVLink. They leave from a thread of their own, since a serial port may block.

use std::io::Write;
use std::path::PathBuf;
use std::time::Duration;

use crossbeam_channel::Receiver;

use super::sink::Sink;
use crate::error::Result;
use crate::estimation::odometry::PoseMessage;
use crate::formats::config::keys::Output;
use crate::formats::config::mavlink::Mavlink;
use crate::formats::poses::autopilot::Autopilot;
use crate::runtime::net::{UdpTarget, unbindable};
use crate::runtime::queue::{self, Queue};
use crate::runtime::supervision::shared::Shared;
use crate::runtime::supervision::threads::Threads;

const WRITE_TIMEOUT: Duration = Duration::from_millis(100);
/// A pose that has waited behind more is stale.
const QUEUE: usize = 2;

pub struct AutopilotLink {
    poses: Queue<PoseMessage>,
    ticks_apart: u64,
}

impl AutopilotLink {
    pub fn start(output: &Output, threads: &mut Threads) -> Result<Self> {
        let config = output.mavlink.clone();
        let open =
            |address| UdpTarget::open(address).map_err(|cause| unbindable("output.mavlink.udp", address, &cause));
        let udp = config.udp.map(open).transpose()?;
        let (poses, waiting) = queue::bounded(QUEUE, &threads.shared.queues.mavlink);
        threads.spawn("mavlink", move |shared| send(shared, &config, udp.as_ref(), &waiting))?;
        Ok(Self { poses, ticks_apart: (output.rate_hz / output.mavlink.rate_hz).ceil() as u64 })
    }
}

impl Sink for AutopilotLink {
    fn published(&mut self, pose: &PoseMessage) -> Result<()> {
        if pose.seq.is_multiple_of(self.ticks_apart) {
            self.poses.offer(pose.clone());
        }
        Ok(())
    }
}

fn send(shared: &Shared, config: &Mavlink, udp: Option<&UdpTarget>, poses: &Receiver<PoseMessage>) {
    let mut autopilot = Autopilot::new(config.system_id);
    let subject = format!("output.mavlink.serial: {}", config.serial.clone().unwrap_or_default().display());
    shared.keep_trying(&subject, || {
        let open =
            |path: &PathBuf| serialport::new(path.to_string_lossy(), config.baud).timeout(WRITE_TIMEOUT).open_native();
        let mut serial = config.serial.as_ref().map(open).transpose()?;
        // Poses that waited for the port are stale.
        poses.try_iter().for_each(drop);
        for frame in poses.iter().flat_map(|pose| autopilot.frames(&pose)) {
            // Nobody need be listening.
            udp.iter().for_each(|target| drop(target.send(&frame)));
            serial.iter_mut().try_for_each(|port| port.write_all(&frame))?;
        }
        Ok(())
    });
}
