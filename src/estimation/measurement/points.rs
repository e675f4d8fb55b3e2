//! A lidar's measurement: a batch of timed points, of any length and pattern.

use crate::estimation::math::{Span, Vec3f};

/// Several times what any lidar takes in the time of a batch.
const MAX_BATCH_POINTS: usize = 1 << 19;

/// One return, in the lidar's frame at its own instant.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Point {
    pub position: Vec3f,
    pub intensity: f32,
    /// The laser, counted from the lowest. It is a hint, and zero where a lidar has no rings.
    pub ring: u16,
    /// From the start of the span of its batch or sweep.
    pub time_s: f32,
}

/// The fields of `Point` as columns. The points of a ring are in the order of their firing.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Points {
    pub x: Vec<f32>,
    pub y: Vec<f32>,
    pub z: Vec<f32>,
    pub intensity: Vec<f32>,
    pub ring: Vec<u32>,
    pub time_s: Vec<f32>,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct PointBatch {
    /// From the instant that the points' times count from, to the last of them.
    pub span: Span,
    pub points: Points,
    pub turn: Turn,
    /// Known where the points were decoded from packets.
    pub model: Option<&'static str>,
}

/// What a driver knows of a batch's place in the lidar's turn. The batches of one turn share the start of their span.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Turn {
    /// Nothing, as with a pattern that never repeats.
    #[default]
    Unknown,
    /// More batches of this turn follow.
    Continues,
    /// It ends a whole turn, or is one.
    Ends,
    /// It ends a turn within which the stream began or broke off.
    EndsPartial,
}

impl Points {
    pub fn with_capacity(capacity: usize) -> Self {
        let column = || Vec::with_capacity(capacity);
        Self {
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

    pub fn is_empty(&self) -> bool {
        self.x.is_empty()
    }

    /// A driver cuts its batches by time. This bounds them when its stamps all but stand still.
    pub fn is_too_many_for_a_batch(&self) -> bool {
        self.len() > MAX_BATCH_POINTS
    }

    #[inline]
    pub fn push(&mut self, point: Point) {
        self.x.push(point.position.x);
        self.y.push(point.position.y);
        self.z.push(point.position.z);
        self.intensity.push(point.intensity);
        self.ring.push(point.ring.into());
        self.time_s.push(point.time_s);
    }

    /// Adds points whose times count from `delay_s` later.
    pub fn append(&mut self, later: &Self, delay_s: f32) {
        self.x.extend_from_slice(&later.x);
        self.y.extend_from_slice(&later.y);
        self.z.extend_from_slice(&later.z);
        self.intensity.extend_from_slice(&later.intensity);
        self.ring.extend_from_slice(&later.ring);
        self.time_s.extend(later.time_s.iter().map(|time_s| time_s + delay_s));
    }

    #[inline]
    pub fn at(&self, index: usize) -> Point {
        Point {
            position: Vec3f::new(self.x[index], self.y[index], self.z[index]),
            intensity: self.intensity[index],
            ring: self.ring[index] as u16,
            time_s: self.time_s[index],
        }
    }

    pub fn iter(&self) -> impl Iterator<Item = Point> {
        (0..self.len()).map(|index| self.at(index))
    }
}
