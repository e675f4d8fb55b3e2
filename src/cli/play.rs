//! `loamd play`.

use std::net::SocketAddr;
use std::path::PathBuf;

use crate::daemon::player::Player;
use crate::error::{Error, Result};
use crate::recording::{Layout, raw};

#[derive(clap::Args)]
pub struct Arguments {
    /// A pcap file, a log, or a folder with lidar.pcap
    input: PathBuf,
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
    let messages = raw::messages(&Layout::locate(&arguments.input)?)?;
    let sent = Player::new(arguments.lidar, arguments.imu, arguments.camera)?.play_all(messages)?;
    if sent == 0 {
        return Err(Error::input(&arguments.input, "holds no sensor data. `loamd inspect` says what it does hold"));
    }
    super::print(format_args!("{sent} messages sent"))
}
