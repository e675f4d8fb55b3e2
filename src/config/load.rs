//! Builds a config from its layers: what a data set implies, then a camera's calibration, then a file, then `--set`.

use std::path::{Path, PathBuf};
use std::str::FromStr;

use toml::{Table, Value};

use super::{Config, VERSION, camera_file};
use crate::error::{Error, Result};
use crate::sensor::velodyne::Calibration;
use crate::text;

/// In a file, these are relative to the file.
const PATH_KEYS: [&str; 10] = [
    "lidar.calibration",
    "imu.serial",
    "camera.device",
    "camera.calibration",
    "odometry.bias_model",
    "map.file",
    "map.save",
    "output.unix",
    "output.mavlink.serial",
    "log.dir",
];

/// One `KEY=VALUE`, as a table that holds only that key.
#[derive(Clone, Debug)]
pub struct Setting(Table);

impl Setting {
    pub fn new(key: &str, value: impl serde::Serialize) -> Self {
        let mut names = key.rsplit('.').map(|name| name.trim().to_owned());
        let leaf = Table::from_iter(names.next().zip(Value::try_from(value).ok()));
        Self(names.fold(leaf, |inner, name| Table::from_iter([(name, Value::Table(inner))])))
    }
}

impl FromStr for Setting {
    type Err = String;

    /// The value is TOML, or else a bare string.
    fn from_str(text: &str) -> Result<Self, String> {
        let (key, value) = text.split_once('=').ok_or("write it as KEY=VALUE, such as output.rate_hz=100")?;
        let is_path = PATH_KEYS.contains(&key.trim());
        let parsed =
            value.trim().parse::<Value>().ok().filter(|parsed| !parsed.is_datetime() && (parsed.is_str() || !is_path));
        Ok(Self::new(key, parsed.unwrap_or_else(|| value.into())))
    }
}

pub fn load(implied: &[Setting], file: Option<&Path>, settings: &[Setting]) -> Result<Config> {
    let config = layer(implied, file, settings)?;
    let Some(path) = config.camera.as_ref().and_then(|camera| camera.calibration.as_ref()) else { return Ok(config) };
    let calibrated = camera_file::settings(path, &config.imu.mount)
        .map_err(|cause| Error::Config(format!("camera.calibration: {}: {cause}", path.display())))?;
    let mut config = layer(&[implied, &calibrated].concat(), file, settings)?;
    config.camera.iter_mut().for_each(|camera| camera.calibration = None);
    Ok(config)
}

fn layer(implied: &[Setting], file: Option<&Path>, settings: &[Setting]) -> Result<Config> {
    let mut table = Table::new();
    implied.iter().for_each(|setting| merge(&mut table, &setting.0));
    if let Some(path) = file {
        let blame = |cause: String| Error::Config(format!("{}: {cause}", path.display()));
        merge(&mut table, &read(path).map_err(blame)?);
        parse(&table).map_err(blame)?;
    }
    settings.iter().for_each(|setting| merge(&mut table, &setting.0));
    let config = parse(&table).map_err(|cause| Error::Config(format!("--set: {cause}")))?;
    let source = file.map_or_else(String::new, |path| format!("{}: ", path.display()));
    config.check().map_err(|cause| Error::Config(format!("{source}{cause}")))?;
    Ok(config)
}

fn read(path: &Path) -> Result<Table, String> {
    let text =
        text::read(path).map_err(|cause| format!("cannot be read: {cause}. Check the path and its permissions"))?;
    let mut table: Table = text.parse().map_err(|cause| format!("{cause}Correct that line: the config is TOML"))?;
    for (section, keys) in PATH_KEYS.iter().filter_map(|key| key.split_once('.')) {
        if let Some(Value::String(value)) =
            keys.split('.').fold(table.get_mut(section), |inner, key| inner?.get_mut(key))
        {
            *value = path.parent().unwrap_or(Path::new("")).join(&*value).to_string_lossy().into_owned();
        }
    }
    Ok(table)
}

