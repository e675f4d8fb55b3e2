//! A node with no network.

use std::collections::{BTreeMap, VecDeque};
use std::io;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;

use super::node::{Endpoint, History, Node, Qos, Reader, Writer};
use crate::drivers::ros::topic::{RosMessage, Serialization, Topic};
use crate::formats::ros2::graph::NodeEntities;
use crate::runtime::clock::now;

/// The messages of each topic.
type Traffic = Arc<Mutex<BTreeMap<String, VecDeque<Vec<u8>>>>>;

#[derive(Default)]
pub struct MockNode {
    /// Of every topic.
    pub subscribers: Vec<Qos>,
    /// They acknowledge nothing.
    pub is_stalled: bool,
    /// Of all writers so far.
    pub advertised: Mutex<Vec<Endpoint>>,
    pub publishers: Mutex<Vec<Endpoint>>,
    /// Of all readers so far.
    pub subscriptions: Mutex<Vec<Endpoint>>,
    pub incoming: Traffic,
    pub outgoing: Traffic,
}

struct MockEnd {
    endpoint: Endpoint,
    traffic: Traffic,
    is_stalled: bool,
}

impl MockNode {
    /// As another node would.
    pub fn publish(&self, endpoint: &Endpoint, message: Vec<u8>) {
        self.publishers.lock().retain(|other| other.topic != endpoint.topic);
        self.publishers.lock().push(endpoint.clone());
        self.incoming.lock().entry(endpoint.topic.clone()).or_default().push_back(message);
    }

    pub fn written(&self, topic: &str) -> VecDeque<Vec<u8>> {
        self.outgoing.lock().get(topic).cloned().unwrap_or_default()
    }

    pub fn live_writers(&self) -> usize {
        Arc::strong_count(&self.outgoing) - 1
    }
}

impl Node for MockNode {
    fn writer(&self, endpoint: &Endpoint, _: History) -> io::Result<Box<dyn Writer>> {
        self.advertised.lock().push(endpoint.clone());
        Ok(Box::new(MockEnd {
            endpoint: endpoint.clone(),
            traffic: self.outgoing.clone(),
            is_stalled: self.is_stalled,
        }))
    }

    fn reader(&self, endpoint: &Endpoint, _: u16) -> io::Result<Box<dyn Reader>> {
        self.subscriptions.lock().push(endpoint.clone());
        Ok(Box::new(MockEnd { endpoint: endpoint.clone(), traffic: self.incoming.clone(), is_stalled: false }))
    }

    fn publishers(&self) -> Vec<Endpoint> {
        self.publishers.lock().clone()
    }

    fn subscribers(&self, _: &str) -> Vec<Qos> {
        self.subscribers.clone()
    }

    fn entities(&self) -> NodeEntities {
        NodeEntities::default()
    }
}

impl Writer for MockEnd {
    fn write(&mut self, message: &[u8]) -> bool {
        self.traffic.lock().entry(self.endpoint.topic.clone()).or_default().push_back(message.into());
        true
    }

    fn has_caught_up(&mut self) -> bool {
        !self.is_stalled
    }
}

impl Reader for MockEnd {
    fn take(&mut self, _: Duration) -> Option<RosMessage> {
        let Endpoint { topic, type_name, .. } = &self.endpoint;
        let bytes = self.traffic.lock().get_mut(topic)?.pop_front()?;
        Some(RosMessage { topic: Topic::new(topic, type_name, Serialization::Cdr), recorded_at: now(), bytes })
    }
}
