//! The daemon's health as `diagnostic_msgs`: the odometry, each sensor, and what is wrong with the rig.

use itertools::Itertools;

use crate::estimation::odometry::State;
use crate::formats::ros2::messages::{DiagnosticStatus, KeyValue, Level};
use crate::runtime::clock::now;
use crate::runtime::supervision::metric::{describe, label, to_json};
use crate::runtime::supervision::shared::Shared;
use crate::runtime::supervision::status::metrics;

/// `node` is its full name.
pub fn statuses(shared: &Shared, node: &str) -> Vec<DiagnosticStatus> {
    let status = |subject: &str, level, message: String, values| DiagnosticStatus {
        level,
        name: format!("{}: {subject}", node.trim_start_matches('/')),
        message,
        hardware_id: "loamd".into(),
        values,
    };
    let figures = to_json(&metrics(shared));
    let figures = || figures.as_object().into_iter().flatten();
    let pair = |name: &str, value| KeyValue { key: label(name), value: describe(value) };

    let pose = shared.published.load_full();
    let state = pose.as_ref().map_or(State::Initializing, |pose| pose.state);
    let level = match state {
        State::Tracking => Level::Ok,
        State::Initializing | State::Degraded => Level::Warn,
        State::Lost => Level::Error,
    };
    let reason = pose.and_then(|pose| pose.reason).map_or(String::new(), |reason| format!(": {}", reason.name()));
    let values = figures().map(|(name, value)| pair(name, value)).collect();
    let mut statuses = vec![status("odometry", level, format!("{state}{reason}"), values)];

    let estimate = &shared.latest.load().estimate;
    for id in estimate.sensors.iter() {
        let own = figures().filter_map(|(name, value)| Some(pair(name, value.get(id.to_string())?))).collect();
        let (level, message) =
            if estimate.is_in_use(*id, now()) { (Level::Ok, "in use") } else { (Level::Warn, "not in use") };
        statuses.push(status(&id.to_string(), level, message.into(), own));
    }

    statuses.push(match shared.warnings().iter().map(|warning| &warning.text).join("; ") {
        text if text.is_empty() => status("rig", Level::Ok, "as configured".into(), Vec::new()),
        text => status("rig", Level::Warn, text, Vec::new()),
    });
    statuses
}
