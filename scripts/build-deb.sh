#!/usr/bin/env bash
# Builds target/debian/loamd_*.deb. Arguments go to cargo-deb.
set -euo pipefail
cd "$(dirname "$0")/.."

cargo deb --version >/dev/null 2>&1 || cargo install --locked cargo-deb
cargo build --release --locked
rm -rf target/manual
target/release/loamd manual --out target/manual
cargo deb --no-build "$@"
