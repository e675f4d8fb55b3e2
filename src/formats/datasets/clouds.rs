//! A lidar's clouds, in files or in a bag, as sweeps.

use super::cloud_files::CloudFiles;
use crate::drivers::Message;
use crate::drivers::clouds::cloud::Cloud;
use crate::drivers::clouds::convention::{Convention, Interpreter, Timing};
use crate::drivers::clouds::first::FirstClouds;
use crate::drivers::clouds::survey::{Naming, Stated, Survey};
use crate::error::{Error, Result};
use crate::estimation::measurement::{PointBatch, SensorId};
use crate::formats::bag::parts::Channel;
use crate::formats::bag::reader::TopicMessages;
use crate::formats::config::Config;
use crate::formats::reader::{CloudSource, Flaws, Reader};

#[derive(Debug)]
pub struct Clouds {
    pub store: CloudStore,
    /// Without one, the survey's likeliest convention is taken.
    pub choice: Option<Choice>,
}

#[derive(Debug)]
pub enum CloudStore {
    Files(CloudFiles),
    Topic(Channel),
}

/// How the clouds are read, and what the user should know of that.
#[derive(Clone, Debug)]
pub struct Choice {
    pub convention: Convention,
    /// It has been compared with the others by tracking.
    pub is_tried: bool,
    pub remarks: Vec<String>,
    /// Why they cannot be tracked.
    pub refusal: Option<String>,
}

impl From<CloudStore> for Clouds {
    fn from(store: CloudStore) -> Self {
        Self { store, choice: None }
    }
}

impl CloudStore {
    pub fn source(&self) -> Result<Box<dyn CloudSource>> {
        Ok(match self {
            Self::Files(files) => Box::new(files.open()?),
            Self::Topic(channel) => Box::new(TopicMessages::new(channel)),
        })
    }

    pub fn survey(&self, id: SensorId, stated: Stated) -> Result<Survey> {
        let mut source = self.source()?;
        let clouds = first_clouds(&mut *source)?;
        let (naming, remarks) = match self {
            Self::Files(files) => (files.naming, &files.remarks[..]),
            Self::Topic(_) => (Naming::Stamped, &[][..]),
        };

        let mut survey = Survey::of(id, &clouds, naming, stated).map_err(|cause| source.blame(&cause))?;
        survey.remarks.extend_from_slice(remarks);
        Ok(survey)
    }
}

fn first_clouds(source: &mut dyn CloudSource) -> Result<Vec<Cloud>> {
    let mut first = FirstClouds::default();
    while !first.are_enough() {
        let Some(cloud) = source.next_cloud()? else { break };
        first.push(cloud);
    }
    Ok(first.clouds)
}

impl Clouds {
    pub fn is_tried(&self) -> bool {
        self.choice.as_ref().is_some_and(|choice| choice.is_tried)
    }

    pub fn open(&self, id: SensorId, config: &Config) -> Result<CloudReader> {
        let Choice { convention, remarks, refusal, .. } = match &self.choice {
            Some(choice) => choice.clone(),
            None => {
                let Survey { conventions, remarks, refusal, .. } = self.store.survey(id, config.of_clouds(id))?;
                Choice { convention: conventions[0], is_tried: false, remarks, refusal }
            }
        };
        Ok(CloudReader {
            source: self.store.source()?,
            timing: convention.timing,
            interpreter: Interpreter::new(convention),
            sweeps: Vec::new().into_iter(),
            remarks: refusal.into_iter().chain(remarks).collect(),
        })
    }
}

pub struct CloudReader {
    source: Box<dyn CloudSource>,
    timing: Timing,
    interpreter: Interpreter,
    /// What is left of the last cloud.
    sweeps: std::vec::IntoIter<PointBatch>,
    remarks: Vec<String>,
}

impl Reader for CloudReader {
    fn read(&mut self) -> Result<Option<Message>> {
        while self.sweeps.len() == 0 {
            let Some(cloud) = self.source.next_cloud()? else { break };
            self.sweeps = self.interpreter.push(cloud).into_iter();
        }
        Ok(self.sweeps.next().or_else(|| self.interpreter.finish()).map(|sweep| Message::Decoded(sweep.into())))
    }

    fn blame(&self, cause: &str) -> Error {
        self.source.blame(cause)
    }

    fn progress(&self) -> Option<f64> {
        Some(self.source.progress())
    }

    fn flaws(&self) -> Flaws {
        Flaws {
            is_cut_off: self.source.is_cut_off(),
            clouds: self.interpreter.tally,
            timing: Some(self.timing),
            remarks: self.remarks.clone(),
            ..Flaws::default()
        }
    }
}
