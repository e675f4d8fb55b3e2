//! A folder with loamd's own file names, or with EuRoC's or TUM RGB-D's.

use std::path::Path;

use super::cloud_files::{CloudFiles, find_clouds, is_cloud};
use super::clouds::CloudStore;
use super::images::ImageFiles;
use super::layout::{Layout, SensorFiles};
use crate::error::Result;
use crate::estimation::measurement::SensorId;
use crate::formats::config::{Mount, Setting, camera_file};
use crate::formats::files::entries;

pub const RIG_FILE: &str = "rig.toml";
pub const CAPTURE_FILE: &str = "lidar.pcap";
pub const IMU_FILE: &str = "imu.csv";
pub const WHEEL_FILE: &str = "wheel.csv";
pub const GNSS_FILE: &str = "gnss.csv";
pub const TRUTH_FILE: &str = "truth.tum";

/// Its `files` are empty if the folder is none of these.
pub fn locate_in_folder(folder: &Path) -> Result<Layout> {
    let part = |name: &str| Some(folder.join(name)).filter(|path| path.symlink_metadata().is_ok());
    let mut layout = Layout { rig: part(RIG_FILE), truth: part(TRUTH_FILE), ..Layout::default() };
    locate_lidar(folder, SensorId::LIDAR, &mut layout)?;
    for named in part("lidars").map(|lidars| entries(&lidars)).transpose()?.unwrap_or_default() {
        let id = named.file_name().and_then(|name| SensorId::lidar_named(name.to_str()?));
        id.filter(|_| named.is_dir()).map_or(Ok(()), |id| locate_lidar(&named, id, &mut layout))?;
    }
    let euroc = part("mav0").unwrap_or_else(|| folder.into());
    if let Some(table) = part(IMU_FILE).or(Some(euroc.join("imu0/data.csv")).filter(|path| path.exists())) {
        layout.files.insert(SensorId::IMU, SensorFiles::ImuTables(vec![table]));
    }
    layout.files.extend(part(WHEEL_FILE).map(|table| (SensorId::WHEEL, SensorFiles::WheelTables(vec![table]))));
    layout.files.extend(part(GNSS_FILE).map(|table| (SensorId::GNSS, SensorFiles::GnssTables(vec![table]))));
    if euroc.join("cam0/data.csv").exists() {
        let sensor = euroc.join("cam0/sensor.yaml");
        match camera_file::settings(&sensor, &Mount::default()) {
            Ok(settings) => layout.implied.extend(settings),
            Err(cause) if sensor.exists() => layout.remarks.push(format!("{} is not used: {cause}", sensor.display())),
            Err(_) => {}
        }
        layout.files.insert(SensorId::CAMERA, SensorFiles::Images(ImageFiles::Euroc(vec![euroc])));
    } else if part("rgb.txt").is_some() {
        layout.files.insert(SensorId::CAMERA, SensorFiles::Images(ImageFiles::Tum(folder.into())));
        layout.truth = layout.truth.or(part("groundtruth.txt"));
        // Nominal values for the data set's Kinect, whose colour camera has a rolling shutter.
        layout.implied.extend([
            Setting::new("camera.intrinsics", [525.0, 525.0, 319.5, 239.5]),
            Setting::new("camera.depth_scale", 5000.0),
            Setting::new("camera.readout_s", 0.028),
        ]);
    }
    Ok(layout)
}

/// Adds the first lidar's clouds, wherever in the folder they lie.
pub fn locate_clouds(folder: &Path, layout: &mut Layout) -> Result<()> {
    if let Some(found) = find_clouds(folder)? {
        layout.calibrations.remove(&SensorId::LIDAR);
        layout.files.insert(SensorId::LIDAR, clouds(&found)?);
    }
    Ok(())
}

fn clouds(folder: &Path) -> Result<SensorFiles> {
    Ok(SensorFiles::Clouds(CloudStore::Files(CloudFiles::list(folder)?).into()))
}

/// A further lidar's clouds may lie in its folder itself.
fn locate_lidar(folder: &Path, id: SensorId, layout: &mut Layout) -> Result<()> {
    let first =
        |names: &[&str]| names.iter().map(|name| folder.join(name)).find(|path| path.symlink_metadata().is_ok());
    let files = match (first(&[CAPTURE_FILE, "lidar.pcapng"]), first(&["sweeps"])) {
        (Some(capture), _) => Some(SensorFiles::Captures(vec![capture])),
        (None, Some(sweeps)) => Some(clouds(&sweeps)?),
        (None, None) if id.name().is_some() && entries(folder)?.iter().any(|path| is_cloud(path)) => {
            Some(clouds(folder)?)
        }
        (None, None) => None,
    };
    let has_clouds = matches!(files, Some(SensorFiles::Clouds(_)));
    layout.calibrations.extend(first(&["lidar.json", "lidar.csv"]).filter(|_| !has_clouds).map(|path| (id, path)));
    layout.files.extend(files.map(|files| (id, files)));
    Ok(())
}
