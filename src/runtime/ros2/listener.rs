//! A subscription that takes its type and its QoS from the topic's publishers, and follows them when they change.

use std::io;
use std::sync::Arc;
use std::time::{Duration, Instant};

use itertools::Itertools;

use super::link::Ros;
use super::node::{Endpoint, Node, Reader};
use crate::drivers::ros::topic::RosMessage;

/// For publishers, once it has subscribed. Until then it looks on every call.
const LOOK_EVERY: Duration = Duration::from_secs(1);
/// Discovery takes less than this.
const DISCOVERY: Duration = Duration::from_secs(5);
/// Of the other topics that would fit, so many are named.
const NAMED_TOPICS: usize = 8;

pub struct Listener {
    node: Arc<dyn Node>,
    domain: u16,
    pub topic: String,
    /// The types that are of use, without their packages.
    kinds: &'static [&'static str],
    depth: u16,
    subscription: Option<Subscription>,
    began: Instant,
}

struct Subscription {
    endpoint: Endpoint,
    reader: Box<dyn Reader>,
    looked_at: Instant,
}

impl Listener {
    pub fn new(ros: &Ros, topic: String, kinds: &'static [&'static str], depth: u16) -> Self {
        let node = ros.data_node.clone();
        Self { node, domain: ros.domain, topic, kinds, depth, subscription: None, began: Instant::now() }
    }

    /// An error says why no message can come, and the mend.
    pub fn take(&mut self, patience: Duration) -> io::Result<Option<RosMessage>> {
        if self.subscription.as_ref().is_none_or(|subscription| subscription.looked_at.elapsed() > LOOK_EVERY) {
            self.follow_publishers()?;
        }
        let Some(subscription) = &mut self.subscription else {
            std::thread::sleep(patience);
            return Ok(None);
        };
        Ok(subscription.reader.take(patience))
    }

    fn follow_publishers(&mut self) -> io::Result<()> {
        self.subscription.iter_mut().for_each(|subscription| subscription.looked_at = Instant::now());
        let publishers = self.node.publishers();
        let (own, others): (Vec<_>, Vec<_>) = publishers.iter().partition(|one| one.topic == self.topic);
        let fits = |one: &&&Endpoint| self.kinds.contains(&one.kind());
        // With the least that any offers, all are heard.
        match (own.iter().filter(fits).min_by_key(|one| (one.qos, &one.type_name)), own.first()) {
            (Some(&offer), _) if self.subscription.as_ref().is_some_and(|had| had.endpoint == *offer) => Ok(()),
            (Some(&offer), _) => {
                self.subscription = None;
                let reader = self.node.reader(offer, self.depth)?;
                self.subscription = Some(Subscription { endpoint: offer.clone(), reader, looked_at: Instant::now() });
                Ok(())
            }
            (None, Some(unfit)) => Err(io::Error::other(format!(
                "its type is {:.80?}. Name a topic of {}",
                unfit.type_name,
                self.kinds.join(" or ")
            ))),
            (None, None) if self.began.elapsed() < DISCOVERY => Ok(()),
            (None, None) => {
                let names = others.iter().filter(fits).map(|one| &one.topic).sorted().dedup().take(NAMED_TOPICS);
                let mend = match names.map(|name| name.escape_debug()).join(", ") {
                    names if names.is_empty() => "check ros2.domain".into(),
                    names => format!("name one of {names:.400}"),
                };
                Err(io::Error::other(format!(
                    "no node in domain {} publishes it. Start its driver, or {mend}",
                    self.domain
                )))
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::formats::config::ros2::Ros2;
    use crate::runtime::ros2::mock::MockNode;
    use crate::runtime::ros2::node::Qos;

    #[test]
    fn it_asks_for_what_is_offered_and_names_what_is_amiss() {
        let mock = Arc::new(MockNode::default());
        let ros = Ros::with_nodes(&Ros2::default(), 7, mock.clone(), mock.clone());
        let mut listener = Listener::new(&ros, "/imu".into(), &["Imu"], 10);
        mock.publish(&Endpoint::new("/imu/data", "sensor_msgs/Imu", Qos::Reliable), Vec::new());
        assert!(listener.take(Duration::ZERO).unwrap().is_none());
        listener.began -= DISCOVERY;
        let error = listener.follow_publishers().unwrap_err().to_string();
        assert!(error.contains("domain 7") && error.ends_with("name one of /imu/data"), "{error}");
        mock.publish(&Endpoint::new("/imu", "std_msgs/String", Qos::Reliable), vec![1]);
        assert!(listener.follow_publishers().unwrap_err().to_string().contains("std_msgs/String"));

        for qos in [Qos::Reliable, Qos::Reliable, Qos::BestEffort] {
            mock.publish(&Endpoint::new("/imu", "sensor_msgs/Imu", qos), vec![2]);
            listener.follow_publishers().unwrap();
        }
        let asked = mock.subscriptions.lock().iter().map(|endpoint| endpoint.qos).collect_vec();
        assert_eq!(asked, [Qos::Reliable, Qos::BestEffort]);
        assert_eq!(listener.take(Duration::ZERO).unwrap().unwrap().topic.kind, "Imu");
    }
}