fn parse(table: &Table) -> Result<Config, String> {
    if let Some(version) =
        table.get("version").and_then(Value::as_integer).filter(|&version| version != i64::from(VERSION))
    {
        return Err(format!("version is {version}, and this loamd reads version {VERSION}. Upgrade loamd"));
    }
    table.clone().try_into().map_err(|cause: toml::de::Error| {
        format!("{}. `loamd config` prints a valid config", cause.to_string().trim().replace('\n', " "))
    })
}

fn merge(into: &mut Table, from: &Table) {
    for (key, value) in from {
        match (into.get_mut(key), value) {
            (Some(Value::Table(into)), Value::Table(from)) => merge(into, from),
            _ => drop(into.insert(key.clone(), value.clone())),
        }
    }
}

impl Config {
    /// The config for a log, whose measurements have had their offsets and scales applied.
    pub fn as_logged(&self) -> Self {
        let mut config = self.clone();
        config.log.dir = None;
        config.imu.time_offset_s = 0.0;
        config.map = Default::default();
        config.imu.gyro_scale = 1.0;
        config.imu.accel_scale = 1.0;
        config.camera.iter_mut().for_each(|camera| camera.time_offset_s = 0.0);
        config
    }

    /// Whether the estimator does the same under both.
    pub fn estimates_like(&self, other: &Self) -> bool {
        (&self.lidar, &self.imu, &self.camera, &self.odometry)
            == (&other.lidar, &other.imu, &other.camera, &other.odometry)
    }
    pub fn to_toml(&self) -> Result<String> {
        toml::to_string(self).map_err(|cause| Error::Config(format!("the config cannot be written as TOML: {cause}")))
    }

    /// The file that `lidar.calibration` names, if it is set.
    pub fn lidar_calibration(&self) -> Result<Option<Calibration>> {
        let read = |path: &PathBuf| {
            let text = text::read(path).map_err(|cause| format!("cannot be read: {cause}"));
            text.and_then(|text| Calibration::parse(&text)).map_err(|cause| {
                Error::Config(format!(
                    "lidar.calibration: {}: {cause}. Give the unit's db.xml or ROS YAML file",
                    path.display()
                ))
            })
        };
        self.lidar.calibration.as_ref().map(read).transpose()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn from(file: &str, settings: &[&str]) -> Result<Config> {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("rig.toml");
        std::fs::write(&path, file).unwrap();
        load(&[], Some(&path), &settings.iter().map(|text| text.parse().unwrap()).collect::<Vec<_>>())
    }

    #[test]
    fn settings_override_the_file_key_by_key() {
        let file = "[lidar]\nmount = { xyz = [1, 2, 3] }\ncalibration = 'db.xml'";
        let config = from(file, &["lidar.mount.rpy_deg=[0, 0, 90]", "imu.listen=127.0.0.1:9", "log.dir=2025"]).unwrap();
        assert_eq!((config.lidar.mount.xyz, config.lidar.mount.rpy_deg), ([1.0, 2.0, 3.0], [0.0, 0.0, 90.0]));
        assert_eq!((config.imu.listen.unwrap().port(), config.log.dir.unwrap()), (9, "2025".into()));
        assert!(config.lidar.calibration.unwrap().is_absolute());
    }

    #[test]
    fn a_printed_config_reads_back() {
        let config = from("[output]\nudp = ['127.0.0.1:1']\nrate_hz = 50", &[]).unwrap();
        assert_eq!(from(&config.to_toml().unwrap(), &[]).unwrap(), config);
    }

    #[test]
    fn errors_name_the_key() {
        for (file, setting, expected) in [
            ("[lidar]\nmout = 1", "version=1", "mout"),
            ("", "output.tcp=nowhere", "output.tcp"),
            ("", "imu.gyro_noise=nan", "imu.gyro_noise"),
            ("", "odometry.matchers=9", "odometry.matchers"),
            ("", "lidar.mount.xyz=[1, 2]", "lidar.mount.xyz"),
            ("", "lidar.mount.xyz=[1, 2, 3, 4]", "lidar.mount.xyz"),
            ("version = 2\n[new]", "version=1", "Upgrade"),
            ("[imu]\nserial = 'a'", "imu.listen=127.0.0.1:1", "both set"),
        ] {
            let error = from(file, &[setting]).unwrap_err();
            assert!(error.exit_status() == 78 && error.to_string().contains(expected), "{error}");
        }
    }
}
