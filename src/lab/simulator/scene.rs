//! Level ground with blocks and posts on it, and rays cast at them.

use rand::RngExt;

use super::noise::Rng;
use super::route::{Route, Waypoint, waypoints};
use crate::estimation::math::{Rotation, Vec3};

/// Upright, and either square or round in plan.
#[derive(Clone, Debug)]
pub struct Solid {
    pub centre: Vec3,
    pub half_size: Vec3,
    sin_yaw: f64,
    cos_yaw: f64,
    pub round: bool,
}

#[derive(Clone, Debug, Default)]
pub struct Scene {
    pub solids: Vec<Solid>,
}

pub struct Hit {
    pub range_m: f64,
    pub normal: Vec3,
}

impl Solid {
    pub fn block(centre: [f64; 3], size: [f64; 3], yaw: f64) -> Self {
        Self {
            centre: centre.into(),
            half_size: Vec3::from(size) / 2.0,
            sin_yaw: yaw.sin(),
            cos_yaw: yaw.cos(),
            round: false,
        }
    }

    fn turned(&self, vector: &Vec3, sign: f64) -> Vec3 {
        let sin = sign * self.sin_yaw;
        let cos = self.cos_yaw;
        Vec3::new(cos * vector.x - sin * vector.y, sin * vector.x + cos * vector.y, vector.z)
    }

    fn distance_in_plan(&self, point: &Vec3) -> f64 {
        (self.turned(&(point - self.centre), -1.0).abs() - self.half_size).xy().map(|excess| excess.max(0.0)).norm()
    }

    /// The ray is inside the solid from the last of its entries to the first of its exits.
    fn hit(&self, origin: &Vec3, direction: &Vec3) -> Option<Hit> {
        let from = self.turned(&(origin - self.centre), -1.0);
        let along = self.turned(direction, -1.0);
        let mut entry = Hit { range_m: f64::MIN, normal: Vec3::zeros() };
        let mut exit = f64::MAX;
        if self.round {
            let square = along.xy().norm_squared();
            let middle = -from.xy().dot(&along.xy());
            let half_chord = (middle * middle - square * (from.xy().norm_squared() - self.half_size.x.powi(2))).sqrt();
            let range_m = Some((middle - half_chord) / square).filter(|range_m| range_m.is_finite())?;
            entry = Hit { range_m, normal: (from + along * range_m).xy().push(0.0) / self.half_size.x };
            exit = (middle + half_chord) / square;
        }
        for axis in if self.round { 2..3 } else { 0..3 } {
            let side = self.half_size[axis].copysign(along[axis]);
            let range_m = (-side - from[axis]) / along[axis];
            if range_m > entry.range_m {
                entry = Hit { range_m, normal: Vec3::ith(axis, -side.signum()) };
            }
            exit = exit.min((side - from[axis]) / along[axis]);
        }
        (entry.range_m > 0.0 && entry.range_m < exit).then(|| Hit { normal: self.turned(&entry.normal, 1.0), ..entry })
    }
}

impl Scene {
    /// Houses, parked cars and posts on both sides of a route, and on past both its ends.
    pub fn along(route: &Route, seconds: f64, rng: &mut Rng) -> Self {
        let mut road = waypoints(route, seconds + 8.0, 4.0);
        let mut scene = Self::default();
        let Waypoint { position: start, yaw } = road[0];
        road.extend((1..15).map(|step| Waypoint {
            position: start - Vec3::new(yaw.cos(), yaw.sin(), 0.0) * 4.0 * f64::from(step),
            yaw,
        }));
        for (&Waypoint { position: point, yaw }, side) in road.iter().flat_map(|point| [(point, 1.0), (point, -1.0)]) {
            let (offset_m, size, round) = match rng.random_range(0..8) {
                0..2 => (
                    rng.random_range(15.0..24.0),
                    [rng.random_range(7.0..16.0), rng.random_range(7.0..12.0), rng.random_range(4.0..14.0)],
                    false,
                ),
                2 => (5.5, [4.2, 1.8, 1.4], false),
                3 => (rng.random_range(7.0..10.0), [0.3, 0.3, 6.0], true),
                _ => continue,
            };
            let place = point
                + Rotation::from_euler_angles(0.0, 0.0, yaw)
                    * Vec3::new(rng.random_range(-2.0..2.0), side * offset_m, 0.0);
            let solid = Solid {
                round,
                ..Solid::block([place.x, place.y, size[2] / 2.0], size, yaw + rng.random_range(-0.1..0.1))
            };
            let is_clear = road.iter().all(|waypoint| solid.distance_in_plan(&waypoint.position) > 3.5);
            if is_clear && scene.solids.iter().all(|other| other.distance_in_plan(&solid.centre) > 2.0) {
                scene.solids.push(solid);
            }
        }
        scene
    }

