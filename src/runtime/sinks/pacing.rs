//! Which of the published poses go to the autopilot.

use std::time::Duration;

use crate::estimation::math::Time;

/// ArduPilot's EKF3 drops a message that comes sooner than this after the last.
const LEAST_SPACING: Duration = Duration::from_millis(20);
/// It counts whole milliseconds, on a clock that it keeps fitting to the stamps.
const SPACING_MARGIN_S: f64 = 0.001;
/// PX4's EKF2 starts to use messages only while they are less far apart than this.
const MOST_SPACING_S: f64 = 0.2;

/// It goes by the time since the last pose that it let through. A count of ticks would crowd those after a late one.
#[derive(Clone, Copy)]
pub struct Pacing {
    /// A whole number of the publisher's ticks.
    period_s: f64,
    least_s: f64,
    last: Option<Time>,
}

impl Pacing {
    pub fn new(publisher_hz: f64, asked_hz: f64) -> Self {
        let period_s = (publisher_hz / asked_hz).ceil() / publisher_hz;
        let mut pacing = Self { period_s, least_s: period_s - 0.5 / publisher_hz, last: None };
        if let Some(spacing) = pacing.spacing() {
            pacing.least_s = pacing.least_s.max(spacing.as_secs_f64() + SPACING_MARGIN_S);
        }
        pacing
    }

    /// What must lie between two messages on the link. `None` if a rate was asked for that does not allow it.
    pub fn spacing(&self) -> Option<Duration> {
        (self.period_s >= LEAST_SPACING.as_secs_f64()).then_some(LEAST_SPACING)
    }

    pub fn admits(&mut self, time: Time) -> bool {
        let is_due = self.last.is_none_or(|last| time.since(last) >= self.least_s);
        if is_due {
            self.last = Some(time);
        }
        is_due
    }

    /// If one of the autopilots cannot use this rate.
    pub fn warning(&self) -> Option<String> {
        let cause = match self.spacing() {
            None => "ArduPilot drops those that are under 20 ms apart. For it, set output.mavlink.rate_hz = 40",
            Some(_) if self.period_s >= MOST_SPACING_S => {
                "PX4 uses none unless they are under 200 ms apart. Raise output.mavlink.rate_hz and output.rate_hz to 10 or more"
            }
            Some(_) => return None,
        };
        Some(format!("output.mavlink: poses go out every {:.0} ms, and {cause}", self.period_s * 1e3))
    }
}

#[cfg(test)]
mod tests {
    use rand::RngExt;

    use super::*;
    use crate::estimation::math::checks::rng;
    use crate::formats::config::mavlink::Mavlink;

    /// Between the poses that are let through, of ticks at 200 Hz that are each up to `late_s` late.
    fn gaps_ms(asked_hz: f64, late_s: f64) -> Vec<f64> {
        let mut rng = rng(1);
        let mut pacing = Pacing::new(200.0, asked_hz);
        let ticks = (0..2000).map(|tick| Time(tick * 5_000_000).plus(rng.random_range(0.0..=late_s)));
        let sent: Vec<Time> = ticks.filter(|time| pacing.admits(*time)).collect();
        sent.array_windows().map(|[earlier, later]| (later.0 - earlier.0) as f64 / 1e6).collect()
    }

    #[test]
    fn late_ticks_never_bring_two_poses_within_20_ms() {
        assert!(gaps_ms(Mavlink::default().rate_hz, 0.0).iter().all(|gap| *gap == 25.0));
        for asked_hz in [40.0, 50.0] {
            assert!(gaps_ms(asked_hz, 0.0049).iter().all(|gap| (21.0..33.0).contains(gap)), "{asked_hz}");
        }
    }

    #[test]
    fn a_faster_rate_is_served_but_never_exceeded() {
        assert!(gaps_ms(100.0, 0.0).iter().all(|gap| *gap == 10.0));
        assert!(gaps_ms(90.0, 0.0).iter().all(|gap| *gap == 15.0));
    }

    #[test]
    fn a_rate_that_an_autopilot_cannot_use_is_named() {
        let warning = |publisher_hz, asked_hz| Pacing::new(publisher_hz, asked_hz).warning().unwrap_or_default();
        assert!(warning(200.0, 100.0).contains("every 10 ms, and ArduPilot"));
        assert!(warning(200.0, 5.0).contains("every 200 ms, and PX4"));
        assert!(warning(2.0, 40.0).contains("every 500 ms, and PX4"));
        assert_eq!([6.0, 40.0, 50.0].map(|asked_hz| warning(200.0, asked_hz)), ["", "", ""]);
    }
}
