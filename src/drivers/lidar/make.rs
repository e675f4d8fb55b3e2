//! What a make of lidar tells the rest of the program. `makes.rs` lists them.

use crate::drivers::decoder::Decoder;

pub struct Make {
    pub name: &'static str,
    /// `None` for a datagram that is not one of this make's.
    pub classify: fn(&[u8]) -> Option<Content>,
    /// Those that it sends to as it comes from the factory. The first takes its points.
    pub ports: &'static [u16],
    /// Ends the sentence "Set lidar.calibration to".
    pub calibration_file: &'static str,
    pub open: fn(Uncalibrated) -> Box<dyn LidarDecoder>,
}

impl PartialEq for Make {
    fn eq(&self, other: &Self) -> bool {
        self.name == other.name
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Content {
    Points,
    /// IMU samples or a position.
    Auxiliary,
    /// What the lidar says of itself: its model, its calibration, or its answer to a command.
    Description,
    /// It has the make's mark, and cannot be read.
    Damaged,
}

/// It is given only packets of its own make, from one unit, and only when it is ready for them.
pub trait LidarDecoder: Decoder {
    /// Takes the text of the unit's calibration file. An error says why it is not one of this make's, and is
    /// empty if it is plainly another's.
    fn calibrate(&mut self, text: &str) -> Result<(), String>;

    fn readiness(&self, payload: &[u8]) -> Readiness;
}

/// Whether a decoder has what it takes to decode a packet.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Readiness {
    Ready,
    /// It can do with the model's design angles.
    OnDesign,
    /// It needs the unit's calibration. With the model, if the packet shows it.
    Lacking(Option<&'static str>),
    /// Why its calibration is not this unit's.
    Misfit(String),
    /// Why no calibration would help, and the mend.
    Unsupported(String),
}

#[derive(Clone, Debug, Default)]
pub struct LidarSettings {
    /// The text of the unit's calibration file.
    pub calibration: Option<String>,
    pub uncalibrated: Uncalibrated,
}

/// What to do with a unit that needs a calibration and has none.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Uncalibrated {
    #[default]
    Refuse,
    /// The lidar is being asked for it, or was in the run that a log holds.
    Await,
    /// Its packets are then good only for counting.
    Count,
}
