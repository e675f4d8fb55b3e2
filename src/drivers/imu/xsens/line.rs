//! What a serial line can carry of an MTi's samples.

use super::frames::FRAME_OVERHEAD_BYTES;

/// A start bit, eight data bits and a stop bit.
const BITS_PER_BYTE: u32 = 10;
/// The time and two vectors of floats, each after three bytes that name it.
const SAMPLE_BYTES: usize = (3 + 4) + 2 * (3 + 12);

#[derive(Clone, Copy)]
pub struct Line {
    pub baud: u32,
}

impl Line {
    /// How long a message with so long a payload takes.
    pub fn transfer_s(self, payload_bytes: usize) -> f64 {
        f64::from(frame_bits(payload_bytes)) / f64::from(self.baud)
    }

    pub fn carries(self, rate_hz: u16) -> bool {
        least_baud(rate_hz) <= self.baud
    }

    /// Why it cannot carry this rate, with the mend.
    pub fn shortfall(self, rate_hz: u16) -> Option<String> {
        (!self.carries(rate_hz)).then(|| {
            format!(
                "{rate_hz} Hz need {} baud, and imu.baud is {}. Raise the device's baud rate in MT Manager, and imu.baud with it",
                least_baud(rate_hz),
                self.baud
            )
        })
    }
}

fn frame_bits(payload_bytes: usize) -> u32 {
    (payload_bytes + FRAME_OVERHEAD_BYTES) as u32 * BITS_PER_BYTE
}

fn least_baud(rate_hz: u16) -> u32 {
    u32::from(rate_hz) * frame_bits(SAMPLE_BYTES)
}
