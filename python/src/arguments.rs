//! What both `Odometry` and `replay` are told: the config, and sensors by name.

use std::path::PathBuf;

use loamd::internals::error::{Error, Result};
use loamd::internals::estimation::measurement::SensorKind;
use loamd::internals::formats::config::Document;
use loamd::internals::runtime::replay::input::Overrides;
use pyo3::prelude::*;

#[derive(FromPyObject)]
pub struct ConfigSource {
    file: Option<PathBuf>,
    toml: Option<String>,
    /// Each is `KEY=VALUE`.
    settings: Vec<String>,
}

impl ConfigSource {
    pub fn overrides(&self) -> Result<Overrides<'_>> {
        let parse =
            |text: &String| text.parse().map_err(|cause| Error::Usage(format!("settings: {text:.80}: {cause}")));
        Ok(Overrides {
            document: self.file.as_deref().map(Document::File).or(self.toml.as_deref().map(Document::Text)),
            settings: self.settings.iter().map(parse).collect::<Result<_>>()?,
        })
    }
}

pub fn sensor_kinds(names: &[String]) -> Result<Vec<SensorKind>> {
    let kind = |name: &String| {
        SensorKind::ALL.into_iter().find(|kind| kind.key() == name).ok_or_else(|| {
            let known = SensorKind::ALL.map(SensorKind::key).join(", ");
            Error::Usage(format!("'{name:.60}' is not a sensor. Choose among {known}"))
        })
    };
    names.iter().map(kind).collect()
}
