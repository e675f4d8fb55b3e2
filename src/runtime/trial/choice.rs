//! Chooses among the conventions that a lidar's clouds allow, and says which it took.

use itertools::Itertools;

use super::gyro;
use super::stretch::{Stretch, Tracked};
use crate::drivers::clouds::convention::{Convention, Geometry, Timing};
use crate::drivers::clouds::survey::Survey;

use crate::error::Result;
use crate::estimation::math::TwistSize;
use crate::estimation::measurement::SensorId;
use crate::formats::config::Config;
use crate::formats::config::lidar::Lidar;
use crate::formats::datasets::clouds::{Choice, CloudStore};
use crate::formats::datasets::layout::{Layout, SensorFiles};

/// A rig may stand for so many stretches before it moves, and so many in motion must tell.
const MAX_STRETCHES: usize = 40;
const MAX_TRIALS: usize = 3;
/// A lidar that stays within this, in metres and radians, shows too little of how its points are timed.
const AT_REST: TwistSize = TwistSize { linear: 0.5, angular: 0.12 };
/// A lidar at rest keeps more than this share of its returns in the same directions.
const SAME_VIEW: f32 = 0.35;
/// A convention must give this share of the blur to displace a time field, and the second to displace a guess.
const OVERRULES_FIELD: f64 = 0.8;
const OVERRULES_GUESS: f64 = 0.97;
/// One that gives this many times the least blur is out.
const RULED_OUT: f64 = 1.08;

struct Candidate {
    convention: Convention,
    /// The sum of the logarithms of its blurs.
    cost: f64,
}

struct Trial<'a> {
    id: SensorId,
    layout: &'a Layout,
    config: &'a Config,
    /// With this lidar as its only sensor.
    alone: Config,
    has_times: bool,
    /// The likeliest beforehand comes first.
    candidates: Vec<Candidate>,
    trials: usize,
    remarks: Vec<String>,
}

/// Settles how each lidar's clouds are read. Where they cannot be read at all, that is left for their reader to say.
pub fn settle(layout: &mut Layout, config: &Config) {
    for id in layout.sensors() {
        let Some(SensorFiles::Clouds(clouds)) = layout.files.get(&id) else { continue };
        let choice = choose(id, &clouds.store, layout, config).ok();
        if let Some(SensorFiles::Clouds(clouds)) = layout.files.get_mut(&id) {
            clouds.choice = choice;
        }
    }
}

fn choose(id: SensorId, store: &CloudStore, layout: &Layout, config: &Config) -> Result<Choice> {
    let Survey { conventions, has_times, remarks } = store.survey(id, config)?;
    let keys = config.lidar_keys(id).cloned().unwrap_or_default();
    let mut trial = Trial {
        id,
        layout,
        config,
        alone: Config { lidar: Lidar { mount: keys.mount, mask: keys.mask, ..Lidar::default() }, ..Config::default() },
        has_times,
        candidates: conventions.into_iter().map(|convention| Candidate { convention, cost: 0.0 }).collect(),
        trials: 0,
        remarks,
    };
    trial.run(store)?;
    Ok(trial.finish())
}

