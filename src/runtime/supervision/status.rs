//! The daemon's health, as one table.

use serde_json::Value;

use super::aids;
use super::metric::{Metric, to_json};
use super::pace::Ranks;
use super::shared::{Queues, Shared};
use crate::drivers::Tally;
use crate::estimation::math::Time;
use crate::estimation::measurement::{SensorId, SensorKind};
use crate::estimation::odometry::{Estimate, PoseMessage, Reason, State};
use crate::runtime::clock::now;
use crate::runtime::queue::Gauge;

/// The metrics, and what has been found of the rig.
pub fn json(shared: &Shared) -> Value {
    let mut status = to_json(&metrics(shared));
    status["calibration"] = shared.config.load().found_json(&shared.calibration.load());
    status
}

pub fn metrics(shared: &Shared) -> Vec<Metric> {
    let estimate = &shared.latest.load().estimate;
    let time = now();
    let pace = shared.pace.load();
    let counters = shared.counters.load();
    let states = State::ALL.map(|state| (state, state == shared.state()));
    let pose = shared.published.load_full();
    let reasons = Reason::ALL
        .map(|reason| (reason.name(), f64::from(pose.as_ref().is_some_and(|pose| pose.reason == Some(reason)))));
    let bound = |of: fn(&PoseMessage) -> Option<f32>| pose.as_deref().and_then(of).map_or(-1.0, f64::from);
    let is_localized = shared.placement.load().localized == Some(counters.restarts);
    let sweeps = [
        ("matched", counters.matched_sweeps),
        ("lagging", counters.lagging_sweeps),
        ("rejected", counters.rejected_sweeps),
        ("dropped", counters.dropped_sweeps),
    ];
    let frames = [
        ("tracked", counters.tracked_frames),
        ("used", counters.used_frames),
        ("repeated", counters.repeated_frames),
        ("dropped", counters.dropped_frames),
    ];
    let by_result = |name, help, counts: [(&str, u64); 4]| {
        Metric::labelled(name, help, "result", counts.map(|(result, count)| (result, count as f64)))
    };
    let by_queue = |name, help, figure: fn(&Gauge) -> u64| {
        Metric::labelled(name, help, "queue", gauges(shared).map(|(queue, gauge)| (queue, figure(gauge) as f64)))
    };
    let Ranks { median, p99, worst } = pace.correction_s;
    let mut metrics = vec![
        Metric::choice("state", "1 for the state that poses have", "state", states),
        Metric::labelled("degraded", "1 for the reason why poses are degraded", "reason", reasons),
        Metric::single(
            "error_bound_meters",
            "On the last second's motion; -1 with no map",
            bound(|pose| pose.error_bound_m),
        ),
        Metric::single(
            "error_bound_radians",
            "On the last second's turn; -1 with no map",
            bound(|pose| pose.error_bound_rad),
        ),
        Metric::single("unconstrained", "Directions that no sensor constrains", estimate.unconstrained_at(time) as f64),
        Metric::single("localized", "1 while the body is found in the prior map", is_localized.into()),
        Metric::single("restarts_total", "Restarts of the estimator", counters.restarts.into()),
        Metric::single("pose_rate_hz", "Poses published in the last second", pace.pose_hz),
        Metric::single("clients", "Connected clients", shared.clients.get() as f64),
        Metric::single(
            "skipped_poses_total",
            "Poses that a slow client had no room for",
            shared.skipped_poses.get() as f64,
        ),
    ];
    metrics.extend(sensor_metrics(shared, estimate, time));
    metrics.extend(aids::metrics(shared, time));
    metrics.extend([
        by_result("sweeps_total", "Sweeps, by what became of them", sweeps),
        by_result("frames_total", "Frames, by what became of them", frames),
        by_queue("queue_depth", "Items that wait", |gauge| gauge.depth.get()),
        by_queue("queue_dropped_total", "Items dropped because the queue was full", |gauge| gauge.dropped.get()),
        Metric::labelled(
            "correction_latency_seconds",
            "From a sweep's end to its correction, over the last minute",
            "rank",
            [("median", median), ("p99", p99), ("worst", worst)],
        ),
        Metric::single("log_age_seconds", "Since the log last reached the disk; 0 with no log", shared.log_age_s()),
    ]);
    metrics
}

