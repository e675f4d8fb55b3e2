//! What may be wrong with a simulated rig, or in its way.

#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum Fault {
    /// An IMU at 100 Hz with jittered stamps, large biases and a scale that is 1 % off
    CheapImu,
    /// An engine shakes the IMU
    Vibration,
    /// It is shaken beyond its full scale of 2 g
    Clipping,
    /// It counts in g and deg/s
    Units,
    /// The rig file has it turned by a right angle
    Turned,
    /// The rig file is 5 degrees, 10 cm and 50 ms wrong for the IMU and the camera
    Sloppy,
    /// One return in twelve is of a flake
    Snow,
    /// Puddles and shop windows reflect the beams
    Mirrors,
    /// Cars come the other way
    Traffic,
    /// Lorries keep pace ahead and behind
    Escort,
    /// Someone walks just behind the lidar
    Carrier,
    /// The lidar's window is covered for a second
    Covered,
    /// Every sensor is silent for 0.3 s, and later for 1.2 s
    Gaps,
}
