#!/usr/bin/env bash
# Usage: scripts/build-deb.sh [--arm64] [ARGUMENTS FOR CARGO-DEB]
# Builds target/debian/loamd_*.deb for this machine, or with --arm64 for 64-bit ARM, and prints its path.
set -euo pipefail
cd "$(dirname "$0")/.."
source scripts/toolchain.sh

# A cross libc does not list its symbols' versions, so dpkg-shlibdeps asks for one as new as itself. That would keep
# the package off boards that can run it.
depend_on_the_glibc_in_use() (
  package=$1
  unpacked=$(mktemp -d)
  trap 'rm -rf "$unpacked"' EXIT
  dpkg-deb --raw-extract "$package" "$unpacked"
  glibc=$(glibc_needed_by "$unpacked/usr/bin/loamd")
  grep -q '^Depends:.*libc6' "$unpacked/DEBIAN/control" || fail "dpkg-shlibdeps found no libc for $package"
  sed -i -E "/^Depends:/ { s/libc6[^,]*/libc6 (>= $glibc)/; s/:arm64//g }" "$unpacked/DEBIAN/control"
  chmod 755 "$unpacked"
  dpkg-deb --root-owner-group -Zxz --build "$unpacked" "$package" >/dev/null
)

need_rust
need_command dpkg-shlibdeps dpkg-dev
cross=()
if [[ ${1:-} == --arm64 ]]; then
  shift
  if ! host_is_arm64; then
    need_arm_cross
    cross=(--target "$ARM_TARGET")
  fi
fi
stop_if_missing

PATH=$PATH:$PWD/target/tools/bin
cargo deb --version >/dev/null 2>&1 || cargo install --locked --root target/tools cargo-deb
rm -rf target/manual
cargo run --release --locked "${cross[@]}" -- manual --out target/manual
cargo deb --no-build "${cross[@]}" "$@" | while IFS= read -r written; do
  if ((${#cross[@]})) && [[ $written == *.deb ]]; then
    depend_on_the_glibc_in_use "$written"
  fi
  echo "$written"
done
