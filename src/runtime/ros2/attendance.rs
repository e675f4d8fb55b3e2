//! What the daemon's main thread does for ROS: it holds the odometry back until the rig is known, and then keeps watch.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Instant;

use itertools::Itertools;

use super::link::Ros;
use super::survey::RigSurvey;
use crate::error::{Error, Result};
use crate::estimation::measurement::SensorId;
use crate::formats::config::{Config, Setting};
use crate::runtime::clock::WallClock;
use crate::runtime::pipeline::assembly::{Assembly, Plan};
use crate::runtime::sources::source::Source;
use crate::runtime::supervision::shared::Shared;

/// A topic of rubbish may give a new one with each message.
const MAX_COMPLAINTS: usize = 100;
/// RustDDS orders what it receives by the real-time clock, and so is deaf for as long as that has been set back.
const MAX_SETBACK_NS: i64 = 1_000_000_000;

pub struct Attendance {
    survey: RigSurvey,
    has_topics: bool,
    /// While the outputs say `initializing`, and there is no estimator yet.
    waiting: Option<Plan>,
    /// Each has been reported.
    complaints: BTreeSet<String>,
    wall: WallClock,
    greatest_lead_ns: i64,
}

impl Attendance {
    /// It gives the plan back if there is nothing to wait for. `wanted` has all sensors that are to be used.
    pub fn begin(ros: &Ros, config: &Config, wanted: &[SensorId], plan: Plan) -> Result<(Self, Option<Plan>)> {
        let survey = RigSurvey::new(ros, config, wanted)?;
        let open = survey.open_questions(config);
        let has_topics = !plan.topics.is_empty();
        let mut ready = Some(plan);
        let waiting = ready.take_if(|_| !open.is_empty());
        if waiting.is_some() {
            tracing::info!("waiting for ROS to place the {}", open.iter().map(|id| id.noun()).join(", the "));
        }
        let mut wall = WallClock::default();
        let greatest_lead_ns = wall.lead_ns();
        Ok((Self { survey, has_topics, waiting, complaints: BTreeSet::new(), wall, greatest_lead_ns }, ready))
    }

    /// Gives the assembly once, when the wait is over. `load` reads the config anew, on top of what is implied.
    pub fn attend(&mut self, shared: &Shared, load: impl Fn(&[Setting]) -> Result<Config>) -> Result<Option<Assembly>> {
        self.check_clock()?;
        let config = shared.config.load();
        let unheard_lens = self.survey.listen().err();
        let Some(plan) = &mut self.waiting else {
            shared.frame_warnings.store(Arc::new(self.survey.warnings(&config)));
            return Ok(None);
        };
        let unheard = plan.topics.values_mut().filter_map(|topic| {
            topic.skip_waiting().err().map(|cause| format!("{}: {cause}", topic.describe().subject))
        });
        for complaint in unheard.chain(unheard_lens) {
            if self.complaints.len() < MAX_COMPLAINTS && self.complaints.insert(complaint.clone()) {
                tracing::warn!("{complaint}");
            }
        }
        let Some(implied) = self.survey.conclude(&config, Instant::now()) else { return Ok(None) };
        if load(&[])? != **config {
            return Err(Error::System("the config has changed since loamd started. Start it again".into()));
        }
        let config = Arc::new(load(&implied)?);
        shared.config.store(config.clone());
        self.waiting.take().map(|plan| Assembly::open(&config, plan)).transpose()
    }

    fn check_clock(&mut self) -> Result<()> {
        let lead_ns = self.wall.lead_ns();
        self.greatest_lead_ns = self.greatest_lead_ns.max(lead_ns);
        if self.has_topics && self.greatest_lead_ns - lead_ns > MAX_SETBACK_NS {
            return Err(Error::System(
                "the host's clock was set back, and no ROS topic would be heard for as long. Start loamd again".into(),
            ));
        }
        Ok(())
    }
}
