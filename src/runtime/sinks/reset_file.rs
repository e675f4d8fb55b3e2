//! Keeps the autopilot's reset counter from one run to the next.

use std::io::Write;
use std::path::{Path, PathBuf};

use crate::error::Result;
use crate::formats::config::Config;
use crate::formats::files::OutputFile;
use crate::formats::text;

const NAME: &str = "reset_counter";

pub struct ResetFile {
    path: PathBuf,
}

impl ResetFile {
    /// In the folder that systemd gives a service for its state, or else in the log's.
    pub fn locate(config: &Config) -> Option<Self> {
        let of_service = std::env::var_os("STATE_DIRECTORY").and_then(|list| std::env::split_paths(&list).next());
        let folder = of_service.filter(|folder| folder.is_absolute()).or_else(|| config.log.dir.clone())?;
        Some(Self::in_folder(&folder))
    }

    fn in_folder(folder: &Path) -> Self {
        Self { path: folder.join(NAME) }
    }

    /// The last run's value. A file that cannot be written may be older than that run, and does not count.
    pub fn recall(&self) -> Option<u8> {
        let value = text::read(&self.path).ok()?.trim().parse().ok()?;
        self.store(value).ok().and(Some(value))
    }

    pub fn store(&self, value: u8) -> Result<()> {
        let mut file = OutputFile::create(&self.path)?;
        file.write(|out| writeln!(out, "{value}"))?;
        file.finish_durably()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_stored_value_is_recalled_and_a_missing_or_damaged_one_is_not() {
        let folder = tempfile::tempdir().unwrap();
        let file = ResetFile::in_folder(folder.path());
        assert_eq!(file.recall(), None);
        file.store(201).unwrap();
        assert_eq!(file.recall(), Some(201));
        std::fs::write(&file.path, "256").unwrap();
        assert_eq!(file.recall(), None);
    }
}
