//! Finds the real recordings that some tests need.

use std::io::Write;
use std::path::PathBuf;

/// A path under `LOAMD_DATA`. Without that variable the test is skipped, and says so even when output is captured.
pub fn real_data(name: &str) -> Option<PathBuf> {
    let path = std::env::var_os("LOAMD_DATA").map(|root| PathBuf::from(root).join(name));
    if path.is_none() {
        let note = format!("skipped: set LOAMD_DATA to test on the real recording {name}\n");
        std::io::stderr().write_all(note.as_bytes()).unwrap();
    }
    path
}
