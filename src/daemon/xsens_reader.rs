//! An Xsens MTi on a serial port: configures it, reads it, and does both again whenever it goes away.

use std::io::{self, Read, Write};
use std::path::Path;
use std::time::{Duration, Instant};

use serialport::TTYPort;

use super::now;
use super::outlet::Outlet;
use super::shared::Shared;
use crate::config;
use crate::math::Time;
use crate::sensor::xsens::{self, DataDecoder, Framer, Message};
use crate::sensor::{ImuSample, Measurement};

const POLL: Duration = Duration::from_millis(100);
/// The device answers, and sends data, well within this.
const PATIENCE: Duration = Duration::from_secs(1);

/// A start bit, eight data bits and a stop bit.
const BITS_PER_BYTE: f64 = 10.0;
const FRAME_OVERHEAD_BYTES: usize = 5;

struct Link<'a> {
    shared: &'a Shared,
    port: TTYPort,
    framer: Framer,
    /// When the bytes in the framer arrived.
    arrival: Time,
}

pub fn run(shared: &Shared, path: &Path, config: &config::Imu, mut outlet: Outlet) {
    let subject = format!("imu.serial: {}", path.display());
    shared.keep_trying(&subject, "Check the cable and imu.baud", || serve(shared, path, config, &mut outlet).map(drop));
}

fn serve(
    shared: &Shared,
    path: &Path,
    config: &config::Imu,
    outlet: &mut Outlet,
) -> io::Result<std::convert::Infallible> {
    let port = serialport::new(path.to_string_lossy(), config.baud).timeout(POLL).open_native()?;
    let mut link = Link { shared, port, framer: Framer::default(), arrival: now() };
    for request in [
        Message::empty(xsens::GO_TO_CONFIG),
        Message::set_output(config.rate_hz),
        Message::empty(xsens::GO_TO_MEASUREMENT),
    ] {
        link.port.write_all(&request.to_bytes())?;
        link.wait_for(request.id + 1)?;
    }
    let mut decoder = DataDecoder::default();
    loop {
        let payload = link.wait_for(xsens::DATA)?;
        if let Some(reading) = decoder.decode(&payload) {
            let on_wire_s = (payload.len() + FRAME_OVERHEAD_BYTES) as f64 * BITS_PER_BYTE / f64::from(config.baud);
            let sample = ImuSample { time: Time(reading.stamp.0), gyro: reading.gyro, accel: reading.accel };
            outlet.send(shared, Measurement::Imu(sample), link.arrival.plus(-on_wire_s));
        }
    }
}

impl Link<'_> {
    /// The payload of the next message with this id.
    fn wait_for(&mut self, id: u8) -> io::Result<Vec<u8>> {
        let began = Instant::now();
        let mut bytes = [0; 1024];
        while self.shared.is_running() && began.elapsed() < PATIENCE {
            match self.framer.next_message() {
                Some(message) if message.id == id => return Ok(message.payload),
                Some(message) if message.id == xsens::ERROR && id != xsens::DATA => {
                    return Err(io::Error::other(format!(
                        "the device refused its set-up with error {:02x?}. Is imu.rate_hz one of its rates?",
                        message.payload
                    )));
                }
                Some(_) => {}
                None => match self.port.read(&mut bytes) {
                    Ok(0) => return Err(io::ErrorKind::UnexpectedEof.into()),
                    Ok(length) => {
                        self.arrival = now();
                        self.framer.extend(&bytes[..length]);
                        self.shared.imu.malformed.add(std::mem::take(&mut self.framer.corrupt));
                    }
                    Err(cause) if matches!(cause.kind(), io::ErrorKind::TimedOut | io::ErrorKind::Interrupted) => {}
                    Err(cause) => return Err(cause),
                },
            }
        }
        Err(io::Error::other("no answer from the device"))
    }
}
