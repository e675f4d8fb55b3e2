"""The daemon, and an rclpy node that listens to it and plays recordings to it."""

import heapq
import importlib
import itertools
import json
import re
import signal
import socket
import struct
import subprocess
import threading
import time

import numpy as np
import rclpy
from bags import Messages
from common import LOAMD, loamd
from cyclone import LATCHED, Cyclone, TFMessage
from rclpy.executors import SingleThreadedExecutor
from rclpy.qos import QoSProfile, qos_profile_sensor_data
from rclpy.serialization import deserialize_message
from sensor_msgs import msg as sensor_msgs

DOMAINS = itertools.count(1)
PATIENCE_S = 40


def wait_for(condition, what):
    end = time.monotonic() + PATIENCE_S
    while not (result := condition()):
        assert time.monotonic() < end, f"no {what}"
        time.sleep(0.05)
    return result


def ns_of(stamp):
    return stamp.sec * 10**9 + stamp.nanosec


class Daemon:
    """`loamd run` in a domain of its own. It keeps its journal, and each pose that its socket has given."""

    def __init__(self, *flags, settings=()):
        self.domain = next(DOMAINS)
        settings = [f"ros2.domain={self.domain}", "output.tcp=127.0.0.1:0", "output.status=127.0.0.1:0", *settings]
        command = [LOAMD, "run", *map(str, flags), *(word for setting in settings for word in ("--set", setting))]
        self.process = subprocess.Popen(command, stderr=subprocess.PIPE, text=True)
        self.lines, self.poses = [], []
        threading.Thread(target=lambda: [self.lines.append(line) for line in self.process.stderr], daemon=True).start()
        self.addresses = dict(re.findall(r"(\w+) on ([\d.:]+)", self.said("poses on")))
        threading.Thread(target=self.keep_poses, daemon=True).start()

    def keep_poses(self):
        host, port = self.addresses["poses"].split(":")
        with socket.create_connection((host, int(port))) as connection:
            for line in connection.makefile():
                self.poses.append(json.loads(line))

    def said(self, words):
        return wait_for(lambda: next((line for line in self.lines if words in line), None), f"{words!r}")

    def status(self):
        return json.loads(loamd("status", self.addresses["status"], "--json"))

    def play(self, recording):
        """As packets, over its sockets."""
        loamd("play", recording, "--lidar", self.addresses["lidar"], "--imu", self.addresses["IMU"])

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.process.send_signal(signal.SIGTERM)
        status = self.process.wait(PATIENCE_S)
        print("".join(self.lines))
        assert status == 0


def with_sockets(recording, *flags, settings=()):
    sockets = ["lidar.listen=127.0.0.1:0", "imu.listen=127.0.0.1:0"]
    return Daemon("--config", recording / "rig.toml", *flags, settings=[*sockets, *settings])


class Peer:
    """A Jazzy node on Fast DDS."""

    def __init__(self, domain):
        self.context = rclpy.Context()
        rclpy.init(context=self.context, domain_id=domain)
        self.node = rclpy.create_node("peer", context=self.context)
        self.executor = SingleThreadedExecutor(context=self.context)
        self.executor.add_node(self.node)
        self.is_running = True
        self.thread = threading.Thread(target=self.spin)
        self.thread.start()

    def spin(self):
        while self.is_running:
            self.executor.spin_once(0.05)

    def subscribe(self, kind, topic, qos=10_000):
        """Returns a function that gives the messages so far. They are decoded only then, to keep up."""
        raw = []
        self.node.create_subscription(kind, topic, raw.append, qos, raw=True)
        wait_for(lambda: self.node.count_publishers(topic), f"publisher of {topic}")
        return lambda: [deserialize_message(message, kind) for message in list(raw)]

    def publisher(self, kind, topic, qos=10):
        publisher = self.node.create_publisher(kind, topic, qos)
        wait_for(publisher.get_subscription_count, f"subscriber to {topic}")
        return publisher

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.is_running = False
        self.thread.join()
        self.node.destroy_node()
        rclpy.shutdown(context=self.context)


def publish_mounts(recording, domain):
    """They stay published while the result lives."""
    messages = Messages(recording, is_ros1=False)
    _, topic, tree = messages.mounts(0, "/tf_static")
    writer = Cyclone(domain).writer(topic, TFMessage, LATCHED)
    writer.write(TFMessage.deserialize(bytes(messages.store.serialize_cdr(tree, tree.__msgtype__))))
    return writer


class Player:
    """A recording's sensors as a driver would publish them: the IMU as sensor data, and the others reliably."""

    def __init__(self, recording, peer):
        messages = Messages(recording, is_ros1=False)
        messages.has_odometry_and_raw_images = True
        others = [messages.samples(), messages.images(), messages.speeds(), messages.fixes()]
        self.peer, self.publishers, self.entries = peer, {}, []
        # A cloud leaves when its turn is over.
        clouds = ((ns + 105_000_000, topic, cloud) for ns, topic, cloud in messages.clouds())
        for ns, topic, message in heapq.merge(clouds, *others, key=lambda entry: entry[0]):
            self.entries.append((ns, topic, bytes(messages.store.serialize_cdr(message, message.__msgtype__))))
            if topic not in self.publishers:
                self.publishers[topic] = self.advertise(topic, message.__msgtype__)

    def advertise(self, topic, name):
        package, _, kind = name.split("/")
        kind = getattr(importlib.import_module(f"{package}.msg"), kind)
        qos = qos_profile_sensor_data if kind is sensor_msgs.Imu else QoSProfile(depth=20)
        return self.peer.node.create_publisher(kind, topic, qos)

    def play(self, *, keeps_stamps=False):
        """Returns what turns the recording's times into the host's."""
        for topic, publisher in self.publishers.items():
            wait_for(publisher.get_subscription_count, f"subscriber to {topic}")
        shift = time.time_ns() - self.entries[0][0]
        for ns, topic, message in self.entries:
            time.sleep(max(0, ns + shift - time.time_ns()) / 1e9)
            seconds, nanoseconds = struct.unpack_from("<iI", message, 4)
            stamp = seconds * 10**9 + nanoseconds + (0 if keeps_stamps else shift)
            self.publishers[topic].publish(message[:4] + struct.pack("<iI", *divmod(stamp, 10**9)) + message[12:])
        return shift


def path_error_m(stamps_ns, positions, recording):
    """The worst error in the distance from the first pose, which no choice of the world changes."""
    truth = np.loadtxt(recording / "truth.tum")
    times = np.array(stamps_ns) / 1e9
    is_known = times < truth[-1, 0]
    true = np.column_stack([np.interp(times[is_known], truth[:, 0], truth[:, axis]) for axis in (1, 2, 3)])
    travelled, truly = (np.linalg.norm(path - path[0], axis=1) for path in (np.array(positions)[is_known], true))
    assert truly[-1] > 5
    return np.abs(travelled - truly).max()
