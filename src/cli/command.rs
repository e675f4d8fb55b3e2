//! The list of commands, and the way into each.

use std::io::{self, Write};
use std::process::ExitCode;

use clap::{CommandFactory, Parser};
use tracing_subscriber::filter::LevelFilter;
use tracing_subscriber::prelude::*;

use super::{
    bias, calibrate, config, demo, eval, export, inspect, listen, manual, map, play, prior, replay, run, scan,
    simulate, status,
};

/// Real-time odometry and mapping from lidars, an IMU and a camera.
#[derive(Parser)]
#[command(name = "loamd", version)]
enum Command {
    /// Runs the daemon on a simulated rig, and shows and scores its poses
    Demo(demo::Arguments),
    /// Lists the lidars that can be heard, and writes a starting config
    Scan(scan::Arguments),
    /// Runs the daemon until SIGTERM or Ctrl-C
    Run(run::Arguments),
    /// Runs the estimator on a recording, as fast as it goes
    Replay(replay::Arguments),
    /// Sends a recording to a daemon at its real pace
    Play(play::Arguments),
    /// Prints a daemon's poses
    Listen(listen::Arguments),
    /// Prints a daemon's health
    Status(status::Arguments),
    /// Says what a recording holds and what is wrong with it
    Inspect(inspect::Arguments),
    /// Writes each sweep of a recording, as measured, to a PCD file
    Export(export::Arguments),
    /// Scores a trajectory against the truth
    Eval(eval::Arguments),
    /// Checks a config, and prints it with its defaults
    Config(config::Arguments),
    /// Writes a simulated recording, with its truth
    Simulate(simulate::Arguments),
    /// Finds mounts and clock offsets from a recording, and prints them as config
    Calibrate(calibrate::Arguments),
    /// Trains and tries models of the odometry's bias
    #[command(subcommand)]
    Bias(bias::Arguments),
    /// Works on saved maps
    #[command(subcommand)]
    Map(map::Arguments),
    /// Fits and compares the motion priors
    #[command(subcommand)]
    Prior(prior::Arguments),
    /// Writes the man pages and shell completions
    Manual(manual::Arguments),
}

/// Runs the command that the process's arguments name.
pub fn main() -> ExitCode {
    start_logging();
    let result = match Command::parse() {
        Command::Demo(arguments) => demo::run(arguments),
        Command::Scan(arguments) => scan::run(arguments),
        Command::Run(arguments) => run::run(arguments),
        Command::Play(arguments) => play::run(arguments),
        Command::Listen(arguments) => listen::run(arguments),
        Command::Simulate(arguments) => simulate::run(arguments),
        Command::Replay(arguments) => replay::run(arguments),
        Command::Inspect(arguments) => inspect::run(arguments),
        Command::Export(arguments) => export::run(arguments),
        Command::Eval(arguments) => eval::run(arguments),
        Command::Config(arguments) => config::run(arguments),
        Command::Status(arguments) => status::run(arguments),
        Command::Calibrate(arguments) => calibrate::run(arguments),
        Command::Bias(arguments) => bias::run(arguments),
        Command::Map(arguments) => map::run(arguments),
        Command::Prior(arguments) => prior::run(arguments),
        Command::Manual(arguments) => manual::run(arguments, Command::command()),
    };
    result.map_or_else(
        |error| {
            let _ = writeln!(io::stderr(), "error: {}", shortened(&error.to_string()));
            ExitCode::from(error.exit_status())
        },
        |()| ExitCode::SUCCESS,
    )
}

/// An error may quote the input, of any length. Its cause comes first, and its mend last.
fn shortened(text: &str) -> String {
    const HALF_BYTES: usize = 1500;
    if text.len() <= 2 * HALF_BYTES {
        return text.into();
    }
    format!(
        "{} … {}",
        &text[..text.floor_char_boundary(HALF_BYTES)],
        &text[text.ceil_char_boundary(text.len() - HALF_BYTES)..]
    )
}

/// To the journal, with priorities, when systemd has connected standard error to it.
fn start_logging() {
    let stderr = nix::sys::stat::fstat(io::stderr()).map(|file| format!("{}:{}", file.st_dev, file.st_ino));
    let is_journal = std::env::var("JOURNAL_STREAM").is_ok_and(|stream| stderr == Ok(stream));
    let journal = is_journal.then(|| tracing_journald::layer().ok()).flatten();
    let plain = journal
        .is_none()
        .then(|| tracing_subscriber::fmt::layer().with_writer(io::stderr).with_target(false).without_time());
    tracing_subscriber::registry().with(LevelFilter::INFO).with(journal).with(plain).init();
}