fn sensor_metrics(shared: &Shared, estimate: &Estimate, time: Time) -> Vec<Metric> {
    let pace = shared.pace.load();
    let by_sensor = |name, help, value: &dyn Fn(SensorId) -> f64| {
        Metric::labelled(name, help, "sensor", shared.sensors.keys().map(|id| (id, value(*id))))
    };
    let tally = |id: SensorId| shared.sensors[&id].tally.load();
    let counted = |name, help, count: fn(&Tally) -> u64| by_sensor(name, help, &|id| count(&tally(id)) as f64);
    let lost: u64 = shared.sensors.keys().map(|id| tally(*id).lost).sum();
    vec![
        by_sensor("sensor_configured", "1 if the sensor ought to be in use", &|id| {
            estimate.sensors.contains(&id).into()
        }),
        by_sensor("sensor_in_use", "1 if the pose rests on the sensor", &|id| estimate.is_in_use(id, time).into()),
        by_sensor("sensor_rate_hz", "Sweeps, samples, fixes or frames in the last second", &|id| {
            pace.sensor_hz.get(&id).copied().unwrap_or(0.0)
        }),
        by_sensor("clock_skew_ppm", "How much faster than the host's the sensor's clock runs", &|id| {
            tally(id).clock_skew_ppm
        }),
        counted("clock_synchronised", "1 while PTP or PPS lets its stamps be taken as they are", |tally| {
            tally.is_synchronised.into()
        }),
        counted("clock_steps_total", "Steps of the sensor's clock against the host's", |tally| tally.clock_steps),
        counted("malformed_total", "Messages that could not be read", |tally| tally.malformed),
        counted("stale_total", "Messages that were repeated or out of order", |tally| tally.stale),
        counted("foreign_total", "Messages from a second sender", |tally| tally.foreign),
        by_sensor("dropped_total", "Measurements dropped because the odometry fell behind", &|id| {
            shared.sensors[&id].dropped.get() as f64
        }),
        by_sensor("overflows_total", "Times that the device had more to send than its link carried", &|id| {
            shared.sensors[&id].overflows.get() as f64
        }),
        Metric::single("lost_packets_total", "Lidar packets that never arrived", lost as f64),
    ]
}

/// Each queue under its name. That of the first lidar's packets has no id in it.
fn gauges(shared: &Shared) -> impl Iterator<Item = (String, &Gauge)> {
    let lidars = shared.sensors.iter().filter(|(id, _)| id.kind == SensorKind::Lidar);
    let packets = lidars.map(|(&id, sensor)| {
        (if id == SensorId::LIDAR { "packets".into() } else { format!("{id}.packets") }, &sensor.packets)
    });
    let Queues { measurements, log, mapper, monitor, mavlink, ros2_poses, ros2_points } = &shared.queues;
    let others = [
        ("measurements", measurements),
        ("log", log),
        ("mapper", mapper),
        ("monitor", monitor),
        ("mavlink", mavlink),
        ("ros2_poses", ros2_poses),
        ("ros2_points", ros2_points),
    ];
    packets.chain(others.map(|(name, gauge)| (name.into(), gauge)))
}

/// Each kind of loss that is worth a warning, with its count so far.
pub fn losses(shared: &Shared) -> Vec<(String, u64)> {
    let mut losses = Vec::new();
    for (id, sensor) in &shared.sensors {
        let tally = sensor.tally.load();
        let noun = id.noun();
        let messages = match id.kind {
            SensorKind::Lidar => "packets",
            SensorKind::Imu | SensorKind::Wheel | SensorKind::Gnss => "messages",
            SensorKind::Camera => "images",
        };
        losses.extend([
            (format!("malformed {noun} {messages} skipped"), tally.malformed),
            (format!("{messages} from a second {noun} skipped"), tally.foreign),
            (format!("steps of the {noun}'s clock"), tally.clock_steps),
            (format!("{noun} packets dropped because the decoder fell behind"), sensor.packets.dropped.get()),
            (format!("{noun} measurements dropped because the odometry fell behind"), sensor.dropped.get()),
            (format!("overflows in the {noun}, which had more to send than its link carried"), sensor.overflows.get()),
        ]);
    }
    let counters = shared.counters.load();
    let shared_losses = [
        ("sweeps dropped because the matchers fell behind", counters.dropped_sweeps),
        ("frames dropped because the feature tracker fell behind", counters.dropped_frames),
        ("sweeps left out of the map because the mapper fell behind", shared.queues.mapper.dropped.get()),
        ("records left out of the log because the disk is full or fell behind", shared.queues.log.dropped.get()),
    ];
    losses.extend(shared_losses.map(|(what, count)| (what.into(), count)));
    losses
}
