//! Whole files and folders, with errors that name them.

use std::fs::{self, File};
use std::io::{self, BufWriter, Read, Write};
use std::path::{Path, PathBuf};

use crate::error::{Error, Result};

/// On the size of a file that is read whole.
#[derive(Clone, Copy)]
pub struct Limit {
    mebibytes: u64,
    of: &'static str,
}

impl Limit {
    /// It holds the largest cloud at 64 bytes a point.
    pub const SENSOR_FILE: Self = Self { mebibytes: 128, of: "one sweep or image" };
    pub const SURVEYED_CLOUD: Self = Self { mebibytes: 1024, of: "one PCD or PLY file" };

    pub fn check(self, path: &Path, bytes: u64) -> Result<()> {
        let Self { mebibytes, of } = self;
        if bytes > mebibytes << 20 {
            return Err(Error::input(path, format!("is larger than the limit of {mebibytes} MiB for {of}. Split it")));
        }
        Ok(())
    }
}

/// A file of a recording, with the time or span that it holds.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Stamped<T> {
    pub stamp: T,
    pub path: PathBuf,
}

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

/// Reads a file of points or pixels into `bytes`.
pub fn read_file(path: &Path, limit: Limit, bytes: &mut Vec<u8>) -> Result<()> {
    let unreadable = |cause| Error::unreadable(path, cause);
    let file = File::open(path).map_err(unreadable)?;
    let length = file.metadata().map_err(unreadable)?.len();
    limit.check(path, length)?;
    bytes.clear();
    // Growing by doubling would take twice the room.
    bytes.reserve_exact(length as usize);
    file.take(length).read_to_end(bytes).map(drop).map_err(unreadable)
}

/// What a folder holds, by name, without hidden files.
pub fn entries(folder: &Path) -> Result<Vec<PathBuf>> {
    let listed = folder.read_dir().and_then(|entries| entries.collect::<Result<Vec<_>, _>>());
    let entries = listed.map_err(|cause| Error::unreadable(folder, cause))?.into_iter();
    let mut paths: Vec<_> = entries
        .filter(|entry| !entry.file_name().as_encoded_bytes().starts_with(b"."))
        .map(|entry| entry.path())
        .collect();
    paths.sort();
    Ok(paths)
}

pub fn has_extension(path: &Path, extension: &str) -> bool {
    path.extension().is_some_and(|actual| actual.eq_ignore_ascii_case(extension))
}
