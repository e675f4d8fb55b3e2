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
    /// The daemon's lidar.listen, for lidars of any make
    #[arg(long, value_name = "ADDRESS", default_value = "127.0.0.1:2368")]
    lidar: SocketAddr,
    /// The daemon's imu.listen
    #[arg(long, value_name = "ADDRESS", default_value = "127.0.0.1:7401")]
    imu: SocketAddr,
    /// The daemon's camera.listen
    #[arg(long, value_name = "ADDRESS", default_value = "127.0.0.1:7402")]
    camera: SocketAddr,
    /// The daemon's wheel.listen
    #[arg(long, value_name = "ADDRESS", default_value = "127.0.0.1:7404")]
    wheel: SocketAddr,
    /// The daemon's gnss.listen
    #[arg(long, value_name = "ADDRESS", default_value = "127.0.0.1:7405")]
    gnss: SocketAddr,
}

pub fn run(arguments: Arguments) -> Result<()> {
    let Input { path, layout, config } = arguments.input.locate()?;
    layout.check_decided(|_| true)?;
    let messages = raw_messages(&layout, &config)?;
    // On this machine, lidars are told apart by where they are sent from. Elsewhere only their ports can do that.
    let lidars = config.all_lidars().filter(|(id, _)| layout.files.contains_key(id)).map(|(id, keys)| {
        let own = keys.listen.filter(|_| id != SensorId::LIDAR && !arguments.lidar.ip().is_loopback());
        (id, own.map_or(arguments.lidar, |own| (arguments.lidar.ip(), own.port()).into()))
    });
    let targets = lidars.chain([
        (SensorId::IMU, arguments.imu),
        (SensorId::CAMERA, arguments.camera),
        (SensorId::WHEEL, arguments.wheel),
        (SensorId::GNSS, arguments.gnss),
    ]);
    let sent = Player::new(&targets.collect(), &config)?.play_all(messages)?;
    if sent == 0 {
        return Err(Error::input(&path, "holds no sensor data. `loamd inspect` says what it does hold"));
    }
    print(format_args!("{sent} messages sent"))
}
