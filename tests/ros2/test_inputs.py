import json
import time

import numpy as np
from common import loamd
from cyclone import CustomMsg, CustomPoint, Cyclone, Header
from nav_msgs.msg import Odometry
from nodes import Daemon, Peer, Player, ns_of, path_error_m, publish_mounts, wait_for
from sensor_msgs.msg import Imu, PointCloud2

TOPICS = {
    "lidar": "/points",
    "imu": "/imu",
    "camera": "/camera/image",
    "wheel": "/wheel/odom",
    "gnss": "/fix",
}


def tracked(daemon):
    return [pose for pose in daemon.poses if pose["state"] == "tracking"]


def test_a_rig_of_topics_alone_is_placed_by_tf_static_tracks_and_replays_to_the_bit(full_rig, tmp_path):
    settings = [f"{sensor}.topic={topic}" for sensor, topic in TOPICS.items()]
    with Daemon(settings=[*settings, f"log.dir={tmp_path / 'log'}"]) as daemon, Peer(daemon.domain) as peer:
        _mounts = publish_mounts(full_rig, daemon.domain)
        player = Player(full_rig, peer)
        assert wait_for(lambda: daemon.poses, "pose")[-1]["state"] == "initializing"
        shift = player.play()
    poses = tracked(daemon)
    assert path_error_m([pose["t_ns"] - shift for pose in poses], [pose["position"] for pose in poses], full_rig) < 0.2
    assert all(
        any(pose["age_s"][sensor] is not None for pose in poses) for sensor in ("lidar", "imu", "camera", "wheel")
    )

    (run,) = (tmp_path / "log").iterdir()
    given, logged = (loamd("config", path / "rig.toml").split("[odometry]")[0] for path in (full_rig, run / "000000"))
    for table in ("lidar.mount", "imu.mount", "camera.mount"):
        assert np.allclose(
            *(json.loads(text.split(f"[{table}]\nxyz = ")[1].split("\n")[0]) for text in (given, logged))
        )
    assert len((run / "000000/gnss.csv").read_text().splitlines()) > 20
    loamd("replay", run, "--out", tmp_path, "--jsonl")
    replayed = {pose["t_ns"]: pose for pose in map(json.loads, (tmp_path / "stream.jsonl").read_text().splitlines())}
    assert all(replayed[pose["t_ns"]]["position"] == pose["position"] for pose in poses)


def test_a_bag_that_is_played_with_its_old_stamps_gets_odometry_on_its_own_clock(street):
    settings = ["lidar.topic=/points", "imu.topic=/imu", "ros2.use_sim_time=true"]
    with Daemon("--config", street / "rig.toml", settings=settings) as daemon, Peer(daemon.domain) as peer:
        odometry = peer.subscribe(Odometry, "/odom")
        shift = Player(street, peer).play(keeps_stamps=True)
        end = time.time_ns() - shift
    messages = [message for message in odometry() if ns_of(message.header.stamp) < end - 10**8][200:]
    positions = [[one.x, one.y, one.z] for one in (message.pose.pose.position for message in messages)]
    assert abs(shift) > 3600e9 and len(tracked(daemon)) > len(messages) / 2
    assert path_error_m([ns_of(message.header.stamp) for message in messages], positions, street) < 0.2


def test_a_livox_drivers_own_type_comes_in_through_cyclone(tmp_path):
    drive, sweeps = tmp_path / "drive", tmp_path / "sweeps"
    loamd("simulate", "street", "--seconds", 8, "--lidar", "livox", "--out", drive)
    loamd("export", drive, "--out", sweeps)
    stored = np.dtype([("xyz", "<f4", 3), ("intensity", "<f4"), ("ring", "<u2"), ("time", "<f4")])
    sent = np.dtype([("offset", "<u4"), ("xyz", "<f4", 3), ("bytes", "u1", 4)])
    with Daemon(settings=["lidar.topic=/livox/lidar"]) as daemon:
        writer = Cyclone(daemon.domain).writer("/livox/lidar", CustomMsg)
        wait_for(writer.get_matched_subscriptions, "subscriber")
        paths = sorted(sweeps.iterdir())
        shift = time.time_ns() - int(paths[0].stem)
        for path in paths:
            points = np.frombuffer(path.read_bytes().split(b"DATA binary\n", 1)[1], stored)
            records = np.zeros(len(points), sent)
            records["offset"], records["xyz"] = points["time"] * 1e9, points["xyz"]
            stamp = int(path.stem) + shift
            message = CustomMsg(Header(*divmod(stamp, 10**9), "livox"), stamp, len(points), 0, bytes(3), [])
            # Cyclone's own encoder takes a second for a cloud, so it writes only the start, before this one point.
            message.points = [CustomPoint(0, 0, 0, 0, 0, 0, 0)]
            whole = message.serialize()[: -(4 + 19)] + len(points).to_bytes(4, "little") + records.tobytes()
            message.serialize = lambda *_, whole=whole, **__: whole
            time.sleep(max(0, stamp + 105_000_000 - time.time_ns()) / 1e9)
            writer.write(message)
        end = time.time_ns()
    assert "base_link stands for the lidar's own frame" in "".join(daemon.lines)
    poses = [pose for pose in daemon.poses if pose["state"] != "initializing" and pose["t_ns"] < end]
    assert path_error_m([pose["t_ns"] - shift for pose in poses], [pose["position"] for pose in poses], drive) < 0.5


def test_a_topic_that_cannot_serve_is_named_with_the_mend():
    with Daemon(settings=["lidar.topic=/point", "imu.topic=/points", "wheel.topic=/twist"]) as daemon:
        with Peer(daemon.domain) as peer:
            peer.node.create_publisher(PointCloud2, "/points", 1)
            peer.node.create_publisher(Odometry, "/odom", 1)
            peer.node.create_publisher(Imu, "/imu", 1)
            assert "name one of /points" in daemon.said("lidar.topic: /point: no node in domain")
            assert "Name a topic of Imu" in daemon.said('its type is "sensor_msgs/PointCloud2"')
            daemon.said("another node publishes /odom too")
            cloud = PointCloud2()
            cloud.header.frame_id = "odom"
            peer.publisher(PointCloud2, "/point").publish(cloud)
            daemon.said("its clouds are in the frame odom")
    assert {pose["state"] for pose in daemon.poses} == {"initializing"}
