//! The thread that owns the disk.

use std::time::{Duration, Instant};

use crossbeam_channel::{Receiver, RecvTimeoutError};

use super::lidar_reader::Packet;
use crate::recording::log::RecordingWriter;
use crate::sensor::ImuSample;

const SYNC_EVERY: Duration = Duration::from_millis(500);

pub enum Record {
    Packet(Packet),
    Imu(ImuSample),
}

/// A log that cannot be written is given up, and the poses go on.
pub fn run(mut writer: RecordingWriter, records: &Receiver<Record>) {
    tracing::info!("logging to {}", writer.folder.display());
    if let Err(cause) = write_all(&mut writer, records) {
        tracing::error!("{}: logging has stopped: {cause}. Free some space and restart", writer.folder.display());
    }
}

fn write_all(writer: &mut RecordingWriter, records: &Receiver<Record>) -> std::io::Result<()> {
    let mut due = Instant::now() + SYNC_EVERY;
    loop {
        match records.recv_deadline(due) {
            Ok(Record::Packet(packet)) => writer.write_packet(packet.arrival, packet.sender, &packet.payload)?,
            Ok(Record::Imu(sample)) => writer.write_imu(&sample)?,
            Err(RecvTimeoutError::Timeout) => {}
            Err(RecvTimeoutError::Disconnected) => return writer.sync(),
        }
        if Instant::now() >= due {
            writer.sync()?;
            due = Instant::now() + SYNC_EVERY;
        }
    }
}
