//! Follows the refined poses: stacks their sweeps, finds each stack in a prior map, and keeps the pose graph.

use std::sync::Arc;

use super::adjustment::{Adjusted, adjust};
use super::corrections::Corrections;
use super::georeference::Georeference;
use super::graph::{Graph, Loops};
use super::localizer::Localizer;
use super::loops;
use super::placement::{MapFrame, Placement};
use super::point::MapPoint;
use super::stack::{Stack, StackStore, Stacker};
use super::surveyor::Surveyor;
use super::tiles::TiledMap;
use super::track::Track;
use crate::error::Result;
use crate::estimation::math::{Pose, TwistSize, Vec3, se3};
use crate::estimation::measurement::{GnssFix, Rig};
use crate::estimation::method::Method;
use crate::estimation::odometry::Refined;

/// A stack from within this distance and turn of the last one that was kept adds nothing to a map.
const IN_PLACE: TwistSize = TwistSize { linear: 0.5, angular: 0.2 };

/// What the mapper is to do. With none of it, it only places the run on the Earth.
#[derive(Default)]
pub struct MappingTasks {
    /// A map to localize in.
    pub prior: Option<Arc<dyn TiledMap>>,
    /// About where the body starts in that.
    pub start: Option<Pose>,
    /// Keeps every stack, as closing loops and saving the map need.
    pub store: Option<Box<dyn StackStore>>,
    pub closes_loops: bool,
    /// Keeps the path and the receiver's fixes, to bend the one to the other when the run ends.
    pub keeps_track: bool,
    /// `latest` is wanted even if no other task needs stacks.
    pub shows_stacks: bool,
}

pub struct Mapper {
    stacker: Option<Stacker>,
    localizer: Option<Localizer>,
    store: Option<Box<dyn StackStore>>,
    closes_loops: bool,
    graph: Graph,
    surveyor: Surveyor,
    track: Option<Track>,
    /// Until the next refined pose.
    told: Option<Pose>,
    pub placement: Placement,
    /// That of the last refined pose.
    pub levelling: Pose,
    /// The last stack, for a live view.
    pub latest: Option<Stack>,
}

/// What a finished run found.
pub struct MapOutcome {
    /// By the prior map alone.
    pub open: Corrections,
    /// By closed loops and the receiver's fixes too.
    pub closed: Corrections,
    /// Whether a receiver's fixes have a part in `closed`.
    pub is_adjusted: bool,
    /// In the prior map.
    pub fixes: usize,
    pub loops: usize,
    pub georeference: Option<Georeference>,
}

impl Mapper {
    pub fn new(rig: &Rig, method: Method, tasks: MappingTasks) -> Self {
        let MappingTasks { prior, start, store, closes_loops, keeps_track, shows_stacks } = tasks;
        let start = start.filter(|_| prior.is_some());
        let frame = if prior.is_some() { MapFrame::Prior } else { MapFrame::Odometry };
        Self {
            stacker: (prior.is_some() || store.is_some() || shows_stacks).then(|| Stacker::new(rig)),
            localizer: prior.map(|map| Localizer::new(map, start.is_some())),
            store,
            closes_loops,
            graph: Graph::new(method),
            surveyor: Surveyor::default(),
            track: keeps_track.then(|| Track::new(method)),
            told: None,
            placement: Placement {
                map_from_world: start.map_or_else(Pose::identity, level),
                frame,
                ..Placement::default()
            },
            levelling: Pose::identity(),
            latest: None,
        }
    }

    /// One that a lidar has passed on. A receiver's come with the refined poses.
    pub fn push_fix(&mut self, fix: GnssFix) {
        self.surveyor.push_fix(fix);
    }

    /// About where the body is now, in the prior map. It is looked for there with the next stack.
    pub fn tell(&mut self, map_from_body: Pose) {
        self.told = Some(map_from_body);
    }

