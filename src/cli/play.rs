//! `loamd play`.

use std::net::SocketAddr;

use super::options::{Input, InputOptions};
use super::output::print;
use crate::error::{Error, Result};
use crate::estimation::measurement::SensorId;
use crate::formats::recording::raw::raw_messages;
use crate::runtime::replay::player::Player;

#[derive(clap::Args)]
pub struct Arguments {
    #[command(flatten)]
    input: InputOptions,
    /// The daemon's lidar.listen
    #[arg(long, value_name = "ADDRESS", default_value = "127.0.0.1:2368")]
    lidar: SocketAddr,
    /// The daemon's imu.listen
    #[arg(long, value_name = "ADDRESS", default_value = "127.0.0.1:7401")]
    imu: SocketAddr,
    /// The daemon's camera.listen
    #[arg(long, value_name = "ADDRESS", default_value = "127.0.0.1:7402")]
    camera: SocketAddr,
}

pub fn run(arguments: Arguments) -> Result<()> {
    let Input { path, layout, .. } = arguments.input.open()?;
    layout.check_decided(|_| true)?;
    let messages = raw_messages(&layout)?;
    let targets =
        [(SensorId::LIDAR, arguments.lidar), (SensorId::IMU, arguments.imu), (SensorId::CAMERA, arguments.camera)];
    let sent = Player::new(&targets.into())?.play_all(messages)?;
    if sent == 0 {
        return Err(Error::input(&path, "holds no sensor data. `loamd inspect` says what it does hold"));
    }
    print(format_args!("{sent} messages sent"))
}
