import json
import struct
import zlib
from xml.etree import ElementTree

import laspy
import numpy as np
import pytest
from common import loamd
from plyfile import PlyData
from pypcd4 import Encoding, PointCloud
from pyproj import CRS, Transformer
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


def placed(source, target, **place):
    """A copy of a map with a place, written as docs/maps.md describes the file."""
    data = source.read_bytes()
    offset, length, _ = struct.unpack("<QQI", data[-20:])
    place = {"anchor": [0, 0], "heading_deg": 30} | place
    index = json.dumps(json.loads(data[offset : offset + length]) | {"georeference": place}).encode()
    footer = struct.pack("<QQI", offset, len(index), zlib.crc32(index))
    target.write_bytes(data[:8] + struct.pack("<I", 1 + ("height_m" in place)) + data[12:offset] + index + footer)
    return target


def on_earth(positions, latitude, longitude, height):
    """Longitudes, latitudes and heights by PROJ, of points in a map that `placed` has made."""
    east_north = (positions[:, 0] + 1j * positions[:, 1]) * np.exp(1j * np.radians(30))
    steps = f"+proj=pipeline +step +inv +proj=topocentric +lat_0={latitude} +lon_0={longitude} +h_0={height}"
    steps += " +ellps=WGS84 +step +inv +proj=cart +ellps=WGS84 +step +proj=unitconvert +xy_in=rad +xy_out=deg"
    return Transformer.from_pipeline(steps).transform(east_north.real, east_north.imag, positions[:, 2])


@pytest.fixture(scope="module")
def wide(tmp_path_factory):
    """A map of 20 km, over which scale, convergence and curvature all show, and its points in the order of export."""
    folder = tmp_path_factory.mktemp("wide")
    points = np.random.default_rng(1).uniform(-1, 1, (300, 3)) * [1e4, 1e4, 200]
    PointCloud.from_xyz_points(points).save(folder / "a.pcd")
    loamd("map", "import", folder / "a.pcd", "--out", folder / "a.map")
    loamd("map", "export", folder / "a.map", "--out", folder / "a.ply")
    return folder / "a.map", read(folder / "a.ply")[0].astype(float)


@pytest.mark.parametrize(
    ("where", "code", "extension"),
    [
        ([47.3, 11.9], 32632, "las"),
        ([-16.8, 179.99], 32760, "laz"),
        ([83.5, -70.0], 32619, "las"),
        ([89.99, 40.0], 5041, "laz"),
        ([-80.5, 166.0], 5042, "las"),
    ],
)
def test_a_placed_map_is_exported_in_the_system_that_it_states(wide, where, code, extension, tmp_path):
    source, points = wide
    file = placed(source, tmp_path / "a.map", latitude_longitude=where, height_m=480)
    loamd("map", "export", file, "--out", tmp_path / f"a.{extension}")
    cloud = laspy.read(tmp_path / f"a.{extension}")
    stated = cloud.header.parse_crs()
    assert cloud.header.global_encoding.wkt and stated.to_2d().to_epsg() == code
    assert stated.axis_info[2].name == "Ellipsoidal height"
    for system in (stated, CRS(code).to_3d()):
        expected = Transformer.from_crs(4979, system, always_xy=True).transform(*on_earth(points, *where, 480))
        assert np.allclose(cloud.xyz, np.column_stack(expected), atol=2e-3, rtol=0)


def test_a_map_keeps_its_own_frame_on_request_or_if_it_has_no_height(wide, tmp_path):
    source, points = wide
    out = tmp_path / "a.las"
    high = placed(source, tmp_path / "high.map", latitude_longitude=[47.3, 8.6], height_m=480)
    flat = placed(source, tmp_path / "flat.map", latitude_longitude=[47.3, 8.6])
    assert "480.00 m above the ellipsoid" in loamd("map", "info", high)
    for arguments, said in (((high, "--frame", "map"), ""), ((flat,), "no height")):
        assert said in capped("map", "export", *arguments, "--out", out).stderr
        assert laspy.read(out).header.parse_crs() is None and np.allclose(read(out)[0], points, atol=2e-3, rtol=0)
    assert "z is the map's own" in capped("map", "export", flat, "--frame", "utm", "--out", out).stderr
    assert laspy.read(out).header.parse_crs().to_epsg() == 32632
    expected = Transformer.from_crs(4326, 32632, always_xy=True).transform(
        *on_earth(points * [1, 1, 0], 47.3, 8.6, 0)[:2]
    )
    assert np.allclose(read(out)[0], np.column_stack([*expected, points[:, 2]]), atol=2e-3, rtol=0)
    unplaced = capped("map", "export", source, "--frame", "utm", "--out", out)
    assert unplaced.returncode == 65 and "no place on the Earth" in unplaced.stderr
    assert capped("map", "export", high, "--frame", "utm", "--out", tmp_path / "a.pcd").returncode == 2


def test_a_merged_map_takes_the_place_of_its_second_part(results, tmp_path):
    second = placed(results / "drive.map", tmp_path / "second.map", latitude_longitude=[47.3, 8.6], height_m=480)
    loamd("map", "merge", results / "drive.map", second, "--out", tmp_path / "both.map")
    place = json.loads(loamd("map", "info", tmp_path / "both.map", "--json"))["georeference"]
    assert np.allclose(
        [*place["latitude_longitude"], place["height_m"], place["heading_deg"]], [47.3, 8.6, 480, 30], atol=0.05
    )


def test_a_run_in_a_placed_map_is_written_as_geojson_and_kml(drive, results, tmp_path):
    file = placed(results / "drive.map", tmp_path / "a.map", latitude_longitude=[47.3, 8.6], height_m=480)
    loamd("replay", drive, "--out", tmp_path, "--map", file, "--start", "0,0,0,0", "--geojson", "--kml", "--jsonl")
    (feature,) = json.loads((tmp_path / "trajectory.geojson").read_text())["features"]
    line = np.array(feature["geometry"]["coordinates"])
    ends = np.column_stack(on_earth(np.loadtxt(tmp_path / "trajectory.tum")[[0, -1], 1:4], 47.3, 8.6, 480))
    assert feature["properties"]["name"] == drive.name and (abs(line[[0, -1]] - ends) < [1e-7, 1e-7, 2e-3]).all()
    kml = ElementTree.parse(tmp_path / "trajectory.kml")
    assert kml.findtext(".//{*}name") == drive.name
    assert np.array_equal(np.loadtxt(kml.findtext(".//{*}coordinates").split(), delimiter=","), line[:, :2])
    last = json.loads((tmp_path / "stream.jsonl").read_text().splitlines()[-1])
    assert abs(last["height_m"] - ends[1, 2]) < 0.2 and abs(last["heading_deg"] - 60) < 5


def test_a_run_with_no_place_says_so_and_writes_the_rest(drive, tmp_path):
    done = capped("replay", drive, "--out", tmp_path, "--kml")
    assert done.returncode == 65 and "could not be placed on the Earth" in done.stderr
    assert (tmp_path / "trajectory.tum").exists() and not (tmp_path / "trajectory.kml").exists()
