import itertools
import json
import os
import select
import shutil
import socket
import struct
import tomllib
import tty

import numpy as np
import pytest
from common import Daemon, loamd
from pymavlink.dialects.v20 import common as mavlink

SO_TIMESTAMPNS = 35
DIAGONAL = [0, 6, 11, 15, 18, 20]


def of_type(messages, kind):
    return [message for message in messages if message.get_type() == kind]


def fly(recording, *settings, enough=lambda messages: False):
    """What an autopilot on UDP hears while the recording plays. Each message has the kernel's `arrival_s`."""
    parser, messages = mavlink.MAVLink(None), []
    with socket.socket(type=socket.SOCK_DGRAM) as udp:
        udp.bind(("127.0.0.1", 0))
        udp.setsockopt(socket.SOL_SOCKET, SO_TIMESTAMPNS, 1)
        with Daemon(recording, f"output.mavlink.udp=127.0.0.1:{udp.getsockname()[1]}", *settings) as daemon:
            player = daemon.play()
            while player.poll() is None and not enough(messages):
                if select.select([udp], [], [], 0.1)[0]:
                    data, [(_, _, stamp)], _, _ = udp.recvmsg(999, 99)
                    seconds, ns = struct.unpack("qq", stamp)
                    [message] = parser.parse_buffer(data)
                    message.arrival_s = seconds + ns * 1e-9
                    messages.append(message)
    return messages


@pytest.fixture(scope="module")
def road(tmp_path_factory):
    folder = tmp_path_factory.mktemp("recordings") / "road"
    loamd("simulate", "fast", "--seconds", 10, "--out", folder)
    return folder


@pytest.fixture(scope="module")
def lidar_alone(road):
    return shutil.copytree(road, road.with_name("lidar"), ignore=shutil.ignore_patterns("imu.csv"))


