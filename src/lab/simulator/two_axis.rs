//! The thesis's scanner (Zhang 2017, 4.3.1): a planar laser with 180° of view, 0.25° steps and 40 lines a second,
//! which a motor rolls by half a turn in one second and back in the next.

use std::f64::consts::{FRAC_PI_2, PI};

use rand::SeedableRng;

use super::noise::{Rng, gaussian};
use super::scene::cast;
use super::simulation::{START, Simulation};
use crate::estimation::math::{Span, Vec3};
use crate::estimation::measurement::{Point, Sweep};

const LINES: u32 = 40;
const POINTS: u32 = 721;
const REACH_M: f64 = 30.0;
const RANGE_NOISE_M: f64 = 0.015;

pub fn sweeps(simulation: &Simulation) -> impl Iterator<Item = Sweep> {
    let mut rng = Rng::seed_from_u64(simulation.seed);
    let solids = simulation.scene.solids.iter().collect::<Vec<_>>();
    (0..simulation.seconds as u32).map(move |second| {
        let span = Span { start: START.plus(second.into()), end: START.plus(f64::from(second) + 1.0) };
        let mut sweep = Sweep { span, ..Sweep::default() };
        for (line, step) in (0..LINES).flat_map(|line| (0..POINTS).map(move |step| (line, step))) {
            // The mirror turns a full circle for each line, and measures through half of it.
            let across = f64::from(step) / f64::from(POINTS - 1);
            let time_s = (f64::from(line) + across / 2.0) / f64::from(LINES);
            let roll = (time_s * PI - FRAC_PI_2) * if second % 2 == 0 { 1.0 } else { -1.0 };
            let bearing = across * PI - FRAC_PI_2;
            let ray = Vec3::new(bearing.cos(), bearing.sin() * roll.cos(), bearing.sin() * roll.sin());
            let pose = simulation.world_from_body(span.at(time_s)) * simulation.config.lidar.mount.body_from_sensor();
            if let Some(hit) =
                cast(&solids, &pose.translation.vector, &(pose * ray)).filter(|hit| hit.range_m < REACH_M)
            {
                let position = (ray * (hit.range_m + gaussian(&mut rng, RANGE_NOISE_M))).cast();
                sweep.points.push(Point { position, intensity: 0.0, ring: line as u16, time_s: time_s as f32 });
            }
        }
        sweep
    })
}
