//! Works out what kind of recording a path is.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use crate::error::{Error, Result};
use crate::estimation::measurement::SensorId;
use crate::formats::bag::parts::Bag;
use crate::formats::capture::lvx::{Device, LvxFile, is_lvx};
use crate::formats::config::Setting;
use crate::formats::datasets::cloud_files::is_cloud;
use crate::formats::datasets::folder::{TRUTH_FILE, locate_clouds, locate_in_folder};
use crate::formats::datasets::kitti::locate_kitti;
use crate::formats::datasets::layout::{Layout, SensorFiles};
use crate::formats::files::entries;
use crate::formats::log::run::{has_data, is_run, locate_run};
use crate::formats::text;

pub fn locate(path: &Path) -> Result<Layout> {
    if !path.metadata().map_err(|cause| Error::unreadable(path, cause))?.is_dir() {
        return Ok(match Bag::locate(path)? {
            bag @ Some(_) => Layout { bag, ..Layout::default() },
            None if is_cloud(path) => {
                return Err(Error::input(path, "is one cloud. Give the folder that holds the series"));
            }
            None if is_lvx(path) => locate_lvx(path)?,
            None => locate_capture(path),
        });
    }
    if is_run(path) {
        return locate_run(path);
    }
    if let Some(layout) = locate_kitti(path)? {
        return Ok(Layout { truth: Some(path.join(TRUTH_FILE)).filter(|truth| truth.exists()), ..layout });
    }
    let mut layout = locate_in_folder(path)?;
    if layout.has_only_aids() {
        if let bag @ Some(_) = Bag::locate(path)? {
            return Ok(Layout { bag, files: BTreeMap::new(), ..layout });
        }
        if let Some(run) = newest_run(path)? {
            return locate_run(&run);
        }
    }
    if !layout.files.contains_key(&SensorId::LIDAR) {
        locate_clouds(path, &mut layout)?;
    }
    if layout.has_only_aids() {
        return Err(Error::input(
            path,
            "is not a recording. Give a pcap or lvx file, a bag, a KITTI or TUM folder, a log folder, \
             or a folder with lidar.pcap or a series of .pcd, .ply or .bin clouds in it",
        ));
    }
    Ok(layout)
}

/// Ouster's programs save the metadata beside a capture, under the same name.
fn locate_capture(path: &Path) -> Layout {
    let beside = path.with_extension("json");
    let is_metadata = text::read(&beside).is_ok_and(|text| text.contains("beam_altitude_angles"));
    Layout {
        files: [(SensorId::LIDAR, SensorFiles::Captures(vec![path.into()]))].into(),
        calibrations: is_metadata.then_some((SensorId::LIDAR, beside)).into_iter().collect(),
        ..Layout::default()
    }
}

/// Further devices are named by their serial numbers. The file's mounts count where they are switched on.
fn locate_lvx(path: &Path) -> Result<Layout> {
    let mut layout = Layout::default();
    for (device, Device { code, mount, .. }) in LvxFile::open(path)?.devices.into_iter().enumerate() {
        let is_new = |id: &SensorId| !layout.files.contains_key(id);
        let named = [code, device.to_string()].into_iter().filter_map(|name| SensorId::lidar_named(&name)).find(is_new);
        let Some(id) = Some(SensorId::LIDAR).filter(is_new).or(named) else { continue };
        layout.implied.extend(mount.map(|mount| Setting::new(&format!("{id}.mount"), mount)));
        layout.files.insert(id, SensorFiles::Lvx { path: path.into(), device });
    }
    Ok(layout)
}

fn newest_run(log: &Path) -> Result<Option<PathBuf>> {
    let runs: Vec<PathBuf> = entries(log)?.into_iter().filter(|entry| is_run(entry)).collect();
    let newest = runs.iter().rfind(|run| has_data(run)).or(runs.last());
    if let Some(newest) = newest.filter(|_| runs.len() > 1) {
        tracing::info!(
            "reading the newest of {} runs, {}. Name a run's folder to read another",
            runs.len(),
            newest.display()
        );
    }
    Ok(newest.cloned())
}
