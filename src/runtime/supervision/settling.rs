//! Each sensor's calibration over time, with its standard deviation, for the charts.
//!
//! A mount is shown as its change since the first estimate, since centimetres would vanish on a scale of metres.

use std::collections::BTreeMap;

use crate::estimation::calibration::report::Calibration;
use crate::estimation::math::{Pose, Time, Vec3, se3};
use crate::estimation::measurement::{Calibrated, Gain, SensorId};
use crate::formats::page::{Chart, Page, Scale, Series, Trace};

#[derive(Default)]
pub struct Settling {
    first_mounts: BTreeMap<SensorId, Pose>,
    /// With one series for each of the quantity's lines.
    series: BTreeMap<(SensorId, Quantity), Vec<Series>>,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Quantity {
    Turn,
    Shift,
    Clock,
    GyroGain,
    AccelGain,
    WheelScale,
}

/// In SI units, for each line of a chart. A standard deviation of zero means that it is not estimated.
struct Estimated {
    values: Vec3,
    sigmas: Vec3,
}

struct Labels {
    title: &'static str,
    quantity: &'static str,
    unit: &'static str,
    units_per_si: f64,
    lines: &'static [&'static str],
}

impl Quantity {
    fn labels(self) -> Labels {
        const AXES: &[&str] = &["x", "y", "z"];
        let labels = |title, quantity, unit, units_per_si, lines| Labels { title, quantity, unit, units_per_si, lines };
        match self {
            Self::Turn => labels("Mount's turn from its first estimate", "turn", "°", 1f64.to_degrees(), AXES),
            Self::Shift => labels("Mount's shift from its first estimate", "shift", "cm", 100.0, AXES),
            Self::Clock => labels("Clock offset beyond the config's", "offset", "ms", 1e3, &["offset"]),
            Self::GyroGain => labels("Gyro gain", "correction", "%", 100.0, AXES),
            Self::AccelGain => labels("Accelerometer gain", "correction", "%", 100.0, AXES),
            Self::WheelScale => labels("Scale beyond the config's", "correction", "%", 100.0, &["scale"]),
        }
    }
}

impl Estimated {
    fn single(value: f64, sigma: f64) -> Self {
        Self { values: Vec3::x() * value, sigmas: Vec3::x() * sigma }
    }

    fn gain(gain: &Gain) -> Self {
        Self { values: gain.factors.add_scalar(-1.0), sigmas: gain.sigmas }
    }
}

impl Settling {
    pub fn note(&mut self, time: Time, calibration: &Calibration) {
        let found = self.estimates(calibration);
        for key @ (_, quantity) in found.keys() {
            self.series
                .entry(*key)
                .or_insert_with(|| quantity.labels().lines.iter().map(|_| Series::default()).collect());
        }
        for (key @ (_, quantity), lines) in &mut self.series {
            let units_per_si = quantity.labels().units_per_si;
            for (index, series) in lines.iter_mut().enumerate() {
                let estimated = found.get(key).filter(|estimated| estimated.sigmas[index] > 0.0);
                let value = estimated.map(|estimated| estimated.values[index] * units_per_si);
                series.push_with_sigma(time, value, estimated.map(|estimated| estimated.sigmas[index] * units_per_si));
            }
        }
    }

    fn estimates(&mut self, calibration: &Calibration) -> BTreeMap<(SensorId, Quantity), Estimated> {
        let Calibration { imu, camera, lidars, wheels, receiver } = calibration;
        let mut mounts: Vec<(SensorId, Calibrated)> = lidars.iter().map(|lidar| (lidar.id, lidar.mount)).collect();
        mounts.extend(camera.map(|mount| (SensorId::CAMERA, mount)));
        mounts.extend(receiver.map(|receiver| (SensorId::GNSS, receiver.mount)));
        let mut found = BTreeMap::new();
        if let Some(imu) = imu {
            mounts.push((SensorId::IMU, imu.mount));
            found.insert((SensorId::IMU, Quantity::GyroGain), Estimated::gain(&imu.gyro));
            found.insert((SensorId::IMU, Quantity::AccelGain), Estimated::gain(&imu.accel));
        }
        if let Some(wheels) = wheels {
            mounts.push((SensorId::WHEEL, wheels.mount));
            let scale = Estimated::single(wheels.scale - 1.0, wheels.scale * wheels.scale_sigma);
            found.insert((SensorId::WHEEL, Quantity::WheelScale), scale);
        }
        for (id, mount) in mounts {
            let first = self.first_mounts.entry(id).or_insert(mount.body_from_sensor);
            let moved = se3::displacement(first, &mount.body_from_sensor);
            found.insert((id, Quantity::Turn), Estimated { values: se3::angular(&moved), sigmas: mount.turn_sigmas });
            found.insert((id, Quantity::Shift), Estimated { values: se3::linear(&moved), sigmas: mount.shift_sigmas });
            found.insert((id, Quantity::Clock), Estimated::single(mount.offset_s, mount.offset_sigma));
        }
        found
    }

