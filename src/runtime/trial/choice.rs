//! Chooses among the conventions that a lidar's clouds allow, and says which it took.

use super::contest::Contest;
use super::gyro;
use super::stretch::{Stretch, Tracked, alone};
use crate::drivers::clouds::convention::{Convention, Geometry, Timing};
use crate::drivers::clouds::glimpse::Glimpse;
use crate::drivers::clouds::survey::{Stated, Survey};
use crate::error::Result;
use crate::estimation::math::TwistSize;
use crate::estimation::measurement::SensorId;
use crate::formats::config::Config;

use crate::formats::datasets::clouds::{Choice, CloudStore};
use crate::formats::datasets::layout::{Layout, SensorFiles};

/// A rig may stand for so many stretches before it moves.
const MAX_STRETCHES: usize = 40;
/// The frame is judged over so many stretches from then on, since the view must have changed much.
const FRAME_STRETCHES: usize = 3;

/// Clouds in a world track as if the lidar stood, but for what their distortion adds, in metres and radians.
const STANDING: TwistSize = TwistSize { linear: 1.0, angular: 0.15 };

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Trust {
    /// A time field is believed, unless the clouds themselves speak against it.
    AsStated,
    /// A replay has thrown doubt on it.
    Doubted,
}

/// Settles how each lidar's clouds are read, and says whether that or what is said of it has changed. Where they cannot
/// be read at all, that is left for their reader to say.
pub fn settle(layout: &mut Layout, config: &Config, trust: Trust) -> bool {
    let mut has_changed = false;
    for id in layout.sensors() {
        let Some(SensorFiles::Clouds(clouds)) = layout.files.get(&id) else { continue };
        if clouds.is_tried() {
            continue;
        }
        let choice = Trial { id, store: &clouds.store, layout, config, trust }.choose(config.of_clouds(id)).ok();
        if let (Some(SensorFiles::Clouds(clouds)), Some(choice)) = (layout.files.get_mut(&id), choice) {
            has_changed |= clouds
                .choice
                .as_ref()
                .is_none_or(|old| old.convention != choice.convention || old.remarks != choice.remarks);
            clouds.choice = Some(choice);
        }
    }
    has_changed
}

struct Trial<'a> {
    id: SensorId,
    store: &'a CloudStore,
    layout: &'a Layout,
    config: &'a Config,
    trust: Trust,
}

/// What the points are in.
enum Frame {
    Own,
    World,
    WorldWithViewpoints,
}

