//! An epoch's fixes: they correct the odometry's tie to the Earth, or make a new one.

use std::ops::Range;

use super::epoch::AidedEpoch;
use super::fix_model::{FixModel, claimed};
use super::gate::{Candidate, Dispute, Gate, OUTAGE};
use super::heading::{Heading, Paired, Trail};
use super::judged::FixVerdict;
use super::states::SITE;
use super::tie::{Placed, Tie, TieSigma};
use crate::estimation::math::earth::Geodetic;
use crate::estimation::math::{CERTAIN_SIGMAS, Pose, Time, Twist, Vec3, se3};
use crate::estimation::measurement::{Calibrated, GnssFix};
use crate::estimation::motion::joint::{AidCovariance, Joint};

/// A heading this good can be refined by a linear filter.
const HEADING_SIGMA_RAD: f64 = 0.08;

/// Rejected fixes that agree with each other and with the motion prevail once they have done so for as long as the tie
/// has been borne out since the last outage, within these limits.
const PATIENCE_S: Range<f64> = 5.0..30.0;
/// In m/s. Fixes mend a larger error of the speed from this too, and the matcher is not unsettled meanwhile.
const MOST_DOUBT: f64 = 3.0;

#[derive(Clone, Debug)]
pub struct Receiver {
    model: FixModel,
    tie: Option<Tie>,
    /// It outlives each tie, and restarts.
    ecef_from_site: Option<Pose>,
    trail: Trail,
    gate: Gate,
    /// When the speed was last checked in every direction.
    checked_at: Time,
    /// Of the body when it was last tied, once any fix has given one.
    height_m: Option<f64>,
}

#[derive(Clone, Copy, Debug)]
pub struct Judged {
    pub fix: GnssFix,
    /// In the odometry's frame.
    pub antenna: Vec3,
    pub verdict: FixVerdict,
}

#[derive(Clone, Copy, Debug)]
pub struct FoundReceiver {
    pub mount: Calibrated,
    pub dispute: Option<Dispute>,
}

/// What an epoch's fixes have shown.
#[derive(Default)]
pub struct Fixed {
    pub judged: Vec<Judged>,
    /// How far the body has lately drifted in the map, as a perturbation of its pose. It is zero for the correction
    /// that ends an outage, which is too large to steer by.
    pub drift: Twist,
    /// If they end an outage, by how much the speed may have strayed in it. The next ones can then measure that.
    pub speed_doubt: f64,
}

impl Receiver {
    pub fn new(body_from_antenna: Pose, joint: &mut Joint) -> Self {
        Self {
            model: FixModel::new(body_from_antenna, joint),
            tie: None,
            ecef_from_site: None,
            trail: Trail::default(),
            gate: Gate::default(),
            checked_at: Time::default(),
            height_m: None,
        }
    }

    /// The odometry's frame may now lie anywhere.
    pub fn untie(&mut self) {
        self.tie = None;
        self.gate.reopen();
        self.trail.clear();
    }

    /// A slower stage has found that the odometry's poses are off by `shift`.
    pub fn follow(&mut self, shift: &Pose) {
        self.tie.iter_mut().for_each(|tie| tie.ecef_from_odometry *= shift);
    }

    /// The wheels have checked the speed.
    pub fn note_check(&mut self, time: Time) {
        self.checked_at = time;
    }

    /// To be called before anything else is observed in the epoch.
    pub fn advance(&mut self, joint: &mut Joint, epoch: &AidedEpoch) {
        if epoch.is_sure && epoch.unmeasured.count == 0 {
            self.checked_at = epoch.body.time;
        }
        self.tie.zip(self.stray(epoch)).into_iter().for_each(|(tie, sigma)| tie.stray(joint, epoch, sigma));
        self.tie.iter_mut().for_each(|tie| tie.advance(joint, epoch, self.gate.excess));
        if self.tie.is_some_and(|tie| !tie.has_heading(joint)) {
            self.untie();
        }
    }

    /// The standard deviation that the speed has gained unbeknown to the filter, if it has gone unchecked.
    fn stray(&self, epoch: &AidedEpoch) -> Option<f64> {
        let coasted_s = epoch.body.time.since(self.checked_at);
        (coasted_s > OUTAGE).then(|| epoch.stray_rate() * coasted_s)
    }

    /// To be called after everything else has been, since it takes the errors out of the estimates.
    pub fn observe(&mut self, joint: &mut Joint, epoch: &AidedEpoch, fixes: &[GnssFix]) -> Fixed {
        if self.stray(epoch).is_some() {
            // The gate has widened, so the next fix to pass it owes nothing to those before.
            self.gate.borne_out = None;
        }
        let was_borne_out = self.gate.borne_out.is_some();
        let before = self.in_site(joint, epoch);
        let judged: Vec<Judged> = fixes.iter().map(|fix| self.judge(joint, epoch, fix)).collect();
        let after = self.in_site(joint, epoch);
        self.model.correct(joint, epoch);
        self.tie = self.tie.map(|tie| tie.corrected(joint));
        self.ecef_from_site = self.corrected_site(joint);
        let is_steady = was_borne_out && self.gate.borne_out.is_some() && !fixes.is_empty();
        let drift = before.zip(after).filter(|_| is_steady);
        if self.height_m.is_some()
            || judged.iter().any(|one| one.verdict == FixVerdict::Used && one.fix.height.is_some())
        {
            self.height_m = self.tie.map(|tie| tie.place().height_m).or(self.height_m);
        }
        let is_checked = judged.iter().any(|one| one.verdict == FixVerdict::Used);
        let speed_doubt = self.stray(epoch).filter(|_| is_checked).map_or(0.0, |sigma| sigma.min(MOST_DOUBT));
        if is_checked {
            self.checked_at = epoch.body.time;
        }
        judged.iter().for_each(|judged| self.challenge(joint, epoch, judged));
        Fixed {
            judged,
            speed_doubt,
            drift: drift.map_or(Twist::zeros(), |(before, after)| se3::between(&before, &after)),
        }
    }

