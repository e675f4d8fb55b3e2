"""The daemon beside real ROS 2 nodes. Discovery is by multicast, so these run only where there is nothing but loopback:

unshare --map-root-user --net pytest tests/ros2
"""

import fcntl
import os
import socket
import struct
import sys
from pathlib import Path

import pytest

sys.path.insert(0, str(Path(__file__).resolve().parents[2] / "scripts"))

from common import loamd

SIOCSIFFLAGS, UP = 0x8914, 1


def pytest_sessionstart():
    if [name for _, name in socket.if_nameindex()] != ["lo"]:
        pytest.exit("these tests need a network namespace of their own. Run them under `unshare --map-root-user --net`")
    with socket.socket() as control:
        fcntl.ioctl(control, SIOCSIFFLAGS, struct.pack("16sH22x", b"lo", UP))
    # Shared memory would reach past the namespace.
    os.environ["FASTDDS_BUILTIN_TRANSPORTS"] = "UDPv4"
    for name in ("ROS_DOMAIN_ID", "ROS_DISCOVERY_SERVER", "CYCLONEDDS_URI"):
        os.environ.pop(name, None)


def simulated(tmp_path_factory, *arguments):
    folder = tmp_path_factory.mktemp("recordings") / "drive"
    loamd("simulate", *arguments, "--out", folder)
    return folder


@pytest.fixture(scope="session")
def street(tmp_path_factory):
    return simulated(tmp_path_factory, "street", "--seconds", 14)


@pytest.fixture(scope="session")
def full_rig(tmp_path_factory):
    return simulated(tmp_path_factory, "tunnel", "--seconds", 8, "--aid", "wheel,gnss")
