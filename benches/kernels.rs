//! Each inner loop on the scalar path and on this processor's SIMD: `cargo bench`.

use std::sync::LazyLock;

use divan::Bencher;
use loamd::internals::lab::workload::{FramePair, Path, Workload};

static WORKLOAD: LazyLock<Workload> = LazyLock::new(Workload::default);
const PATHS: [Path; 2] = [Path::Scalar, Path::Simd];

fn main() {
    LazyLock::force(&WORKLOAD);
    divan::main();
}

#[divan::bench(args = PATHS)]
fn decode(bencher: Bencher, path: Path) {
    bencher.bench(|| WORKLOAD.decode(path));
}

#[divan::bench(args = PATHS)]
fn transform(bencher: Bencher, path: Path) {
    bencher.bench(|| WORKLOAD.transform(path));
}

#[divan::bench(args = PATHS)]
fn accumulate(bencher: Bencher, path: Path) {
    bencher.bench(|| WORKLOAD.accumulate(path));
}

/// With `LOAMD_FRAMES` set, the two images are saved there for scripts/track_speed.py.
#[divan::bench]
fn track(bencher: Bencher) {
    let frames = FramePair::default();
    if let Some(path) = std::env::var_os("LOAMD_FRAMES") {
        std::fs::write(path, frames.pixels()).expect("LOAMD_FRAMES names a file that can be written");
        eprintln!("corners, and those followed: {:?}", frames.track());
    }
    bencher.bench(|| frames.track());
}
