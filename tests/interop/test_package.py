"""The unit, and the package's postinst with nothing but stand-ins on its PATH."""

import fnmatch
import re
import shutil
import subprocess
from pathlib import Path

import pytest
from common import LOAMD

ROOT = Path(__file__).resolve().parents[2]
UNIT = (ROOT / "systemd/loamd.service").read_text()
# What each stand-in does once it has noted its call.
HOST = {"getent": "exit 2", "adduser": "", "systemd-detect-virt": "exit 1", "sysctl": "", "udevadm": ""}


def postinst(folder, commands, action="configure", **environment):
    """The calls that change something, and standard error."""
    calls = folder / "calls"
    calls.touch()
    for name, body in commands.items():
        if body is not None:
            (folder / name).write_text(f'#!/bin/sh\nprintf "%s\\n" "{name} $*" >>"{calls}"\n{body}\n')
            (folder / name).chmod(0o755)
    done = subprocess.run(
        ["/bin/sh", ROOT / "systemd/debian/postinst", action],
        env={"PATH": str(folder), **environment},
        capture_output=True,
        text=True,
        check=True,
    )
    words = [line.split() for line in calls.read_text().splitlines()]
    return [call for call in words if call[0] in ("adduser", "sysctl", "udevadm")], done.stderr


def test_a_host_gets_the_rules_and_just_the_keys_of_the_sysctl_file(tmp_path):
    (adduser, sysctl, reload, trigger), errors = postinst(tmp_path, HOST)
    assert (adduser[0], reload, trigger[1], errors) == ("adduser", ["udevadm", "control", "--reload"], "trigger", "")
    assert sysctl[-3::2] == ["--pattern", "--system"]
    own = re.findall(r"^[^#\n].*", (ROOT / "hw/60-loamd.conf").read_text(), re.MULTILINE)
    others = ["net.ipv4.ip_forward = 1", "net.core.wmem_max = 1"]
    assert own and [line for line in own + others if re.search(sysctl[-2], line)] == own


@pytest.mark.parametrize(
    ("detection", "environment"),
    [('[ "$2" = --chroot ]', {}), ('[ "$2" = --container ]', {}), (None, {}), ("exit 1", {"DPKG_ROOT": "/target"})],
)
def test_another_systems_kernel_is_left_alone(tmp_path, detection, environment):
    calls, errors = postinst(tmp_path, HOST | {"systemd-detect-virt": detection}, **environment)
    assert ([call[0] for call in calls], errors) == (["adduser"], "")


@pytest.mark.parametrize("body", ["exit 1", None])
def test_a_tool_that_fails_or_is_missing_does_not_fail_the_install(tmp_path, body):
    _, errors = postinst(tmp_path, HOST | {"sysctl": body, "udevadm": body})
    assert errors.count("at the next boot") == 2


def test_an_aborted_upgrade_changes_nothing(tmp_path):
    assert postinst(tmp_path, HOST, "abort-upgrade") == ([], "")


def test_the_unit_allows_serial_ports_and_cameras_and_loads_their_drivers_first():
    patterns = re.findall(r"^DeviceAllow=char-(\S+) rw$", UNIT, re.MULTILINE)
    wanted = ["ttyUSB", "ttyACM", "ttyS", "ttyAMA", "ttyTHS", "ttymxc", "ttySC", "ttyLP", "ttyMSM", "video4linux"]
    groups = [*wanted, "mem", "input", "i2c", "drm", "usb_device", "/dev/console"]
    assert [group for group in groups if any(fnmatch.fnmatchcase(group, pattern) for pattern in patterns)] == wanted
    for key in ("Wants", "After"):
        units = " ".join(re.findall(rf"^{key}=(.*)$", UNIT, re.MULTILINE)).split()
        assert {f"modprobe@{module}.service" for module in ("usbserial", "cdc_acm", "videodev")} <= set(units)


@pytest.mark.skipif(not shutil.which("systemd-analyze"), reason="systemd is not installed")
def test_systemd_finds_nothing_wrong_with_the_unit(tmp_path):
    unit = tmp_path / "loamd.service"
    unit.write_text(UNIT.replace("/usr/bin/loamd", str(Path(LOAMD).resolve())))
    done = subprocess.run(["systemd-analyze", "verify", "--man=no", unit], capture_output=True, text=True, check=False)
    assert done.returncode == 0 and "loamd.service" not in done.stderr, done.stderr
