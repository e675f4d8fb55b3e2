//! ROS 2 bags in .db3 files.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::{self, Read, Write};
use std::path::Path;
use std::sync::Arc;

use parking_lot::Mutex;
use rusqlite::{Connection, OpenFlags};

use super::storage::{Storage, check_length};
use crate::drivers::ros::topic::{RosMessage, Serialization, Topic};
use crate::estimation::math::Time;

const HEADER_BYTES: usize = 100;
/// No recording packs this well. The second is what any may unpack to.
const MAX_RATIO: u64 = 1000;
const SMALL_BYTES: u64 = 256 << 20;

/// The readers of one bag's sensors may share it.
#[derive(Clone, Debug)]
pub struct Database {
    connection: Arc<Mutex<Connection>>,
}

struct Sqlite {
    database: Database,
    topics: BTreeMap<i64, Arc<Topic>>,
    /// The last row that was read, and the last of all.
    row: i64,
    rows: i64,
}

fn damaged(cause: rusqlite::Error) -> String {
    match cause.sqlite_error_code() {
        Some(rusqlite::ErrorCode::DatabaseCorrupt) => format!("is not a whole ROS 2 bag: {cause}. Copy it again"),
        _ => format!("cannot be read as a ROS 2 bag: {cause}"),
    }
}

impl Database {
    pub fn open(path: &Path) -> Result<Self, String> {
        let flags = OpenFlags::SQLITE_OPEN_READ_ONLY | OpenFlags::SQLITE_OPEN_NO_MUTEX;
        let connection = Connection::open_with_flags(path, flags).map_err(damaged)?;
        Ok(Self { connection: Arc::new(Mutex::new(connection)) })
    }

    /// Of a file that is compressed whole. SQLite must seek, so it is unpacked to a file that has no name once it is open.
    pub fn unpack(path: &Path) -> Result<Self, String> {
        let unreadable = |cause| format!("cannot be unpacked: {cause}");
        let file = File::open(path).map_err(unreadable)?;
        let most = (MAX_RATIO * file.metadata().map_err(unreadable)?.len()).max(SMALL_BYTES);
        let mut decoder = zstd::Decoder::new(file).map_err(unreadable)?;
        let mut header = [0; HEADER_BYTES];
        decoder.read_exact(&mut header).map_err(unreadable)?;
        let page_bytes = match u16::from_be_bytes([header[16], header[17]]) {
            1 => 1 << 16,
            bytes => u64::from(bytes),
        };
        let stated = page_bytes * u64::from(u32::from_be_bytes([header[28], header[29], header[30], header[31]]));
        if stated > most {
            return Err(format!(
                "unpacks to over {MAX_RATIO} times its size, which is the limit. Unpack it with `zstd -d`"
            ));
        }
        // It has no write-ahead log beside it, whatever its header says.
        header[18..20].fill(1);
        let copy = || {
            let mut unpacked = tempfile::NamedTempFile::new()?;
            unpacked.write_all(&header)?;
            io::copy(&mut decoder.take(stated), &mut unpacked).and(Ok(unpacked))
        };
        let unpacked = copy().map_err(|cause| match cause.kind() {
            io::ErrorKind::StorageFull | io::ErrorKind::QuotaExceeded | io::ErrorKind::ReadOnlyFilesystem => {
                format!(
                    "cannot be unpacked: {cause}. Set TMPDIR to a folder with room for {} MB",
                    stated.div_ceil(1_000_000)
                )
            }
            _ => unreadable(cause),
        })?;
        Self::open(unpacked.path())
    }

    pub fn storage(self) -> Result<Box<dyn Storage>, String> {
        let read = |connection: &Connection| {
            let topic = |row: &rusqlite::Row| {
                Ok((row.get(0)?, Topic::new(&row.get::<_, String>(1)?, &row.get::<_, String>(2)?, Serialization::Cdr)))
            };
            let mut query = connection.prepare("SELECT id, name, type FROM topics")?;
            let topics = query.query_map([], topic)?.collect::<Result<_, _>>()?;
            Ok((topics, connection.query_row("SELECT ifnull(max(id), 0) FROM messages", [], |row| row.get(0))?))
        };
        let (topics, rows) = read(&self.connection.lock()).map_err(damaged)?;
        Ok(Box::new(Sqlite { database: self, topics, row: -1, rows }))
    }
}

impl Storage for Sqlite {
    fn read(&mut self, wanted: &dyn Fn(&Topic) -> bool) -> Result<Option<RosMessage>, String> {
        let connection = self.database.connection.lock();
        let mut query = connection
            .prepare("SELECT id, topic_id, timestamp, length(data) FROM messages WHERE id > ? ORDER BY id")
            .map_err(damaged)?;
        let columns = |row: &rusqlite::Row| Ok((row.get(0)?, row.get(1)?, row.get(2)?, row.get::<_, i64>(3)?));
        for row in query.query_map([self.row], columns).map_err(damaged)? {
            let (id, topic, stamp, length) = row.map_err(damaged)?;
            self.row = id;
            if let Some(topic) = self.topics.get(&topic).filter(|topic| wanted(topic)) {
                check_length(length.unsigned_abs())?;
                let bytes = connection.query_row("SELECT data FROM messages WHERE id = ?", [id], |row| row.get(0));
                return Ok(Some(RosMessage {
                    topic: topic.clone(),
                    recorded_at: Time(stamp),
                    bytes: bytes.map_err(damaged)?,
                }));
            }
        }
        Ok(None)
    }

    fn progress(&self) -> f64 {
        self.row as f64 / self.rows.max(1) as f64
    }

    fn is_cut_off(&self) -> bool {
        false
    }
}
