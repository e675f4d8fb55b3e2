"""Lists and calibrations as spreadsheets and other programs save them."""

import json

import bags
import numpy as np
import pytest
from common import loamd
from PIL import Image
from saved import capped

STAMPS = [1_403_636_579_763_555_584 + 50_000_000 * frame for frame in range(6)]


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("#timestamp [ns],filename", lambda ns: f"{ns:.18e},{ns}.png"),
        ("#timestamp [ns],filename", lambda ns: f"{ns}.0,{ns}.png"),
        ("filename;timestamp;exposure", lambda ns: f"{ns}.png;{ns};0,004"),
        ("#timestamp [ns],filename", lambda ns: f"{ns:.5E},{ns}.png"),
    ],
)
def test_a_list_of_images(tmp_path, header, row):
    (tmp_path / "cam0/data").mkdir(parents=True)
    for ns in STAMPS:
        Image.new("L", (64, 64)).save(tmp_path / f"cam0/data/{ns}.png")
    (tmp_path / "cam0/data.csv").write_text("\n".join([header, *map(row, STAMPS)]))
    camera = json.loads(loamd("inspect", tmp_path, "--json"))["camera"]
    assert camera["frames"] == 6 and camera["seconds"] == pytest.approx(0.25, abs=1e-6)


def test_kittis_calibration_with_decimal_commas(tmp_path):
    (tmp_path / "calib.txt").write_text("Tr: 0,0 -1,0 0,0 0,5 0,0 0,0 -1,0 0,0 1,0e+00 0,0 0,0 0,0\n")
    (tmp_path / "lidar.txt").write_text("".join(f"1 0 0 {x} 0 1 0 0 0 0 1 0\n" for x in range(12)))
    (tmp_path / "camera.txt").write_text("".join(f"1 0 0 0 0 1 0 0 0 0 1 {z}\n" for z in range(12)))
    files = [tmp_path / name for name in ("lidar.txt", "camera.txt")]
    assert json.loads(loamd("eval", *files, "--kitti-calib", tmp_path / "calib.txt", "--json"))["relative_m"] < 1e-9


def test_quoted_numbers_in_a_lidars_yaml(drive, tmp_path):
    def exported(name, quote):
        angles = np.radians([-15 + laser if laser % 2 == 0 else laser for laser in range(16)])
        rows = (
            f"- {{laser_id: {quote}{laser}{quote}, rot_correction: 0, vert_correction: {quote}{angle}{quote}}}"
            for laser, angle in enumerate(angles)
        )
        (tmp_path / f"{name}.yaml").write_text("\n".join(["lasers:", *rows]))
        loamd("export", drive, "--set", f"lidar.calibration={tmp_path / name}.yaml", "--out", tmp_path / name)
        return max((tmp_path / name).iterdir()).read_bytes()

    assert exported("quoted", '"') == exported("plain", "")


def test_images_that_cannot_be_read_are_named(drive, tmp_path):
    messages = bags.Messages(drive, is_ros1=True)
    entries = [entry for entry, _ in zip(messages.scans(), range(8), strict=False)]
    ns = entries[0][0]
    image = messages.header(ns, "camera"), 2, 2, "mono12packed", 0, 3, np.zeros(6, np.uint8)
    entries.insert(0, (ns, "/image", messages.make("sensor_msgs/Image", *image)))
    bags.write_file(messages, "plain.bag", tmp_path / "a.bag", entries)
    assert "mono12packed" in capped("inspect", tmp_path / "a.bag").stdout
