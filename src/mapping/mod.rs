//! Maps that outlive a run: saving, localizing (Zhang 2017, ch. 8), closing loops and georeferencing.
//!
//! All of it follows the estimator's refined poses and never feeds back, so the control pose cannot jump.

pub mod archive;
pub mod exchange;
mod geo;
mod graph;
mod localizer;
mod loops;
pub mod merge;
mod overhead;
mod placement;
pub mod point;
mod register;
mod spool;
mod stack;
#[cfg(test)]
mod tests;

use std::path::Path;

use archive::{MapFile, MapWriter};
pub use geo::Georeference;
use geo::Surveyor;
use graph::Graph;
use localizer::Localizer;
pub use placement::Placement;
use point::MapPoint;
use spool::Spool;
use stack::{Stack, Stacker};

use crate::config::{Config, Method};
use crate::error::{Error, Result};
use crate::estimator::Refined;
use crate::files::folder_of;
use crate::math::{Pose, Time, Vec3, se3};

/// A stack from within this distance of the last one that was kept adds nothing to a map.
const IN_PLACE_M: f64 = 0.5;
const IN_PLACE_RAD: f64 = 0.2;

pub struct Mapper {
    stacker: Stacker,
    localizer: Option<Localizer>,
    writer: Option<MapWriter>,
    closes_loops: bool,
    /// Every stack that was kept, if anything will need them.
    spool: Option<Spool>,
    graph: Graph,
    surveyor: Surveyor,
    pub placement: Placement,
    /// The last stack, for a live view.
    pub latest: Option<Stack>,
}

/// What a finished run found.
pub struct Outcome {
    /// For each kept stack, its time and what carries the odometry's world into the map there: without closed
    /// loops, and with them.
    open: Vec<(Time, u32, Pose)>,
    closed: Vec<(Time, u32, Pose)>,
    pub fixes: usize,
    pub loops: usize,
    pub georeference: Option<Georeference>,
    /// An even sample of the map's points.
    pub preview: Vec<MapPoint>,
    /// Why the map could not be saved as asked.
    pub unsaved: Option<Error>,
}

impl Mapper {
    /// `keeps_all` asks for the whole run at the end, even if the config does not need it.
    pub fn new(config: &Config, keeps_all: bool) -> Result<Self> {
        let map = &config.map;
        let start = map.start.map(|start| start.body_from_sensor());
        let localizer =
            map.file.as_deref().map(MapFile::open).transpose()?.map(|file| Localizer::new(file, start.is_some()));
        let writer = map.save.as_deref().map(MapWriter::create).transpose()?;
        let scratch = map.save.as_deref().map_or_else(std::env::temp_dir, |path| folder_of(path).into());
        Ok(Self {
            stacker: Stacker::new(
                config,
                writer.is_some() || keeps_all || map.close_loops || config.output.page || localizer.is_some(),
            ),
            spool: (writer.is_some() || keeps_all || map.close_loops).then(|| Spool::new(&scratch)).transpose()?,
            placement: Placement {
                map_from_world: start.filter(|_| localizer.is_some()).map_or_else(Pose::identity, level),
                ..Placement::default()
            },
            localizer,
            writer,
            closes_loops: map.close_loops,
            graph: Graph::new(matches!(config.odometry.method, Method::Auto | Method::Vloam)),
            surveyor: Surveyor::default(),
            latest: None,
        })
    }

    /// Returns whether `placement` or `latest` has changed.
    pub fn push(&mut self, refined: &Refined) -> Result<bool> {
        let has_fix = self.surveyor.push(refined);
        let stack = self.stacker.push(refined);
        let has_changed = has_fix || stack.is_some();
        stack.into_iter().try_for_each(|stack| self.take(stack))?;
        if has_fix {
            self.placement.georeference = self.georeference(self.surveyor.recent(&self.placement.map_from_world));
        }
        Ok(has_changed)
    }

    /// A prior map's own outranks what this run finds.
    fn georeference(&self, found: Option<Georeference>) -> Option<Georeference> {
        self.localizer
            .as_ref()
            .filter(|localizer| localizer.fixes > 0)
            .and_then(|localizer| localizer.map.georeference)
            .or(found)
    }