    /// 3 m wide and high, with its ends out of the lidar's reach. Cupboards line the first 6 m.
    pub fn corridor() -> Self {
        let walls = [
            ([0.0, 1.6, 1.5], [2e3, 0.2, 3.0]),
            ([0.0, -1.6, 1.5], [2e3, 0.2, 3.0]),
            ([0.0, 0.0, 3.1], [2e3, 3.4, 0.2]),
        ];
        let cupboards = [([-3.0, 1.1, 1.2], [0.8, 0.8, 2.4]), ([3.0, -1.1, 1.2], [0.8, 0.8, 2.4])];
        Self {
            solids: walls.into_iter().chain(cupboards).map(|(centre, size)| Solid::block(centre, size, 0.0)).collect(),
        }
    }

    /// Adds a tunnel along x, 9 m wide and 5 m high, that never ends. Houses in its way go.
    pub fn with_tunnel(mut self, start_m: f64) -> Self {
        self.solids.retain(|solid| solid.centre.x < start_m - 8.0);
        let walls = [([4.7, 2.5], [0.4, 5.0]), ([-4.7, 2.5], [0.4, 5.0]), ([0.0, 5.2], [9.8, 0.4])];
        self.solids.extend(
            walls.map(|([y, z], [width, height])| Solid::block([start_m + 5e4, y, z], [1e5, width, height], 0.0)),
        );
        self
    }

    /// Corridors round a rectangle with half sides `x` and `y`, lined with cupboards.
    pub fn corridor_loop(x: f64, y: f64, rng: &mut Rng) -> Self {
        let mut solids = vec![
            Solid::block([0.0, 0.0, 1.5], [2.0 * x - 4.4, 2.0 * y - 3.4, 3.0], 0.0),
            Solid::block([0.0, 0.0, 3.1], [4.0 * x, 4.0 * y, 0.2], 0.0),
        ];
        for (sign, axis) in [(1.0, 0), (-1.0, 0), (1.0, 1), (-1.0, 1)] {
            let (across_m, along_m) = if axis == 0 { (x, y) } else { (y, x) };
            let place =
                |across: f64, along: f64, up: f64| if axis == 0 { [across, along, up] } else { [along, across, up] };
            solids.push(Solid::block(place(sign * (across_m + 1.7), 0.0, 1.5), place(0.2, 4.0 * along_m, 3.0), 0.0));
            for step in 0..(along_m / 1.5) as u32 {
                let at_m = 3.0 * f64::from(step) - along_m + rng.random_range(0.5..2.0);
                let height_m = rng.random_range(1.0..2.4);
                solids.push(Solid::block(
                    place(sign * (across_m + 1.4), at_m, height_m / 2.0),
                    place(0.5, 0.9, height_m),
                    0.0,
                ));
            }
        }
        Self { solids }
    }

    pub fn around(&self, point: &Vec3, reach_m: f64) -> Self {
        Self { solids: self.solids.iter().filter(|solid| solid.distance_in_plan(point) < reach_m).cloned().collect() }
    }

    /// The solids that rays from `origin` can hit, if they stay within `spread_rad` of the plane with this normal.
    pub fn in_fan(&self, origin: &Vec3, normal: &Vec3, spread_rad: f64, reach_m: f64) -> Vec<&Solid> {
        let is_near = |solid: &&Solid| {
            let to_centre = solid.centre - origin;
            let radius_m = solid.half_size.norm();
            let distance_m = to_centre.norm();
            distance_m < reach_m + radius_m && to_centre.dot(normal).abs() < radius_m + spread_rad * distance_m
        };
        self.solids.iter().filter(is_near).collect()
    }
}

/// The nearest of the ground and `solids`.
pub fn cast(solids: &[&Solid], origin: &Vec3, direction: &Vec3) -> Option<Hit> {
    let ground = (direction.z < 0.0).then(|| Hit { range_m: -origin.z / direction.z, normal: Vec3::z() });
    solids
        .iter()
        .filter_map(|solid| solid.hit(origin, direction))
        .chain(ground)
        .min_by(|a, b| a.range_m.total_cmp(&b.range_m))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn rays_meet_blocks_posts_and_the_ground_where_geometry_says() {
        let diamond = Solid::block([10.0, 0.0, 1.0], [2.0; 3], std::f64::consts::FRAC_PI_4);
        let post = Solid { round: true, ..Solid::block([0.0, 5.0, 1.0], [2.0; 3], 0.3) };
        let eye = Vec3::z();
        let range = |direction: Vec3| {
            cast(&[&diamond, &post], &eye, &direction.normalize()).map(|hit| (hit.range_m * 1e3).round())
        };
        assert_eq!([Vec3::x(), Vec3::y(), Vec3::new(-1.0, 0.0, -1.0)].map(range), [8586.0, 4000.0, 1414.0].map(Some));
        assert_eq!([-Vec3::x(), Vec3::new(0.0, 1.0, 1.0)].map(range), [None; 2]);
    }
}
