//! Finds north from motion: the track of the antenna by the odometry, laid on its track by the fixes.

use crate::estimation::math::earth::Geodetic;
use crate::estimation::math::kabsch::best_turn;
use crate::estimation::math::{CERTAIN_SIGMAS, Pose, Rotation, Vec2, Vec3, se3};
use crate::estimation::measurement::GnssFix;

/// Pairs are kept this far apart in time. When there are this many, every other is dropped.
const SPACING_S: f64 = 0.5;
const MAX_PAIRS: usize = 64;
/// Two pairs fit any track.
const MIN_PAIRS: usize = 4;
/// What an antenna's place and a fix's delay add to its error, before they have been learnt.
const UNLEARNT_M: f64 = 0.15;
/// The odometry may be off by this share of the track's length, as it is where it has coasted.
const ODOMETRY_SHARE: f64 = 0.05;

#[derive(Clone, Copy, Debug)]
pub struct Paired {
    pub fix: GnssFix,
    /// In the odometry's frame.
    pub antenna: Vec3,
}

/// The newest fixes that have not been used, as far back as they agree with each other and with the motion.
#[derive(Clone, Debug, Default)]
pub struct Trail {
    pairs: Vec<Paired>,
}

pub struct Heading {
    pub enu_from_odometry: Rotation,
    pub sigma_rad: f64,
    /// For how long the fixes have agreed.
    pub seconds: f64,
}

impl Trail {
    pub fn clear(&mut self) {
        self.pairs.clear();
    }

    /// `up` is in the odometry's frame. `None` while too few fixes agree.
    pub fn push(&mut self, pair: Paired, up: &Vec3) -> Option<Heading> {
        if let [.., earlier, newest] = self.pairs[..]
            && newest.fix.time.since(earlier.fix.time) < SPACING_S
        {
            self.pairs.pop();
        }
        if self.pairs.len() == MAX_PAIRS {
            self.pairs = self.pairs.iter().step_by(2).copied().collect();
        }
        self.pairs.push(pair);
        let level = se3::levelling(up);
        let (first, heading) =
            (0..self.pairs.len()).find_map(|first| Some((first, fit(&self.pairs[first..], &level)?)))?;
        self.pairs.drain(..first);
        (self.pairs.len() >= MIN_PAIRS).then_some(heading)
    }
}

/// `None` unless every pair fits.
fn fit(pairs: &[Paired], level: &Rotation) -> Option<Heading> {
    let on_ellipsoid = |pair: &Paired| Geodetic::on_ellipsoid(pair.fix.latitude_longitude);
    let newest = pairs.last()?;
    let by_odometry = centred(pairs.iter().map(|pair| (level * pair.antenna).xy()).collect());
    let by_fixes = centred(pairs.iter().map(|pair| on_ellipsoid(newest).enu_of(&on_ellipsoid(pair)).xy()).collect());
    let both = || by_odometry.iter().zip(&by_fixes);
    let turn = best_turn(both().map(|(from, to)| [*from, *to]));
    let reach_m =
        |track: &[Vec2]| track.iter().map(|point| (point - track[track.len() - 1]).norm()).fold(0.0, f64::max);
    let length_m = reach_m(&by_odometry).min(reach_m(&by_fixes));
    let sigma_m = |pair: &Paired| pair.fix.sigma_m.hypot(UNLEARNT_M);
    let fits = both().zip(pairs).all(|((from, to), pair)| {
        (turn * from - to).norm() < CERTAIN_SIGMAS * sigma_m(pair) + ODOMETRY_SHARE * length_m
    });
    // Errors that last are not averaged away, so the heading is as good as the two ends make it.
    fits.then(|| Heading {
        enu_from_odometry: Pose::rotation(Vec3::z() * turn.angle()).rotation * level,
        sigma_rad: sigma_m(&pairs[0]).hypot(sigma_m(newest)) / length_m,
        seconds: newest.fix.time.since(pairs[0].fix.time),
    })
}

fn centred(points: Vec<Vec2>) -> Vec<Vec2> {
    let centre = points.iter().sum::<Vec2>() / points.len() as f64;
    points.into_iter().map(|point| point - centre).collect()
}
