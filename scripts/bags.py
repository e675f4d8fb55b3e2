#!/usr/bin/env python3
"""Writes a recording's folder as each kind of bag, and checks that each replays to the folder's trajectory.

Needs numpy, scipy, pillow and rosbags.
"""

import argparse
import heapq
import json
import struct
import tempfile
import tomllib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from common import Json, loamd, score
from PIL import Image
from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_types_from_msg, get_typestore
from scipy.spatial.transform import Rotation

KINDS = (
    *("plain.bag", "bz2.bag", "lz4.bag", "unindexed.bag", "clouds.bag"),
    *("db3", "mcap", "split", "clouds-mcap", "zstd-file-db3", "zstd-file-mcap", "zstd-message-db3", "tf.bag"),
)
PACKETS_PER_SCAN = 76
VELODYNE = {
    "velodyne_msgs/msg/VelodynePacket": "builtin_interfaces/Time stamp\nuint8[1206] data",
    "velodyne_msgs/msg/VelodyneScan": "std_msgs/Header header\nvelodyne_msgs/VelodynePacket[] packets",
    "tf2_msgs/msg/TFMessage": "geometry_msgs/TransformStamped[] transforms",
}
# A time in ns, a topic and a message.
Entry = tuple[int, str, Any]


class Messages:
    """A recording as ROS messages."""

    def __init__(self, folder: Path, is_ros1: bool) -> None:
        self.folder, self.is_ros1 = folder, is_ros1
        # Otherwise TwistStamped and CompressedImage.
        self.has_odometry_and_raw_images = is_ros1
        self.config: Json = tomllib.loads(loamd("config", "--recording", folder))
        self.store = get_typestore(Stores.ROS1_NOETIC if is_ros1 else Stores.ROS2_HUMBLE)
        for name, text in VELODYNE.items():
            self.store.register(get_types_from_msg(text, name))

    def make(self, name: str, *fields: Any) -> Any:
        return self.store.types[name.replace("/", "/msg/")](*fields)

    def stamp(self, ns: int) -> Any:
        return self.make("builtin_interfaces/Time", *divmod(ns, 10**9))

    def header(self, ns: int, frame: str) -> Any:
        return self.make("std_msgs/Header", *[0] * self.is_ros1, self.stamp(ns), frame)

    def scans(self) -> Iterator[Entry]:
        packets = []
        with (self.folder / "lidar.pcap").open("rb") as capture:
            capture.read(24)
            while record := capture.read(16):
                seconds, microseconds, length, _ = struct.unpack("<4I", record)
                ns, payload = seconds * 10**9 + microseconds * 1000, capture.read(length)[42:]
                packets.append(
                    self.make("velodyne_msgs/VelodynePacket", self.stamp(ns), np.frombuffer(payload, np.uint8))
                )
                if len(packets) == PACKETS_PER_SCAN:
                    yield (
                        ns,
                        "/velodyne_packets",
                        self.make("velodyne_msgs/VelodyneScan", self.header(ns, "lidar"), packets),
                    )
                    packets = []

    def clouds(self) -> Iterator[Entry]:
        layout = [("x", 0, 7), ("y", 4, 7), ("z", 8, 7), ("intensity", 12, 7), ("ring", 16, 4), ("time", 18, 7)]
        fields = [self.make("sensor_msgs/PointField", *field, 1) for field in layout]
        with tempfile.TemporaryDirectory() as sweeps:
            loamd("export", self.folder, "--out", sweeps)
            for path in sorted(Path(sweeps).iterdir())[1:]:
                data, ns = np.frombuffer(path.read_bytes().split(b"DATA binary\n", 1)[1], np.uint8), int(path.stem)
                cloud = self.header(ns, "lidar"), 1, len(data) // 22, fields, False, 22, len(data), data, True
                yield ns, "/points", self.make("sensor_msgs/PointCloud2", *cloud)

    def samples(self) -> Iterator[Entry]:
        level, unknown = self.make("geometry_msgs/Quaternion", 0.0, 0.0, 0.0, 1.0), np.zeros(9)
        for line in (self.folder / "imu.csv").read_text().splitlines()[1:]:
            ns, *values = line.split(",")
            gyro, accel = (self.make("geometry_msgs/Vector3", *map(float, part)) for part in (values[:3], values[3:]))
            imu = self.header(int(ns), "imu"), level, unknown, gyro, unknown, accel, unknown
            yield int(ns), "/imu", self.make("sensor_msgs/Imu", *imu)

    def rows(self, name: str) -> Iterator[tuple[int, list[float]]]:
        path = self.folder / name
        for line in path.read_text().splitlines()[1:] if path.exists() else []:
            ns, *values = line.split(",")
            yield int(ns), [float(value or "nan") for value in values]

    def speeds(self) -> Iterator[Entry]:
        zero, unknown = self.make("geometry_msgs/Vector3", 0.0, 0.0, 0.0), np.zeros(36)
        level = self.make("geometry_msgs/Quaternion", 0.0, 0.0, 0.0, 1.0)
        origin = self.make("geometry_msgs/Pose", self.make("geometry_msgs/Point", 0.0, 0.0, 0.0), level)
        pose = self.make("geometry_msgs/PoseWithCovariance", origin, unknown)
        for ns, (speed,) in self.rows("wheel.csv"):
            twist = self.make("geometry_msgs/Twist", self.make("geometry_msgs/Vector3", speed, 0.0, 0.0), zero)
            if self.has_odometry_and_raw_images:
                twist = self.make("geometry_msgs/TwistWithCovariance", twist, unknown)
                yield ns, "/wheel/odom", self.make("nav_msgs/Odometry", self.header(ns, "odom"), "wheel", pose, twist)
            else:
                yield ns, "/vehicle/speed", self.make("geometry_msgs/TwistStamped", self.header(ns, "wheel"), twist)

    def fixes(self) -> Iterator[Entry]:
        status, diagonal_known = self.make("sensor_msgs/NavSatStatus", 0, 1), 2
        for ns, (*place, level, upward) in self.rows("gnss.csv"):
            covariance = np.diag([level, level, upward]).ravel() ** 2
            fix = self.header(ns, "gnss"), status, *place, covariance, diagonal_known
            yield ns, "/fix", self.make("sensor_msgs/NavSatFix", *fix)

    def images(self) -> Iterator[Entry]:
        if "camera" not in self.config:
            return
        camera = self.config["camera"]
        (width, height), (fx, fy, cx, cy) = camera["size"], camera["intrinsics"]
        lens = (
            "plumb_bob",
            np.array(camera["distortion"]),
            np.array([fx, 0, cx, 0, fy, cy, 0, 0, 1]),
            np.zeros(9),
            np.zeros(12),
        )
        whole = 0, 0, self.make("sensor_msgs/RegionOfInterest", 0, 0, 0, 0, False)
        for line in (self.folder / "cam0/data.csv").read_text().splitlines()[1:]:
            ns, path = int(line.split(",")[0]), self.folder / "cam0/data" / line.split(",")[1]
            header = self.header(ns, "camera")
            yield ns, "/camera/camera_info", self.make("sensor_msgs/CameraInfo", header, height, width, *lens, *whole)
            if self.has_odometry_and_raw_images:
                pixels = np.asarray(Image.open(path)).ravel()
                yield (
                    ns,
                    "/camera/image",
                    self.make("sensor_msgs/Image", header, height, width, "mono8", 0, width, pixels),
                )
            else:
                image = self.make("sensor_msgs/CompressedImage", header, "png", np.fromfile(path, np.uint8))
                yield ns, "/camera/image/compressed", image

    def mounts(self, ns: int, topic: str) -> Entry:
        def transform(sensor: str) -> Any:
            mount = self.config[sensor]["mount"]
            turn = Rotation.from_euler("xyz", mount["rpy_deg"], degrees=True).as_quat()
            parts = self.make("geometry_msgs/Vector3", *mount["xyz"]), self.make("geometry_msgs/Quaternion", *turn)
            pose = self.make("geometry_msgs/Transform", *parts)
            return self.make("geometry_msgs/TransformStamped", self.header(ns, "base_link"), sensor, pose)

        sensors = [sensor for sensor in ("lidar", "imu", "camera", "wheel", "gnss") if sensor in self.config]
        return ns, topic, self.make("tf2_msgs/TFMessage", list(map(transform, sensors)))


