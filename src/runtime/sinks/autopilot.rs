//! Poses as MAVLink. They leave from a thread of their own, since a serial port may block.

use std::io::Write;
use std::path::PathBuf;
use std::time::{Duration, Instant};

use crossbeam_channel::{Receiver, Sender};

use super::pacing::Pacing;
use super::reset_file::ResetFile;
use super::sink::Sink;
use crate::error::Result;
use crate::estimation::math::Time;
use crate::estimation::measurement::SensorId;
use crate::estimation::odometry::PoseMessage;
use crate::formats::config::keys::Output;
use crate::formats::config::mavlink::Mavlink;
use crate::formats::poses::autopilot::{Autopilot, Fitness};
use crate::formats::poses::resets::ResetCounter;
use crate::runtime::clock::now;
use crate::runtime::net::{UdpTarget, unbindable};
use crate::runtime::pipeline::priority;
use crate::runtime::queue::{self, Queue};
use crate::runtime::supervision::shared::Shared;
use crate::runtime::supervision::threads::Threads;

const WRITE_TIMEOUT: Duration = Duration::from_millis(100);
/// A pose that has waited behind more is stale.
const QUEUE: usize = 2;
/// An IMU that is just being taken up serves within this time.
const IMU_PATIENCE_S: f64 = 1.0;

pub struct AutopilotLink {
    poses: Queue<PoseMessage>,
    pacing: Pacing,
}

/// The thread's end of the link.
struct Transmitter {
    autopilot: Autopilot,
    udp: Option<UdpTarget>,
    spacing: Duration,
    /// To the thread that stores the reset counter, with the last value that it has taken.
    resets: Option<Sender<u8>>,
    stored: Option<u8>,
    tilt: TiltWarning,
    has_udp_failed: bool,
}

/// Says once why sound poses are withheld.
enum TiltWarning {
    NotDue,
    PendingSince(Time),
    Given,
}

impl AutopilotLink {
    pub fn start(output: &Output, threads: &mut Threads) -> Result<Self> {
        let config = output.mavlink.clone();
        let open =
            |address| UdpTarget::open(address).map_err(|cause| unbindable("output.mavlink.udp", address, &cause));
        let pacing = Pacing::new(output.rate_hz, config.rate_hz);
        pacing.warning().inspect(|warning| tracing::warn!("{warning}"));
        let file = ResetFile::locate(&threads.shared.config.load());
        let recalled = file.as_ref().and_then(ResetFile::recall);
        let counter = recalled.map_or_else(|| ResetCounter::guessed(now()), ResetCounter::after);
        let transmitter = Transmitter {
            autopilot: Autopilot::new(&config, counter),
            udp: config.udp.map(open).transpose()?,
            spacing: pacing.spacing().unwrap_or_default(),
            resets: file.map(|file| start_storing(file, threads)).transpose()?,
            stored: None,
            tilt: TiltWarning::NotDue,
            has_udp_failed: false,
        };
        let (poses, waiting) = queue::bounded(QUEUE, &threads.shared.queues.mavlink);
        threads.spawn("mavlink", move |shared| transmitter.run(shared, &config, &waiting))?;
        Ok(Self { poses, pacing })
    }
}

impl Sink for AutopilotLink {
    fn published(&mut self, pose: &PoseMessage) -> Result<()> {
        if self.pacing.admits(pose.time) {
            self.poses.offer(pose.clone());
        }
        Ok(())
    }
}

/// On a thread of its own, so that no pose waits for the disk.
fn start_storing(file: ResetFile, threads: &mut Threads) -> Result<Sender<u8>> {
    let (values, waiting) = crossbeam_channel::bounded(1);
    threads.spawn("resets", move |_| {
        let mut failures = waiting.iter().filter_map(|value| file.store(value).err());
        failures.next().inspect(|error| tracing::warn!("the autopilot's reset counter is not kept: {error}"));
        failures.for_each(drop);
    })?;
    Ok(values)
}

impl Transmitter {
    fn run(mut self, shared: &Shared, config: &Mavlink, poses: &Receiver<PoseMessage>) {
        // PX4 stamps a message with its arrival.
        priority::raise("mavlink", priority::PUBLISHER);
        let subject = format!("output.mavlink.serial: {}", config.serial.clone().unwrap_or_default().display());
        shared.keep_trying(&subject, || {
            let open = |path: &PathBuf| {
                serialport::new(path.to_string_lossy(), config.baud).timeout(WRITE_TIMEOUT).open_native()
            };
            let mut serial = config.serial.as_ref().map(open).transpose()?;
            // Poses that waited for the port are stale.
            poses.try_iter().for_each(drop);
            while let Ok(first) = poses.recv() {
                let pose = poses.try_iter().last().unwrap_or(first);
                for frame in self.autopilot.frames(&pose) {
                    self.send_datagram(&frame);
                    serial.iter_mut().try_for_each(|port| port.write_all(&frame))?;
                }
                let free_at = Instant::now() + self.spacing;
                self.store_resets();
                self.tilt.follow(self.autopilot.fitness(&pose), &pose);
                // This pose may have left late, and the next must not catch up with it.
                std::thread::sleep(free_at.saturating_duration_since(Instant::now()));
            }
            Ok(())
        });
    }

    /// It is no error that nobody listens. One that has no route is, until the network comes up.
    fn send_datagram(&mut self, frame: &[u8]) {
        let Some(target) = &self.udp else { return };
        if let Err(cause) = target.send(frame)
            && !std::mem::replace(&mut self.has_udp_failed, true)
        {
            let address = target.address;
            tracing::warn!("output.mavlink.udp: {address}: {cause}. Check the address and its network; trying again");
        }
    }

    /// A value that finds the other thread busy is offered again with the next pose.
    fn store_resets(&mut self) {
        let unstored = self.autopilot.resets.last_sent().filter(|value| self.stored != Some(*value));
        if let (Some(resets), Some(value)) = (&self.resets, unstored)
            && resets.try_send(value).is_ok()
        {
            self.stored = Some(value);
        }
    }
}

impl TiltWarning {
    fn follow(&mut self, fitness: Fitness, pose: &PoseMessage) {
        let lacks_imu = fitness == Fitness::NotLevel && !pose.uses(SensorId::IMU);
        *self = match *self {
            Self::Given => Self::Given,
            _ if !lacks_imu => Self::NotDue,
            Self::NotDue => Self::PendingSince(pose.time),
            Self::PendingSince(since) if pose.time.since(since) < IMU_PATIENCE_S => Self::PendingSince(since),
            Self::PendingSince(_) => {
                tracing::warn!(
                    "the autopilot gets no poses until an IMU shows which way is down. To do without one, \
                     start with the body level and set output.mavlink.starts_level = true"
                );
                Self::Given
            }
        };
    }
}
