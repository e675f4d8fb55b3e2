//! Files that commands write.

use std::fs::{self, File};
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};

use crate::error::{Error, Result};

/// Written under a temporary name, so that a command that fails leaves an earlier result as it was.
pub struct OutputFile {
    pub path: PathBuf,
    temporary: PathBuf,
    writer: BufWriter<File>,
}

impl OutputFile {
    pub fn create(path: &Path) -> Result<Self> {
        let name = path.file_name().filter(|_| !path.is_dir());
        let name = name.ok_or_else(|| Error::Usage(format!("{} is a folder. Name a file", path.display())))?;
        let temporary = path.with_file_name(format!(".{}.{}.partial", name.display(), std::process::id()));
        let file = fs::create_dir_all(folder_of(path)).and_then(|()| File::create(&temporary));
        let writer = BufWriter::with_capacity(1 << 16, file.map_err(|cause| Error::unwritable(path, cause))?);
        Ok(Self { path: path.into(), temporary, writer })
    }

    /// A whole file at once.
    pub fn put(path: &Path, write: impl FnOnce(&mut BufWriter<File>) -> io::Result<()>) -> Result<()> {
        let mut file = Self::create(path)?;
        file.write(write)?;
        file.finish()
    }

    pub fn write<T>(&mut self, write: impl FnOnce(&mut BufWriter<File>) -> io::Result<T>) -> Result<T> {
        write(&mut self.writer).map_err(|cause| Error::unwritable(&self.path, cause))
    }

    pub fn finish(mut self) -> Result<()> {
        self.writer
            .flush()
            .and_then(|()| fs::rename(&self.temporary, &self.path))
            .map_err(|cause| Error::unwritable(&self.path, cause))
    }

    /// For what cannot be made again: it is on the disk before it takes the old file's place.
    pub fn finish_durably(mut self) -> Result<()> {
        self.write(|out| out.flush().and_then(|()| out.get_ref().sync_all()))?;
        self.finish()
    }
}

impl Drop for OutputFile {
    fn drop(&mut self) {
        // After `finish` there is nothing to remove.
        let _ = fs::remove_file(&self.temporary);
    }
}

pub fn folder_of(path: &Path) -> &Path {
    path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."))
}
