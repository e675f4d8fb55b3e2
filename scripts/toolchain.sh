# shellcheck shell=bash
# What a build needs, for the scripts that source this. Nothing here installs anything.

readonly ARM_TARGET=aarch64-unknown-linux-gnu
readonly ARM_SYSROOT=/usr/aarch64-linux-gnu
# Where libc6:arm64 is installed too, the sysroot's loader would otherwise take that libc, which does not match it.
readonly ARM_EMULATOR=(qemu-aarch64 -L "$ARM_SYSROOT" -E "LD_LIBRARY_PATH=$ARM_SYSROOT/lib")
readonly RUST_COMPILER=${RUSTC:-rustc}

missing=()

fail() {
  printf '%s: %s\n' "${0##*/}" "$1" >&2
  exit 1
}

need_command() {
  command -v "$1" >/dev/null || missing+=("$1: sudo apt install $2")
}

stop_if_missing() {
  if ((${#missing[@]})); then
    fail "these are missing:$(printf '\n  %s' "${missing[@]}")"
  fi
}

need_rust() {
  local needed found
  needed=$(sed -n 's/^rust-version = "\(.*\)"/\1/p' Cargo.toml)
  found=$("$RUST_COMPILER" --version 2>/dev/null | cut -d' ' -f2) || true
  if ! command -v cargo >/dev/null || ! printf '%s\n' "$needed" "$found" | sort --version-sort --check=quiet; then
    missing+=("cargo and Rust $needed (found: ${found:-none}): https://rustup.rs, or on Debian 12, sudo apt install rustc-web cargo-web")
  fi
  need_command cc build-essential
}

# By the compiler and not by uname, since a 32-bit system may run on a 64-bit kernel.
host_is_arm64() {
  [[ $("$RUST_COMPILER" -vV 2>/dev/null) == *"host: $ARM_TARGET"* ]]
}

# Lets cargo build for ARM_TARGET, and run what it has built.
need_arm_cross() {
  local std
  std=$("$RUST_COMPILER" --print target-libdir --target "$ARM_TARGET" 2>/dev/null) || true
  compgen -G "$std/libstd-*.rlib" >/dev/null || missing+=("Rust's library for ARM: rustup target add $ARM_TARGET, or with Debian's Rust,
    sudo dpkg --add-architecture arm64 && sudo apt update && sudo apt install libstd-rust-web-dev:arm64")
  need_command aarch64-linux-gnu-gcc gcc-aarch64-linux-gnu
  [[ -e $ARM_SYSROOT/include/stdio.h ]] || missing+=("the C library for ARM: sudo apt install libc6-dev-arm64-cross")
  need_command qemu-aarch64 qemu-user
  export CARGO_TARGET_AARCH64_UNKNOWN_LINUX_GNU_LINKER=${CARGO_TARGET_AARCH64_UNKNOWN_LINUX_GNU_LINKER:-aarch64-linux-gnu-gcc}
  export CARGO_TARGET_AARCH64_UNKNOWN_LINUX_GNU_RUNNER=${ARM_EMULATOR[*]}
}

# The newest version of glibc from which an ARM binary takes a symbol.
glibc_needed_by() {
  aarch64-linux-gnu-objdump -T "$1" | grep -oP 'GLIBC_\K[0-9.]+' | sort --version-sort | tail -n 1
}
