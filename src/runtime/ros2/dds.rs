//! A node as a RustDDS participant, with ROS's names for topics and types.

use std::collections::BTreeSet;
use std::convert::Infallible;
use std::io;
use std::net::Ipv4Addr;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Wake, Waker};
use std::thread::Thread;
use std::time::Duration;

use parking_lot::Mutex;
use rustdds::bytes::Bytes;
use rustdds::no_key::{DataWriter, Decode, DeserializerAdapter, SerializerAdapter, SimpleDataReader};
use rustdds::policy::{self, Durability, Reliability, ResourceLimits};
use rustdds::{
    DomainParticipant, DomainParticipantBuilder, GUID, Publisher, QosPolicies, QosPolicyBuilder, RTPSEntity,
    RepresentationIdentifier, Subscriber, Timestamp, TopicKind,
};

use super::node::{Endpoint, History, Node, Qos, Reader, Writer};
use crate::drivers::ros::cursor::CDR_HEADER_BYTES;
use crate::drivers::ros::topic::{RosMessage, Serialization, Topic};
use crate::estimation::math::Time;
use crate::formats::ros2::graph::{Guid, NodeEntities};

const ENCODINGS: [RepresentationIdentifier; 2] = [RepresentationIdentifier::CDR_LE, RepresentationIdentifier::CDR_BE];

pub struct DdsNode {
    namespace: String,
    name: String,
    participant: DomainParticipant,
    publisher: Publisher,
    subscriber: Subscriber,
    writers: Register,
    readers: Register,
}

/// The ids of the readers or the writers that exist.
#[derive(Clone, Default)]
struct Register(Arc<Mutex<BTreeSet<Guid>>>);

/// An id stays in its register until this is dropped.
struct Registered {
    guid: Guid,
    register: Register,
}

struct DdsWriter {
    writer: Arc<DataWriter<Bytes, AsBytes>>,
    /// Of all that had been written when it was first polled.
    acknowledged: Pin<Box<dyn Future<Output = ()> + Send>>,
    _registered: Registered,
}

struct DdsReader {
    reader: SimpleDataReader<Vec<u8>, AsBytes>,
    topic: Arc<Topic>,
    /// A topic's cache outlives its readers, and a new one would be given the last one's messages again.
    since: Timestamp,
    _registered: Registered,
}

/// Leaves CDR as it is, for the code that reads and writes bags.
#[derive(Clone)]
struct AsBytes;

struct Unparker(Thread);

impl DdsNode {
    /// With no `addresses`, it is announced at all that this machine has.
    pub fn join(domain: u16, addresses: &[Ipv4Addr], namespace: &str, name: &str) -> io::Result<Self> {
        let mut builder = DomainParticipantBuilder::new(domain);
        if !addresses.is_empty() {
            builder = builder.with_only_networks(addresses.iter().copied());
        }
        let participant = builder.build().map_err(io::Error::other)?;
        Ok(Self {
            namespace: namespace.into(),
            name: name.into(),
            publisher: participant.create_publisher(&QosPolicies::qos_none()).map_err(io::Error::other)?,
            subscriber: participant.create_subscriber(&QosPolicies::qos_none()).map_err(io::Error::other)?,
            participant,
            writers: Register::default(),
            readers: Register::default(),
        })
    }

    /// Its readers and writers take their policies from it.
    fn topic(&self, endpoint: &Endpoint, History { depth, window }: History) -> io::Result<rustdds::Topic> {
        let reliable = Reliability::Reliable { max_blocking_time: rustdds::Duration::ZERO };

        let policies = QosPolicyBuilder::new()
            .reliability(if endpoint.qos == Qos::BestEffort { Reliability::BestEffort } else { reliable })
            .durability(if endpoint.qos == Qos::Latched { Durability::TransientLocal } else { Durability::Volatile })
            .history(policy::History::KeepLast { depth: depth.into() })
            .resource_limits(ResourceLimits { max_samples: window, max_instances: 1, max_samples_per_instance: window })
            .build();
        let dds_type = format!("{}_", endpoint.type_name.replace('/', "::msg::dds_::"));
        self.participant
            .create_topic(dds_name(&endpoint.topic), dds_type, &policies, TopicKind::NoKey)
            .map_err(io::Error::other)
    }
}

fn dds_name(topic: &str) -> String {
    if topic.starts_with('/') { format!("rt{topic}") } else { topic.into() }
}

fn qos_of(reliability: Option<Reliability>, durability: Option<Durability>) -> Qos {
    match (reliability, durability) {
        (Some(Reliability::BestEffort), _) => Qos::BestEffort,
        (_, None | Some(Durability::Volatile)) => Qos::Reliable,
        _ => Qos::Latched,
    }
}

impl Node for DdsNode {
    fn writer(&self, endpoint: &Endpoint, history: History) -> io::Result<Box<dyn Writer>> {
        let topic = self.topic(endpoint, history)?;
        let writer = Arc::new(self.publisher.create_datawriter_no_key(&topic, None).map_err(io::Error::other)?);
        Ok(Box::new(DdsWriter {
            _registered: self.writers.add(writer.guid()),
            acknowledged: Box::pin(async {}),
            writer,
        }))
    }

