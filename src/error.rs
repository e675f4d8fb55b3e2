//! Errors that end a command. Each names the file or key, the cause and the mend.

use std::fmt::Display;
use std::io::{self, ErrorKind};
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

/// With advice only where the cause calls for it.
pub(crate) fn why_unreadable(cause: &io::Error) -> String {
    let mend = match cause.kind() {
        ErrorKind::NotFound | ErrorKind::NotADirectory => ". Check the path",
        ErrorKind::PermissionDenied => ". Check its permissions",
        ErrorKind::IsADirectory => ". Name a file",
        _ => "",
    };
    format!("cannot be read: {cause}{mend}")
}

impl Error {
    pub fn input(path: &Path, cause: impl Display) -> Self {
        Self::Input(format!("{}: {cause}", path.display()))
    }

    pub fn unreadable(path: &Path, cause: io::Error) -> Self {
        Self::input(path, why_unreadable(&cause))
    }

    pub fn unwritable(path: &Path, cause: io::Error) -> Self {
        let mend = match cause.kind() {
            ErrorKind::PermissionDenied | ErrorKind::ReadOnlyFilesystem => {
                ". Check its permissions, or choose another place"
            }
            ErrorKind::StorageFull | ErrorKind::QuotaExceeded => ". Free some space",
            ErrorKind::NotFound | ErrorKind::NotADirectory | ErrorKind::AlreadyExists => ". Check the path",
            _ => "",
        };
        Self::System(format!("{}: cannot be written: {cause}{mend}", path.display()))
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
