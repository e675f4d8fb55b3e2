//! The thread that localizes, closes loops and builds the saved map.

use std::collections::VecDeque;
use std::sync::Arc;

use crossbeam_channel::Receiver;

use crate::error::Result;
use crate::estimation::mapping::placement::Placement;
use crate::estimation::mapping::point::MapPoint;
use crate::runtime::queue;
use crate::runtime::ros2::map::Stacks;
use crate::runtime::sinks::mapping::Mapping;
use crate::runtime::sinks::relay::{Relay, Relayed};
use crate::runtime::supervision::shared::Shared;
use crate::runtime::supervision::threads::Threads;

/// The sweeps and fixes of the longest search of a map.
const QUEUE: usize = 128;
/// The live page shows this many of the last stacks, with this many points of each.
const SHOWN_STACKS: usize = 10;
const SHOWN_POINTS: usize = 8000;

/// `stacks` is shown each stack, if it has room.
pub fn start(mapping: Mapping, stacks: Option<Stacks>, threads: &mut Threads) -> Result<Relay> {
    let (queue, waiting) = queue::bounded(QUEUE, &threads.shared.queues.mapper);
    threads.spawn("mapper", move |shared| run(shared, mapping, stacks.as_ref(), &waiting))?;
    Ok(Relay { queue, wants: |reading| !reading.is_for_odometry() })
}

/// A failure here is reported at once, and again by the exit status. The poses go on meanwhile.
fn run(shared: &Shared, mapping: Mapping, stacks: Option<&Stacks>, waiting: &Receiver<Relayed>) {
    if let Err(error) = follow(shared, mapping, stacks, waiting) {
        shared.placement.rcu(|placement| Placement { localized: None, ..**placement });
        if shared.is_running() {
            tracing::error!("mapping has stopped: {error}");
        }
        waiting.iter().for_each(drop);
        shared.fail(error);
    }
}

fn follow(shared: &Shared, mut mapping: Mapping, stacks: Option<&Stacks>, waiting: &Receiver<Relayed>) -> Result<()> {
    let mut shown = VecDeque::<Vec<MapPoint>>::new();
    for relayed in waiting {
        if let Some(pose) = shared.initial_pose.swap(None) {
            mapping.mapper.tell(*pose);
        }
        relayed.hand_to(&mut mapping)?;
        let placement = mapping.mapper.placement;
        match (shared.placement.swap(Arc::new(placement)).localized, placement.localized) {
            (None, Some(_)) => tracing::info!("localized in the map"),
            (Some(_), None) => tracing::info!("no longer localized"),
            _ => {}
        }
        if let Some(stack) = mapping.mapper.latest.take() {
            if let Some(stacks) = stacks {
                let map_from_stack = placement.map_from_world * stack.world_from_stack();
                let _ = stacks.try_send(stack.points.iter().map(|point| point.moved(&map_from_stack)).collect());
            }
            let pose = mapping.mapper.levelling * stack.world_from_stack();
            let stride = stack.points.len() / SHOWN_POINTS + 1;
            shown.push_back(stack.points.iter().step_by(stride).map(|point| point.moved(&pose)).collect());
            shown.drain(..shown.len().saturating_sub(SHOWN_STACKS));
            *shared.surroundings.write() = shown.iter().flatten().copied().collect();
        }
    }
    mapping.finish(0)?.unsaved.map_or(Ok(()), Err)
}
