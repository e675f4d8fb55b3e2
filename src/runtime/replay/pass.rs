//! A replay of a whole recording, as `replay` and `inspect` run it.

use super::input::Input;
use super::replayer::Replayer;
use crate::error::Result;
use crate::estimation::calibration::report::Calibration;
use crate::estimation::math::Time;
use crate::estimation::measurement::{Reading, Rig};
use crate::estimation::odometry::{PoseMessage, Refined};
use crate::formats::recording::findings::Findings;
use crate::formats::recording::playback::Playback;
use crate::runtime::sinks::sink::Sink;
use crate::runtime::trial::choice::{Trust, settle};
use crate::runtime::trial::doubt::Doubt;

/// One pass over a recording.
pub struct Pass<S> {
    pub replayer: Replayer,
    pub findings: Findings,
    pub sink: S,
}

impl Input {
    /// Replays it into the sink that `open` gives. If that throws doubt on its clouds and a trial bears that out, the
    /// sink is dropped and all is done once more. `progress` gives each pass something to tell the share that is done.
    pub fn replay<S: Sink, P: Fn(f64)>(
        &mut self,
        open: impl Fn(&Self) -> Result<(Playback, Rig, S)>,
        progress: impl Fn() -> P,
    ) -> Result<Pass<S>> {
        loop {
            let (mut playback, rig, mut sink) = open(self)?;
            let mut replayer = Replayer::new(&self.config, &rig)?;
            let mut watched = Watched { sink: &mut sink, doubt: Doubt::of(&self.layout) };
            replayer.run(&mut playback, &mut watched, progress())?;
            let is_doubted = watched.doubt.is_some_and(|doubt| doubt.is_raised(&replayer.estimator, &self.config));
            if !is_doubted || !settle(&mut self.layout, &self.config, Trust::Doubted) {
                return Ok(Pass { replayer, findings: playback.findings(), sink });
            }
        }
    }
}

struct Watched<'a, S> {
    sink: &'a mut S,
    doubt: Option<Doubt>,
}

impl<S: Sink> Sink for Watched<'_, S> {
    fn measured(&mut self, reading: &Reading) {
        self.sink.measured(reading);
    }

    fn refined(&mut self, refined: &Refined) -> Result<()> {
        self.doubt.iter_mut().for_each(|doubt| doubt.note(refined));
        self.sink.refined(refined)
    }

    fn calibrated(&mut self, time: Time, calibration: &Calibration) {
        self.sink.calibrated(time, calibration);
    }

    fn published(&mut self, pose: &PoseMessage) -> Result<()> {
        self.sink.published(pose)
    }
}
