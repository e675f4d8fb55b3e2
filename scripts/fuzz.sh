#!/usr/bin/env bash
# Fuzzes the project's own parsers. Arguments go to libFuzzer, such as -max_total_time=600.
# Copy what it finds from .fuzz/artifacts to .fuzz/seeds, where `cargo test` runs it.
set -euo pipefail
cd "$(dirname "$0")/.."

cargo fuzz --version >/dev/null 2>&1 || cargo install --locked cargo-fuzz
mkdir -p .fuzz/corpus
cargo fuzz run --fuzz-dir .fuzz --sanitizer none parsers .fuzz/corpus .fuzz/seeds -- "$@"
