//! Standard output.

use std::fmt::Display;
use std::io::{self, Write};

use crate::error::{Error, Result};

/// Prints a line. When the reader has gone, as in `loamd listen | head`, the job is done.
pub fn print(line: impl Display) -> Result<()> {
    match writeln!(io::stdout(), "{line}") {
        Err(cause) if cause.kind() == io::ErrorKind::BrokenPipe => std::process::exit(0),
        result => result.map_err(|cause| Error::System(format!("standard output cannot be written: {cause}"))),
    }
}
