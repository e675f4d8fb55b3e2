//! The thread that sends MAVLink, since a serial port may block.

use std::io::Write;
use std::net::UdpSocket;
use std::time::Duration;

use crossbeam_channel::Receiver;

use super::shared::Shared;
use crate::config;
use crate::output::{Autopilot, PoseMessage};

const WRITE_TIMEOUT: Duration = Duration::from_millis(100);

pub fn run(shared: &Shared, config: &config::Mavlink, udp: Option<&UdpSocket>, poses: &Receiver<PoseMessage>) {
    let mut autopilot = Autopilot::new(config.system_id);
    let subject = format!("output.mavlink.serial: {}", config.serial.clone().unwrap_or_default().display());
    shared.keep_trying(&subject, "Check the cable", || {
        let open = |path: &std::path::PathBuf| {
            serialport::new(path.to_string_lossy(), config.baud).timeout(WRITE_TIMEOUT).open_native()
        };
        let mut serial = config.serial.as_ref().map(open).transpose()?;
        // Poses that waited for the port are stale.
        poses.try_iter().for_each(drop);
        for frame in poses.iter().flat_map(|pose| autopilot.frames(&pose)) {
            // Nobody need be listening.
            udp.zip(config.udp).inspect(|(socket, target)| drop(socket.send_to(&frame, target)));
            serial.iter_mut().try_for_each(|port| port.write_all(&frame))?;
        }
        Ok(())
    });
}
