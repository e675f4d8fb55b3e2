//! The keys of `[wheel.can]`.

use serde::{Deserialize, Serialize};

use crate::drivers::wheel::can::{CanDecoder, CanId};
use crate::drivers::wheel::dbc::Signal;

/// Linux's limit.
const MAX_INTERFACE_BYTES: usize = 15;

#[derive(Clone, Debug, PartialEq, Deserialize, Serialize)]
#[serde(deny_unknown_fields)]
pub struct Can {
    pub interface: String,
    pub id: u32,
    pub signal: Signals,
}

/// As a DBC file has them, one a line.
#[derive(Clone, Debug, PartialEq, Deserialize, Serialize)]
#[serde(untagged, expecting = "a signal as a DBC file gives it, in single quotes, or a list of them")]
pub enum Signals {
    Text(String),
    List(Vec<String>),
}

impl Can {
    /// Or the first value that cannot be used, with its key and the mend.
    pub fn decoder(&self) -> Result<CanDecoder, String> {
        let Self { interface, id, signal } = self;
        let is_misplaced = |letter: char| letter.is_whitespace() || "/\0".contains(letter);
        if !(1..=MAX_INTERFACE_BYTES).contains(&interface.len()) || interface.contains(is_misplaced) {
            return Err(format!(
                "wheel.can.interface: {interface:.40?} is no interface's name. Give one that `ip link` shows, such as can0"
            ));
        }
        let id = CanId::new(*id).ok_or_else(|| {
            format!("wheel.can.id: {id:#X} has over 29 bits. Give the number that follows BO_ in the DBC file")
        })?;
        let texts = match signal {
            Signals::Text(text) => std::slice::from_ref(text),
            Signals::List(texts) => texts,
        };
        let lines = texts.iter().flat_map(|text| text.lines()).map(str::trim).filter(|line| !line.is_empty());
        let parse = |line: &str| line.parse().map_err(|cause| format!("wheel.can.signal: `{line:.80}`: {cause}"));
        let signals = lines.map(parse).collect::<Result<Vec<Signal>, _>>()?;
        CanDecoder::new(id, signals).map_err(|cause| format!("wheel.can.signal: {cause}"))
    }
}
