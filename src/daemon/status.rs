//! The daemon's health, as one table from which both the JSON and the Prometheus text are made.

use std::fmt::Write;

use itertools::Itertools;
use serde_json::{Map, Value, json};

use super::now;
use super::shared::{Inlet, Shared};
use crate::config::Sensor;
use crate::estimator::State;
use crate::math::Time;

/// A name that ends in `_total` only ever grows.
pub struct Metric {
    name: &'static str,
    help: &'static str,
    /// The name of the label that tells the values apart.
    label: &'static str,
    values: Vec<(&'static str, f64)>,
}

fn metric<const N: usize>(
    name: &'static str,
    help: &'static str,
    label: &'static str,
    values: [(&'static str, f64); N],
) -> Metric {
    Metric { name, help, label, values: values.into() }
}

fn single(name: &'static str, help: &'static str, value: f64) -> Metric {
    metric(name, help, "", [("", value)])
}

fn by_sensor(name: &'static str, help: &'static str, value: impl Fn(Sensor) -> f64) -> Metric {
    metric(
        name,
        help,
        "sensor",
        [("lidar", value(Sensor::Lidar)), ("imu", value(Sensor::Imu)), ("camera", value(Sensor::Camera))],
    )
}

pub fn metrics(shared: &Shared) -> Vec<Metric> {
    let latest = shared.estimate.load();
    let pace = shared.pace.load();
    let lidar = shared.lidar.load();
    let counters = shared.counters.load();
    let time = now();
    let estimate = &latest.0;
    let queues = &shared.queues;
    let of = |of_lidar: u64, of_inlet: fn(&Inlet) -> u64| {
        move |sensor: Sensor| [of_inlet(&shared.imu), of_inlet(&shared.camera), of_lidar][sensor as usize]
    };
    let counted = |name, help, count: &dyn Fn(Sensor) -> u64| by_sensor(name, help, |sensor| count(sensor) as f64);
    let skew = of(lidar.clock_skew_ppm.to_bits(), |inlet| inlet.clock_skew_ppm.get());
    let gauges = [
        ("packets", &queues.packets),
        ("measurements", &queues.measurements),
        ("log", &queues.log),
        ("mapper", &queues.mapper),
        ("monitor", &queues.monitor),
        ("mavlink", &queues.mavlink),
    ];
    let states = [
        ("initializing", State::Initializing),
        ("tracking", State::Tracking),
        ("degraded", State::Degraded),
        ("lost", State::Lost),
    ];
    let [median, p99, worst] = pace.correction_s;
    vec![
        metric(
            "state",
            "1 for the state that poses have",
            "state",
            states.map(|(name, state)| (name, f64::from(state == estimate.state_at(time)))),
        ),
        single("unconstrained", "Directions that no sensor constrains", estimate.unconstrained_at(time) as f64),
        single(
            "localized",
            "1 while the body is found in the prior map",
            (shared.placement.load().localized == Some(counters.restarts)).into(),
        ),
        single("restarts_total", "Restarts of the estimator", counters.restarts.into()),
        single("pose_rate_hz", "Poses published in the last second", pace.pose_hz),
        single("clients", "Connected clients", shared.clients.get() as f64),
        single("skipped_poses_total", "Poses that a slow client had no room for", shared.skipped_poses.get() as f64),
        by_sensor("sensor_configured", "1 if the sensor ought to be in use", |sensor| {
            estimate.sensors.has(sensor).into()
        }),
        by_sensor("sensor_in_use", "1 if the pose rests on the sensor", |sensor| {
            estimate.in_use_at(time).has(sensor).into()
        }),
        by_sensor("sensor_rate_hz", "Sweeps, samples or frames in the last second", |sensor| {
            pace.sensor_hz[sensor as usize]
        }),
        by_sensor("clock_skew_ppm", "How much faster than the host's the sensor's clock runs", |sensor| {
            f64::from_bits(skew(sensor))
        }),
        counted(
            "clock_steps_total",
            "Steps of the sensor's clock against the host's",
            &of(lidar.clock_steps, |inlet| inlet.clock_steps.get()),
        ),
        counted(
            "malformed_total",
            "Messages that could not be read",
            &of(lidar.malformed_packets, |inlet| inlet.malformed.get()),
        ),
        counted(
            "stale_total",
            "Messages that were repeated or out of order",
            &of(lidar.stale_packets, |inlet| inlet.stale.get()),
        ),
        counted(
            "foreign_total",
            "Messages from a second sender",
            &of(lidar.foreign_packets, |inlet| inlet.foreign.get()),
        ),
        single("lost_packets_total", "Lidar packets that never arrived", lidar.lost_packets as f64),
        metric(
            "sweeps_total",
            "Sweeps, by what became of them",
            "result",
            [
                ("matched", counters.matched_sweeps as f64),
                ("lagging", counters.lagging_sweeps as f64),
                ("rejected", counters.rejected_sweeps as f64),
                ("dropped", counters.dropped_sweeps as f64),
            ],
        ),
        metric(
            "frames_total",
            "Frames, by what became of them",
            "result",
            [
                ("tracked", counters.tracked_frames as f64),
                ("used", counters.used_frames as f64),
                ("repeated", counters.repeated_frames as f64),
                ("dropped", counters.dropped_frames as f64),
            ],
        ),
        metric("queue_depth", "Items that wait", "queue", gauges.map(|(name, gauge)| (name, gauge.depth.get() as f64))),
        metric(
            "queue_dropped_total",
            "Items dropped because the queue was full",
            "queue",
            gauges.map(|(name, gauge)| (name, gauge.dropped.get() as f64)),
        ),
        metric(
            "correction_latency_seconds",
            "From a sweep's end to its correction, over the last minute",
            "rank",
            [("median", median), ("p99", p99), ("worst", worst)],
        ),
        single("log_age_seconds", "Since the log last reached the disk; 0 with no log", log_age_s(shared)),
    ]
}

pub fn log_age_s(shared: &Shared) -> f64 {
    Some(shared.log_synced_at.get()).filter(|ns| *ns > 0).map_or(0.0, |ns| now().since(Time(ns as i64)).max(0.0))
}

pub fn to_json(metrics: &[Metric]) -> Value {
    let value = |metric: &Metric| match &metric.values[..] {
        [(_, value)] => json!(value),
        values if metric.name == "state" => json!(values.iter().find(|(_, value)| *value > 0.0).map(|(name, _)| name)),
        values => Value::Object(values.iter().map(|(name, value)| (name.to_string(), json!(value))).collect()),
    };
    Value::Object(metrics.iter().map(|metric| (metric.name.to_owned(), value(metric))).collect::<Map<_, _>>())
}

pub fn to_prometheus(metrics: &[Metric]) -> String {
    let mut text = String::new();
    for Metric { name, help, label, values } in metrics {
        let kind = if name.ends_with("_total") { "counter" } else { "gauge" };
        let _ = write!(text, "# HELP loamd_{name} {help}\n# TYPE loamd_{name} {kind}\n");
        for (which, value) in values {
            let labels = if label.is_empty() { String::new() } else { format!("{{{label}=\"{which}\"}}") };
            let _ = writeln!(text, "loamd_{name}{labels} {value}");
        }
    }
    text
}

/// Each kind of loss that is worth a warning, with its count so far.
pub fn losses(shared: &Shared) -> Vec<(&'static str, u64)> {
    let lidar = shared.lidar.load();
    let counters = shared.counters.load();
    let queues = &shared.queues;
    vec![
        ("malformed lidar packets skipped", lidar.malformed_packets),
        ("packets from a second lidar skipped", lidar.foreign_packets),
        ("steps of the lidar's clock", lidar.clock_steps),
        ("malformed IMU messages skipped", shared.imu.malformed.get()),
        ("samples from a second IMU skipped", shared.imu.foreign.get()),
        ("steps of the IMU's clock", shared.imu.clock_steps.get()),
        ("malformed images skipped", shared.camera.malformed.get()),
        ("packets dropped because the decoder fell behind", queues.packets.dropped.get()),
        ("measurements dropped because the odometry fell behind", queues.measurements.dropped.get()),
        ("sweeps dropped because the matchers fell behind", counters.dropped_sweeps),
        ("frames dropped because the feature tracker fell behind", counters.dropped_frames),
        ("sweeps left out of the map because the mapper fell behind", queues.mapper.dropped.get()),
        ("records left out of the log because the disk is full or fell behind", queues.log.dropped.get()),
    ]
}

/// A name of the JSON object, for people.
pub fn label(name: &str) -> String {
    name.trim_end_matches("_total").replace('_', " ").escape_debug().to_string()
}

/// A value of the JSON object, for people.
pub fn describe(value: &Value) -> String {
    match value {
        Value::Object(parts) => {
            parts.iter().map(|(name, value)| format!("{} {}", name.escape_debug(), describe(value))).join(", ")
        }
        Value::Number(number) => {
            number.as_f64().map_or_else(String::new, |number| ((number * 1e4).round() / 1e4 + 0.0).to_string())
        }
        other => other.as_str().unwrap_or("-").escape_debug().to_string(),
    }
}