@pytest.mark.parametrize("link", ["udp", "serial"])
def test_pymavlink_reads_the_poses_as_forward_right_down(drive, link):
    udp, (master, slave) = socket.socket(type=socket.SOCK_DGRAM), os.openpty()
    udp.bind(("127.0.0.1", 0))
    tty.setraw(master)
    source, target = (
        (udp.fileno(), f"127.0.0.1:{udp.getsockname()[1]}") if link == "udp" else (master, os.ttyname(slave))
    )
    parser, messages, lines = mavlink.MAVLink(None), [], b""
    with Daemon(drive, f"output.mavlink.{link}={target}") as daemon:
        client, player = daemon.connect(), daemon.play()
        while player.poll() is None:
            for ready in select.select([source, client.fileno()], [], [], 0.1)[0]:
                data = os.read(ready, 1 << 16)
                if ready == source:
                    messages += parser.parse_buffer(data) or []
                else:
                    lines += data
    poses = {pose["t_ns"] // 1000: pose for pose in map(json.loads, lines.split(b"\n")[:-1])}
    beats, odometry = of_type(messages, "HEARTBEAT"), of_type(messages, "ODOMETRY")
    assert (beats[0].system_status, beats[-1].get_srcComponent()) == (mavlink.MAV_STATE_CALIBRATING, 197)
    assert len(beats) >= 4 and len(odometry) > 100
    last = next(message for message in reversed(odometry) if message.time_usec in poses and message.quality == 100)
    pose, flip = poses[last.time_usec], np.array([1, -1, -1])
    assert (last.frame_id, last.child_frame_id, last.estimator_type) == (20, 12, 3)
    assert np.allclose([last.x, last.y, last.z], flip * pose["position"], atol=1e-4)
    assert np.allclose([last.vx, last.vy, last.vz], flip * pose["velocity"], atol=1e-4)
    assert np.allclose(last.q, [pose["orientation_xyzw"][3], *(flip * pose["orientation_xyzw"][:3])], atol=1e-6)
    drift_m = 4e-4 * np.linalg.norm(pose["position"])
    variances = np.take(last.pose_covariance, DIAGONAL[:3])
    assert np.allclose(variances - pose["covariance"][:15:7], drift_m**2, rtol=0.2, atol=0)
    assert all(1e-9 < variance < 0.1 for variance in np.take(last.velocity_covariance, DIAGONAL))


def test_with_no_imu_only_a_start_that_is_stated_to_be_level_is_sent(lidar_alone):
    silent = fly(lidar_alone, enough=lambda messages: len(messages) == 5)
    assert [message.system_status for message in silent] == [mavlink.MAV_STATE_CALIBRATING] * 5

    # At this rate, a count of ticks would bring half of the messages under 20 ms apart.
    settings = ["output.mavlink.starts_level=true", "output.mavlink.rate_hz=50"]
    odometry = of_type(fly(lidar_alone, *settings, enough=lambda messages: len(messages) == 150), "ODOMETRY")
    assert len(odometry) > 100
    assert np.diff([message.time_usec for message in odometry]).min() >= 20_000
    assert np.diff([message.arrival_s for message in odometry]).min() >= 0.02


@pytest.mark.parametrize("starts_level", ["false", "true"])
def test_an_imu_that_comes_late_levels_a_tilted_start(road, tmp_path, starts_level):
    late = shutil.copytree(road, tmp_path / "late")
    header, *rows = (road / "imu.csv").read_text().splitlines(keepends=True)
    (late / "imu.csv").write_text("".join([header, *rows[len(rows) * 3 // 10 :]]))
    (tmp_path / "reset_counter").write_text("100\n")
    messages = fly(late, *tilted(road, 5), f"output.mavlink.starts_level={starts_level}", f"log.dir={tmp_path}")
    odometry = of_type(messages, "ODOMETRY")
    frames = [list(run) for _, run in itertools.groupby(odometry, lambda message: message.reset_counter)]
    assert [frame[0].reset_counter for frame in frames] == ([116, 117] if starts_level == "true" else [116])

    def climb_deg(frame):
        x, y, z = (getattr(frame[-1], axis) - getattr(frame[0], axis) for axis in "xyz")
        return np.degrees(np.arctan2(-z, np.hypot(x, y)))

    assert len(frames[-1]) > 40 and abs(climb_deg(frames[-1])) < 1
    assert starts_level == "false" or abs(climb_deg(frames[0][:40])) > 4


def tilted(recording, degrees):
    """The settings for the same rig, on a body that is pitched by so much."""
    rig = tomllib.loads((recording / "rig.toml").read_text())
    for sensor in ("lidar", "imu"):
        mount = rig[sensor]["mount"]
        roll, pitch, yaw = mount["rpy_deg"]
        turn = about(1, degrees) @ about(2, yaw) @ about(1, pitch) @ about(0, roll)
        rpy = [np.arctan2(turn[2, 1], turn[2, 2]), -np.arcsin(turn[2, 0]), np.arctan2(turn[1, 0], turn[0, 0])]
        xyz = about(1, degrees) @ mount["xyz"]
        yield f"{sensor}.mount={{xyz={xyz.tolist()},rpy_deg={np.degrees(rpy).tolist()}}}"


def about(axis, degrees):
    cos, sin = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
    return np.roll([[1, 0, 0], [0, cos, -sin], [0, sin, cos]], axis, (0, 1))


@pytest.mark.parametrize("folder", ["state", "log", "none"])
def test_the_reset_counter_differs_after_every_start(road, tmp_path, monkeypatch, folder):
    monkeypatch.delenv("STATE_DIRECTORY", raising=False)
    if folder == "state":
        monkeypatch.setenv("STATE_DIRECTORY", str(tmp_path))
    settings = [f"log.dir={tmp_path}"] * (folder == "log")
    runs = [fly(road, *settings, enough=lambda messages: len(of_type(messages, "ODOMETRY")) == 10) for _ in range(2)]
    first, second = ([message.reset_counter for message in of_type(run, "ODOMETRY")] for run in runs)
    assert first == [first[0]] * 4 + [(first[0] + 1) % 256] * 6
    if folder == "none":
        assert second[0] != first[-1] and len(set(second)) == 2
    else:
        assert second == [(first[-1] + 16) % 256] * 10
