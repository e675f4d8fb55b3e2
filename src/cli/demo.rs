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
    #[arg(long, default_value_t = 25, value_parser = clap::value_parser!(u32).range(4..=3600))]
    seconds: u32,
}

pub fn run(arguments: Arguments) -> Result<()> {
    let simulation = Simulation::new(Scenario::Tunnel, arguments.seconds.into(), 0);
    let (mut config, any_port) = (simulation.config.clone(), SocketAddr::from((Ipv4Addr::LOCALHOST, 0)));
    (config.lidar.listen, config.imu.listen, config.output.tcp) = (any_port, Some(any_port), any_port);
    config.output.status = any_port;
    config.camera.iter_mut().for_each(|camera| camera.listen = Some(any_port));
    let daemon = Daemon::start(&config, &[], Duration::ZERO)?;
    let addresses = daemon.addresses;
    print(format_args!(
        "A simulated car with a VLP-16, an IMU and a camera drives for {} s and sends its data over loopback.\n\
         After 8 s it enters a smooth tunnel, along which only the camera sees it move.",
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
        Player::new(
            addresses.lidar.unwrap_or(any_port),
            addresses.imu.unwrap_or(any_port),
            addresses.camera.unwrap_or(any_port),
        )?,
    );
    let (mut heard, mut began) = (Poses::default(), now());
    std::thread::scope(|scope| -> Result<()> {
        let sensors = scope.spawn(|| {
            let played = player.play_all(simulation.messages().map(Ok));
            drop(daemon);
            played.map(|_| player.began())
        });
        for read in poses {
            let pose = read?.1;
            if pose.seq.is_multiple_of(config.output.rate_hz as u64) {
                print(listen::row(&pose))?;
            }
            if pose.state != State::Initializing {
                heard.push(Time(pose.t_ns), pose.pose());
            }
        }
        began = sensors.join().unwrap_or(Ok(began))?;
        Ok(())
    })?;
    heard.times.iter_mut().for_each(|time| *time = START.plus(time.since(began)));
    let score = crate::eval::score(&heard, &simulation.truth())
        .map_err(|_| Error::System("the daemon never began tracking. Is this machine overloaded?".into()))?;
    print("\nThe published poses against the simulated truth:")?;
    super::eval::show(&score)
}
