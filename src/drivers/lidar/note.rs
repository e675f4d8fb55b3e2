//! A datagram of loamd's own among a lidar's packets, which says whose they are and how that unit is calibrated.
//!
//! What the daemon has asked of a lidar goes to its decoder and into the log this way, so that a replay gets it at the
//! same place in the stream. A bag's metadata and `loamd play` use it too.

use super::ouster::metadata::flattened;
use crate::estimation::measurement::SensorId;

/// Then comes the id, a line feed, and the text of the calibration.
const MARK: &[u8] = b"#loamd ";
const MAX_DATAGRAM_BYTES: usize = 65_507;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Note<'a> {
    pub lidar: SensorId,
    /// Empty if there is none.
    pub calibration: &'a str,
}

impl<'a> Note<'a> {
    pub fn read(payload: &'a [u8]) -> Option<Self> {
        let (id, calibration) = str::from_utf8(payload.strip_prefix(MARK)?).ok()?.split_once('\n')?;
        Some(Self { lidar: id.parse().ok()?, calibration })
    }

    /// `None` if it is too long for a datagram.
    pub fn to_payload(self) -> Option<Vec<u8>> {
        let compact = flattened(self.calibration).ok().map(|keys| serde_json::Value::Object(keys).to_string());
        let payload =
            [MARK, format!("{}\n{}", self.lidar, compact.as_deref().unwrap_or(self.calibration)).as_bytes()].concat();
        (payload.len() <= MAX_DATAGRAM_BYTES).then_some(payload)
    }
}
