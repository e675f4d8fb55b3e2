//! `loamd config`.

use std::path::PathBuf;

use super::options::ConfigOptions;
use crate::error::Result;
use crate::recording::Layout;

#[derive(clap::Args)]
pub struct Arguments {
    /// The config to check, the same as --config
    #[arg(conflicts_with = "config")]
    file: Option<PathBuf>,
    #[command(flatten)]
    options: ConfigOptions,
}

pub fn run(arguments: Arguments) -> Result<()> {
    let config = arguments.options.load_for(&Layout { rig: arguments.file, ..Layout::default() })?;
    config.lidar_calibration()?;
    super::print(config.to_toml()?.trim_end())
}
