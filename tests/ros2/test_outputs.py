import signal
import subprocess
import sys
import threading
import time

import numpy as np
from common import loamd
from cyclone import LATCHED, Cyclone, HumbleNode, HumbleParticipant, TFMessage, taken
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus
from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import Odometry
from nodes import Daemon, Peer, ns_of, wait_for, with_sockets
from rclpy.qos import DurabilityPolicy, QoSProfile, qos_profile_sensor_data
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation
from sensor_msgs.msg import PointCloud2

MAP_QOS = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
SUBSCRIBER = """
import sys, rclpy, nav_msgs.msg
rclpy.init(domain_id=int(sys.argv[1]))
node = rclpy.create_node("stalled")
node.create_subscription(nav_msgs.msg.Odometry, "/odom", lambda _: print(flush=True), 10)
rclpy.spin(node)
"""


def xyz(vector):
    return [vector.x, vector.y, vector.z]


def points(cloud):
    assert [field.name for field in cloud.fields] == ["x", "y", "z", "intensity"]
    return np.frombuffer(cloud.data, np.float32).reshape(cloud.width, 4)[:, :3]


def is_fit(pose):
    return pose["state"] in ("tracking", "degraded")


def test_a_jazzy_node_and_cyclone_get_the_sockets_poses_with_clouds_that_lie_on_the_map(street):
    with with_sockets(street) as daemon, Peer(daemon.domain) as peer:
        tf = Cyclone(daemon.domain).reader("/tf", TFMessage)
        odometry = peer.subscribe(Odometry, "/odom")
        clouds = peer.subscribe(PointCloud2, "/loamd/points", qos_profile_sensor_data)
        diagnostics = peer.subscribe(DiagnosticArray, "/diagnostics")
        daemon.play(street)
        wait_for(lambda: daemon.poses[-1]["state"] == "lost", "end of the drive")
        (whole, *_) = wait_for(peer.subscribe(PointCloud2, "/loamd/map", MAP_QOS), "map")
        own = peer.node.get_publisher_names_and_types_by_node("loamd", "/")
        assert [topic for topic, _ in own] == ["/diagnostics", "/odom", "/tf"]
        chains = taken(tf)

    poses = {pose["t_ns"]: pose for pose in daemon.poses if is_fit(pose)}
    messages = odometry()
    assert len(messages) > 0.95 * len(poses) > 1500 and len(chains) > 0.95 * len(poses)
    for message in messages:
        pose = poses[ns_of(message.header.stamp)]
        assert (message.header.frame_id, message.child_frame_id) == ("odom", "base_link")
        assert (xyz(message.pose.pose.position), xyz(message.twist.twist.linear)) == (
            pose["position"],
            pose["velocity"],
        )
        assert np.allclose(message.pose.covariance, pose["covariance"]) and all(message.twist.covariance[::7] > 0)
    for chain in chains:
        base, odom = chain.transforms
        pose = poses[ns_of(base.header)]
        assert [odom.header.frame_id, odom.child_frame_id, base.child_frame_id] == ["map", "odom", "base_link"]
        assert list(base.translation) == pose["position"]
        assert np.allclose(
            Rotation.from_quat(odom.rotation).apply(base.translation) + odom.translation, pose["map_position"]
        )

    surfaces = KDTree(points(whole))
    cloud = clouds()[-10]
    pose = min(poses.values(), key=lambda pose: abs(pose["t_ns"] - ns_of(cloud.header.stamp)))
    placed = Rotation.from_quat(pose["map_orientation_xyzw"]).apply(points(cloud)) + pose["map_position"]
    assert (whole.header.frame_id, cloud.header.frame_id) == ("map", "base_link") and len(clouds()) > 60
    assert np.median(surfaces.query(placed)[0]) < 0.25

    levels = {status.message: status.level for report in diagnostics() for status in report.status[:1]}
    assert (levels["tracking"], levels["lost"]) == (DiagnosticStatus.OK, DiagnosticStatus.ERROR)
    assert [status.name for status in diagnostics()[-1].status[1:]] == ["loamd: lidar", "loamd: imu", "loamd: rig"]


