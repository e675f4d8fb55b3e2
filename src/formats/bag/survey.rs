//! Looks through the start of a bag: which topics it has, which to use, and what it says of the rig.

use std::collections::BTreeMap;
use std::sync::Arc;

use itertools::Itertools;

use super::aid_choice::{AidChoice, AidChooser};
use super::frames::Frames;
use super::parts::{Bag, Channel};
use super::rig::{self, Mounts};
use crate::drivers::Packet;
use crate::drivers::lidar::make::Content;
use crate::drivers::lidar::makes::classify;
use crate::drivers::lidar::note::Note;

use crate::drivers::ros::messages;
use crate::drivers::ros::packets::{holds_packets, packets};
use crate::drivers::ros::topic::{RosMessage, Topic};
use crate::drivers::ros::unpacker::rank;
use crate::error::{Error, Result};
use crate::estimation::math::Time;
use crate::estimation::measurement::{SensorId, SensorKind};
use crate::formats::config::{Config, Setting};

/// Topics that start later than this are found only if the config names them.
const SURVEY_S: f64 = 20.0;

/// Of a cloud or an unknown message, no more than its header is looked at.
const HEADER_BYTES: usize = 4096;

/// What a bag holds.
pub struct BagContents {
    pub topics: Vec<Arc<Topic>>,
    pub channels: BTreeMap<SensorId, Channel>,
    /// The sensors for which the config must choose a topic, and what to tell the user.
    pub undecided: BTreeMap<SensorId, String>,
    /// The mounts and the lens, as far as the bag gives them.
    pub implied: Vec<Setting>,
    /// What it holds that cannot be used, and why.
    pub remarks: Vec<String>,
    /// Topics that an aid would take if the config named them.
    pub offers: Vec<String>,
}

#[derive(Default)]
struct Survey {
    /// The first message of each topic.
    firsts: BTreeMap<String, RosMessage>,
    frames: Frames,
    aids: AidChooser,
    /// The topics that the config names.
    named: BTreeMap<SensorId, String>,
}

pub fn survey(bag: &Bag, config: &Config) -> Result<BagContents> {
    let survey = Survey::of(bag, config)?;
    // Images with no lens to go with them are of no use, whichever they are.
    let has_lens = config.camera.is_some() || survey.of_type("CameraInfo").next().is_some();
    let mut chosen = BTreeMap::new();
    let mut undecided = BTreeMap::new();
    for id in config.sensor_ids().into_iter().filter(|id| !id.kind.is_aid()) {
        // An IMU topic beside a lidar's own IMU packets is what its driver made of them, on a clock of its own choice.
        let has_own_imu = || {
            chosen
                .get(&SensorId::LIDAR)
                .is_some_and(|lidar: &&RosMessage| survey.companions(lidar).any(has_imu_packets))
        };
        if id == SensorId::IMU && !survey.named.contains_key(&id) && has_own_imu() {
            continue;
        }
        match survey.choose(id) {
            Ok(message) => chosen.extend(message.map(|message| (id, message))),
            Err(cause) if id.kind != SensorKind::Camera || has_lens => drop(undecided.insert(id, cause)),
            Err(_) => {}
        }
    }
    if chosen.is_empty() && undecided.is_empty() {
        if let Some(cause) = survey.unread_images().next() {
            return Err(Error::input(&bag.files[0], cause));
        }
        let topics = list(survey.firsts.values());
        return Err(Error::input(
            &bag.files[0],
            format!(
                "has no lidar packets, and no PointCloud2, CustomMsg, Imu or Image messages. Record those. It has: {topics}"
            ),
        ));
    }
    let mut remarks = Vec::new();
    if !chosen.contains_key(&SensorId::CAMERA) {
        remarks.extend(survey.unread_images());
    }
    let mut offers = Vec::new();
    for id in [SensorId::WHEEL, SensorId::GNSS] {
        match survey.choose_aid(id) {
            Ok(AidChoice::Absent) => {}
            Ok(AidChoice::Taken(message)) => drop(chosen.insert(id, message)),
            Ok(AidChoice::Offered(offer)) => offers.push(offer),
            Ok(AidChoice::Open(remark)) => remarks.push(remark),
            Err(cause) => drop(undecided.insert(id, cause)),
        }
    }
    let frames = chosen.iter().filter_map(|(id, message)| Some((*id, rig::frame_of(*id, message)?)));
    let mounts = Mounts::of(&survey.frames, frames.collect(), config);
    let mut implied = mounts.settings();
    remarks.extend(mounts.remarks);
    implied.extend(chosen.get(&SensorId::CAMERA).and_then(|image| survey.lens(&image.topic.name)).unwrap_or_default());
    let channel = |id, message: &RosMessage| Channel {
        bag: bag.clone(),
        topic: message.topic.clone(),
        companions: survey.companions(message).map(|other| other.topic.clone()).collect(),
        note: survey.note(id, message),
    };
    Ok(BagContents {
        topics: survey.firsts.values().map(|message| message.topic.clone()).collect(),
        channels: chosen.into_iter().map(|(id, message)| (id, channel(id, message))).collect(),
        undecided,
        implied,
        remarks,
        offers,
    })
}

fn same_topic(one: &str, other: &str) -> bool {
    one.trim_start_matches('/') == other.trim_start_matches('/')
}

fn carries(message: &RosMessage, kind: SensorKind) -> bool {
    rank(message, kind).is_some()
}

fn has_imu_packets(message: &RosMessage) -> bool {
    packets(message)
        .into_iter()
        .flatten()
        .any(|packet| matches!(classify(&packet.payload), Some((_, Content::Auxiliary))))
}

