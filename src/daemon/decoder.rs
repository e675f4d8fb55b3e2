//! The thread that turns packets into sweeps, and passes them on to the log.

use std::sync::Arc;

use crossbeam_channel::{Receiver, RecvTimeoutError};

use super::lidar_reader::Packet;
use super::log_writer::Log;
use super::queue::Queue;
use super::shared::Shared;
use super::udp::POLL;
use super::watchdog::Pulse;
use crate::error::Error;
use crate::recording::writer::Record;
use crate::sensor::Measurement;
use crate::sensor::velodyne::Decoder;

pub fn run(
    shared: &Shared,
    pulse: &Pulse,
    mut decoder: Decoder,
    packets: &Receiver<Packet>,
    sweeps: &Queue<Measurement>,
    log: &Log,
) {
    let mut complaint = String::new();
    loop {
        pulse.beat();
        let Packet { arrival, sender, payload } = match packets.recv_timeout(POLL) {
            Ok(packet) => packet,
            Err(RecvTimeoutError::Timeout) => continue,
            Err(RecvTimeoutError::Disconnected) => return,
        };
        match decoder.push(sender, arrival, &payload) {
            Ok(()) => {}
            // Once the lidar has worked, what cannot be decoded is a stranger's, and must not end the daemon.
            Err(error @ Error::Config(_)) if decoder.stats.packets == 0 => return shared.fail(error),
            Err(error) if std::mem::replace(&mut complaint, error.to_string()) != complaint => {
                tracing::warn!("{error}")
            }
            Err(_) => {}
        }
        log.record(|| Record::Packet(arrival, sender, payload));
        while let Some(sweep) = decoder.next_sweep() {
            sweeps.offer(Measurement::Sweep(Box::new(sweep)));
        }
        if packets.is_empty() {
            shared.lidar.store(Arc::new(decoder.stats.clone()));
        }
    }
}
