#!/usr/bin/env bash
# Checks the ARM build on an x86-64 machine, under qemu. See docs/arm.md.
set -euo pipefail
cd "$(dirname "$0")/.."
source scripts/toolchain.sh

# The tests that make a call which qemu's user mode does not pass on to the kernel, with that call.
declare -rA BEYOND_QEMU=(
  [can::tests::an_interface_that_comes_late_is_read_and_nothing_is_sent_to_it]=SO_TIMESTAMPNS
  [patient_udp::tests::a_port_that_is_taken_is_named_and_bound_once_it_is_free]=SO_TIMESTAMPNS
  [udp::tests::a_small_buffer_is_named_with_its_mend]=SO_TIMESTAMPNS
  [receiver::tests::the_advice_follows_what_was_heard]=TCGETS2
  [receiver::tests::the_rate_is_found_and_is_the_first_tried_after_unplugging]=TCGETS2
  [xsens::tests::the_advice_follows_what_was_heard]=TCGETS2
  [advice::tests::a_serial_port_that_does_not_open_is_explained_by_its_cause]=TCGETS2
  [camera::tests::the_kernel_says_when_a_file_is_no_camera]=VIDIOC_QUERYCAP
)

usage() {
  cat >&2 <<END
Usage: scripts/check-arm.sh package            builds the .deb, and holds its replays to those of x86-64
       scripts/check-arm.sh tests [ARGUMENTS]  runs cargo test with these arguments, by default --lib
LOAMD names an x86-64 binary of the same source. Without it, one is built.
END
  exit 2
}

# A kernel that fell back to one lane at a time would give the same poses, so they cannot show this.
check_kernels() {
  local binary=$1 kernel count
  aarch64-linux-gnu-objdump --disassemble --demangle --no-show-raw-insn "$binary" >"$work/code"
  for kernel in lidar::kernels::{accumulate,place,facing,scatter}; do
    count=$(awk -v name="$kernel" '/>:$/ { inside = index($0, name) } inside && /fmul\tv[0-9]+\.4s/ { count++ }
      END { print count + 0 }' "$work/code")
    ((count)) || fail "$kernel has no NEON multiplications"
    echo "$kernel: $count NEON multiplications"
  done
}

simulate() {
  "$LOAMD" simulate --out "$work/$1" "${@:2}" &>"$work/log" || fail "$(<"$work/log")"
}

# From the work folder, so that the packaged binary can lean on nothing in the checkout.
compare() (
  local name=$1 same_poses=$PWD/scripts/same_poses.py
  shift
  cd "$work"
  "$LOAMD" replay --jsonl --out "$name.x86" "$@" &>log || fail "$(<log)"
  "${ARM_EMULATOR[@]}" root/usr/bin/loamd replay --jsonl --out "$name.arm" "$@" &>log || fail "$(<log)"
  printf '%s: ' "$name"
  # Not to the bit, since glibc does not promise to round alike on both.
  "$same_poses" "$name".{x86,arm}/stream.jsonl --within-m 0.001 --within-rad 0.0001
)

check_package() {
  local package path built=${CARGO_TARGET_DIR:-target}
  if [[ -z ${LOAMD:-} ]]; then
    cargo build --release --locked
    LOAMD=$built/release/loamd
  fi
  [[ -x $LOAMD ]] || fail "LOAMD is $LOAMD, which is not a program"
  LOAMD=$(realpath "$LOAMD")
  package=$(scripts/build-deb.sh --arm64)
  work=$(mktemp -d)
  trap 'rm -rf "$work"' EXIT

  dpkg-deb --field "$package" Architecture Depends
  [[ $(dpkg-deb --field "$package" Architecture) == arm64 ]] || fail "$package is not for arm64"
  dpkg-deb --extract "$package" "$work/root"
  for path in man/man1/loamd.1.gz bash-completion/completions/loamd zsh/vendor-completions/_loamd; do
    [[ -s $work/root/usr/share/$path ]] || fail "$package lacks /usr/share/$path"
  done
  [[ $(aarch64-linux-gnu-readelf --sections "$work/root/usr/bin/loamd") != *.symtab* ]] || fail "loamd is not stripped"
  check_kernels "$built/$ARM_TARGET/release/loamd"

  simulate street street --seconds 10 --aid wheel,gnss
  simulate tunnel tunnel --seconds 10
  simulate swung swung --seconds 10 --lidar livox
  local status=0
  compare lidar street --without imu --without wheel --without gnss || status=1
  compare lidar-imu street --without wheel --without gnss || status=1
  compare aids street || status=1
  compare camera tunnel || status=1
  compare livox swung || status=1
  ((status == 0)) || fail "ARM and x86-64 disagree"
}

run_tests() {
  local name skipped=()
  for name in "${!BEYOND_QEMU[@]}"; do
    echo "skipping $name: qemu lacks ${BEYOND_QEMU[$name]}"
    skipped+=(--skip "$name")
  done
  cargo test --release --locked --target "$ARM_TARGET" "${@:---lib}" -- "${skipped[@]}"
}

[[ $* == package || ${1:-} == tests ]] || usage
host_is_arm64 && fail "this machine is ARM itself: run cargo test"
need_rust
need_command python3 python3
need_arm_cross
stop_if_missing

if [[ $1 == package ]]; then
  check_package
else
  run_tests "${@:2}"
fi
