//! The layout and the timing of each model's packets.

use byteorder::{ByteOrder, LE};

use crate::drivers::clock::{Date, SensorTime};
use crate::drivers::lidar::angles::BeamAngles;
use crate::drivers::lidar::make::Content;
use crate::drivers::lidar::turns::FULL_TURN;

/// A sequence number and a signature may follow the stamp.
const MAX_TRAILER_BYTES: usize = 48;
const DUAL_MODES: u8 = 0x39;
const TRIPLE_MODE: u8 = 0x3D;

#[derive(Debug, PartialEq)]
pub struct Model {
    pub name: &'static str,
    /// What its packets start with. Zeros stand for anything.
    mark: &'static [u8],
    pub lasers: usize,
    pub blocks: usize,
    /// Where the first block's azimuth is, and the step to the next.
    azimuth_at: usize,
    block_bytes: usize,
    pub return_bytes: usize,
    /// Where the header gives the millimetres of a count, which are 4 otherwise.
    unit_at: Option<usize>,
    tail: Tail,
    pub firing_us: f64,
    stamped: Stamped,
    /// For each laser, its design elevation and azimuth offset, then its delay in each sequence of firing.
    table: &'static str,
}

/// Offsets in the packet.
#[derive(Debug, PartialEq)]
struct Tail {
    mode: usize,
    rpm: usize,
    date: usize,
    microseconds: usize,
}

/// Microseconds from a packet's stamp to the azimuth of one of its firings.
#[derive(Debug, PartialEq)]
enum Stamped {
    First(f64),
    Last(f64),
}

const XT32: Model = Model {
    name: "XT32",
    mark: &[0xEE, 0xFF, 6, 1, 0, 0, 32, 8],
    lasers: 32,
    blocks: 8,
    azimuth_at: 12,
    block_bytes: 2 + 32 * 4,
    return_bytes: 4,
    unit_at: Some(9),
    tail: Tail { mode: 1062, rpm: 1063, date: 1065, microseconds: 1071 },
    firing_us: 50.0,
    stamped: Stamped::Last(0.0),
    table: include_str!("../../../../hw/lasers/xt32.txt"),
};

const PANDAR64: Model = Model {
    name: "Pandar64",
    mark: &[0xEE, 0xFF, 64, 6],
    lasers: 64,
    blocks: 6,
    azimuth_at: 8,
    block_bytes: 2 + 64 * 3,
    return_bytes: 3,
    unit_at: Some(5),
    tail: Tail { mode: 1186, rpm: 1180, date: 1188, microseconds: 1182 },
    firing_us: 55.56,
    stamped: Stamped::Last(-42.58),
    table: include_str!("../../../../hw/lasers/pandar64.txt"),
};

pub const MODELS: [Model; 7] = [
    XT32,
    Model {
        name: "XT16",
        mark: &[0xEE, 0xFF, 6, 1, 0, 0, 16, 8],
        lasers: 16,
        block_bytes: 2 + 16 * 4,
        tail: Tail { mode: 550, rpm: 551, date: 553, microseconds: 559 },
        table: include_str!("../../../../hw/lasers/xt16.txt"),
        ..XT32
    },
    Model {
        name: "XT32M2X",
        mark: &[0xEE, 0xFF, 6, 1, 0, 0, 32, 6],
        blocks: 6,
        tail: Tail { mode: 802, rpm: 803, date: 805, microseconds: 811 },
        table: include_str!("../../../../hw/lasers/xt32m2x.txt"),
        ..XT32
    },
    Model {
        name: "QT64",
        mark: &[0xEE, 0xFF, 3, 1, 0, 0, 64, 4],
        lasers: 64,
        blocks: 4,
        block_bytes: 2 + 64 * 4,
        tail: Tail { mode: 1060, rpm: 1054, date: 1062, microseconds: 1056 },
        firing_us: 166.67,
        stamped: Stamped::First(25.71),
        table: include_str!("../../../../hw/lasers/qt64.txt"),
        ..XT32
    },
    Model {
        name: "QT128",
        mark: &[0xEE, 0xFF, 3, 2, 0, 0, 128, 2],
        lasers: 128,
        blocks: 2,
        block_bytes: 2 + 128 * 4,
        tail: Tail { mode: 1073, rpm: 1074, date: 1076, microseconds: 1082 },
        firing_us: 111.11,
        stamped: Stamped::First(9.0),
        table: include_str!("../../../../hw/lasers/qt128.txt"),
        ..XT32
    },
    PANDAR64,
    Model {
        name: "Pandar40P",
        mark: &[0xFF, 0xEE],
        lasers: 40,
        blocks: 10,
        azimuth_at: 2,
        block_bytes: 4 + 40 * 3,
        unit_at: None,
        tail: Tail { mode: 1254, rpm: 1248, date: 1256, microseconds: 1250 },
        stamped: Stamped::Last(-28.58),
        table: include_str!("../../../../hw/lasers/pandar40p.txt"),
        ..PANDAR64
    },
];

