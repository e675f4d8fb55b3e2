//! What the status and the journal say of wheels and GNSS.

use super::hearing::Hearing;
use super::metric::Metric;
use super::shared::Shared;
use crate::drivers::gnss::report::FixKind;
use crate::estimation::math::Time;
use crate::estimation::measurement::{Measurement, SensorId};

pub const AIDS: [SensorId; 2] = [SensorId::WHEEL, SensorId::GNSS];

pub fn hearing(shared: &Shared, id: SensorId, now: Time) -> Hearing {
    let is_in_rig = shared.latest.load().estimate.sensors.contains(&id);
    if is_in_rig { shared.sensors[&id].news.load().hearing(now) } else { Hearing::Absent }
}

/// It follows "the wheel encoder is", or "the GNSS receiver is".
pub fn in_words(id: SensorId, hearing: Hearing) -> &'static str {
    match hearing {
        Hearing::Absent => "absent",
        Hearing::Silent => "silent",
        Hearing::Empty if id == SensorId::WHEEL => "heard, but no speed",
        Hearing::Empty => "heard, but no fix",
        Hearing::Measuring => "heard",
    }
}

/// What is amiss, and the mend.
pub fn warning(id: SensorId, hearing: Hearing) -> Option<String> {
    let mend = match hearing {
        Hearing::Absent | Hearing::Measuring => return None,
        Hearing::Silent => format!("Check its power, its link and [{}] in the config", id.kind.key()),
        Hearing::Empty if id == SensorId::WHEEL => "Check the lines that it sends, or wheel.can.signal".into(),
        Hearing::Empty => "Under an open sky, check its antenna, and that it sends GGA or NAV-PVT".into(),
    };
    Some(format!("the {} is {}. Poses go on without it. {mend}", id.noun(), in_words(id, hearing)))
}

/// An aid that the rig lacks has only its state.
pub fn metrics(shared: &Shared, now: Time) -> Vec<Metric> {
    let state = |name, help, id| {
        let present = hearing(shared, id, now);
        Metric::choice(name, help, "state", Hearing::ALL.map(|one| (in_words(id, one), one == present)))
    };
    let last = |id: SensorId| shared.sensors[&id].news.load().measurement(now).cloned();
    let mut metrics = vec![
        state("wheel_state", "1 for how the wheels are heard", SensorId::WHEEL),
        state("gnss_state", "1 for how the receiver is heard", SensorId::GNSS),
    ];
    if let Some(Measurement::Wheel(wheel)) = last(SensorId::WHEEL) {
        metrics.push(Metric::single("wheel_speed_meters_per_second", "The last that was read", wheel.speed));
    }
    if matches!(hearing(shared, SensorId::GNSS, now), Hearing::Empty | Hearing::Measuring) {
        let receiver = shared.sensors[&SensorId::GNSS].tally.load().receiver;
        let kinds = FixKind::ALL.map(|kind| (kind.name(), kind == receiver.kind.unwrap_or(FixKind::None)));
        metrics.push(Metric::choice("gnss_fix", "1 for the kind of the last solution", "kind", kinds));
        let satellites = |count: u8| Metric::single("gnss_satellites", "In the last solution", count.into());
        metrics.extend(receiver.satellites.map(satellites));
    }
    if let Some(Measurement::Fix(fix)) = last(SensorId::GNSS) {
        metrics.push(Metric::single(
            "gnss_sigma_meters",
            "What the last fix claims along each level axis",
            fix.sigma_m,
        ));
    }
    let invalid = AIDS.map(|id| (id, shared.sensors[&id].tally.load().invalid as f64));
    metrics.push(Metric::labelled("invalid_total", "Epochs with no fix, and speeds marked invalid", "sensor", invalid));
    metrics
}
