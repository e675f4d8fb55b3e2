//! `loamd play`.

use std::net::SocketAddr;

use super::options::InputOptions;
use crate::daemon::player::Player;
use crate::error::{Error, Result};
use crate::recording::raw;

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
    let layout = arguments.input.open()?.0;
    layout.check_decided(|_| true)?;
    let messages = raw::messages(&layout)?;
    let sent = Player::new(arguments.lidar, arguments.imu, arguments.camera)?.play_all(messages)?;
    if sent == 0 {
        return Err(Error::input(
            &arguments.input.path,
            "holds no sensor data. `loamd inspect` says what it does hold",
        ));
    }
    super::print(format_args!("{sent} messages sent"))
}