/// Points of a model that is not in the table count as points too, so that the user can be told.
pub fn classify(payload: &[u8]) -> Option<Content> {
    let is_marked = payload.starts_with(&[0xEE, 0xFF]);
    match MODELS.iter().find(|model| model.marks(payload)) {
        Some(model) if model.fits(payload) => Some(Content::Points),
        Some(model) => (is_marked || model.has_length(payload)).then_some(Content::Damaged),
        None => (is_marked && payload.len() > 500).then_some(Content::Points),
    }
}

impl Model {
    pub fn of(payload: &[u8]) -> Option<&'static Self> {
        MODELS.iter().find(|model| model.marks(payload) && model.fits(payload))
    }

    fn marks(&self, payload: &[u8]) -> bool {
        payload.len() >= self.mark.len() && self.mark.iter().zip(payload).all(|(own, byte)| *own == 0 || own == byte)
    }

    fn has_length(&self, payload: &[u8]) -> bool {
        let least = (self.tail.date + 6).max(self.tail.microseconds + 4);
        (least..=least + MAX_TRAILER_BYTES).contains(&payload.len())
    }

    /// Packets have no checksum, so their length and their azimuths are all that can be checked.
    fn fits(&self, payload: &[u8]) -> bool {
        self.has_length(payload) && (0..self.blocks).all(|block| self.azimuth(payload, block) <= FULL_TURN)
    }

    pub fn azimuth(&self, payload: &[u8], block: usize) -> u32 {
        LE::read_u16(&payload[self.azimuth_at + block * self.block_bytes..]).into()
    }

    pub fn returns<'a>(&self, payload: &'a [u8], block: usize) -> &'a [u8] {
        &payload[self.azimuth_at + block * self.block_bytes + 2..][..self.lasers * self.return_bytes]
    }

    pub fn metres_per_count(&self, payload: &[u8]) -> f32 {
        f32::from(self.unit_at.map_or(4, |at| payload[at])) * 1e-3
    }

    /// So many blocks in a row are the returns of one firing.
    pub fn returns_per_firing(&self, payload: &[u8]) -> usize {
        match payload[self.tail.mode] {
            TRIPLE_MODE if self.blocks.is_multiple_of(3) => 3,
            DUAL_MODES.. => 2,
            _ => 1,
        }
    }

    /// Which of a QT128's two sequences of firing a block has. The other models have one.
    pub fn sequence(&self, payload: &[u8], block: usize) -> usize {
        match self.returns_per_firing(payload) {
            1 => block % 2,
            _ => usize::from(payload[self.tail.mode - 7] & 1 == 0),
        }
    }

    /// By which a laser's azimuth is advanced over its delay. No capture has shown the order of a QT128's two
    /// sequences, so its delays go into its times only.
    pub fn spin_rad_s(&self, payload: &[u8]) -> f32 {
        if self.lasers == 128 {
            return 0.0;
        }
        f32::from(LE::read_u16(&payload[self.tail.rpm..])) * std::f32::consts::TAU / 60.0
    }

    pub fn stamp(&self, payload: &[u8]) -> SensorTime {
        let [year, month, day, clock @ ..]: [u8; 6] = std::array::from_fn(|at| payload[self.tail.date + at]);
        // Firmware counts years from either epoch.
        let year = u16::from(year) + if year >= 70 { 1900 } else { 2000 };
        Date { year, month, day, clock, microseconds: LE::read_u32(&payload[self.tail.microseconds..]) % 1_000_000 }
            .stamp()
    }

    /// From the stamp to the first of a packet's `firings`.
    pub fn lead_us(&self, firings: usize) -> f64 {
        match self.stamped {
            Stamped::First(lead_us) => lead_us,
            Stamped::Last(lead_us) => lead_us - (firings - 1) as f64 * self.firing_us,
        }
    }

    fn rows(&self) -> impl Iterator<Item = Vec<Option<f64>>> {
        let numbers = |line: &str| line.split_whitespace().skip(1).map(|word| word.parse().ok()).collect();
        self.table.lines().filter(|line| !line.starts_with('#')).map(numbers)
    }

    pub fn design_angles(&self) -> Option<Vec<BeamAngles>> {
        self.rows().map(|row| Some(BeamAngles { elevation_deg: row[0]?, azimuth_deg: row[1]? })).collect()
    }

    pub fn delays_us(&self, sequence: usize) -> Vec<f64> {
        self.rows().map(|row| row[(2 + sequence).min(row.len() - 1)].unwrap_or(0.0)).collect()
    }
}
