//! Each sweep, deskewed, in the body's frame at the instant of its refined pose.

use crossbeam_channel::Receiver;

use super::link::Ros;
use super::publication::{Profile, Publication};
use crate::drivers::clouds::cloud::stride_for;
use crate::error::Result;
use crate::estimation::odometry::Refined;
use crate::formats::ros2::messages::{Header, PointCloud2};
use crate::runtime::clock::WallClock;
use crate::runtime::queue;
use crate::runtime::sinks::relay::{Relay, Relayed};
use crate::runtime::supervision::threads::Threads;

/// Bundle adjustment lets go of several poses at once.
const QUEUE: usize = 16;

/// `None` if the topic is turned off.
pub fn start(ros: &Ros, threads: &mut Threads) -> Result<Option<Relay>> {
    let Some(topic) = ros.keys.full_name(&ros.keys.topics.points) else { return Ok(None) };
    let publication = Publication::open::<PointCloud2>(&ros.data_node, &topic, Profile::SensorData)?;
    let (queue, waiting) = queue::bounded(QUEUE, &threads.shared.queues.ros2_points);
    let ros = ros.clone();
    threads.spawn("ros2 points", move |_| run(&ros, publication, &waiting))?;
    Ok(Some(Relay { queue, wants: |_| false }))
}

fn run(ros: &Ros, mut publication: Publication, waiting: &Receiver<Relayed>) {
    let mut wall = WallClock::default();
    for relayed in waiting {
        if let Relayed::Refined(Refined { time, view: Some(view), .. }) = relayed
            && publication.has_subscribers()
        {
            let header = Header::new(ros.stamp(time, &mut wall), &ros.keys.frames.base);
            let stride = stride_for(view.returns() as f64 / f64::from(ros.keys.max_points));
            let points = view.points(stride).into_iter().map(|(position, intensity)| position.push(intensity).into());
            publication.send(&PointCloud2::of(header, points));
        }
    }
}
