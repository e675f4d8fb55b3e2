import bags
import numpy as np
import pytest
from rosbags.highlevel import AnyReader


@pytest.mark.parametrize("kind", bags.KINDS)
def test_each_kind_of_bag_gives_the_folders_trajectory(drive, kind, tmp_path):
    metres, summary = bags.difference(drive, kind, tmp_path)
    assert metres < (0.005 if kind.startswith("clouds") else 1e-4)
    assert summary["problems"] == [] and summary["estimator"]["used_frames"] > 80


def test_rosbags_reads_the_results(results):
    with AnyReader([results / "results.mcap"]) as reader:
        last = {link.topic: reader.deserialize(data, link.msgtype) for link, _, data in reader.messages()}
    expected, position = np.loadtxt(results / "stream.tum")[-1], last["/odom"].pose.pose.position
    assert np.allclose([position.x, position.y, position.z], expected[1:4], atol=1e-5)
    assert last["/odom"].twist.twist.linear.x > 5 and last["/odom"].pose.covariance[0] > 0
    assert last["/tf"].transforms[0].transform.translation.x == position.x
    points = last["/points"].data.view("<f4").reshape(-1, 4)
    assert len(points) == last["/points"].width > 5000
    # The ground lies 0.5 m below the body's first position.
    assert abs(np.percentile(points[:, 2], 20) + 0.5) < 0.2