def write(folder: Path, kind: str, path: Path) -> None:
    messages = Messages(folder, kind.endswith(".bag"))
    lidar = messages.clouds() if kind.startswith("clouds") else messages.scans()
    others = messages.samples(), messages.images(), messages.speeds(), messages.fixes()
    entries = list(heapq.merge(lidar, *others, key=lambda entry: entry[0]))
    entries.insert(0, messages.mounts(entries[0][0], "/tf" if kind == "tf.bag" else "/tf_static"))
    if kind != "split":
        write_file(messages, kind, path, entries)
        return
    path.mkdir()
    for part in range(11):
        write_file(messages, "db3", path / "part", entries[part * len(entries) // 11 : (part + 1) * len(entries) // 11])
        next((path / "part").glob("*.db3")).rename(path / f"drive_{part}.db3")
        (path / "part/metadata.yaml").unlink()
        (path / "part").rmdir()


def write_file(messages: Messages, kind: str, path: Path, entries: list[Entry]) -> None:
    writer: Any
    if messages.is_ros1:
        writer = rosbag1.Writer(path)
        if kind in ("bz2.bag", "lz4.bag"):
            writer.set_compression(writer.CompressionFormat[kind[:3].upper()])
    else:
        storage = rosbag2.StoragePlugin.MCAP if kind.endswith("mcap") else rosbag2.StoragePlugin.SQLITE3
        writer = rosbag2.Writer(path, version=9, storage_plugin=storage)
        if kind.startswith("zstd"):
            writer.set_compression(rosbag2.CompressionMode[kind.split("-")[1].upper()], rosbag2.CompressionFormat.ZSTD)
    serialize: Any = messages.store.serialize_ros1 if messages.is_ros1 else messages.store.serialize_cdr
    connections: dict[str, Any] = {}
    with writer:
        for ns, topic, message in entries:
            if topic not in connections:
                connections[topic] = writer.add_connection(topic, message.__msgtype__, typestore=messages.store)
            writer.write(connections[topic], ns, serialize(message, message.__msgtype__))
    if kind == "unindexed.bag":
        whole = bytearray(path.read_bytes())
        at = whole.index(b"index_pos=") + len(b"index_pos=")
        index, whole[at : at + 8] = struct.unpack_from("<Q", whole, at)[0], bytes(8)
        path.write_bytes(whole[:index])


def difference(folder: Path, kind: str, scratch: Path) -> tuple[float, Json]:
    """How far the bag's trajectory is from the folder's, in metres, and the bag's summary."""
    if not (scratch / "folder").exists():
        loamd("replay", folder, "--out", scratch / "folder")
    write(folder, kind, scratch / kind)
    loamd("replay", scratch / kind, "--out", scratch / "bag")
    result = score(scratch / "bag/trajectory.tum", scratch / "folder/trajectory.tum")
    return result["absolute_m"], json.loads((scratch / "bag/summary.json").read_text())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "folder", type=Path, help="with rig.toml, lidar.pcap, imu.csv and perhaps cam0/, wheel.csv and gnss.csv"
    )
    folder = parser.parse_args().folder
    for kind in KINDS:
        with tempfile.TemporaryDirectory() as scratch:
            print(f"{kind:14} {1e3 * difference(folder, kind, Path(scratch))[0]:.3f} mm from the folder's", flush=True)


if __name__ == "__main__":
    main()