impl Trial<'_> {
    fn run(&mut self, store: &CloudStore) -> Result<()> {
        let mut source = store.source()?;
        let mut first_view = None;
        for _ in 0..MAX_STRETCHES {
            let Some(stretch) = Stretch::read(&mut *source, self.leader().period_s)? else { break };
            let tracked = stretch.track(self.leader(), &self.alone)?;
            let reach = tracked.reach();
            if reach.linear > AT_REST.linear || reach.angular > AT_REST.angular {
                self.compare(&stretch, tracked)?;
                if self.candidates.len() == 1 || self.trials == MAX_TRIALS {
                    break;
                }
            } else if self.trials == 0 && !tracked.poses.is_empty() {
                let first = first_view.get_or_insert_with(|| stretch.view(0, self.leader()));
                if first.distance(&stretch.view(3, self.leader())) > SAME_VIEW && !self.undo_viewpoints(&stretch) {
                    break;
                }
            }
        }
        Ok(())
    }

    fn leader(&self) -> Convention {
        self.candidates[0].convention
    }

    /// For clouds whose surfaces stand still while the view of them moves. False if nothing can be done.
    fn undo_viewpoints(&mut self, stretch: &Stretch) -> bool {
        let id = self.id;
        if stretch.clouds.iter().any(|cloud| cloud.viewpoint.is_some()) {
            self.candidates.iter_mut().for_each(|one| one.convention.geometry = Geometry::FromViewpoint);
            return true;
        }
        self.remarks.push(format!(
            "the {id}'s clouds show surfaces that stand still while the view of them moves, so they are in a world, \
             map or odom frame, and the trajectory shows no motion. Give the clouds in the lidar's own frame"
        ));
        false
    }

    /// Tracks the stretch under the other candidates too, and keeps those that may still be right, the best first.
    fn compare(&mut self, stretch: &Stretch, by_leader: Tracked) -> Result<()> {
        let others = self.candidates[1..].iter().map(|one| stretch.track(one.convention, &self.alone));
        let tracked: Vec<Tracked> = [Ok(by_leader)].into_iter().chain(others).try_collect()?;
        if std::env::var_os("TRIAL").is_some() {
            for (c, t) in self.candidates.iter().zip(&tracked) {
                eprintln!(
                    "TRIAL {:.4} x{:.3} restarts {} poses {} reach {:.2?} {} {:?} {}",
                    t.blur_m,
                    t.blur_m / tracked[0].blur_m,
                    t.restarts,
                    t.poses.len(),
                    t.reach(),
                    c.convention.timing,
                    c.convention.sweep_s,
                    c.convention.shift_s
                );
            }
        }
        self.trials += 1;
        self.candidates.iter_mut().zip(&tracked).for_each(|(one, tracked)| one.cost += tracked.blur_m.ln());
        let is_field = matches!(self.leader().timing, Timing::Field(_));
        let to_beat = self.candidates[0].cost + if is_field { OVERRULES_FIELD } else { OVERRULES_GUESS }.ln();
        let rivals =
            (1..tracked.len()).filter(|index| tracked[*index].restarts == 0 && self.candidates[*index].cost < to_beat);
        let best = rivals
            .min_by(|one, other| self.candidates[*one].cost.total_cmp(&self.candidates[*other].cost))
            .unwrap_or(0);
        self.candidates.swap(0, best);
        self.place_stamps(&tracked[best]);
        let least = self.candidates[0].cost;
        self.candidates.retain(|one| one.cost < least + RULED_OUT.ln());
        Ok(())
    }

    /// Asks the gyro, unless the config says where the stamp is.
    fn place_stamps(&mut self, tracked: &Tracked) {
        let convention = &mut self.candidates[0].convention;
        if self.config.lidar_keys(self.id).is_some_and(|keys| keys.stamp.is_some()) {
            return;
        }
        // A deskewed cloud may have been moved to the other end of its turn.
        let cloud_s = match convention.sweep_s {
            None if convention.timing != Timing::Instant => tracked.sweep_s,
            _ => convention.period_s,
        };
        let lag_s = gyro::lag_s(self.layout, self.config, &tracked.poses, convention.shift_s, cloud_s);
        convention.shift_s += lag_s.unwrap_or(0.0);
    }

    fn finish(mut self) -> Choice {
        let Convention { timing, geometry, shift_s, sweep_s, period_s, .. } = self.leader();
        let id = self.id;
        let stated = self.config.lidar_keys(id).map(Lidar::of_clouds).unwrap_or_default();
        let is_as_given = matches!(timing, Timing::Field(field) if field.unit_s > 0.0 && field.has_usual_unit());
        if !is_as_given && stated.point_times.is_none() {
            let lack =
                if self.has_times { "a time field that does not fit as it stands" } else { "no usable point times" };
            let ground = match (self.trials, self.candidates.len()) {
                (0, _) => "is a guess, since the start shows too little motion to tell",
                (_, 1) => "fits the first seconds of motion best",
                _ => "fits the first seconds of motion, as other ways do",
            };
            self.remarks.push(format!(
                "the {id}'s clouds have {lack}. Their points are read as {timing}, which {ground}. \
                 To say so, set {id}.point_times = \"{}\"",
                timing.source()
            ));
        }
        if shift_s.abs() > 1e-6 && stated.stamp.is_none() && geometry != Geometry::Kitti {
            let end = if shift_s < 0.0 { "end" } else { "start" };
            self.remarks.push(format!(
                "the {id}'s clouds are stamped at their {end}, as the record times or the IMU show, and are read so. \
                 To say so, set {id}.stamp = \"{end}\""
            ));
        }
        if geometry == Geometry::FromViewpoint {
            self.remarks.push(format!(
                "the {id}'s clouds are in a world frame, and are taken back to its own by their VIEWPOINT"
            ));
        }
        if let Some(sweep_s) = sweep_s {
            let (what, done) =
                if sweep_s > period_s { ("parts of a turn", "joined") } else { ("several turns each", "cut") };
            self.remarks.push(format!("the {id}'s clouds are {what}, and are {done} into sweeps of {sweep_s:.3} s"));
        }
        Choice { convention: self.leader(), remarks: self.remarks }
    }
}