/// A driver puts all its topics in one.
fn namespace(topic: &Topic) -> &str {
    topic.name.rsplit_once('/').map_or("", |(namespace, _)| namespace)
}

fn list<'a>(messages: impl Iterator<Item = &'a RosMessage>) -> String {
    messages.map(|message| &message.topic).join(", ")
}

impl Survey {
    fn of(bag: &Bag, config: &Config) -> Result<Self> {
        let ids = config.sensor_ids();
        let named = ids.into_iter().filter_map(|id| Some((id, config.topic(id)?.into())));
        let mut survey = Self { named: named.collect(), ..Self::default() };
        let mut all = bag.messages();
        let mut began: Option<Time> = None;
        while let Some(mut message) = all.read(&|_| true)? {
            survey.frames.note(&message);
            survey.aids.note(&message);
            let time = message.recorded_at;
            if began.is_none() && (carries(&message, SensorKind::Lidar) || carries(&message, SensorKind::Camera)) {
                began = Some(time);
            }
            let kind = message.topic.kind.as_str();
            let is_read_whole =
                ["CameraInfo", "String", "Image", "CompressedImage"].contains(&kind) || holds_packets(kind);
            if !is_read_whole && message.bytes.len() > HEADER_BYTES {
                message.bytes = message.bytes[..HEADER_BYTES].into();
            }
            survey.firsts.entry(message.topic.name.clone()).or_insert(message);
            let is_known = |name: &String| survey.firsts.keys().any(|known| same_topic(known, name));
            if began.is_some_and(|began| time.since(began) > SURVEY_S) && survey.named.values().all(is_known) {
                break;
            }
        }
        Ok(survey)
    }

    fn of_type(&self, kind: &'static str) -> impl Iterator<Item = &RosMessage> {
        self.firsts.values().filter(move |message| message.topic.kind == kind)
    }

    /// The other topics of the driver that recorded these packets.
    fn beside<'a>(&'a self, lidar: &'a RosMessage) -> impl Iterator<Item = &'a RosMessage> {
        let is_beside =
            |other: &&RosMessage| namespace(&other.topic) == namespace(&lidar.topic) && other.topic != lidar.topic;
        self.firsts.values().filter(|_| holds_packets(&lidar.topic.kind)).filter(is_beside)
    }

    fn companions<'a>(&'a self, lidar: &'a RosMessage) -> impl Iterator<Item = &'a RosMessage> {
        self.beside(lidar).filter(|other| holds_packets(&other.topic.kind) && !carries(other, SensorKind::Lidar))
    }

    /// With an Ouster's metadata.
    fn note(&self, id: SensorId, lidar: &RosMessage) -> Option<Packet> {
        let texts = self.beside(lidar).filter(|other| other.topic.kind == "String").filter_map(messages::text);
        let metadata = texts.into_iter().find(|text| text.contains("beam_altitude_angles"))?;
        Some(Packet::new(lidar.recorded_at, Note { lidar: id, calibration: &metadata }.to_payload()?))
    }

    /// An error if the config must say which, or names one that is not there.
    fn choose(&self, id: SensorId) -> Result<Option<&RosMessage>, String> {
        let fitting = || self.firsts.values().filter(|message| carries(message, id.kind));
        if let Some(name) = self.named.get(&id) {
            let found = fitting().find(|message| same_topic(&message.topic.name, name));
            return found.map(Some).ok_or_else(|| {
                format!(
                    "{id}.topic: the bag has no such topic of a fitting type. It has {}",
                    list(self.firsts.values())
                )
            });
        }
        if id.name().is_some() {
            return Err(format!("{id}.topic is not set. Choose one of {}", list(fitting())));
        }
        let is_free = |message: &&RosMessage| !self.named.values().any(|name| same_topic(&message.topic.name, name));
        // Depth images are no camera.
        let is_usable = |message: &&RosMessage| {
            id.kind != SensorKind::Camera || messages::image(message).is_some_and(|frame| frame.is_ok())
        };
        match fitting().filter(is_free).filter(is_usable).min_set_by_key(|message| rank(message, id.kind))[..] {
            [] => Ok(None),
            [only] => Ok(Some(only)),
            _ => Err(format!(
                "{id}.topic: the bag has several: {}. Choose one with --set {id}.topic=NAME",
                list(fitting())
            )),
        }
    }

    /// An error only if the config names a topic that is not there.
    fn choose_aid(&self, id: SensorId) -> Result<AidChoice<'_>, String> {
        if self.named.contains_key(&id) {
            return Ok(self.choose(id)?.map_or(AidChoice::Absent, AidChoice::Taken));
        }
        Ok(self.aids.choose(id.kind, &self.firsts.values().filter(|message| carries(message, id.kind)).collect_vec()))
    }

    /// Why no camera was chosen, if the bag has images.
    fn unread_images(&self) -> impl Iterator<Item = String> {
        self.firsts.values().filter(|message| carries(message, SensorKind::Camera)).filter_map(|message| {
            let cause = messages::image(message).map_or(Some("it ends too soon".into()), Result::err)?;
            Some(format!("{} is left out: {cause}", message.topic))
        })
    }

    /// From the CameraInfo whose name is most like the images'.
    fn lens(&self, images: &str) -> Option<Vec<Setting>> {
        let likeness =
            |message: &&RosMessage| message.topic.name.bytes().zip(images.bytes()).take_while(|(a, b)| a == b).count();
        rig::lens(self.of_type("CameraInfo").max_by_key(likeness)?, images)
    }
}