    fn take(&mut self, stack: Stack) -> Result<()> {
        let guess = self.placement.map_from_world * stack.world_from_stack();
        let fix = self.localizer.as_mut().map(|localizer| localizer.locate(&stack, &guess)).transpose()?.flatten();
        let is_localized = self.localizer.as_ref().is_some_and(Localizer::is_localized);
        let mut map_from_stack = fix.as_ref().map_or(guess, |fix| fix.pose);
        let has_moved = self.graph.nodes.last().is_none_or(|last| {
            (last.origin - stack.origin).norm() > IN_PLACE_M
                || last.heading.angle_to(&stack.heading) > IN_PLACE_RAD
                || (last.fix.is_none() && fix.is_some())
        });
        if let Some(spool) = self.spool.as_mut().filter(|_| has_moved) {
            self.graph.add(&stack, map_from_stack, fix, spool.put(&stack.points)?);
            // In a prior map, its fixes already hold the trajectory.
            if self.closes_loops && !is_localized && loops::close(&mut self.graph, spool, &stack)? {
                map_from_stack = self.graph.nodes[self.graph.nodes.len() - 1].pose;
            }
        }
        self.placement.map_from_world = map_from_stack * stack.world_from_stack().inverse();
        self.placement.localized = is_localized.then_some(stack.restarts);
        self.placement.georeference = self.georeference(self.surveyor.recent(&self.placement.map_from_world));
        self.latest = Some(stack);
        Ok(())
    }

    /// Settles the whole trajectory, and saves the map if that was asked for.
    pub fn finish(mut self, preview_points: usize) -> Result<Outcome> {
        self.stacker.flush().into_iter().try_for_each(|stack| self.take(stack))?;
        let (open, closed) = (self.graph.corrections(false), self.graph.corrections(true));
        let fixes = self.localizer.as_ref().map_or(0, |localizer| localizer.fixes);
        let georeference =
            self.georeference(self.surveyor.whole(|time, restarts| correction_at(&closed, time, restarts)));
        let mut outcome = Outcome {
            open,
            closed,
            fixes,
            loops: self.graph.loops.len(),
            georeference,
            preview: Vec::new(),
            unsaved: None,
        };
        let Some(spool) = self.spool.as_ref().filter(|_| self.writer.is_some() || preview_points > 0) else {
            return Ok(outcome);
        };
        let stride = self.graph.nodes.iter().map(|node| node.chunk.points).sum::<usize>() / preview_points.max(1) + 1;
        for node in &self.graph.nodes {
            let points: Vec<MapPoint> = spool.get(&node.chunk)?.iter().map(|point| point.moved(&node.pose)).collect();
            outcome.preview.extend(points.iter().step_by(stride));
            self.writer.iter_mut().try_for_each(|writer| writer.add(&points))?;
        }
        match (self.writer, self.localizer) {
            (Some(writer), Some(localizer)) if fixes == 0 => {
                outcome.unsaved = Some(save_apart(writer, &localizer.map.path, georeference)?)
            }
            (Some(mut writer), localizer) => {
                localizer.iter().try_for_each(|localizer| writer.add_map(&localizer.map, &Pose::identity()))?;
                writer.finish(georeference)?;
            }
            (None, _) => {}
        }
        Ok(outcome)
    }
}

/// The world is level already, so of a starting pose only the heading counts.
fn level(start: Pose) -> Pose {
    Pose::new(start.translation.vector, Vec3::z() * start.rotation.euler_angles().2)
}

/// A run that never found itself in the prior map must not be mixed into it, and must not be lost either.
fn save_apart(mut writer: MapWriter, prior: &Path, georeference: Option<Georeference>) -> Result<Error> {
    let apart = writer.rename_to("unmerged").to_owned();
    writer.finish(georeference)?;
    Ok(Error::input(
        prior,
        format!(
            "the run was never found in this map, so the two were not merged. Its own map is in {}",
            apart.display()
        ),
    ))
}

fn correction_at(corrections: &[(Time, u32, Pose)], time: Time, restarts: u32) -> Pose {
    let later = corrections.partition_point(|(known, count, _)| (*count, *known) < (restarts, time));
    let of_stretch = |index: usize| corrections.get(index).filter(|(_, count, _)| *count == restarts);
    match (of_stretch(later.wrapping_sub(1)), of_stretch(later)) {
        (Some(before), Some(after)) => {
            before.2 * se3::exp(&(se3::between(&before.2, &after.2) * (time.since(before.0) / after.0.since(before.0))))
        }
        (Some(only), None) | (None, Some(only)) => only.2,
        (None, None) => corrections.get(later.saturating_sub(1)).map_or_else(Pose::identity, |nearest| nearest.2),
    }
}

impl Outcome {
    /// What carries a refined pose into the map's frame.
    pub fn map_from_world(&self, time: Time, restarts: u32, with_loops: bool) -> Pose {
        correction_at(if with_loops { &self.closed } else { &self.open }, time, restarts)
    }
}
