//! The map as one latched cloud: the prior map, or with none, what this run has seen.

use std::sync::Arc;
use std::time::{Duration, Instant};

use crossbeam_channel::{Receiver, Sender};

use super::link::Ros;
use super::publication::{Profile, Publication};
use crate::error::Result;
use crate::estimation::mapping::point::MapPoint;
use crate::estimation::mapping::sketch::Sketch;
use crate::estimation::mapping::tiles::TiledMap;
use crate::estimation::math::{Pose, se3};

use crate::formats::map::reader::MapFile;
use crate::formats::ros2::messages::{Header, PointCloud2};
use crate::runtime::clock::{WallClock, now};
use crate::runtime::net::POLL;
use crate::runtime::supervision::shared::Shared;
use crate::runtime::supervision::threads::Threads;

/// They take 3.2 MB.
const MAX_POINTS: usize = 200_000;
const SEND_EVERY: Duration = Duration::from_secs(5);
const QUEUE: usize = 4;

/// Takes each stack, as it lies in the map.
pub type Stacks = Sender<Vec<MapPoint>>;

/// `None` if no stacks are wanted: the topic is turned off, or shows the prior map.
pub fn start(ros: &Ros, prior: Option<Arc<MapFile>>, threads: &mut Threads) -> Result<Option<Stacks>> {
    let Some(topic) = ros.keys.map_topic() else { return Ok(None) };
    let publication = Publication::open::<PointCloud2>(&ros.data_node, &topic, Profile::Latched)?;
    let (stacks, waiting) = crossbeam_channel::bounded(QUEUE);
    let ros = ros.clone();
    let stacks = prior.is_none().then_some(stacks);
    threads.spawn("ros2 map", move |shared| run(shared, &ros, publication, prior.as_deref(), &waiting))?;
    Ok(stacks)
}

fn run(
    shared: &Shared,
    ros: &Ros,
    mut publication: Publication,
    prior: Option<&MapFile>,
    stacks: &Receiver<Vec<MapPoint>>,
) {
    let mut sketch = Sketch::new(MAX_POINTS);
    if let Some(Err(error)) = prior.map(|map| add_prior(shared, map, &mut sketch)) {
        tracing::warn!("{} has only a part of the map: {error}", publication.endpoint.topic);
    }
    let mut wall = WallClock::default();
    let mut is_sent = prior.is_none();
    let mut due = Instant::now();
    while shared.is_running() {
        std::thread::sleep(POLL);
        for stack in stacks.try_iter() {
            stack.iter().for_each(|point| sketch.add(point));
            is_sent = false;
        }
        if publication.has_subscribers() && !is_sent && Instant::now() >= due {
            let placement = shared.placement.load();
            let moved = shared.published.load().as_ref().map(|pose| placement.published_from_map(pose));
            let moved = moved.filter(|_| prior.is_none()).unwrap_or(Pose::identity());
            let place = |point: &MapPoint| se3::transform(&moved, &point.position).cast().push(point.intensity).into();
            let header = Header::new(ros.stamp(now(), &mut wall), &ros.keys.frames.map);
            is_sent = publication.send(&PointCloud2::of(header, sketch.points().iter().map(place)));
            due = Instant::now() + SEND_EVERY;
        }
    }
}

fn add_prior(shared: &Shared, map: &MapFile, sketch: &mut Sketch) -> Result<()> {
    for key in map.keys().into_iter().take_while(|_| shared.is_running()) {
        map.points(key)?.iter().for_each(|point| sketch.add(point));
    }
    Ok(())
}
