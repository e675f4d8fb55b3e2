//! ROS 2 bags in .db3 files.

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::Arc;

use rusqlite::{Connection, OpenFlags};

use super::storage::Storage;
use crate::drivers::ros::topic::{RosMessage, Serialization, Topic};
use crate::estimation::math::Time;

const ZSTD_MAGIC: [u8; 4] = [0x28, 0xB5, 0x2F, 0xFD];

struct Sqlite {
    database: Connection,
    topics: BTreeMap<i64, Arc<Topic>>,
    /// The last row that was read, and the last of all.
    row: i64,
    rows: i64,
}

fn damaged(cause: rusqlite::Error) -> String {
    format!("is not a whole ROS 2 bag: {cause}. Copy it again")
}

pub fn open(path: &Path) -> Result<Box<dyn Storage>, String> {
    let read = || {
        let database =
            Connection::open_with_flags(path, OpenFlags::SQLITE_OPEN_READ_ONLY | OpenFlags::SQLITE_OPEN_NO_MUTEX)?;
        let topic = |row: &rusqlite::Row| {
            Ok((row.get(0)?, Topic::new(&row.get::<_, String>(1)?, &row.get::<_, String>(2)?, Serialization::Cdr)))
        };
        let topics =
            database.prepare("SELECT id, name, type FROM topics")?.query_map([], topic)?.collect::<Result<_, _>>()?;
        let rows = database.query_row("SELECT ifnull(max(id), 0) FROM messages", [], |row| row.get(0))?;
        Ok(Sqlite { database, topics, row: -1, rows })
    };
    read().map(|storage| Box::new(storage) as _).map_err(damaged)
}

impl Storage for Sqlite {
    fn read(&mut self, wanted: &dyn Fn(&Topic) -> bool) -> Result<Option<RosMessage>, String> {
        let mut query = self
            .database
            .prepare("SELECT id, topic_id, timestamp FROM messages WHERE id > ? ORDER BY id")
            .map_err(damaged)?;
        for row in query.query_map([self.row], |row| Ok((row.get(0)?, row.get(1)?, row.get(2)?))).map_err(damaged)? {
            let (id, topic, stamp) = row.map_err(damaged)?;
            self.row = id;
            if let Some(topic) = self.topics.get(&topic).filter(|topic| wanted(topic)) {
                let bytes: Vec<u8> = self
                    .database
                    .query_row("SELECT data FROM messages WHERE id = ?", [id], |row| row.get(0))
                    .map_err(damaged)?;
                if bytes.starts_with(&ZSTD_MAGIC) {
                    return Err("its messages are compressed one by one. Convert it with `ros2 bag convert`".into());
                }
                return Ok(Some(RosMessage { topic: topic.clone(), recorded_at: Time(stamp), bytes }));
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