    /// Of the body, by the errors as they are estimated so far.
    fn in_site(&self, joint: &Joint, epoch: &AidedEpoch) -> Option<Pose> {
        let ecef_from_odometry = self.tie?.corrected(joint).ecef_from_odometry;
        Some(self.corrected_site(joint)?.inv_mul(&ecef_from_odometry) * epoch.body.world_from_body)
    }

    fn corrected_site(&self, joint: &Joint) -> Option<Pose> {
        self.ecef_from_site.map(|site| se3::plus(&site, &joint.error::<6>(SITE)))
    }

    fn judge(&mut self, joint: &mut Joint, epoch: &AidedEpoch, fix: &GnssFix) -> Judged {
        let antenna = self.model.antenna(epoch, fix);
        self.gate.hear(fix.time);
        let verdict = self.tie.map_or(FixVerdict::Unchecked, |tie| {
            self.model.advance(joint, fix);
            let observation = self.model.observation(&tie, epoch, &antenna, fix);
            let noise = FixModel::noise(&tie, &antenna, fix, self.gate.excess);
            self.gate.pass(joint, &tie, epoch, &Candidate { fix, observation, noise })
        });

        Judged { fix: *fix, antenna: antenna.pose.translation.vector, verdict }
    }

    /// Ties the odometry by the fixes that have not been used, if they prevail.
    fn challenge(&mut self, joint: &mut Joint, epoch: &AidedEpoch, Judged { fix, antenna, verdict }: &Judged) {
        if *verdict == FixVerdict::Used {
            return self.trail.clear();
        }
        let by_tie = self.tie.map(|tie| tie.enu_from_odometry());
        let up = by_tie
            .map(|rotation| rotation.inverse() * Vec3::z())
            .or(epoch.up.map(|up| up.direction))
            .unwrap_or(Vec3::z());
        let Some(found) = self.trail.push(Paired { fix: *fix, antenna: *antenna }, &up) else { return };
        let borne_out_s = self.gate.borne_out.as_ref().map_or(0.0, |span| span.end.since(span.start));
        let Heading { enu_from_odometry, sigma_rad, .. } = match by_tie {
            Some(_) if found.seconds < borne_out_s.clamp(PATIENCE_S.start, PATIENCE_S.end) => return,
            _ if found.sigma_rad < HEADING_SIGMA_RAD => found,
            // The body has moved too little to show another heading, so the fixes dispute only its place.
            Some(enu_from_odometry) if enu_from_odometry.angle_to(&found.enu_from_odometry) < found.sigma_rad => {
                Heading { enu_from_odometry, sigma_rad: HEADING_SIGMA_RAD / CERTAIN_SIGMAS, ..found }
            }
            _ => return,
        };
        let height_m = fix.height.map(|height| height.metres).or(self.height_m);
        if let (Some(site), None, Some(metres)) = (&mut self.ecef_from_site, self.height_m, height_m) {
            // It was founded on the ellipsoid.
            *site *= Pose::translation(0.0, 0.0, metres);
        }
        self.height_m = height_m;
        let place = Geodetic { latitude_longitude: fix.latitude_longitude, height_m: height_m.unwrap_or(0.0) };
        let rotation = place.ecef_from_enu() * enu_from_odometry;
        // The next fix shares this one's errors. With a wide prior it is that one which places the tie.
        let wide = claimed(fix).map(|sigma_m| CERTAIN_SIGMAS * sigma_m.max(1.0));
        let sigma = TieSigma { level_m: wide.x, height_m: fix.height.map(|_| wide.z), heading_rad: 2.0 * sigma_rad };
        let tie = Tie::new(se3::pose(place.in_ecef() - rotation * antenna, rotation), &sigma, joint, epoch);
        self.untie();
        self.model.forget();
        self.ecef_from_site.get_or_insert_with(|| tie.found_site(joint, epoch));
        self.tie = Some(tie);
        self.checked_at = epoch.body.time;
    }

    pub fn placed(&self, covariance: &AidCovariance) -> Option<Placed> {
        Some(self.tie?.placed(self.ecef_from_site?, covariance))
    }

    pub fn found(&self, covariance: &AidCovariance) -> FoundReceiver {
        FoundReceiver { mount: self.model.mount(covariance), dispute: self.gate.dispute }
    }
}
