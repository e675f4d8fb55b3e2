"""Other makes' containers, written here from their documents, and a Livox that is found by broadcast."""

import json
import re
import struct
import subprocess
import sys
import tomllib
from pathlib import Path

import numpy as np
import pytest
from common import LOAMD, loamd, score
from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

TYPES = {
    "livox_ros_driver2/msg/CustomPoint": "uint32 offset_time\nfloat32 x\nfloat32 y\nfloat32 z\n"
    "uint8 reflectivity\nuint8 tag\nuint8 line",
    "livox_ros_driver2/msg/CustomMsg": "std_msgs/Header header\nuint64 timebase\nuint32 point_num\nuint8 lidar_id\n"
    "uint8[3] rsvd\nCustomPoint[] points",
    "ouster_sensor_msgs/msg/PacketMsg": "uint8[] buf",
    "rslidar_msg/msg/RslidarPacket": "std_msgs/Header header\nuint8 is_difop\nuint8 is_frame_begin\nuint8[] data",
    "hesai_lidar/msg/PandarPacket": "builtin_interfaces/Time stamp\nuint8[] data\nuint32 size",
    "hesai_lidar/msg/PandarScan": "std_msgs/Header header\nPandarPacket[] packets",
}


@pytest.fixture(scope="module")
def simulated(tmp_path_factory):
    def of(lidars, seconds=1):
        folder = tmp_path_factory.getbasetemp() / f"{lidars}-{seconds}"
        if not folder.exists():
            loamd("simulate", "fast", "--lidar", lidars, "--seconds", seconds, "--out", folder)
        return folder

    return of


def frames(capture):
    data, at = capture.read_bytes(), 24
    while at < len(data):
        seconds, microseconds, length, _ = struct.unpack_from("<4I", data, at)
        yield seconds * 10**9 + microseconds * 1000, data[at + 16 : at + 16 + length]
        at += 16 + length


def packets(folder):
    return [(ns, frame[42:]) for ns, frame in frames(folder / "lidar.pcap")]


def exported(path, out, *options):
    """Every point's x, y and z, in order."""
    loamd("export", path, "--out", out, *options)
    rows = b"".join(file.read_bytes().split(b"DATA binary\n")[1] for file in sorted(out.glob("*.pcd")))
    return np.frombuffer(rows, [("xyz", "<f4", 3), ("rest", "V10")])["xyz"]


class Bag:
    def __init__(self, path):
        self.is_ros1 = path.suffix == ".bag"
        self.store = get_typestore(Stores.ROS1_NOETIC if self.is_ros1 else Stores.ROS2_HUMBLE)
        for name, text in TYPES.items():
            self.store.register(get_types_from_msg(text, name))
        self.writer = rosbag1.Writer(path) if self.is_ros1 else rosbag2.Writer(path, version=8)

    def make(self, name, *fields):
        return self.store.types[name.replace("/", "/msg/")](*fields)

    def stamp(self, ns):
        return self.make("builtin_interfaces/Time", *divmod(ns, 10**9))

    def header(self, ns):
        return self.make("std_msgs/Header", *[0] * self.is_ros1, self.stamp(ns), "lidar")

    def write(self, entries):
        links = {}
        serialize = self.store.serialize_ros1 if self.is_ros1 else self.store.serialize_cdr
        with self.writer as writer:
            for ns, topic, message in entries:
                if topic not in links:
                    links[topic] = writer.add_connection(topic, message.__msgtype__, typestore=self.store)
                writer.write(links[topic], ns, serialize(message, message.__msgtype__))


def octets(payload):
    return np.frombuffer(payload, "u1")


def ouster(bag, folder):
    for ns, payload in packets(folder):
        topic = "/ouster/imu_packets" if len(payload) == 48 else "/ouster/lidar_packets"
        yield ns, topic, bag.make("ouster_sensor_msgs/PacketMsg", octets(payload))
    yield ns, "/ouster/metadata", bag.make("std_msgs/String", (folder / "lidar.json").read_text())


def robosense(bag, folder):
    for ns, payload in packets(folder):
        yield ns, "/rs", bag.make("rslidar_msg/RslidarPacket", bag.header(ns), payload[0] == 0xA5, 0, octets(payload))


def hesai(bag, folder):
    sent = packets(folder)
    for first in range(0, len(sent), 250):
        scan = sent[first : first + 250]
        parts = [bag.make("hesai_lidar/PandarPacket", bag.stamp(ns), octets(one), len(one)) for ns, one in scan]
        yield scan[-1][0], "/hesai", bag.make("hesai_lidar/PandarScan", bag.header(scan[0][0]), parts)


def livox(bag, folder):
    sent = [(ns, payload) for ns, payload in packets(folder) if len(payload) == 1380]
    for first in range(0, len(sent), 208):
        scan = sent[first : first + 208]
        records = struct.iter_unpack("<3i2B", b"".join(payload[36:] for _, payload in scan))
        points = [
            bag.make("livox_ros_driver2/CustomPoint", 5000 * index, x / 1e3, y / 1e3, z / 1e3, shine, tag, index % 4)
            for index, (x, y, z, shine, tag) in enumerate(records)
        ]
        start = scan[0][0]
        fields = bag.header(start), start, len(points), 0, np.zeros(3, "u1"), points
        yield scan[-1][0], "/livox/lidar", bag.make("livox_ros_driver2/CustomMsg", *fields)


