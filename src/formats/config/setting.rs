//! One key of the config, as `--set` gives it or a data set implies it.

use std::path::Path;
use std::str::FromStr;

use toml::{Table, Value};

/// In a file, these are relative to the file. A star stands for any name.
const PATH_KEYS: [&str; 12] = [
    "lidar.calibration",
    "lidars.*.calibration",
    "imu.serial",
    "gnss.serial",
    "camera.device",
    "camera.calibration",
    "odometry.bias_model",
    "map.file",
    "map.save",
    "output.unix",
    "output.mavlink.serial",
    "log.dir",
];

const MAX_LEVELS: usize = 8;

/// One `KEY=VALUE`, as a table that holds only that key.
#[derive(Clone, Debug)]
pub struct Setting {
    table: Table,
}

impl Setting {
    pub fn new(key: &str, value: impl serde::Serialize) -> Self {
        let mut names = key.rsplit('.').map(|name| name.trim().to_owned());
        let leaf = Table::from_iter(names.next().zip(Value::try_from(value).ok()));
        Self { table: names.fold(leaf, |inner, name| Table::from_iter([(name, Value::Table(inner))])) }
    }

    pub(super) fn apply(&self, to: &mut Table) {
        merge(to, &self.table);
    }
}

impl FromStr for Setting {
    type Err = String;

    /// The value is TOML, or else a bare string.
    fn from_str(text: &str) -> Result<Self, String> {
        let (key, value) = text.split_once('=').ok_or("write it as KEY=VALUE, such as output.rate_hz=100")?;
        if key.split('.').count() > MAX_LEVELS {
            return Err(format!("the key has over {MAX_LEVELS} levels, and none of the config's has so many"));
        }
        let is_path = is_path_key(&key.split('.').map(str::trim).collect::<Vec<_>>());
        let parsed =
            value.trim().parse::<Value>().ok().filter(|parsed| !parsed.is_datetime() && (parsed.is_str() || !is_path));
        Ok(Self::new(key, parsed.unwrap_or_else(|| value.into())))
    }
}

fn is_path_key(names: &[&str]) -> bool {
    let fits = |key: &&str| {
        key.split('.').count() == names.len() && key.split('.').zip(names).all(|(own, name)| own == "*" || own == *name)
    };
    PATH_KEYS.iter().any(fits)
}

/// Makes the paths in `table`, which lies under the keys `above`, relative to `folder`.
pub(super) fn resolve_paths(table: &mut Table, above: &[&str], folder: &Path) {
    for (key, value) in table {
        let names = [above, &[key]].concat();
        match value {
            Value::Table(inner) => resolve_paths(inner, &names, folder),
            Value::String(path) if is_path_key(&names) => *path = folder.join(&*path).to_string_lossy().into_owned(),
            _ => {}
        }
    }
}

pub(super) fn merge(into: &mut Table, from: &Table) {
    for (key, value) in from {
        match (into.get_mut(key), value) {
            (Some(Value::Table(into)), Value::Table(from)) => merge(into, from),
            _ => drop(into.insert(key.clone(), value.clone())),
        }
    }
}
