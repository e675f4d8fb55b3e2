//! The packets of each kind of lidar.

use super::eye::Eye;
use super::{hesai, livox, ouster, robosense, velodyne};
use crate::drivers::Packet;
use crate::drivers::lidar::livox::model::Model;
use crate::estimation::measurement::SensorId;
use crate::lab::simulator::noise::Rng;
use crate::lab::simulator::simulation::{LidarKind, Simulation};

/// Of the simulation's lidar with this index. A calibration that it would have to be asked for comes first, as a note.
pub fn packets(
    simulation: &Simulation,
    id: SensorId,
    index: u8,
    rng: Rng,
) -> Box<dyn Iterator<Item = Packet> + Send + '_> {
    let eye = Eye::new(simulation, id, index, rng);
    match simulation.lidars[usize::from(index)] {
        LidarKind::Velodyne => Box::new(velodyne::packets(eye)),
        LidarKind::Livox => Box::new(livox::packets(eye, Model::Mid360)),
        LidarKind::Avia => Box::new(livox::packets(eye, Model::Avia)),
        LidarKind::Ouster => Box::new(ouster::packets(eye, simulation.ouster_beams)),
        LidarKind::Hesai => Box::new(hesai::packets(eye)),
        LidarKind::Robosense => Box::new(robosense::packets(eye)),
    }
}
