//! Errors that end a command. Each names the file or key, the cause and the mend.

use std::fmt::Display;
use std::path::Path;

pub type Result<T, E = Error> = std::result::Result<T, E>;

#[derive(Debug, thiserror::Error)]
pub enum Error {
    /// The command was called wrongly.
    #[error("{0}")]
    Usage(String),
    /// A recording or another input cannot be used.
    #[error("{0}")]
    Input(String),
    /// The config cannot be used.
    #[error("{0}")]
    Config(String),
    /// The system refused something: a socket, a thread, room on a disk.
    #[error("{0}")]
    System(String),
}

impl Error {
    pub fn input(path: &Path, cause: impl Display) -> Self {
        Self::Input(format!("{}: {cause}", path.display()))
    }

    pub fn unreadable(path: &Path, cause: impl Display) -> Self {
        Self::input(path, format_args!("cannot be read: {cause}. Check the path and its permissions"))
    }

    pub fn unwritable(path: &Path, cause: impl Display) -> Self {
        Self::System(format!("{}: cannot be written: {cause}. Check its permissions and free space", path.display()))
    }

    /// The process's exit status, as in sysexits.h.
    pub fn exit_status(&self) -> u8 {
        match self {
            Self::Usage(_) => 2,
            Self::Input(_) => 65,
            Self::System(_) => 74,
            Self::Config(_) => 78,
        }
    }
}
