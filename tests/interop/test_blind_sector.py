"""Bags of a Velodyne with a limited field of view."""

import itertools
import os
import struct
from pathlib import Path

import numpy as np
import pytest
from common import loamd
from test_makes import TYPES, Bag, octets, packets

VELODYNE_TYPES = {
    "velodyne_msgs/msg/VelodynePacket": "builtin_interfaces/Time stamp\nuint8[1206] data",
    "velodyne_msgs/msg/VelodyneScan": "std_msgs/Header header\nVelodynePacket[] packets",
}


def replayed(path, stamped, rig):
    bag = Bag(path)
    scans = [stamped[first : first + 57] for first in range(0, len(stamped), 57)]

    def entry(scan):
        parts = [bag.make("velodyne_msgs/VelodynePacket", bag.stamp(ns), octets(payload)) for ns, payload in scan]
        return scan[-1][0], "/packets", bag.make("velodyne_msgs/VelodyneScan", bag.header(scan[-1][0]), parts)

    bag.write(map(entry, scans))
    loamd("replay", path, "--config", rig, "--out", path.with_suffix(""))
    return np.loadtxt(path.with_suffix("") / "trajectory.tum")


def test_stamps_at_the_middle_of_the_wait_give_the_same_poses(tmp_path, monkeypatch):
    for name, text in VELODYNE_TYPES.items():
        monkeypatch.setitem(TYPES, name, text)
    drive = tmp_path / "drive"
    loamd("simulate", "fast", "--seconds", 10, "--out", drive)
    seen = [(ns, data) for ns, data in packets(drive) if not 13_500 < struct.unpack_from("<H", data, 2)[0] < 22_500]
    # As the ROS 1 driver stamps them.
    mid_wait = [((before + ns) // 2, data) for (before, _), (ns, data) in itertools.pairwise(seen)]
    plain = replayed(tmp_path / "plain.bag", seen[1:], drive / "rig.toml")
    early = replayed(tmp_path / "early.bag", mid_wait, drive / "rig.toml")
    assert len(plain) == len(early) > 95
    # Every stamp is early by half of the 1.33 ms from one packet to the next, and by no more.
    assert np.abs(plain[:, 0] - early[:, 0] - 0.00066).max() < 2e-4
    assert np.abs(plain[:, 1:4] - early[:, 1:4]).max() < 0.1


@pytest.mark.skipif("LOAMD_DATA" not in os.environ, reason="it needs the real recordings")
def test_each_sweep_of_a_real_vlp_32c_that_sees_half_a_turn_takes_half_a_turn(tmp_path):
    loamd("export", Path(os.environ["LOAMD_DATA"]) / "bags/vlp32c", "--out", tmp_path)
    clouds = [file.read_bytes().split(b"DATA binary\n")[1] for file in sorted(tmp_path.glob("*.pcd"))]
    spans_s = [np.frombuffer(cloud, [("rest", "V18"), ("time", "<f4")])["time"].max() for cloud in clouds]
    # By the packets' stamps, the last of 909 columns starts 50.21 ms after the first. Its lasers take 0.03 ms more.
    assert len(spans_s) == 6 and np.allclose(spans_s[1:4], 0.05024, rtol=0, atol=1e-4)