    fn reader(&self, endpoint: &Endpoint, depth: u16) -> io::Result<Box<dyn Reader>> {
        let topic = self.topic(endpoint, History { depth, window: depth.into() })?;
        let since = Timestamp::now();
        let reader = self.subscriber.create_simple_datareader_no_key(&topic, None).map_err(io::Error::other)?;
        let topic = Topic::new(&endpoint.topic, &endpoint.type_name, Serialization::Cdr);
        Ok(Box::new(DdsReader { _registered: self.readers.add(reader.guid()), reader, topic, since }))
    }

    fn publishers(&self) -> Vec<Endpoint> {
        let own = self.participant.guid().prefix;
        let writers = self.participant.discovered_writers().into_iter().map(|writer| writer.publication_topic_data);
        let endpoints = writers.filter(|writer| writer.key.prefix != own).filter_map(|writer| {
            let qos = qos_of(writer.reliability, writer.durability);
            let type_name = writer.type_name.trim_end_matches('_').replace("::msg::dds_::", "/");
            Some(Endpoint::new(writer.topic_name.strip_prefix("rt")?, &type_name, qos))
        });
        endpoints.collect()
    }

    fn subscribers(&self, topic: &str) -> Vec<Qos> {
        let name = dds_name(topic);
        let readers = self.participant.discovered_readers().into_iter().map(|reader| reader.subscription_topic_data);
        let policies = readers.filter(|reader| *reader.topic_name() == name).map(|reader| reader.qos());
        // A reader that does not say is best effort, where a writer is reliable.
        policies
            .map(|asked| qos_of(asked.reliability().or(Some(Reliability::BestEffort)), asked.durability()))
            .collect()
    }

    fn entities(&self) -> NodeEntities {
        NodeEntities {
            participant: self.participant.guid().to_bytes(),
            namespace: self.namespace.clone(),
            name: self.name.clone(),
            readers: self.readers.0.lock().iter().copied().collect(),
            writers: self.writers.0.lock().iter().copied().collect(),
        }
    }
}

impl Writer for DdsWriter {
    fn write(&mut self, message: &[u8]) -> bool {
        let body = Bytes::copy_from_slice(message.get(CDR_HEADER_BYTES..).unwrap_or_default());
        self.writer.write(body, Some(Timestamp::now())).is_ok()
    }

    fn has_caught_up(&mut self) -> bool {
        let has_caught_up = self.acknowledged.as_mut().poll(&mut Context::from_waker(Waker::noop())).is_ready();
        if has_caught_up {
            let writer = self.writer.clone();
            self.acknowledged = Box::pin(async move { _ = writer.async_wait_for_acknowledgments().await });
        }
        has_caught_up
    }
}

impl Reader for DdsReader {
    fn take(&mut self, patience: Duration) -> Option<RosMessage> {
        // Before the look, so that a message which comes just after it ends the wait.
        self.reader.set_waker(Some(Waker::from(Arc::new(Unparker(std::thread::current())))));
        self.try_take().or_else(|| {
            std::thread::park_timeout(patience);
            self.try_take()
        })
    }
}

impl DdsReader {
    /// A message in an encoding that ROS does not use comes as no bytes, and so counts as malformed.
    fn try_take(&self) -> Option<RosMessage> {
        self.reader.drain_read_notifications();
        let mut changes = std::iter::from_fn(|| self.reader.try_take_one_with(AsBytes).transpose());
        let (arrival, bytes) =
            match changes.find(|change| !change.as_ref().is_ok_and(|old| old.receive_instant < self.since))? {
                Ok(change) => (change.receive_instant, change.into_value()),
                Err(_) => (Timestamp::now(), Vec::new()),
            };
        // Its ticks are 2⁻³² s.
        let recorded_at = Time(((u128::from(arrival.to_ticks()) * 1_000_000_000) >> 32) as i64);
        Some(RosMessage { topic: self.topic.clone(), recorded_at, bytes })
    }
}

impl Register {
    fn add(&self, guid: GUID) -> Registered {
        self.0.lock().insert(guid.to_bytes());
        Registered { guid: guid.to_bytes(), register: self.clone() }
    }
}

impl Drop for Registered {
    fn drop(&mut self) {
        self.register.0.lock().remove(&self.guid);
    }
}

impl Wake for Unparker {
    fn wake(self: Arc<Self>) {
        self.0.unpark();
    }
}

impl SerializerAdapter<Bytes> for AsBytes {
    type Error = Infallible;

    fn output_encoding() -> RepresentationIdentifier {
        RepresentationIdentifier::CDR_LE
    }

    fn to_bytes(body: &Bytes) -> Result<Bytes, Infallible> {
        Ok(body.clone())
    }
}

impl DeserializerAdapter<Vec<u8>> for AsBytes {
    type Error = Infallible;
    type Decoded = Vec<u8>;

    fn supported_encodings() -> &'static [RepresentationIdentifier] {
        &ENCODINGS
    }

    fn transform_decoded(message: Vec<u8>) -> Vec<u8> {
        message
    }
}

impl Decode<'_, Vec<u8>> for AsBytes {
    type Error = Infallible;

    fn decode_bytes(self, body: &[u8], encoding: RepresentationIdentifier) -> Result<Vec<u8>, Infallible> {
        Ok([&encoding.to_bytes()[..], &[0, 0], body].concat())
    }
}
