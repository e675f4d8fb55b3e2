//! The thread that localizes, closes loops and builds the saved map.

use std::collections::VecDeque;
use std::sync::Arc;

use crossbeam_channel::Receiver;

use super::shared::Shared;
use crate::error::Result;
use crate::estimator::Refined;
use crate::mapping::Mapper;
use crate::mapping::point::MapPoint;

/// The live page shows this many of the last stacks, with this many points of each.
const SHOWN_STACKS: usize = 10;
const SHOWN_POINTS: usize = 8000;

/// A failure here is reported at once, and again by the exit status. The poses go on meanwhile.
pub fn run(shared: &Shared, mapper: Mapper, refined: &Receiver<Refined>) {
    if let Err(error) = follow(shared, mapper, refined) {
        shared.placement.rcu(|placement| crate::mapping::Placement { localized: None, ..**placement });
        if shared.is_running() {
            tracing::error!("mapping has stopped: {error}");
        }
        refined.iter().for_each(drop);
        shared.fail(error);
    }
}

fn follow(shared: &Shared, mut mapper: Mapper, refined: &Receiver<Refined>) -> Result<()> {
    let mut shown = VecDeque::<Vec<MapPoint>>::new();
    for refined in refined {
        if mapper.push(&refined)? {
            let before = shared.placement.swap(Arc::new(mapper.placement));
            if before.localized.is_some() != mapper.placement.localized.is_some() {
                tracing::info!(
                    "{}",
                    if before.localized.is_none() { "localized in the map" } else { "no longer localized" }
                );
            }
        }
        if let Some(stack) = mapper.latest.take() {
            let pose = stack.world_from_stack();
            let stride = stack.points.len() / SHOWN_POINTS + 1;
            shown.push_back(stack.points.iter().step_by(stride).map(|point| point.moved(&pose)).collect());
            shown.drain(..shown.len().saturating_sub(SHOWN_STACKS));
            shared.surroundings.store(Arc::new(shown.iter().flatten().copied().collect()));
        }
    }
    mapper.finish(0)?.unsaved.map_or(Ok(()), Err)
}
