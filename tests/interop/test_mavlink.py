import json
import os
import select
import socket
import tty

import numpy as np
import pytest
from common import Daemon
from pymavlink.dialects.v20 import common as mavlink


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
    beats, odometry = (
        [message for message in messages if message.get_type() == kind] for kind in ("HEARTBEAT", "ODOMETRY")
    )
    assert (beats[0].system_status, beats[-1].get_srcComponent()) == (mavlink.MAV_STATE_CALIBRATING, 197)
    assert len(beats) >= 4 and len(odometry) > 100
    last = next(message for message in reversed(odometry) if message.time_usec in poses and message.quality == 100)
    pose, flip = poses[last.time_usec], np.array([1, -1, -1])
    assert (last.frame_id, last.child_frame_id, last.estimator_type) == (20, 12, 3)
    assert np.allclose([last.x, last.y, last.z], flip * pose["position"], atol=1e-4)
    assert np.allclose([last.vx, last.vy, last.vz], flip * pose["velocity"], atol=1e-4)
    assert np.allclose(last.q, [pose["orientation_xyzw"][3], *(flip * pose["orientation_xyzw"][:3])], atol=1e-6)
    assert np.allclose([last.pose_covariance[at] for at in (0, 6, 11)], pose["covariance"][:15:7])
