//! Files that commands write.

use std::fs::{self, File};
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};

use crate::error::{Error, Result};

/// Written under a temporary name, so that a command that fails leaves an earlier result as it was.
pub struct OutputFile {
    path: PathBuf,
    temporary: PathBuf,
    writer: BufWriter<File>,
}

impl OutputFile {
    pub fn create(folder: &Path, name: &str) -> Result<Self> {
        let (path, temporary) = (folder.join(name), folder.join(format!(".{name}.partial")));
        let file = fs::create_dir_all(folder)
            .and_then(|()| File::create(&temporary))
            .map_err(|cause| Error::unwritable(&path, cause))?;
        Ok(Self { path, temporary, writer: BufWriter::with_capacity(1 << 16, file) })
    }

    pub fn write(&mut self, write: impl FnOnce(&mut BufWriter<File>) -> io::Result<()>) -> Result<()> {
        write(&mut self.writer).map_err(|cause| Error::unwritable(&self.path, cause))
    }

    pub fn finish(mut self) -> Result<()> {
        self.writer
            .flush()
            .and_then(|()| fs::rename(&self.temporary, &self.path))
            .map_err(|cause| Error::unwritable(&self.path, cause))
    }
}

impl Drop for OutputFile {
    fn drop(&mut self) {
        // After `finish` there is nothing to remove.
        let _ = fs::remove_file(&self.temporary);
    }
}
