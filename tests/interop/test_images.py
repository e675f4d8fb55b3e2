"""Bags with the images that machine-vision drivers publish, replayed by a method that rests on the camera."""

import json

import bags
import numpy as np
import pytest
from common import loamd, score


def words(bits, order):
    """As a sensor gives them: in proportion to the light, and at the low end of each word."""
    return lambda grey: np.round((grey / 255) ** 2.2 * (2**bits - 1)).astype(order + "u2")


@pytest.mark.parametrize(
    ("encoding", "convert"),
    [
        ("mono8", lambda grey: grey),
        ("bayer_grbg8", lambda grey: grey),
        ("yuv422", lambda grey: np.stack([np.full_like(grey, 128), grey], axis=2)),
        ("mono16", words(10, "<")),
        ("mono16", words(12, "<")),
        ("mono16", words(16, ">")),
    ],
    ids=["mono8", "bayer", "uyvy", "10-bit", "12-bit", "16-bit-big-endian"],
)
def test_the_camera_serves_in_each_encoding(drive, encoding, convert, tmp_path, monkeypatch):
    in_mono8 = bags.Messages.images

    def converted(messages):
        for ns, topic, message in in_mono8(messages):
            if topic == "/camera/image":
                pixels = convert(message.data.reshape(message.height, message.width))
                rows = np.pad(pixels.reshape(message.height, -1).view(np.uint8), [(0, 0), (0, 12)])
                message.encoding, message.is_bigendian = encoding, int(pixels.dtype.byteorder == ">")
                message.step, message.data = rows.shape[1], rows.ravel()
            yield ns, topic, message

    monkeypatch.setattr(bags.Messages, "images", converted)
    bags.write(drive, "plain.bag", tmp_path / "drive.bag")
    out = tmp_path / "out"
    loamd("replay", tmp_path / "drive.bag", "--set", "odometry.method=demo", "--without", "imu", "--out", out)
    assert json.loads((out / "summary.json").read_text())["estimator"]["used_frames"] > 80
    assert score(out / "trajectory.tum", drive / "truth.tum")["absolute_m"] < 0.03
