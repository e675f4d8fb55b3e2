//! A replay into memory. It runs on a thread of its own, so that the caller's can heed Ctrl-C at any stage.

use std::path::{Path, PathBuf};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::sync::{Arc, Weak};
use std::time::Duration;

use loamd::internals::error::{Error, Result};
use loamd::internals::estimation::mapping::point::{MapPoint, Thinned};
use loamd::internals::estimation::math::{Pose, Poses, Time};
use loamd::internals::estimation::odometry::PoseMessage;
use loamd::internals::lab::replay::{self as shared, Output, Replayed, Request};
use loamd::internals::runtime::replay::input::Input;
use loamd::internals::runtime::sinks::sink::Sink;
use numpy::PyArray1;
use pyo3::exceptions::PyRuntimeError;
use pyo3::prelude::*;

use crate::arguments::{ConfigSource, sensor_kinds};
use crate::failure::guarded;
use crate::log;

const SIGNAL_PERIOD: Duration = Duration::from_millis(50);
/// What the command has on its main thread.
const STACK_BYTES: usize = 8 << 20;

/// Stamps, and `x y z qx qy qz qw` for each.
type Track<'py> = (Bound<'py, PyArray1<i64>>, Bound<'py, PyArray1<f64>>);

/// All are flat.
#[derive(IntoPyObject)]
pub struct Arrays<'py> {
    trajectory: Track<'py>,
    closed: Track<'py>,
    stream: Track<'py>,
    map: Bound<'py, PyArray1<f64>>,
    map_intensity: Bound<'py, PyArray1<f32>>,
    map_colour: Bound<'py, PyArray1<u8>>,
    /// As JSON.
    summary: String,
}

struct Finished {
    trajectory: Poses,
    best: Poses,
    stream: Poses,
    map: Vec<MapPoint>,
    summary: String,
}

struct Stream {
    poses: Poses,
    /// Gone once the caller has stopped waiting.
    caller: Weak<()>,
}

impl Sink for Stream {
    fn published(&mut self, _: &PoseMessage) -> Result<()> {
        self.caller.upgrade().map(drop).ok_or_else(|| Error::System("the replay was interrupted".into()))
    }
}

impl Output for Stream {
    fn streamed(&mut self, time: Time, world_from_body: &Pose) -> Result<()> {
        self.poses.times.push(time);
        self.poses.poses.push(*world_from_body);
        Ok(())
    }
}

#[pyfunction]
pub fn replay(
    py: Python<'_>,
    path: PathBuf,
    config: ConfigSource,
    without: Vec<String>,
    map_points: usize,
) -> PyResult<Arrays<'_>> {
    let waiting = Arc::new(());
    let caller = Arc::downgrade(&waiting);
    let (sender, mut receiver) = mpsc::channel();
    std::thread::Builder::new().name("loamd-replay".into()).stack_size(STACK_BYTES).spawn(move || {
        let _ = sender.send(guarded(|| Ok(run(&path, &config, &without, map_points, &caller)?)));
    })?;
    loop {
        // A receiver may be sent to another thread, but not shared with one.
        let lent = &mut receiver;
        let received = py.detach(move || lent.recv_timeout(SIGNAL_PERIOD));
        log::pass_on(py)?;
        match received {
            Ok(finished) => return Ok(finished?.arrays(py)),
            Err(RecvTimeoutError::Timeout) => py.check_signals()?,
            Err(RecvTimeoutError::Disconnected) => {
                return Err(PyRuntimeError::new_err("the replay's thread ended with no result. Please report it"));
            }
        }
    }
}

fn run(
    path: &Path,
    config: &ConfigSource,
    without: &[String],
    map_points: usize,
    caller: &Weak<()>,
) -> Result<Finished> {
    let request = Request { without: &sensor_kinds(without)?, map_points };
    let mut input = Input::open(path, &config.overrides()?)?;
    let output = || Ok(Stream { poses: Poses::default(), caller: caller.clone() });
    let (Replayed { trajectory, best, map, summary, .. }, stream) =
        shared::replay(&mut input, &request, output, || drop)?;
    map.unsaved.map_or(Ok(()), Err)?;
    // The map's stacks overlap. A map that is saved has a sample even if none was asked for.
    let mut thinned = Thinned::default();
    map.preview.into_iter().filter(|_| map_points > 0).for_each(|point| thinned.add(point));
    Ok(Finished { trajectory, best, stream: stream.poses, map: thinned.points, summary: summary.to_string() })
}

impl Finished {
    fn arrays(self, py: Python<'_>) -> Arrays<'_> {
        let row = |pose: &Pose| {
            let p = pose.translation.vector;
            let q = pose.rotation.coords;
            [p.x, p.y, p.z, q.x, q.y, q.z, q.w]
        };
        let track = |Poses { times, poses }: Poses| {
            (
                PyArray1::from_iter(py, times.iter().map(|time| time.0)),
                PyArray1::from_iter(py, poses.iter().flat_map(row)),
            )
        };
        Arrays {
            trajectory: track(self.trajectory),
            closed: track(self.best),
            stream: track(self.stream),
            map: PyArray1::from_iter(py, self.map.iter().flat_map(|point| <[f64; 3]>::from(point.position))),
            map_intensity: PyArray1::from_iter(py, self.map.iter().map(|point| point.intensity)),
            map_colour: PyArray1::from_iter(py, self.map.iter().flat_map(|point| point.colour)),
            summary: self.summary,
        }
    }
}
