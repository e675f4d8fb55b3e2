//! The file of a bias model: JSON, with its format and version first.

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

use serde::{Deserialize, Serialize};

use super::files::OutputFile;
use crate::error::Result;
use crate::estimation::bias::model::BiasModel;

const FORMAT: &str = "loamd bias model";
/// Version 1 has no trust and no predictive variance, so its correction is applied whole.
const VERSION: u32 = 2;
/// Ten times a network of 121 layers.
const MAX_FILE_BYTES: u64 = 1 << 30;
pub const NO_CNN: &str = "this loamd was built without the CNN. Build it with `--features cnn`";

#[derive(Deserialize)]
struct Head {
    format: String,
    version: u32,
}

#[derive(Serialize)]
struct Stored<'a> {
    format: &'static str,
    version: u32,
    #[serde(flatten)]
    model: &'a BiasModel,
}

/// An error is the cause and the mend, without the file's name.
pub fn read_model(path: &Path) -> Result<BiasModel, String> {
    let text = File::open(path).and_then(|file| io::read_to_string(file.take(MAX_FILE_BYTES)));
    let text = text.map_err(|cause| format!("cannot be read: {cause}. Give a file from `loamd bias train`"))?;
    let text = text.trim_start_matches('\u{feff}');
    let head = serde_json::from_str::<Head>(text).ok().filter(|head| head.format == FORMAT);
    let version = head.ok_or("is not a whole bias model. Make one with `loamd bias train`")?.version;
    if !(1..=VERSION).contains(&version) {
        return Err(format!("the model has version {version}, and this loamd reads 1 to {VERSION}. Upgrade loamd"));
    }
    let model: BiasModel =
        serde_json::from_str(text).map_err(|cause| format!("the model is damaged: {cause}. Train it again"))?;
    if model.is_cnn() && !cfg!(feature = "cnn") {
        return Err(NO_CNN.into());
    }
    if !model.is_sound() {
        return Err("the model is damaged. Train it again".into());
    }
    if version == 1 {
        tracing::warn!(
            "{} was learnt on the odometry of loamd 0.1, which had more bias, and is applied unshrunk. \
             It may overcorrect: train it again",
            path.display()
        );
    }
    Ok(model)
}

pub fn write_model(path: &Path, model: &BiasModel) -> Result<()> {
    OutputFile::put(path, |out| Ok(serde_json::to_writer(out, &Stored { format: FORMAT, version: VERSION, model })?))
}
