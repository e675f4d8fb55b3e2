//! `loamd config`.

use std::path::PathBuf;

use super::options::ConfigOptions;
use super::output::print;
use crate::drivers::imu::xsens::Line;
use crate::drivers::lidar::make::Uncalibrated;
use crate::error::Result;
use crate::formats::datasets::layout::Layout;

#[derive(clap::Args)]
pub struct Arguments {
    /// The config to check, the same as --config
    #[arg(conflicts_with = "config")]
    file: Option<PathBuf>,
    /// Prints the config that a replay of this recording would use
    #[arg(long, value_name = "INPUT", conflicts_with = "file")]
    recording: Option<PathBuf>,
    #[command(flatten)]
    options: ConfigOptions,
}

pub fn run(arguments: Arguments) -> Result<()> {
    let config = match &arguments.recording {
        Some(path) => arguments.options.locate(path)?.config,
        None => arguments.options.load_for(&Layout { rig: arguments.file, ..Layout::default() })?,
    };
    // It reads the lidars' calibrations.
    config.all_lidars().try_for_each(|(id, _)| config.driver(id, Uncalibrated::Refuse).map(drop))?;
    // It is no error, since a device with a USB port of its own pays no heed to the baud rate.
    if config.imu.serial.is_some()
        && let Some(shortfall) = (Line { baud: config.imu.baud }).shortfall(config.imu.rate_hz)
    {
        tracing::warn!("imu.rate_hz: on a serial line, {shortfall}");
    }
    config.wheel.caution().iter().for_each(|caution| tracing::warn!("{caution}"));
    print(config.to_toml()?.trim_end())
}