    pub fn forget_before(&mut self, time: Time) {
        self.series.values_mut().flatten().for_each(|series| series.forget_before(time));
    }

    pub fn add_to(&self, page: &mut Page) {
        for ((id, quantity), series) in &self.series {
            let Labels { title, quantity, unit, lines, .. } = quantity.labels();
            let lines =
                lines.iter().zip(series).map(|(name, series)| (name.to_string(), Trace::Range, series)).collect();
            let chart = Chart { title, quantity, unit, scale: Scale::Linear, lines };
            page.chart(&format!("Calibration: {}", id.noun()), chart);
        }
    }
}

#[cfg(test)]
mod tests {
    use serde_json::{Value, json};

    use super::*;
    use crate::estimation::aids::{FoundReceiver, FoundWheels};
    use crate::estimation::calibration::report::FoundImu;
    use crate::estimation::measurement::{ImuSample, ImuScale};

    #[test]
    fn ten_hours_of_a_restless_rig_fit_in_two_megabytes() {
        let mut settling = Settling::default();
        for step in 0..7200 {
            let error = 0.01 * f64::from(step).sin();
            let sigmas = Vec3::repeat(0.02 + error);
            let mount = Calibrated {
                body_from_sensor: Pose::new(Vec3::repeat(error), Vec3::repeat(error)),
                offset_s: error,
                turn_sigmas: sigmas,
                shift_sigmas: sigmas,
                offset_sigma: sigmas.x,
            };
            let gain = Gain { factors: Vec3::repeat(1.0 + error), sigmas };
            let imu = FoundImu {
                is_built_in: false,
                mount,
                unit: ImuScale { gyro: 1.0, accel: 1.0 },
                gyro: gain,
                accel: gain,
                limits: ImuSample { time: Time(0), gyro: Vec3::zeros(), accel: Vec3::zeros() },
                fault: None,
                is_upside_down: false,
            };
            let calibration = Calibration {
                imu: Some(imu),
                camera: Some(mount),
                lidars: Vec::new(),
                wheels: Some(FoundWheels { mount, scale: 1.0 + error, scale_sigma: sigmas.x, refuted_ratio: None }),
                receiver: Some(FoundReceiver { mount, dispute: None }),
            };
            settling.note(Time(0).plus(5.0 * f64::from(step)), &calibration);
        }
        let mut page = Page::default();
        settling.add_to(&mut page);
        let json = page.to_json();
        assert_eq!(json.matches("\"title\"").count(), 1 + 5 + 3 + 4 + 3);
        assert!(json.len() < 2_000_000, "{}", json.len());
    }

    #[test]
    fn a_mount_is_charted_from_its_first_estimate_and_only_where_it_is_estimated() {
        let antenna = |x_m: f64, sigma_m: f64| FoundReceiver {
            mount: Calibrated {
                body_from_sensor: Pose::translation(x_m, 0.0, 1.5),
                offset_s: 0.02,
                turn_sigmas: Vec3::zeros(),
                shift_sigmas: Vec3::repeat(sigma_m),
                offset_sigma: 0.001,
            },
            dispute: None,
        };
        let mut settling = Settling::default();
        for (second, receiver) in
            (0..).zip([Some(antenna(2.0, 0.05)), Some(antenna(2.1, 0.02)), None, Some(antenna(2.1, 0.01))])
        {
            settling.note(Time(second * 1_000_000_000), &Calibration { receiver, ..Calibration::default() });
        }
        let mut page = Page::default();
        settling.add_to(&mut page);
        let page: Value = serde_json::from_str(&page.to_json()).unwrap();
        let [shift, clock] = &page["charts"].as_array().unwrap()[..] else { panic!("{page}") };
        assert_eq!([&shift["section"], &shift["unit"], &clock["unit"]], ["Calibration: GNSS receiver", "cm", "ms"]);
        assert_eq!(shift["lines"][0]["runs"], json!([[[0.0, 0.0, 5.0], [1.0, 10.0, 2.0]], [[3.0, 10.0, 1.0]]]));
        assert_eq!(clock["lines"][0]["runs"][1], json!([[3.0, 20.0, 1.0]]));
    }
}
