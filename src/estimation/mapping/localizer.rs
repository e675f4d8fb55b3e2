//! Finds stacks in a prior map: near a guess, or anywhere. A false fix is worse than none, so a new place counts
//! only once two stacks agree on it.

use std::collections::BTreeSet;
use std::sync::Arc;

use super::overhead::{self, BLOCK_M, Candidate, REACH_M};
use super::register::{Query, Registration, Surfaces};
use super::stack::Stack;
use super::tiles::{TileKey, TiledMap, corner_of};
use crate::error::Result;
use crate::estimation::math::{Pose, TwistSize, Vec2, se3};

/// The map is loaded this far about the stack, and anew once it holds this many tiles.
const LOADED_M: f64 = 64.0;
const MAX_LOADED: usize = 80;
/// How far off a tracked pose and a searched or given one may put points.
const TRACKING_SLACK_M: f64 = 0.2;
const SEARCH_SLACK_M: f64 = 1.0;
/// Two fixes agree, and a fix follows a tracked pose, within this many metres and radians.
const AGREEMENT: TwistSize = TwistSize { linear: 1.0, angular: 0.03 };
/// The pose is lost after this many stacks in a row that do not fit, or this far with nothing but ground to go by.
const MAX_MISSES: u32 = 3;
const MAX_UNCONFIRMED_M: f64 = 400.0;
/// One attempt searches this many blocks, about half a square kilometre. The next goes on from there.
const BLOCKS_PER_ATTEMPT: usize = 9;
const CANDIDATES: usize = 3;
/// After the whole map has been searched this often in vain, only one stack in so many is tried, to spare the CPU.
const EAGER_PASSES: usize = 5;
const RESTING_STACKS: usize = 4;

#[derive(Clone, Copy, PartialEq)]
enum Localization {
    Lost,
    /// A starting pose was given.
    Told,
    /// One stack was recognised, with this pose of the world.
    Suspected(Pose),
    Localized {
        misses: u32,
        confirmed_at: Vec2,
    },
}

pub struct Localizer {
    pub map: Arc<dyn TiledMap>,
    pub fixes: usize,
    state: Localization,
    restarts: u32,
    surfaces: Surfaces,
    loaded: BTreeSet<TileKey>,
    /// The centres of the blocks that cover the map, and how many have been searched since the last fix.
    blocks: Vec<Vec2>,
    searched: usize,
    rested: usize,
}

impl Localizer {
    pub fn new(map: Arc<dyn TiledMap>, is_told: bool) -> Self {
        let low = map.low_corner().xy();
        let side_m = BLOCK_M as f64;
        let blocks: BTreeSet<[i64; 2]> = map
            .keys()
            .into_iter()
            .map(|key| ((corner_of(key).xy().sup(&low) - low) / side_m).map(|blocks| blocks as i64).into())
            .collect();
        Self {
            blocks: blocks
                .into_iter()
                .map(|block| low + Vec2::from(block.map(|index| (index as f64 + 0.5) * side_m)))
                .collect(),
            map,
            fixes: 0,
            state: if is_told { Localization::Told } else { Localization::Lost },
            restarts: 0,
            surfaces: Surfaces::default(),
            loaded: BTreeSet::new(),
            searched: 0,
            rested: 0,
        }
    }

    pub fn is_localized(&self) -> bool {
        matches!(self.state, Localization::Localized { .. })
    }

    /// The next guess comes from the user, and outranks what has been found.
    pub fn tell(&mut self) {
        self.state = Localization::Told;
    }

    /// `guess` is where the odometry and the last fix put the stack.
    pub fn locate(&mut self, stack: &Stack, guess: &Pose) -> Result<Option<Registration>> {
        if std::mem::replace(&mut self.restarts, stack.restarts) != stack.restarts && self.fixes > 0 {
            self.state = Localization::Told;
        }
        let query = Query::of(&stack.points);
        let here = stack.origin.xy();
        let localized = Localization::Localized { misses: 0, confirmed_at: here };
        let (state, fix) = match self.state {
            Localization::Localized { misses, confirmed_at } => {
                let fix = Some(self.register(&query, guess, TRACKING_SLACK_M)?)
                    .filter(|fix| fix.is_consistent() && agree(&fix.pose, guess));
                match &fix {
                    Some(fix) if fix.is_confirmed() => (localized, Some(fix.clone())),
                    Some(_) if (here - confirmed_at).norm() < MAX_UNCONFIRMED_M => {
                        (Localization::Localized { misses: 0, confirmed_at }, fix)
                    }
                    _ if misses + 1 < MAX_MISSES => {
                        (Localization::Localized { misses: misses + 1, confirmed_at }, None)
                    }
                    _ => (Localization::Lost, None),
                }
            }
            Localization::Suspected(map_from_world) => {
                let expected = map_from_world * stack.world_from_stack();
                let fix = Some(self.register(&query, &expected, TRACKING_SLACK_M)?)
                    .filter(|fix| fix.is_recognised() && agree(&fix.pose, &expected));
                (if fix.is_some() { localized } else { Localization::Lost }, fix)
            }
            // What the user or the last fix says is the second witness.
            Localization::Told => match self.search_near(stack, &query, guess)? {
                Some(fix) => (localized, Some(fix)),
                None => (Localization::Lost, None),
            },
            Localization::Lost => (Localization::Lost, None),
        };
        self.state = state;
        if fix.is_some() {
            self.fixes += 1;
            self.searched = 0;
        } else if state == Localization::Lost
            && self.is_due()
            && let Some(found) = self.search(stack, &query)?
        {
            self.state = Localization::Suspected(found.pose * stack.world_from_stack().inverse());
        }
        Ok(fix)
    }