@pytest.mark.parametrize("name", ["ros1.bag", "ros2"])
@pytest.mark.parametrize("entries", [ouster, robosense, hesai, livox])
def test_each_drivers_bag_gives_the_captures_points(simulated, entries, name, tmp_path):
    folder, bag = simulated(entries.__name__), Bag(tmp_path / name)
    bag.write(entries(bag, folder))
    angles = [f"--set=lidar.calibration={file}" for file in folder.glob("lidar.csv")]
    ours = exported(tmp_path / name, tmp_path / "bag", *angles)
    assert len(ours) > 30_000 and np.allclose(ours, exported(folder, tmp_path / "capture"), atol=1e-5)
    report = json.loads(loamd("inspect", tmp_path / name, "--json", *angles))
    assert report["problems"] == [] and (report["imu"]["samples"] > 95) == (entries is ouster)


def lvx(version, devices, packages):
    """Each package has its frame's number and its bytes."""
    data = b"livox_tech".ljust(16, b"\0") + bytes(version) + struct.pack("<IIB", 0xAC0EA767, 50, len(devices))
    data += b"".join(devices)
    for index in range(packages[-1][0] + 1):
        body = b"".join(package for frame, package in packages if frame == index)
        data += struct.pack("<3Q", len(data), len(data) + 24 + len(body), index) + body
    return data


def test_lvx_files_give_the_captures_points(simulated, tmp_path):
    avia, mid360 = packets(simulated("avia")), packets(simulated("livox"))
    mount = struct.pack("<B6f", 1, 0, 0, 90, 1, 2, 3)
    devices = [code.ljust(32, b"\0") + bytes([index, 7]) + mount for index, code in enumerate([b"AB1", b"CD2"])]
    packages = [((ns - avia[0][0]) // 50_000_000, bytes([index]) + one) for ns, one in avia for index in (0, 1)]
    (tmp_path / "a.lvx").write_bytes(lvx([1, 1, 0, 0], devices, packages))
    expected = exported(simulated("avia"), tmp_path / "avia")
    assert np.array_equal(exported(tmp_path / "a.lvx", tmp_path / "first"), expected)
    report = json.loads(loamd("inspect", tmp_path / "a.lvx", "--json"))
    assert report["lidars.CD2"]["model"] == "Avia" and report["lidars.CD2"]["points"] == len(expected)
    assert report["imu"]["samples"] > 190
    config = tomllib.loads(loamd("config", "--recording", tmp_path / "a.lvx"))
    assert config["lidars"]["CD2"]["mount"] == {"xyz": [1, 2, 3], "rpy_deg": [0, 0, 90]}

    def package(payload):
        return struct.pack("<BIBB8sHBIB4x", 0, 77, 8, 0, payload[28:36], 0, 1, len(payload) - 36, 0) + payload[36:]

    packages = [((ns - mid360[0][0]) // 50_000_000, package(one)) for ns, one in mid360 if len(one) == 1380]
    whole = lvx([2, 0, 0, 0], [b"47MD".ljust(32, b"\0") + struct.pack("<IBB", 77, 8, 9) + bytes(25)], packages)
    (tmp_path / "b.lvx2").write_bytes(whole)
    expected = exported(simulated("livox"), tmp_path / "mid360")
    assert np.array_equal(exported(tmp_path / "b.lvx2", tmp_path / "second"), expected)
    (tmp_path / "b.lvx2").write_bytes(whole[:-700])
    report = json.loads(loamd("inspect", tmp_path / "b.lvx2", "--json"))
    assert report["cut_off"] and report["lidar"]["packets"] == len(packages) - 1


def fragments(number, frame):
    for at in range(0, len(frame) - 34, 1480):
        part = frame[34 + at : 34 + at + 1480]
        flags = (at + 1480 < len(frame) - 34) << 13 | at // 8
        yield frame[:16] + struct.pack(">3H", 20 + len(part), number % 256, flags) + frame[22:34] + part


def test_two_lidars_in_one_capture_of_fragments_replay_as_from_their_own(simulated, tmp_path):
    folder, shared = simulated("livox,ouster", 3), tmp_path / "shared"
    (shared / "lidars/rear").mkdir(parents=True)
    for name in ("rig.toml", "lidars/rear/lidar.json"):
        (shared / name).symlink_to(folder / name)
    both = sorted(frame for capture in folder.rglob("lidar.pcap") for frame in frames(capture))
    with (shared / "lidar.pcap").open("wb") as out:
        out.write((folder / "lidar.pcap").read_bytes()[:24])
        for number, (ns, frame) in enumerate(both):
            for part in fragments(number, frame):
                out.write(struct.pack("<4I", *divmod(ns // 1000, 10**6), len(part), len(part)) + part)
    loamd("replay", shared, "--out", tmp_path / "out")
    summary = json.loads((tmp_path / "out/summary.json").read_text())
    assert summary["lidars.rear"]["packets"] > 1890 and summary["calibration"]["lidars.rear"]["in_use"]
    assert score(tmp_path / "out/trajectory.tum", folder / "truth.tum")["absolute_m"] < 0.1


def test_a_livox_is_found_by_broadcast_only_on_a_named_interface():
    alone = ["unshare", "--map-root-user", "--net"]
    if subprocess.run([*alone, "true"], check=False).returncode:
        pytest.skip("this machine allows no network namespace, and a broadcast must not leave one")
    script = Path(__file__).with_name("idle_mid360.py")
    output = subprocess.run([*alone, sys.executable, script, LOAMD], capture_output=True, text=True, check=True).stdout
    unnamed, scanned, started = output.split("---")
    assert unnamed.strip() == "[]"
    assert re.search(r"Livox +Mid-360 +127.0.0.9 +idle", scanned) and 'address = "127.0.0.9"' in scanned
    # Its points and its samples go to their factory ports.
    assert json.loads(started) == [[6, 56301], [7, 56401], [0x1A, 1], [0x1C, 1]]
