//! `loamd eval`.

use std::path::PathBuf;

use super::output::print;
use crate::error::{Error, Result};
use crate::formats::datasets::kitti_calibration::kitti_camera_from_lidar;
use crate::formats::poses::trajectory::read_poses;
use crate::lab::metrics::{Score, score};

#[derive(clap::Args)]
pub struct Arguments {
    /// A TUM or KITTI pose file
    estimate: PathBuf,
    /// A TUM or KITTI pose file
    truth: PathBuf,
    /// A KITTI sequence's calib.txt, to score the lidar's poses against truth that is the camera's
    #[arg(long, value_name = "FILE")]
    kitti_calib: Option<PathBuf>,
    /// Prints one JSON object
    #[arg(long)]
    json: bool,
}

pub fn run(arguments: Arguments) -> Result<()> {
    let estimate = read_poses(&arguments.estimate)?;
    let mut truth = read_poses(&arguments.truth)?;
    if let Some(path) = &arguments.kitti_calib {
        let camera_from_lidar = kitti_camera_from_lidar(path)?;
        truth.poses.iter_mut().for_each(|pose| *pose *= camera_from_lidar);
    }
    let score = score(&estimate, &truth).map_err(|cause| {
        Error::Input(format!("{} and {}: {cause}", arguments.estimate.display(), arguments.truth.display()))
    })?;
    if arguments.json { print(format_args!("{:#}", serde_json::json!(score))) } else { show(&score) }
}

pub fn show(score: &Score) -> Result<()> {
    print(format_args!("path            {:.1} m, {} poses", score.path_m, score.poses))?;
    if let (Some(percent), Some(degrees)) = (score.drift_percent, score.drift_deg_per_100m) {
        let shortest = score.shortest_segment_m;
        print(format_args!(
            "drift           {percent:.3} %, {degrees:.3} deg/100 m, over segments of {shortest} to {} m",
            8.0 * shortest
        ))?;
    }
    print(format_args!("absolute error  {:.3} m RMS after alignment", score.absolute_m))?;
    score.tilt_deg.iter().try_for_each(|degrees| {
        print(format_args!("tilt            {degrees:.3} deg RMS off level, with no alignment"))
    })?;
    let relative = score.relative_m.zip(score.relative_deg);
    relative.iter().try_for_each(|(metres, degrees)| {
        print(format_args!("relative error  {metres:.3} m, {degrees:.3} deg RMS over 1 s"))
    })
}
