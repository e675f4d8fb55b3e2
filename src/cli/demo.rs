//! `loamd demo`.

use std::net::{Ipv4Addr, SocketAddr};
use std::path::PathBuf;
use std::time::Duration;

use clap::ValueEnum;
use itertools::Itertools;

use super::output::print;
use super::simulate::LidarOptions;
use super::{eval, listen};
use crate::error::{Error, Result};
use crate::estimation::math::{Poses, Time};
use crate::estimation::odometry::State;
use crate::formats::page::Page;
use crate::lab::metrics::score;
use crate::lab::report::add_trajectory;
use crate::lab::simulator::{START, Scenario, Simulation};
use crate::runtime::daemon::Daemon;
use crate::runtime::replay::player::Player;
use crate::runtime::sinks::sink::Sink;
use crate::runtime::supervision::timeline::Timeline;

#[derive(clap::Args)]
pub struct Arguments {
    /// How long the drive lasts
    #[arg(long, default_value_t = 25, value_parser = clap::value_parser!(u32).range(4..=3600))]
    seconds: u32,
    /// The folder for report.html. Without it, a new temporary one
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,
    #[command(flatten)]
    lidars: LidarOptions,
}

pub fn run(arguments: Arguments) -> Result<()> {
    let simulation = arguments.lidars.fit_to(Simulation::new(Scenario::Tunnel, arguments.seconds.into(), 0))?;
    let mut config = simulation.stated_config();
    let any_port = SocketAddr::from((Ipv4Addr::LOCALHOST, 0));
    [&mut config.lidar].into_iter().chain(config.lidars.values_mut()).for_each(|keys| keys.listen = Some(any_port));
    config.imu.listen = simulation.has_separate_imu().then_some(any_port);
    config.output.tcp = any_port;
    config.output.status = any_port;
    config.output.page = true;
    config.camera.iter_mut().for_each(|camera| camera.listen = Some(any_port));
    let daemon = Daemon::start(&config, &[], Duration::ZERO)?;
    let addresses = daemon.addresses.clone();
    let lidars =
        simulation.lidars.iter().filter_map(|kind| Some(kind.to_possible_value()?.get_help()?.to_string())).join(". ");
    print(format_args!(
        "A simulated car with an IMU and a camera drives for {} s and sends its data over loopback. Lidar: {lidars}.\n\
         After 8 s it enters a smooth tunnel, along which only the camera sees it move.",
        arguments.seconds
    ))?;
    print(format_args!(
        "The daemon publishes on {}, and has a live page at http://{}/. One pose in {} is shown.\n\n{}",
        addresses.poses,
        addresses.status.unwrap_or(any_port),
        config.output.rate_hz,
        listen::HEADING
    ))?;

    let poses = listen::connect(&addresses.poses.to_string())?;
    let mut player = Player::new(&addresses.sensors, &config)?;
    let mut heard = Poses::default();
    let mut timeline = Timeline::default();
    std::thread::scope(|scope| {
        let sensors = scope.spawn(|| player.play_all(simulation.messages().map(Ok)));
        for read in poses.take_while(|_| !sensors.is_finished()) {
            let pose = read?.pose;
            if pose.seq.is_multiple_of(config.output.rate_hz as u64) {
                print(listen::row(&pose))?;
                timeline.calibrated(Time(pose.t_ns), &daemon.calibration());
            }
            if pose.state != State::Initializing {
                heard.push(Time(pose.t_ns), pose.pose());
            }
            timeline.published(&pose)?;
        }
        sensors.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
    })?;
    let map = daemon.surroundings();
    daemon.stop()?;
    let mut truth = simulation.truth();
    truth.times.iter_mut().for_each(|time| *time = player.began().plus(time.since(START)));
    let score = score(&heard, &truth)
        .map_err(|_| Error::System("the daemon never began tracking. Is this machine overloaded?".into()))?;
    print("\nThe published poses against the simulated truth:")?;
    eval::show(&score)?;

    let mut page = Page::new("loamd demo, simulated");
    page.set_points(&map);
    add_trajectory(&mut page, &heard, Some(&truth));
    timeline.add_to(&mut page);
    let temporary = || tempfile::Builder::new().prefix("loamd-demo-").tempdir().map(tempfile::TempDir::keep);
    let folder =
        arguments.out.map_or_else(temporary, Ok).map_err(|cause| Error::unwritable(&std::env::temp_dir(), cause))?;
    page.write(&folder.join("report.html"))?;
    print(format_args!("report          {}", folder.join("report.html").display()))
}