impl Trial<'_> {
    fn choose(&self, stated: Stated) -> Result<Choice> {
        let id = self.id;
        let Survey { conventions, has_times, is_plain, mut remarks, refusal } = self.store.survey(id, stated)?;
        if refusal.is_some() {
            return Ok(Choice { convention: conventions[0], is_tried: true, remarks, refusal });
        }

        let mut contest = Contest::new(conventions);
        let is_tried = !is_plain || self.trust == Trust::Doubted;
        match if is_tried { self.run(&mut contest)? } else { Frame::Own } {
            Frame::Own => {}
            Frame::WorldWithViewpoints if !stated.is_from_viewpoints => {
                return self.choose(Stated { is_from_viewpoints: true, ..stated });
            }
            Frame::World | Frame::WorldWithViewpoints => {
                remarks.push(format!(
                    "the {id}'s clouds are not as seen from their origin: surfaces stand still while the view of them moves, \
                     or lie far to one side. So they are in a world, map or odom frame, and the trajectory is wrong. \
                     Give the clouds in the lidar's own frame"
                ));
                // Their azimuths are not the lidar's.
                let convention = contest.winner().convention;
                let timing = if has_times { convention.timing } else { Timing::AtOnce };
                return Ok(Choice { convention: Convention { timing, ..convention }, is_tried, remarks, refusal });
            }
        }
        let mut convention = contest.winner().convention;
        if stated.stamp.is_none() {
            convention.shift_s += contest
                .winner()
                .tracked
                .iter()
                .find_map(|tracked| gyro::lag_s(self.layout, self.config, tracked, convention))
                .unwrap_or(0.0);
        }
        if stated.point_times.is_none() {
            remarks.extend(of_timing(id, convention.timing, has_times, &contest));
        }
        remarks.extend(of_the_rest(id, convention, stated));
        Ok(Choice { convention, is_tried, remarks, refusal })
    }

    fn run(&self, contest: &mut Contest) -> Result<Frame> {
        let Convention { period_s, geometry, .. } = contest.winner().convention;
        let alone = alone(self.config, self.id);
        let mut source = self.store.source()?;
        let mut glimpses = Vec::<Glimpse>::new();
        let mut in_motion = 0;
        for _ in 0..MAX_STRETCHES {
            let Some(stretch) = Stretch::read(&mut *source, period_s)? else { break };
            let earlier = glimpses.len();
            glimpses.extend(stretch.glimpses(geometry));
            let own = &glimpses[earlier..];
            let is_unchanged = own.iter().skip(1).all(|later| own[0].is_like(later));
            let is_aside = own.iter().all(Glimpse::is_aside);
            let follows_a_world =
                |later: usize| glimpses[..later].iter().any(|earlier| earlier.may_share_a_world_with(&glimpses[later]));
            let may_be_in_a_world = (earlier..glimpses.len()).any(follows_a_world);
            glimpses.drain(..earlier);
            let as_instants = Convention { timing: Timing::AtOnce, ..contest.winner().convention };
            if is_aside || may_be_in_a_world && stands(&stretch.track(as_instants, &alone)?) {
                let has_viewpoints = stretch.clouds.iter().any(|cloud| cloud.viewpoint.is_some());
                return Ok(if has_viewpoints { Frame::WorldWithViewpoints } else { Frame::World });
            }
            if !contest.is_over() && !is_unchanged {
                contest.run(&stretch, &alone)?;
            }
            in_motion += usize::from(contest.rounds > 0);
            if contest.is_over() && in_motion >= FRAME_STRETCHES {
                break;
            }
        }
        Ok(Frame::Own)
    }
}

fn stands(tracked: &Tracked) -> bool {
    !tracked.poses.is_empty() && !tracked.moves_beyond(STANDING)
}

/// `None` if the points are timed as their field says.
fn of_timing(id: SensorId, timing: Timing, has_times: bool, contest: &Contest) -> Option<String> {
    if matches!(timing, Timing::Field(field) if field.unit_s > 0.0 && field.has_usual_unit()) {
        return None;
    }
    let lack = if has_times { "a time field that does not fit as it stands" } else { "no usable point times" };
    let ground = match contest.rounds {
        0 => "is a guess, since the start shows too little motion to tell",
        _ if contest.is_clear() => "fits the first seconds of motion best",
        _ => "fits the first seconds of motion, as other ways do",
    };
    let mend = match timing {
        Timing::Field(_) => "Have the driver give seconds from the stamp".into(),
        _ => format!("To say so, set {id}.point_times = \"{}\"", timing.source()),
    };
    Some(format!("the {id}'s clouds have {lack}. Their points are read as {timing}, which {ground}. {mend}"))
}

fn of_the_rest(id: SensorId, convention: Convention, stated: Stated) -> Vec<String> {
    let Convention { geometry, shift_s, sweep_s, period_s, .. } = convention;
    let mut remarks = Vec::new();
    if shift_s.abs() > 1e-6 && stated.stamp.is_none() && geometry != Geometry::Kitti {
        let end = if shift_s < 0.0 { "end" } else { "start" };
        remarks.push(format!(
            "the {id}'s clouds are stamped at their {end}, as the record times or the IMU show, and are read so. \
                 To say so, set {id}.stamp = \"{end}\""
        ));
    }
    if geometry == Geometry::FromViewpoint {
        remarks
            .push(format!("the {id}'s clouds are in a world frame, and are taken back to its own by their VIEWPOINT"));
    }
    if let Some(sweep_s) = sweep_s {
        let (what, done) =
            if sweep_s > period_s { ("parts of a turn", "joined") } else { ("several turns each", "cut") };
        remarks.push(format!("the {id}'s clouds are {what}, and are {done} into sweeps of {sweep_s:.3} s"));
    }
    remarks
}
