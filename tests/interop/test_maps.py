import json

import laspy
import numpy as np
import pytest
from common import loamd
from plyfile import PlyData
from pypcd4 import Encoding, PointCloud
from saved import capped


def read(path):
    """Positions, intensities and reds."""
    if path.suffix == ".ply":
        cloud = PlyData.read(path)["vertex"]
        return np.column_stack([cloud[axis] for axis in "xyz"]), cloud["intensity"], cloud["red"]
    if path.suffix == ".pcd":
        cloud = PointCloud.from_path(path).pc_data
        return np.column_stack([cloud[axis] for axis in "xyz"]), cloud["intensity"], cloud["rgb"] >> 16
    cloud = laspy.read(path)
    return cloud.xyz, cloud.intensity / 256, cloud.red >> 8


@pytest.mark.parametrize("extension", ["pcd", "ply", "las", "laz"])
def test_exports_open_elsewhere_and_import_again(results, extension, tmp_path):
    info, cloud = json.loads(loamd("map", "info", results / "drive.map", "--json")), tmp_path / f"map.{extension}"
    loamd("map", "export", results / "drive.map", "--out", cloud)
    positions, intensities, reds = read(cloud)
    assert len(positions) == info["points"] > 10000
    assert np.allclose([positions.min(axis=0), positions.max(axis=0)], info["bounds"], atol=2e-3)
    assert 5 < np.median(intensities) < 100 and 80 < np.median(reds[reds > 0]) < 180
    loamd("map", "import", cloud, "--out", tmp_path / "again.map")
    assert json.loads(loamd("map", "info", tmp_path / "again.map", "--json"))["points"] > 0.99 * info["points"]


@pytest.mark.parametrize("encoding", [Encoding.ASCII, Encoding.BINARY_COMPRESSED])
def test_sweeps_in_other_pcd_encodings_read_alike(drive, encoding, tmp_path):
    loamd("export", drive, "--out", tmp_path / "plain")
    sweep = sorted((tmp_path / "plain").iterdir())[1]
    (tmp_path / "other/sweeps").mkdir(parents=True)
    PointCloud.from_path(sweep).save(tmp_path / "other/sweeps" / sweep.name, encoding)
    loamd("export", tmp_path / "other", "--out", tmp_path / "back")
    ours, theirs = (PointCloud.from_path(path).numpy() for path in (next((tmp_path / "back").iterdir()), sweep))
    assert np.allclose(ours, theirs, atol=1e-4)


def test_a_far_map_is_written_with_floats_from_a_stated_origin_and_stray_points_are_named(tmp_path):
    near = np.random.default_rng(0).uniform(0, 50, (200, 3)) + [500_000, 4_000_000, 0]
    rows = "\n".join(" ".join(map(str, point)) for point in [*near, [1e12, 0, 0]])
    (tmp_path / "a.pcd").write_text(f"FIELDS x y z\nSIZE 8 8 8\nTYPE F F F\nPOINTS 201\nDATA ascii\n{rows}\n")
    assert "1 points were left out" in capped("map", "import", tmp_path / "a.pcd", "--out", tmp_path / "a.map").stderr
    said = capped("map", "export", tmp_path / "a.map", "--out", tmp_path / "b.pcd").stderr
    positions = read(tmp_path / "b.pcd")[0]
    assert positions.dtype == np.float32 and "[500000.0, 4000000.0, 0.0]" in said
    assert np.allclose(positions.min(axis=0) + [500_000, 4_000_000, 0], near.min(axis=0), atol=5e-3, rtol=0)
    loamd("map", "import", tmp_path / "b.pcd", "--out", tmp_path / "b.map")
    bounds = json.loads(loamd("map", "info", tmp_path / "b.map", "--json"))["bounds"]
    assert np.allclose(bounds[0], near.min(axis=0), atol=5e-3, rtol=0)
