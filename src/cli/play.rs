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
}

pub fn run(arguments: Arguments) -> Result<()> {
    let (layout, mut sent) = (Layout::locate(&arguments.input)?, 0u64);
    let mut player = Player::new(arguments.lidar, arguments.imu)?;
    for message in raw::messages(&layout)? {
        player.play(&message?)?;
        sent += 1;
    }
    if sent == 0 {
        return Err(Error::input(&arguments.input, "holds no sensor data. `loamd inspect` says what it does hold"));
    }
    super::print(format_args!("{sent} messages sent"))
}
