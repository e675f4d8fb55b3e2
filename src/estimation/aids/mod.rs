//! Wheels and GNSS. After each epoch's sweep and frames, their readings correct the same filter.
//!
//! While the lidar holds every direction, the body is known far better than they can tell, so they only learn their own
//! unknowns. Along an open direction it is the other way round.

mod epoch;
mod fix_model;
mod gate;
mod grip;
mod heading;
mod input;
mod judged;
mod readout;
mod receiver;
mod stage;
mod states;
mod steering;
mod tie;
mod wheel_model;
mod wheel_noise;
mod wheels;

pub use epoch::AidedEpoch;
pub use gate::Dispute;
pub use input::{AidInput, AidReadings};
pub use judged::{FixVerdict, JudgedFix};
pub use receiver::FoundReceiver;
pub use stage::{AidOutcome, Aids};
pub use wheels::{FoundWheels, WheelUse};
