//! From the ranges of a spinning head to points, for every make but Velodyne.
//!
//! With `h` the head's clockwise azimuth as a beam fires, `δ` and `ω` that beam's azimuth offset and elevation, and the
//! beam leaving the head at the radius `R`, where its range is `n` already:
//!
//! ```text
//! p = (r - n) (cos ω cos(h + δ), -cos ω sin(h + δ), sin ω) + R (cos h, -sin h, 0)
//! ```

use super::angles::BeamAngles;
use super::turns::{Slot, Turns};
use crate::estimation::math::{Pose, Span, Time, Vec3f};
use crate::estimation::measurement::Points;

/// In one column of any model.
const MAX_CHANNELS: usize = 128;

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Optics {
    pub radius_m: f32,
    pub inner_range_m: f32,
    /// To the maker's frame.
    pub lidar_from_head: Pose,
}

/// One place in a packet's column of returns.
#[derive(Clone, Copy)]
pub struct Channel {
    pub laser: usize,
    /// From the instant of the column's azimuth.
    pub delay_us: f64,
}

pub struct Head {
    beams: Vec<Beam>,
    optics: Optics,
    /// The head's axes and origin in the lidar's frame.
    frame: [Vec3f; 4],
    first_delay_s: f64,
}

struct Beam {
    /// At azimuth zero: outwards, clockwise and up.
    direction: Vec3f,
    delay_s: f32,
    ring: u32,
}

/// The firings that share an azimuth.
#[derive(Clone, Copy)]
pub struct Column {
    /// In hundredths of a degree for finding the seam, and exactly.
    pub azimuth: u32,
    pub azimuth_rad: f32,
    pub time: Time,
    pub seconds: f64,
    pub spin_rad_s: f32,
}

#[derive(Clone, Copy)]
pub struct Echo {
    /// Zero for none.
    pub range_m: f32,
    pub intensity: u8,
}

impl Echo {
    /// A firing that has fewer returns than the mode asks for repeats one.
    #[inline]
    pub fn unless_repeated(self, earlier: Self) -> Self {
        Self { range_m: if self.range_m == earlier.range_m { 0.0 } else { self.range_m }, ..self }
    }
}

impl Head {
    pub fn new(lasers: &[BeamAngles], channels: impl Iterator<Item = Channel>, optics: Optics) -> Self {
        let beam = |Channel { laser, delay_us }| {
            let BeamAngles { elevation_deg, azimuth_deg } = lasers[laser];
            let (up, out) = elevation_deg.to_radians().sin_cos();
            let (aside, ahead) = azimuth_deg.to_radians().sin_cos();
            let is_lower =
                |(other, angles): &(usize, &BeamAngles)| (angles.elevation_deg, *other) < (elevation_deg, laser);
            Beam {
                direction: [out * ahead, out * aside, up].map(|part| part as f32).into(),
                delay_s: (delay_us * 1e-6) as f32,
                ring: lasers.iter().enumerate().filter(is_lower).count() as u32,
            }
        };
        let beams: Vec<Beam> = channels.map(beam).collect();
        let matrix = optics.lidar_from_head.to_matrix().cast::<f32>();
        Self {
            first_delay_s: beams.iter().map(|beam| beam.delay_s).fold(0.0, f32::min).into(),
            frame: std::array::from_fn(|column| matrix.column(column).xyz()),
            beams,
            optics,
        }
    }

    /// Adds the echoes of the channels from `first` on.
    #[inline]
    pub fn project(&self, column: Column, first: usize, echoes: impl Iterator<Item = Echo>, turns: &mut Turns) {
        let start = column.time.plus(self.first_delay_s);
        let Slot { points, time_s } = turns.column(column.azimuth, Span { start, end: start.plus(column.seconds) });
        let time_s = time_s - self.first_delay_s as f32;
        let [x, y, up, origin] = self.frame;
        let (sin, cos) = column.azimuth_rad.sin_cos();
        let outwards = x * cos - y * sin;
        let clockwise = -(x * sin + y * cos);
        // Gathered here first, since six columns grow far faster by slices than point by point.
        let mut fields = [[0.0; MAX_CHANNELS]; 5];
        let mut rings = [0; MAX_CHANNELS];
        let mut count = 0;
        for (beam, Echo { range_m, intensity }) in self.beams[first..].iter().zip(echoes).take(MAX_CHANNELS) {
            let along = beam.direction * (range_m - self.optics.inner_range_m);
            let out_m = along.x + self.optics.radius_m;
            // The head turns about a degree at most within a column, so two terms of the sine and cosine will do.
            let turn = beam.delay_s * column.spin_rad_s;
            let cos_turn = 1.0 - 0.5 * turn * turn;
            let position = origin
                + outwards * (out_m * cos_turn - along.y * turn)
                + clockwise * (along.y * cos_turn + out_m * turn)
                + up * along.z;
            let values = [position.x, position.y, position.z, intensity.into(), time_s + beam.delay_s];
            // With no branch: a firing that has no echo is overwritten by the next.
            fields.iter_mut().zip(values).for_each(|(field, value)| field[count % MAX_CHANNELS] = value);
            rings[count % MAX_CHANNELS] = beam.ring;
            count += usize::from(range_m > self.optics.inner_range_m);
        }
        let Points { x, y, z, intensity, ring, time_s } = points;
        [x, y, z, intensity, time_s]
            .into_iter()
            .zip(&fields)
            .for_each(|(own, new)| own.extend_from_slice(&new[..count]));
        ring.extend_from_slice(&rings[..count]);
    }
}
