//! The forms in which a Livox sends the returns of one firing.

use byteorder::{ByteOrder, LE};

use crate::estimation::math::Vec3f;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Record {
    /// Each return has three coordinates in millimetres, a reflectivity and a tag.
    Cartesian {
        returns: usize,
    },
    /// One return in centimetres.
    Short,
    /// Range, zenith angle, azimuth, reflectivity and tag.
    Spherical,
    /// The two angles, then a range, a reflectivity and a tag for each return.
    SphericalEach {
        returns: usize,
    },
    /// The Mid-40's two, which have no tag.
    BareCartesian,
    BareSpherical,
}

pub struct Return {
    /// Zero for none.
    pub position: Vec3f,
    pub reflectivity: u8,
    pub tag: u8,
}

impl Record {
    pub fn bytes(self) -> usize {
        match self {
            Self::Cartesian { returns } => 14 * returns,
            Self::Short => 8,
            Self::Spherical => 10,
            Self::SphericalEach { returns } => 4 + 6 * returns,
            Self::BareCartesian => 13,
            Self::BareSpherical => 9,
        }
    }

    pub fn returns(self) -> usize {
        match self {
            Self::Cartesian { returns } | Self::SphericalEach { returns } => returns,
            _ => 1,
        }
    }

    #[inline]
    pub fn read(self, bytes: &[u8], index: usize) -> Return {
        let millimetres = |bytes: &[u8]| Vec3f::from_fn(|axis, _| LE::read_i32(&bytes[4 * axis..]) as f32 / 1e3);
        let (position, rest) = match self {
            Self::Cartesian { .. } | Self::BareCartesian => (millimetres(&bytes[14 * index..]), 14 * index + 12),
            Self::Short => (Vec3f::from_fn(|axis, _| f32::from(LE::read_i16(&bytes[2 * axis..])) / 100.0), 6),
            Self::Spherical | Self::BareSpherical => (spherical(bytes, &bytes[4..]), 8),
            Self::SphericalEach { .. } => (spherical(&bytes[4 + 6 * index..], bytes), 8 + 6 * index),
        };
        Return { position, reflectivity: bytes[rest], tag: bytes.get(rest + 1).copied().unwrap_or(0) }
    }
}

fn spherical(range_mm: &[u8], angles: &[u8]) -> Vec3f {
    let sin_cos = |bytes: &[u8]| (f32::from(LE::read_u16(bytes)) / 100.0).to_radians().sin_cos();
    let (out, up) = sin_cos(angles);
    let (left, ahead) = sin_cos(&angles[2..]);
    Vec3f::new(out * ahead, out * left, up) * (LE::read_u32(range_mm) as f32 / 1e3)
}