def test_a_stalled_subscriber_costs_the_others_no_pose_and_nor_does_a_writer_that_is_replaced(tmp_path):
    long = tmp_path / "long"
    loamd("simulate", "street", "--seconds", 28, "--out", long)
    names = ["ros2.namespace=robot", "ros2.topics.odometry=/odom", "ros2.frames.base=body"]
    with with_sockets(long, settings=["output.rate_hz=2000", *names]) as daemon, Peer(daemon.domain) as peer:
        stalled = subprocess.Popen([sys.executable, "-c", SUBSCRIBER, str(daemon.domain)], stdout=subprocess.PIPE)
        try:
            odometry = peer.subscribe(Odometry, "/odom", 60_000)
            cyclone = Cyclone(daemon.domain)
            _reliable_only = cyclone.reader("/tf", TFMessage)
            peer.node.create_subscription(Odometry, "/odom", lambda _: None, qos_profile_sensor_data, raw=True)
            threading.Thread(target=lambda: (stalled.stdout.readline(), stalled.send_signal(signal.SIGSTOP))).start()
            daemon.play(long)
            wait_for(lambda: daemon.poses[-1]["state"] == "lost", "end of the drive")
            time.sleep(2)
            writers = peer.node.get_publishers_info_by_topic("/odom")
            assert peer.node.count_publishers("/tf") == 1
            dropped = daemon.status()["queue_dropped_total"]["ros2_poses"]
        finally:
            stalled.kill()
            stalled.wait()
    heard = {ns_of(message.header.stamp) for message in odometry() if message.child_frame_id == "body"}
    missed = [pose for pose in daemon.poses if is_fit(pose) and pose["t_ns"] not in heard]
    assert len(missed) <= dropped < len(heard) / 100
    assert ("/robot", "loamd") in [(writer.node_namespace, writer.node_name) for writer in writers]
    # A machine that cannot keep the rate does not get as far as the second writer.
    assert len(writers) == 2 or len(heard) < 43_000


def test_an_initial_pose_is_looked_for_and_a_wrong_one_is_not_believed(street, tmp_path):
    loamd("replay", street, "--out", tmp_path, "--save-map", tmp_path / "street.map")
    with with_sockets(street, "--map", tmp_path / "street.map") as daemon, Peer(daemon.domain) as peer:
        (prior, *_) = wait_for(peer.subscribe(PointCloud2, "/loamd/map", MAP_QOS), "map")
        publisher = peer.publisher(PoseWithCovarianceStamped, "/initialpose")
        told = PoseWithCovarianceStamped()
        told.header.frame_id = "odom"
        publisher.publish(told)
        daemon.said('its frame is "odom"')
        told.header.frame_id = "map"
        told.pose.pose.position.x = 5000.0
        publisher.publish(told)
        daemon.said("looking for the body near [5000.0")
        daemon.play(street)
    assert prior.width > 10_000 and any(pose["map_position"][0] > 4000 for pose in daemon.poses)
    localized = [pose for pose in daemon.poses if pose["localized"]]
    assert localized and all(np.allclose(pose["map_position"], pose["position"], atol=0.5) for pose in localized)


def test_a_humble_node_is_answered_with_ids_of_its_own_length():
    with Daemon(settings=["lidar.listen=127.0.0.1:0"]) as daemon:
        cyclone = Cyclone(daemon.domain)
        reader = cyclone.reader("ros_discovery_info", HumbleParticipant, LATCHED)
        writer = cyclone.writer("ros_discovery_info", HumbleParticipant, LATCHED)
        writer.write(HumbleParticipant(bytes([1] * 16 + [0] * 8), [HumbleNode("/", "old", [], [])]))
        nodes = {}

        def has_all():
            nodes.update((node.node_name, node) for message in taken(reader) for node in message.nodes)
            return len(nodes) == 3

        wait_for(has_all, "answer")
    assert [len(nodes[name].writer_gid_seq) for name in ("loamd", "loamd_data")] == [4, 3]
