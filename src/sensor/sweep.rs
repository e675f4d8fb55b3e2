//! One turn of a lidar.

use crate::math::{Span, Time, Vec3f};

/// The points of one turn as measured: in the lidar's frame, each at its own instant. The points of a ring are in
/// the order of their firing.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Sweep {
    pub span: Span,
    /// The stream began or broke off within this turn.
    pub partial: bool,
    /// Known where it was decoded from packets.
    pub model: Option<&'static str>,
    /// A new GPS fix that came during it.
    pub fix: Option<Fix>,
    pub x: Vec<f32>,
    pub y: Vec<f32>,
    pub z: Vec<f32>,
    pub intensity: Vec<f32>,
    /// The laser, counted from the lowest.
    pub ring: Vec<u32>,
    /// Seconds from the start of `span`.
    pub time_s: Vec<f32>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Fix {
    pub time: Time,
    /// Degrees north and east.
    pub latitude_longitude: [f64; 2],
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Point {
    pub position: Vec3f,
    pub intensity: f32,
    pub ring: u16,
    pub time_s: f32,
}

impl Sweep {
    pub fn starting(start: Time, capacity: usize) -> Self {
        let column = || Vec::with_capacity(capacity);
        Self {
            span: Span { start, end: start },
            partial: false,
            model: None,
            fix: None,
            x: column(),
            y: column(),
            z: column(),
            intensity: column(),
            ring: Vec::with_capacity(capacity),
            time_s: column(),
        }
    }

    pub fn len(&self) -> usize {
        self.x.len()
    }

    pub fn push(&mut self, point: Point) {
        self.x.push(point.position.x);
        self.y.push(point.position.y);
        self.z.push(point.position.z);
        self.intensity.push(point.intensity);
        self.ring.push(point.ring.into());
        self.time_s.push(point.time_s);
    }

    #[inline]
    pub fn point(&self, index: usize) -> Point {
        Point {
            position: Vec3f::new(self.x[index], self.y[index], self.z[index]),
            intensity: self.intensity[index],
            ring: self.ring[index] as u16,
            time_s: self.time_s[index],
        }
    }

    pub fn points(&self) -> impl Iterator<Item = Point> {
        (0..self.len()).map(|index| self.point(index))
    }
}
