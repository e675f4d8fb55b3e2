//! The thread that turns packets into sweeps, and passes them on to the log.

use std::sync::Arc;

use crossbeam_channel::Receiver;

use super::lidar_reader::Packet;
use super::log_writer::Record;
use super::queue::Queue;
use super::shared::Shared;
use crate::sensor::Measurement;
use crate::sensor::velodyne::Decoder;

pub fn run(
    shared: &Shared,
    mut decoder: Decoder,
    packets: &Receiver<Packet>,
    sweeps: &Queue<Measurement>,
    log: Option<&Queue<Record>>,
) {
    for packet in packets {
        if let Err(error) = decoder.push(packet.sender, packet.arrival, &packet.payload) {
            return shared.fail(error);
        }
        log.inspect(|log| log.offer(Record::Packet(packet)));
        while let Some(sweep) = decoder.next_sweep() {
            sweeps.offer(Measurement::Sweep(Box::new(sweep)));
        }
        if packets.is_empty() {
            shared.lidar.store(Arc::new(decoder.stats.clone()));
        }
    }
}