    pub fn push(&mut self, refined: &Refined) -> Result<()> {
        self.levelling = refined.levelling;
        if let (Some(map_from_body), Some(localizer)) = (self.told.take(), &mut self.localizer) {
            localizer.tell();
            self.placement.map_from_world = level(map_from_body) * level(refined.world_from_body).inverse();
            self.placement.localized = None;
        }
        self.track.iter_mut().for_each(|track| track.push(refined));
        let has_fix = self.surveyor.push_pose(refined);
        let stack = self.stacker.as_mut().and_then(|stacker| stacker.push(refined));
        let has_changed = has_fix || stack.is_some();
        if let Some(stack) = stack {
            self.take(stack)?;
        }
        if has_changed {
            self.placement.georeference = self.georeference(self.surveyor.recent(&self.placement.map_from_world));
        }
        Ok(())
    }

    /// A prior map's own outranks what this run finds.
    fn georeference(&self, found: Option<Georeference>) -> Option<Georeference> {
        let localizer = self.localizer.as_ref().filter(|localizer| localizer.fixes > 0);
        localizer.and_then(|localizer| localizer.map.georeference()).or(found)
    }

    fn take(&mut self, stack: Stack) -> Result<()> {
        let guess = self.placement.map_from_world * stack.world_from_stack();
        let fix = self.localizer.as_mut().map(|localizer| localizer.locate(&stack, &guess)).transpose()?.flatten();
        let is_localized = self.localizer.as_ref().is_some_and(Localizer::is_localized);
        let mut map_from_stack = fix.as_ref().map_or(guess, |fix| fix.pose);
        let has_moved = self.graph.nodes.last().is_none_or(|last| {
            (last.origin - stack.origin).norm() > IN_PLACE.linear
                || last.heading.angle_to(&stack.heading) > IN_PLACE.angular
                || (last.fix.is_none() && fix.is_some())
        });
        if let Some(store) = self.store.as_deref_mut().filter(|_| has_moved) {
            store.push(&stack.points)?;
            self.graph.add(&stack, map_from_stack, fix);
            // In a prior map, its fixes already hold the trajectory.
            if self.closes_loops && !is_localized && loops::close(&mut self.graph, store, &stack)? {
                map_from_stack = self.graph.nodes[self.graph.nodes.len() - 1].pose;
                if self.placement.frame == MapFrame::Odometry {
                    self.placement.frame = MapFrame::Closed;
                }
            }
        }
        self.placement.map_from_world = map_from_stack * stack.world_from_stack().inverse();
        self.placement.localized = is_localized.then_some(stack.restarts);
        self.latest = Some(stack);
        Ok(())
    }

    /// Settles the whole trajectory.
    pub fn finish(&mut self) -> Result<MapOutcome> {
        if let Some(stack) = self.stacker.as_mut().and_then(Stacker::flush) {
            self.take(stack)?;
        }
        let levelling = Pose::from_parts(Default::default(), self.levelling.rotation);
        let open = self.graph.corrections(Loops::Open, &levelling);
        let mut closed = self.graph.corrections(Loops::Closed, &levelling);
        let adjusted = self.track.as_ref().and_then(|track| adjust(track, &self.graph, &levelling));
        let is_adjusted = adjusted.is_some();
        let found = match adjusted {
            Some(Adjusted { corrections, georeference }) => {
                self.graph.follow(&corrections);
                closed = corrections;
                Some(georeference)
            }
            None => self.surveyor.whole(&closed),
        };
        Ok(MapOutcome {
            fixes: self.localizer.as_ref().map_or(0, |localizer| localizer.fixes),
            loops: self.graph.loops.len(),
            georeference: self.georeference(found),
            is_adjusted,
            open,
            closed,
        })
    }

    pub fn stored_points(&self) -> usize {
        self.graph.nodes.iter().map(|node| node.points).sum()
    }

    /// The points of each stored stack, in the map's frame.
    pub fn stacks(&self) -> impl Iterator<Item = Result<Vec<MapPoint>>> {
        let store = self.store.as_deref();
        store.into_iter().flat_map(|store| (0..self.graph.nodes.len()).map(|index| self.graph.points(index, store)))
    }
}

/// The world is level already, so of a starting pose only the heading counts.
fn level(start: Pose) -> Pose {
    Pose::new(start.translation.vector, Vec3::z() * se3::yaw(&start.rotation))
}