    fn is_due(&mut self) -> bool {
        self.rested += 1;
        self.searched < EAGER_PASSES * self.blocks.len() || self.rested.is_multiple_of(RESTING_STACKS)
    }

    pub(super) fn register(&mut self, query: &Query, guess: &Pose, slack_m: f64) -> Result<Registration> {
        let wanted: Vec<TileKey> = self.map.keys_near(&guess.translation.vector.xy(), LOADED_M);
        if self.loaded.len() + wanted.iter().filter(|key| !self.loaded.contains(*key)).count() > MAX_LOADED {
            (self.surfaces, self.loaded) = Default::default();
        }
        for key in wanted.into_iter().filter(|key| self.loaded.insert(*key)) {
            self.surfaces.add(&self.map.points(key)?, &Pose::identity());
        }
        Ok(query.register(&self.surfaces, guess, slack_m))
    }

    fn search_near(&mut self, stack: &Stack, query: &Query, guess: &Pose) -> Result<Option<Registration>> {
        let direct = Some(self.register(query, guess, SEARCH_SLACK_M)?).filter(Registration::is_recognised);
        let is_near =
            |fix: &Registration| (fix.pose.translation.vector - guess.translation.vector).norm() < REACH_M as f64 / 2.0;
        direct.map_or_else(
            || Ok(self.search_blocks(stack, query, &[guess.translation.vector.xy()])?.filter(is_near)),
            |fix| Ok(Some(fix)),
        )
    }

    /// The next blocks in turn.
    pub(super) fn search(&mut self, stack: &Stack, query: &Query) -> Result<Option<Registration>> {
        let count = self.blocks.len().min(BLOCKS_PER_ATTEMPT);
        let blocks: Vec<Vec2> =
            (0..count).map(|index| self.blocks[(self.searched + index) % self.blocks.len()]).collect();
        self.searched += count;
        self.search_blocks(stack, query, &blocks)
    }

    pub(super) fn attempts_per_pass(&self) -> usize {
        self.blocks.len().div_ceil(BLOCKS_PER_ATTEMPT)
    }

    /// `None` also if two places fit, since then either may be the wrong one.
    fn search_blocks(&mut self, stack: &Stack, query: &Query, blocks: &[Vec2]) -> Result<Option<Registration>> {
        let columns = overhead::columns(stack.points.iter().map(|point| point.position));
        let mut candidates = Vec::<Candidate>::new();
        for centre in blocks {
            let tiles =
                self.map.keys_near(centre, (BLOCK_M / 2 + REACH_M) as f64).into_iter().map(|key| self.map.columns(key));
            candidates
                .extend(overhead::search(&columns, &tiles.collect::<Result<Vec<_>>>()?.concat(), centre, |_| true));
        }
        candidates.sort_by_key(|candidate| -candidate.score);
        let least_score = candidates.first().map_or(0, |best| best.score / 4 * 3);
        let mut found: Vec<Registration> = Vec::new();
        for candidate in candidates.iter().take(CANDIDATES).filter(|candidate| candidate.score >= least_score) {
            found.extend(
                Some(self.register(query, &candidate.pose, SEARCH_SLACK_M)?).filter(Registration::is_recognised),
            );
        }
        found.sort_by(|a, b| b.upright_share.total_cmp(&a.upright_share));
        let is_rival = |other: &Registration| {
            !agree(&other.pose, &found[0].pose) && other.upright_share > 0.9 * found[0].upright_share
        };
        Ok(found.first().filter(|_| !found.iter().any(is_rival)).cloned())
    }
}

pub(super) fn agree(one: &Pose, other: &Pose) -> bool {
    AGREEMENT.bounds(&se3::between(one, other))
}
