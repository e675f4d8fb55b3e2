//! `loamd demo`.

use std::net::{Ipv4Addr, SocketAddr};
use std::time::Duration;

use super::{listen, print};
use crate::daemon::player::Player;
use crate::daemon::{Daemon, now};
use crate::error::{Error, Result};
use crate::estimator::State;
use crate::math::Time;
use crate::recording::poses::Poses;
use crate::sim::{START, Scenario, Simulation};

#[derive(clap::Args)]
pub struct Arguments {
    /// How long the drive lasts
    #[arg(long, default_value_t = 20, value_parser = clap::value_parser!(u32).range(4..=3600))]
    seconds: u32,
}

pub fn run(arguments: Arguments) -> Result<()> {
    let simulation = Simulation::new(Scenario::Street, arguments.seconds.into(), 0);
    let (mut config, any_port) = (simulation.config.clone(), SocketAddr::from((Ipv4Addr::LOCALHOST, 0)));
    (config.lidar.listen, config.imu.listen, config.output.tcp) = (any_port, Some(any_port), any_port);
    let daemon = Daemon::start(&config, &[], Duration::ZERO)?;
    let addresses = daemon.addresses;
    print(format_args!(
        "A simulated car with a VLP-16 and an IMU drives for {} s and sends its packets over loopback.",
        arguments.seconds
    ))?;
    print(format_args!(
        "The daemon publishes on {}. One pose in {} is shown.\n\n{}",
        addresses.poses,
        config.output.rate_hz,
        listen::HEADING
    ))?;

    let (poses, mut player) = (
        listen::connect(&addresses.poses.to_string())?,
        Player::new(addresses.lidar, addresses.imu.unwrap_or(any_port))?,
    );
    let (mut heard, began) = (Poses::default(), now());
    std::thread::scope(|scope| {
        let sensors = scope.spawn(|| {
            let played = simulation.messages().try_for_each(|message| player.play(&message));
            drop(daemon);
            played
        });
        for read in poses {
            let pose = read?.1;
            if pose.seq.is_multiple_of(config.output.rate_hz as u64) {
                print(listen::row(&pose))?;
            }
            if pose.state != State::Initializing {
                heard.push(START.plus(Time(pose.t_ns).since(began)), pose.pose());
            }
        }
        sensors.join().unwrap_or(Ok(()))
    })?;
    let score = crate::eval::score(&heard, &simulation.truth())
        .map_err(|_| Error::System("the daemon never began tracking. Is this machine overloaded?".into()))?;
    print("\nThe published poses against the simulated truth:")?;
    super::eval::show(&score)
}
