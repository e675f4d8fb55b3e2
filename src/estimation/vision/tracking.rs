//! Follows corners from one frame to the next, and starts new ones where there are none.

use std::sync::Arc;

use nalgebra::Matrix3;

use super::corners;
use super::flow::{self, Seed};
use super::keyframe::Keyframe;
use super::pyramid::Pyramid;
use super::track::{InverseDepth, Track, Tracked};
use crate::estimation::math::{Mat3, Pose, Vec2, Vec3, se3};
use crate::estimation::measurement::{CameraModel, Frame, Image, Lens};

/// A depth camera's noise grows with the square of the depth, so in inverse depth it is constant, in 1/m.
const DEPTH_CAMERA_SIGMA: f64 = 0.006;
/// Depths about a corner that differ by more than this share belong to two surfaces.
const MAX_DEPTH_STEP: f64 = 0.06;
const DISPARITY_SIGMA: f64 = 0.25;
/// In a rectified pair a corner stays in its row, to within this many pixels.
const MAX_ROW_MISS: f64 = 1.0;

/// What is known of the scene and the motion before a frame is looked at.
#[derive(Clone)]
pub struct Expected {
    pub keyframe: Arc<Keyframe>,
    /// The camera's poses at the last frame and at this one.
    pub before: Pose,
    pub after: Pose,
}

/// The tracks of `frame`: those of `last` that can be followed into it, and new ones.
pub fn track(camera: &CameraModel, frame: Arc<Frame>, last: Option<&Tracked>, expected: Option<&Expected>) -> Tracked {
    let lens = &camera.lens;
    let pyramid = Pyramid::of(&frame.grey);
    // Ids must not repeat after a pause, so a new run of them starts from the time.
    let mut next_id = last.map_or(frame.time.0 as u64 >> 1, |last| last.next_id);
    let last = last.filter(|last| last.frame.grey.size() == frame.grey.size());
    let ray = |pixel: &Vec2, speed: &Vec2| {
        lens.ray(&(pixel - speed * camera.readout_s * (pixel.y / frame.grey.height as f64 - 0.5)))
    };
    let follow_all = |last: &Tracked, expected: Option<&Expected>| -> Vec<Track> {
        let follow = |track: &Track| {
            let standing = Seed { from: track.pixel, to: track.pixel, warp: None };
            let seed = expected.and_then(|expected| expected.seed(lens, track)).unwrap_or(standing);
            let pixel = flow::follow(&last.pyramid, &pyramid, &seed)?;
            let speed = (pixel - track.pixel) / frame.time.since(last.frame.time);
            Some(Track { pixel, speed, ray: ray(&pixel, &speed)?, ..*track })
        };
        last.tracks.iter().filter_map(follow).collect()
    };
    let mut tracks = last.map_or_else(Vec::new, |last| follow_all(last, expected));
    // The prediction may be what is wrong.
    if let Some(last) = last.filter(|last| expected.is_some() && 4 * tracks.len() < last.tracks.len()) {
        tracks = std::cmp::max_by_key(follow_all(last, None), tracks, Vec::len);
    }
    let (corners, kept) = corners::spread(&pyramid, &tracks.iter().map(|track| track.pixel).collect::<Vec<_>>());
    let mut kept = kept.into_iter();
    tracks.retain(|_| kept.next().unwrap_or(true));
    let followed = if camera.readout_s > 0.0 { tracks.len() } else { 0 };
    for pixel in corners {
        let nearest = tracks[..followed].iter().min_by_key(|track| (track.pixel - pixel).norm_squared() as u64);
        let speed = nearest.map_or(Vec2::zeros(), |track| track.speed);
        tracks.extend(ray(&pixel, &speed).map(|ray| Track { id: next_id, pixel, ray, speed, sensed: None }));
        next_id += 1;
    }
    let depth = frame.depth.as_ref().zip(camera.depth_units_per_m);
    let right = frame.right.as_ref().map(Pyramid::of).zip(camera.baseline_m.map(|metres| metres * lens.focal.x));
    for track in &mut tracks {
        let by_stereo = || right.as_ref().and_then(|(right, scale)| stereo(&pyramid, right, *scale, track));
        track.sensed = depth.and_then(|(depth, scale)| depth_at(depth, scale, &track.pixel)).or_else(by_stereo);
    }
    Tracked { frame, tracks, is_skewed: camera.readout_s > 0.0 && followed == 0, pyramid, next_id, offset_s: 0.0 }
}

impl Expected {
    /// Takes the corner to lie on its landmark's plane, or else at the depth of the landmark seen nearest to it.
    fn seed(&self, lens: &Lens, track: &Track) -> Option<Seed> {
        let before_from_key = self.before.inv_mul(&self.keyframe.world_from_camera);
        let motion = self.after.inv_mul(&self.before);
        let turned = before_from_key.rotation * self.keyframe.plane_for(track);
        let plane: Vec3 = turned / (1.0 + turned.dot(&before_from_key.translation.vector)).max(0.2);
        let homography = se3::matrix_of(&motion.rotation) + motion.translation.vector * plane.transpose();
        let moved = Some(homography * track.ray.push(1.0)).filter(|moved| moved.z > 0.2)?;
        let ray = moved.xy() / moved.z;
        // From a ray to the offset of its pixel from that of `about`.
        let local = |about: &Vec2| lens.stretch(about).to_homogeneous() * Mat3::new_translation(&-about);
        let warp: Matrix3<f32> = (local(&ray) * homography * local(&track.ray).try_inverse()? / moved.z).cast();
        let is_plain = (warp.fixed_view::<2, 2>(0, 0) - nalgebra::Matrix2::identity()).amax() < 0.004;
        Some(Seed {
            from: track.pixel,
            to: track.pixel + lens.pixel(&ray) - lens.pixel(&track.ray),
            warp: (!is_plain).then_some(warp),
        })
    }
}

fn depth_at(depth: &Image<u16>, units_per_m: f64, pixel: &Vec2) -> Option<InverseDepth> {
    let at = |x: f64, y: f64| {
        let (x, y) = ((pixel.x + x).round() as usize, (pixel.y + y).round() as usize);
        depth
            .pixels
            .get(y * depth.width + x)
            .filter(|units| x < depth.width && **units > 0)
            .map(|units| f64::from(*units))
    };
    let middle = at(0.0, 0.0)?;
    let is_level = |(x, y)| at(x, y).is_none_or(|units| (units - middle).abs() < MAX_DEPTH_STEP * middle);
    [(-3.0, 0.0), (3.0, 0.0), (0.0, -3.0), (0.0, 3.0)]
        .into_iter()
        .all(is_level)
        .then_some(InverseDepth { value: units_per_m / middle, sigma: DEPTH_CAMERA_SIGMA })
}

/// `scale` is the disparity at one metre.
fn stereo(left: &Pyramid, right: &Pyramid, scale: f64, track: &Track) -> Option<InverseDepth> {
    let expected = track.sensed.map_or(0.0, |sensed| sensed.value * scale);
    let seed = Seed { from: track.pixel, to: track.pixel - Vec2::x() * expected, warp: None };
    let shift = track.pixel - flow::follow(left, right, &seed)?;
    (shift.y.abs() < MAX_ROW_MISS && shift.x > 0.0)
        .then_some(InverseDepth { value: shift.x / scale, sigma: DISPARITY_SIGMA / scale })
}
