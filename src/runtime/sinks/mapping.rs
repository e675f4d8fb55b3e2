//! The mapper with its files: the prior map that it reads, and the map that it saves.

use std::path::Path;
use std::sync::Arc;

use super::sink::Sink;
use crate::error::{Error, Result};
use crate::estimation::mapping::georeference::Georeference;
use crate::estimation::mapping::mapper::{MapOutcome, Mapper, MappingTasks};
use crate::estimation::mapping::point::MapPoint;
use crate::estimation::mapping::tiles::TiledMap;
use crate::estimation::math::Pose;
use crate::estimation::measurement::{Measurement, Reading, Rig};
use crate::estimation::odometry::Refined;
use crate::formats::config::Config;
use crate::formats::files::folder_of;
use crate::formats::map::reader::MapFile;
use crate::formats::map::spool::Spool;
use crate::formats::map::writer::MapWriter;

pub struct Mapping {
    pub mapper: Mapper,
    prior: Option<Arc<MapFile>>,
    writer: Option<MapWriter>,
}

/// What is held until the run ends.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Keep {
    /// Only what saving the map or closing loops needs.
    AsNeeded,
    /// Also the path, to place it on the Earth.
    Path,
    /// Also every stack.
    WholeRun,
}

pub struct MappedRun {
    pub outcome: MapOutcome,
    /// An even sample of the map's points.
    pub preview: Vec<MapPoint>,
    /// Why the map could not be saved as asked.
    pub unsaved: Option<Error>,
}

impl Mapping {
    pub fn open(config: &Config, rig: &Rig, keep: Keep) -> Result<Self> {
        Self::with_prior(Self::open_prior(config)?, config, rig, keep)
    }

    /// It checks the whole file, which takes seconds for a large one.
    pub fn open_prior(config: &Config) -> Result<Option<Arc<MapFile>>> {
        Ok(config.map.file.as_deref().map(MapFile::open).transpose()?.map(Arc::new))
    }

    pub fn with_prior(prior: Option<Arc<MapFile>>, config: &Config, rig: &Rig, keep: Keep) -> Result<Self> {
        let map = &config.map;
        let writer = map.save.as_deref().map(MapWriter::create).transpose()?;
        let scratch = map.save.as_deref().map_or_else(std::env::temp_dir, |path| folder_of(path).into());
        let needs_store = writer.is_some() || keep == Keep::WholeRun || map.close_loops;
        let tasks = MappingTasks {
            prior: prior.clone().map(|map| map as Arc<dyn TiledMap>),
            start: map.start.map(|start| start.body_from_sensor()),
            store: if needs_store { Some(Box::new(Spool::new(&scratch)?)) } else { None },
            closes_loops: map.close_loops,
            keeps_track: writer.is_some() || keep != Keep::AsNeeded,
            shows_stacks: config.output.page || config.ros2.iter().any(|ros2| ros2.map_topic().is_some()),
        };
        Ok(Self { mapper: Mapper::new(rig, config.odometry.method, tasks), prior, writer })
    }

    /// Settles the whole trajectory, and saves the map if that was asked for.
    pub fn finish(mut self, preview_points: usize) -> Result<MappedRun> {
        let outcome = self.mapper.finish()?;
        let mut preview = Vec::new();
        if self.writer.is_some() || preview_points > 0 {
            let stride = self.mapper.stored_points() / preview_points.max(1) + 1;
            for points in self.mapper.stacks() {
                let points = points?;
                preview.extend(points.iter().step_by(stride));
                self.writer.iter_mut().try_for_each(|writer| writer.add(&points))?;
            }
        }
        let mut unsaved = None;
        match (self.writer, self.prior) {
            (Some(writer), Some(prior)) if outcome.fixes == 0 => {
                unsaved = Some(save_apart(writer, &prior.path, outcome.georeference)?);
            }
            (Some(mut writer), prior) => {
                prior.iter().try_for_each(|prior| writer.add_map(prior, &Pose::identity()))?;
                writer.finish(outcome.georeference)?;
            }
            (None, _) => {}
        }
        Ok(MappedRun { outcome, preview, unsaved })
    }
}

impl Sink for Mapping {
    fn measured(&mut self, reading: &Reading) {
        if let Measurement::Fix(fix) = reading.measurement
            && !reading.is_for_odometry()
        {
            self.mapper.push_fix(fix);
        }
    }

    fn refined(&mut self, refined: &Refined) -> Result<()> {
        self.mapper.push(refined)
    }
}

/// A run that never found itself in the prior map must not be mixed into it, and must not be lost either.
fn save_apart(mut writer: MapWriter, prior: &Path, georeference: Option<Georeference>) -> Result<Error> {
    let apart = writer.rename_to("unmerged").to_owned();
    writer.finish(georeference)?;
    Ok(Error::input(
        prior,
        format!(
            "the run was never found in this map, so the two were not merged. Its own map is in {}",
            apart.display()
        ),
    ))
}
