//! The models: how to tell them apart, and when each laser fires.

use super::packet::DataPacket;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Model {
    /// Also the Puck LITE, whose packets are the same.
    Vlp16,
    PuckHiRes,
    Vlp32c,
    Hdl32e,
    Hdl64e,
    Vls128,
}

impl Model {
    pub fn name(self) -> &'static str {
        match self {
            Self::Vlp16 => "VLP-16",
            Self::PuckHiRes => "Puck Hi-Res",
            Self::Vlp32c => "VLP-32C",
            Self::Hdl32e => "HDL-32E",
            Self::Hdl64e => "HDL-64E",
            Self::Vls128 => "VLS-128",
        }
    }

    pub fn lasers(self) -> usize {
        match self {
            Self::Vlp16 | Self::PuckHiRes => 16,
            Self::Vlp32c | Self::Hdl32e => 32,
            Self::Hdl64e => 64,
            Self::Vls128 => 128,
        }
    }

    pub fn range_unit_m(self) -> f32 {
        if matches!(self, Self::Vlp32c | Self::Vls128) { 0.004 } else { 0.002 }
    }

    /// The last byte of a packet. The HDL-64E sends status there instead.
    pub fn product_byte(self) -> Option<u8> {
        match self {
            Self::Vlp16 => Some(0x22),
            Self::PuckHiRes => Some(0x24),
            Self::Vlp32c => Some(0x28),
            Self::Hdl32e => Some(0x21),
            Self::Hdl64e => None,
            Self::Vls128 => Some(0xA1),
        }
    }

    /// Microseconds from one column to the next, by the manuals.
    fn column_us(self) -> f64 {
        match self {
            Self::Vlp16 | Self::PuckHiRes => 110.592,
            Self::Vlp32c => 55.296,
            Self::Hdl32e => 46.08,
            Self::Hdl64e => 48.0,
            Self::Vls128 => 53.3,
        }
    }
}

/// A model with its pace of firing.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Firing {
    pub model: Model,
    pub column_us: f64,
}

impl Firing {
    pub fn nominal(model: Model) -> Self {
        Self { model, column_us: model.column_us() }
    }

    /// Finds the model from a packet and the measured time between columns. That time outranks the product byte,
    /// which early VLP-16 firmware gets wrong.
    pub(super) fn identify(packet: DataPacket, column_us: Option<f64>) -> Result<Self, String> {
        let near = |model: Model, share: f64| column_us.filter(|us| (us / model.column_us() - 1.0).abs() < share);
        // The pace of these two depends on their firmware.
        let measured = |model: Model| Self { model, column_us: near(model, 0.45).unwrap_or(model.column_us()) };
        let single_bank = [Model::Vlp16, Model::PuckHiRes, Model::Vlp32c, Model::Hdl32e];
        let named = single_bank.into_iter().find(|model| model.product_byte() == Some(packet.product()));
        let timed = named.into_iter().chain(single_bank).find(|&model| near(model, 0.03).is_some());
        match (packet.banks(), packet.product()) {
            (2, _) => Ok(measured(Model::Hdl64e)),
            (4, _) => Ok(measured(Model::Vls128)),
            (_, 0x23) => Err("this is a VLP-32A or VLP-32B, which is not supported. Convert it to PCD sweeps".into()),
            (_, byte) => timed.or(named).map(Self::nominal).ok_or_else(|| {
                format!(
                    "product byte {byte:#04x} and the packet rate fit no supported Velodyne. Convert it to PCD sweeps"
                )
            }),
        }
    }

    /// The laser behind a channel of a bank, and the microseconds after its column's start at which it fires.
    pub fn shot(self, bank: usize, channel: usize) -> (usize, f64) {
        let laser = (32 * bank + channel) % self.model.lasers();
        let delay_us = match self.model {
            Model::Vlp16 | Model::PuckHiRes => 55.296 * (channel / 16) as f64 + 2.304 * laser as f64,
            Model::Vlp32c => 2.304 * (channel / 2) as f64,
            Model::Hdl32e => 1.152 * channel as f64,
            // The table for 57.6 µs columns is the one for 48 µs, stretched.
            Model::Hdl64e => {
                (6.0 * (channel / 4) as f64 + [0.0, 1.26, 2.46, 3.66][channel % 4]) * self.column_us / 48.0
            }
            Model::Vls128 => self.column_us / 20.0 * (laser / 8 + 2 * (laser / 64)) as f64,
        };
        (laser, delay_us)
    }

    /// Microseconds by which the first firing precedes the packet's stamp.
    pub(super) fn lead_us(self) -> f64 {
        if self.model == Model::Vls128 { 8.7 } else { 0.0 }
    }
}
