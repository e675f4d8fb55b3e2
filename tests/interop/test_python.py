"""The Python package, beside the command that was built from the same source."""

import contextlib
import itertools
import json
import logging
import os
import pickle
import shutil
import signal
import struct
import subprocess
import sys
import threading
import time
import tomllib
from concurrent.futures import ThreadPoolExecutor
from importlib.metadata import distribution
from pathlib import Path

import loamd
import numpy as np
import pytest
from common import loamd as command
from PIL import Image
from saved import EXPORTED
from scipy.spatial import KDTree

ROOT = Path(__file__).resolve().parents[2]
T_NS = 1_750_000_000_000_000_000
CLOUD = np.ones((5, 3))


def rows_of(table):
    lines = [line.split(",") for line in table.read_text().splitlines()[1:]]
    return [(int(ns), np.array(values, float)) for ns, *values in lines]


def points_of(pcd):
    return np.frombuffer(pcd.read_bytes().partition(b"DATA binary\n")[2], EXPORTED)


class Drive:
    """A simulated recording, as calls to an Odometry. Each call is (when it is made, the method, its arguments)."""

    def __init__(self, folder, *scenario):
        command("simulate", *scenario, "--out", folder / "drive")
        command("export", folder / "drive", "--out", folder / "sweeps")
        self.folder = folder / "drive"
        self.sweeps = folder / "sweeps"
        self.rig = self.folder / "rig.toml"

    def clouds(self, convert=lambda array: array):
        for path in sorted(self.sweeps.iterdir())[1:-1]:
            points = points_of(path)
            xyz = np.column_stack([points[axis] for axis in "xyz"])
            end_ns = int(path.stem) + round(float(points["time"].max()) * 1e9)
            yield end_ns, "push_points", (int(path.stem), convert(xyz), convert(points["time"]))

    def imu(self):
        return [(ns, "push_imu", (ns, row[:3], row[3:])) for ns, row in rows_of(self.folder / "imu.csv")]

    def table(self, sensor):
        return [(ns, f"push_{sensor}", (ns, *row)) for ns, row in rows_of(self.folder / f"{sensor}.csv")]

    def packets(self):
        capture = (self.folder / "lidar.pcap").read_bytes()
        unit_ns = 1 if capture.startswith(b"\x4d\x3c") else 1000
        at = 24
        while at < len(capture):
            seconds, fraction, length, _ = struct.unpack_from("<4I", capture, at)
            ns = seconds * 10**9 + fraction * unit_ns
            yield ns, "push_packet", (ns, memoryview(capture)[at + 16 + 42 : at + 16 + length])
            at += 16 + length

    def distance_error_m(self, pose):
        truth = np.loadtxt(self.folder / "truth.tum")
        there = truth[np.abs(truth[:, 0] - pose.t_ns / 1e9).argmin()]
        return abs(np.linalg.norm(there[1:4] - truth[0, 1:4]) - np.linalg.norm(pose.position))


def feed(odometry, lidar, *others):
    """The pose after the lidar's last call."""
    lidar = list(lidar)
    end_ns = lidar[-1][0]
    for ns, method, arguments in sorted(itertools.chain(*others, lidar), key=lambda call: call[0]):
        if ns <= end_ns:
            getattr(odometry, method)(*arguments)
    return odometry.pose(end_ns)


def tum_text(t_ns, rows):
    line = "{}.{:09d}" + " {:.6f}" * 3 + " {:.9f}" * 4
    return [line.format(*divmod(int(ns), 10**9), *row[1:]) for ns, row in zip(t_ns, rows, strict=True)]


def assert_equals_the_command(result, out, recording, *flags):
    command("replay", recording, "--out", out, *flags)
    assert tum_text(result.trajectory_t_ns, result.trajectory) == (out / "trajectory.tum").read_text().splitlines()
    assert tum_text(result.stream_t_ns, result.stream) == (out / "stream.tum").read_text().splitlines()
    assert np.array_equal(result.trajectory[:, 0], np.loadtxt(out / "trajectory.tum")[:, 0])
    assert result.summary == json.loads((out / "summary.json").read_text())


@pytest.fixture(scope="module")
def street(tmp_path_factory):
    return Drive(tmp_path_factory.mktemp("street"), "street", "--seconds", 3)


@pytest.fixture(scope="module")
def aided(tmp_path_factory):
    return Drive(tmp_path_factory.mktemp("aided"), "fast", "--seconds", 4, "--aid", "wheel,gnss")


@pytest.fixture(scope="module")
def tunnel(tmp_path_factory):
    return Drive(tmp_path_factory.mktemp("tunnel"), "tunnel", "--seconds", 2)


@pytest.fixture(scope="module")
def replayed(street):
    return loamd.replay(street.folder)


@pytest.fixture(scope="module")
def lidar_pose(street):
    return feed(loamd.Odometry(street.rig), street.clouds())


def test_the_wheel_is_abi3_with_the_commands_version():
    assert "-abi3-" in distribution("loamd").read_text("WHEEL")
    assert command("--version").split() == ["loamd", loamd.__version__]


def test_the_stubs_match_the_extension_and_type_a_callers_code(tmp_path):
    (tmp_path / "caller.py").write_text(
        "import loamd\nloamd.Odometry().pose(1.5)\nloamd.replay('a').trajectory.shape\n"
    )

    def run(*arguments):
        return subprocess.run([sys.executable, "-m", *arguments], cwd=tmp_path, capture_output=True, text=True).stdout

    assert run("mypy.stubtest", "loamd").startswith("Success")
    errors = [line for line in run("mypy", "--strict", "caller.py").splitlines() if ": error:" in line]
    assert len(errors) == 1 and errors[0].startswith("caller.py:2:"), errors


def test_a_replay_equals_the_commands(street, replayed, tmp_path):
    assert replayed.trajectory.shape == (replayed.summary["poses"], 8)
    assert_equals_the_command(replayed, tmp_path, street.folder)


def test_so_does_one_of_a_lone_capture_and_it_writes_nothing(street, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copy(street.folder / "lidar.pcap", "drive.pcap")
    result = loamd.replay("drive.pcap")
    assert os.listdir() == ["drive.pcap"]
    assert_equals_the_command(result, tmp_path / "out", "drive.pcap")


def test_so_does_one_with_a_camera_which_colours_the_map(tunnel, tmp_path):
    result = loamd.replay(tunnel.folder)
    assert_equals_the_command(result, tmp_path, tunnel.folder)
    assert result.summary["estimator"]["used_frames"] and result.map_colour.any()


def test_so_does_one_with_aids_and_its_hindsight(aided, tmp_path):
    assert_equals_the_command(loamd.replay(aided.folder), tmp_path, aided.folder)
    result = loamd.replay(aided.folder, close_loops=True)
    assert_equals_the_command(result, tmp_path, aided.folder, "--close-loops")
    assert tum_text(result.trajectory_t_ns, result.closed) == (tmp_path / "closed.tum").read_text().splitlines()
    assert not np.array_equal(result.closed, result.trajectory)


def test_so_does_one_of_clouds_whose_times_are_found_by_trial(street, tmp_path):
    for path in sorted(street.sweeps.iterdir())[1:-1]:
        points = points_of(path)
        np.column_stack([points[field] for field in ("x", "y", "z", "intensity")]).tofile(tmp_path / f"{path.stem}.bin")
    result = loamd.replay(tmp_path)
    assert any("no usable point times" in problem for problem in result.summary["problems"])
    assert_equals_the_command(result, tmp_path / "out", tmp_path)


def test_the_keywords_do_what_the_flags_do(street, replayed, tmp_path):
    config = tomllib.loads(street.rig.read_text())
    config["lidar"]["mount"]["xyz"] = np.array([0.5, 0.25, 1.0], np.float32)
    result = loamd.replay(street.folder, config, settings={"output.rate_hz": 50}, without="imu", map_points=0)
    flags = ["--set", "lidar.mount.xyz=[0.5, 0.25, 1]", "--set", "output.rate_hz=50", "--without", "imu"]
    assert_equals_the_command(result, tmp_path, street.folder, *flags)
    assert result.map.shape == (0, 3) and len(result.stream) < len(replayed.stream) / 2


def test_the_map_is_the_commands_and_can_be_localized_in(street, replayed, tmp_path):
    saved = tmp_path / "street.map"
    sample = loamd.replay(street.folder, save_map=saved, map_points=5000)
    assert 2000 < len(sample.map) < 5100 < len(replayed.map) == len(replayed.map_intensity)
    command("map", "export", saved, "--out", tmp_path / "map.pcd")
    header, _, body = (tmp_path / "map.pcd").read_bytes().partition(b"DATA binary\n")
    exported = np.frombuffer(body, "<f4").reshape(int(header.split()[-1]), -1)[:, :3]
    assert len(replayed.map) == pytest.approx(len(exported), rel=0.02)
    assert np.quantile(KDTree(exported).query(replayed.map)[0], 0.95) < 0.05

    result = loamd.replay(street.folder, map=saved, settings={"map.start": {"xyz": [0, 0, 0]}})
    assert result.summary["map"]["localized"]
    assert_equals_the_command(result, tmp_path / "out", street.folder, "--map", saved, "--start", "0,0,0,0")


def test_what_the_command_says_besides_its_problems_is_logged(caplog):
    with caplog.at_level(logging.WARNING, "loamd"):
        loamd.Odometry(sensors=["lidar", "camera"])
    assert [(record.name, record.levelname) for record in caplog.records] == [("loamd", "WARNING")]
    assert "camera.intrinsics" in caplog.text


def test_results_pickle(replayed, lidar_pose):
    copy = pickle.loads(pickle.dumps(replayed))
    assert all(np.array_equal(value, getattr(copy, field)) for field, value in vars(replayed).items())
    assert pickle.loads(pickle.dumps(lidar_pose)) == lidar_pose
    with pytest.raises(TypeError, match="Make it in the process"):
        pickle.dumps(loamd.Odometry())


def test_a_pose_has_the_published_fields_by_name_and_by_key(street, lidar_pose, tmp_path):
    command("replay", street.folder, "--out", tmp_path, "--jsonl")
    published = json.loads((tmp_path / "stream.jsonl").read_text().splitlines()[-1])
    assert list(lidar_pose) == list(published) and lidar_pose.age_s.keys() == published["age_s"].keys()
    assert all(lidar_pose[field] is getattr(lidar_pose, field) for field in published)
    assert lidar_pose.covariance.shape == (6, 6) and lidar_pose.get("speed") is None


def test_an_imu_that_is_never_pushed_is_not_missed(street, lidar_pose):
    assert lidar_pose.is_tracking and not lidar_pose.in_use["imu"] and street.distance_error_m(lidar_pose) < 0.1
    assert feed(loamd.Odometry(street.rig, sensors=["lidar"]), street.clouds()) == lidar_pose
    assert feed(loamd.Odometry(street.rig, sensors=["lidar", "imu"]), street.clouds()).reason == "sensor_unused"


@pytest.mark.parametrize("clouds_before", [0, 1, 15])
def test_an_imu_is_taken_up_whenever_it_is_first_pushed(street, clouds_before):
    clouds = list(street.clouds())
    imu = [call for call in street.imu() if not clouds_before or call[0] > clouds[clouds_before - 1][0]]
    pose = feed(loamd.Odometry(street.rig), clouds, imu)
    assert pose.is_tracking and pose.in_use["imu"] and street.distance_error_m(pose) < 0.1
    if clouds_before <= 1:
        assert pose == feed(loamd.Odometry(street.rig, sensors=["lidar", "imu"]), clouds, imu)


def test_an_imu_that_falls_silent_is_missed(street):
    assert feed(loamd.Odometry(street.rig), street.clouds(), street.imu()[:300]).reason == "sensor_unused"


@pytest.mark.parametrize("has_imu", [False, True])
def test_a_bias_model_tells_whether_there_is_an_imu(street, tmp_path, has_imu):
    model = json.loads((ROOT / "tests/formats/v1.bias").read_text())
    model["setup"] |= {"method": "auto", "imu": has_imu}
    (tmp_path / "auto.bias").write_text(json.dumps(model))
    odometry = loamd.Odometry(street.rig, settings={"odometry.bias_model": tmp_path / "auto.bias"})
    pose = feed(odometry, itertools.islice(street.packets(), 700), street.imu())
    assert pose.in_use["lidar"] and pose.in_use["imu"] == has_imu


def test_packets_give_the_commands_pose_and_a_map(street, replayed):
    odometry = loamd.Odometry(street.rig)
    assert odometry.local_map().shape == (0, 3)
    pose = feed(odometry, street.packets(), street.imu())
    assert pose.is_tracking and np.linalg.norm(pose.position - replayed.stream[-1, 1:4]) < 0.05
    assert np.median(KDTree(replayed.map).query(odometry.local_map())[0]) < 0.15


def test_a_lidars_own_imu_serves_while_no_other_is_pushed(tmp_path):
    drive = Drive(tmp_path, "street", "--seconds", 2, "--lidar", "livox")
    assert feed(loamd.Odometry(drive.rig), drive.packets()).in_use["imu"]


def test_images_are_used_and_one_of_another_size_is_refused(tunnel):
    frames = [line.split(",") for line in (tunnel.folder / "cam0/data.csv").read_text().splitlines()[1:]]
    greys = {int(ns): np.asfortranarray(Image.open(tunnel.folder / "cam0/data" / name)) for ns, name in frames}
    odometry = loamd.Odometry(tunnel.rig)
    pose = feed(odometry, tunnel.clouds(), tunnel.imu(), [(ns, "push_image", (ns, grey)) for ns, grey in greys.items()])
    assert pose.is_tracking and pose.in_use["camera"]
    with pytest.raises(ValueError, match="has 30 × 20 pixels"):
        odometry.push_image(pose.t_ns, np.zeros((20, 30), np.uint8))


def test_wheels_and_fixes_are_used(aided):
    odometry = loamd.Odometry(aided.rig, sensors=["lidar", "imu", "wheel", "gnss"])
    fixes = aided.table("gnss")
    pose = feed(odometry, aided.clouds(), aided.imu(), aided.table("wheel"), fixes)
    assert pose.in_use["wheel"] and pose.in_use["gnss"]
    assert pose.latitude_longitude == pytest.approx(fixes[-1][2][1:3], abs=2e-4)


def unaligned(array):
    return np.frombuffer(b"\0" + array.tobytes(), array.dtype, offset=1).reshape(array.shape)


FORMS = {
    "float64": lambda array: array.astype(np.float64),
    "big-endian": lambda array: array.astype(">f4"),
    "Fortran order": np.asfortranarray,
    "a slice": lambda array: np.stack([array, array], -1)[..., 0],
    "unaligned and read-only": unaligned,
    "lists": np.ndarray.tolist,
    "with NaN": lambda array: np.concatenate([array, array[:9] * np.nan]),
    "masked": lambda array: np.ma.concatenate([array, np.ma.masked_array(array[:9] + 2, True)]),
}


@pytest.mark.parametrize("form", FORMS)
def test_an_arrays_form_does_not_change_the_pose(street, form):
    clouds = itertools.islice(street.clouds(FORMS[form]), 5)
    calls = [(np.int64(end), method, (np.uint64(ns), *arrays)) for end, method, (ns, *arrays) in clouds]
    plain = feed(loamd.Odometry(), itertools.islice(street.clouds(), 5))
    assert plain.position.any() and feed(loamd.Odometry(), calls) == plain


def test_clouds_without_times_are_tracked(street):
    pose = feed(loamd.Odometry(street.rig), [(end, method, cloud[:2]) for end, method, cloud in street.clouds()])
    assert pose.is_tracking and street.distance_error_m(pose) < 0.1


@pytest.mark.filterwarnings("error")
def test_measurements_that_hold_nothing_are_skipped():
    odometry = loamd.Odometry(sensors=["lidar", "imu", "wheel", "gnss"])
    clouds = [[], np.empty((0, 3)), CLOUD * np.nan, CLOUD * 1e300, CLOUD * 0, CLOUD.astype(np.int16)]
    for t_ns, xyz in zip(itertools.count(T_NS, 10**8), clouds):
        odometry.push_points(t_ns, xyz, None)
        odometry.push_points(t_ns, xyz, np.zeros(len(xyz)))
        odometry.push_imu(t_ns, [np.nan] * 3, (0, 0, np.inf))
        odometry.push_wheel(t_ns, np.nan)
        odometry.push_gnss(t_ns, np.nan, np.nan)
        odometry.push_packet(t_ns, b"")
    assert odometry.pose(T_NS + 10**9).state == "initializing"


def test_the_farthest_stamps_leave_a_running_odometry_answering(street):
    odometry = loamd.Odometry(street.rig)
    feed(odometry, street.clouds(), street.imu())
    _, _, (_, xyz, times) = next(street.clouds())
    for t_ns in (9 * 10**18, -9 * 10**18, 0, 9 * 10**18):
        assert not odometry.pose(t_ns).is_tracking
        odometry.push_imu(t_ns, [0, 0, 0], [0, 0, 9.8])
        odometry.push_points(t_ns, xyz, times)


@pytest.mark.parametrize(
    ("method", "arguments", "error", "text"),
    [
        ("pose", (1.5,), TypeError, "whole nanoseconds"),
        ("pose", (np.float64(T_NS),), TypeError, "whole nanoseconds"),
        ("pose", (True,), TypeError, "whole nanoseconds"),
        ("pose", (2**63,), ValueError, "Give nanoseconds"),
        ("pose", (-(10**30),), ValueError, "Give nanoseconds"),
        ("push_points", (T_NS, np.ones((5, 4))), ValueError, r"\(5, 4\).*cloud\[:, :3\]"),
        ("push_points", (T_NS, CLOUD.T), ValueError, r"xyz\.T"),
        ("push_points", (T_NS, np.ones((16, 8, 3))), ValueError, "reshape"),
        ("push_points", (T_NS, [[1, 2, 3], [4, 5]]), (ValueError, TypeError), "xyz"),
        ("push_points", (T_NS, None), TypeError, "xyz holds NoneType"),
        ("push_points", (T_NS, CLOUD.astype(complex)), TypeError, "real numbers"),
        ("push_points", (T_NS, np.zeros(5, EXPORTED)), TypeError, "fields x, y, z.*column_stack"),
        ("push_points", (T_NS, CLOUD, np.zeros(4)), ValueError, "for 5 points"),
        ("push_points", (T_NS, CLOUD, np.arange(5) * 10**7), ValueError, "Give seconds from the stamp"),
        ("push_points", (T_NS, CLOUD, np.full(5, np.nan)), ValueError, "Give seconds from the stamp"),
        ("push_imu", (T_NS, [0, 0], [0, 0, 9.8]), ValueError, "gyro.*three numbers"),
        ("push_imu", (T_NS, [0, 0, 0], "abc"), TypeError, "accel holds str"),
        ("push_packet", (T_NS, 1206), TypeError, "bytes"),
        ("push_image", (T_NS, np.zeros((4, 4, 3), np.uint8)), ValueError, "grey"),
        ("push_image", (T_NS, np.zeros((4, 4))), TypeError, "uint8"),
        ("push_image", (T_NS, np.zeros((4, 4), np.uint8)), ValueError, "camera.intrinsics"),
        ("push_wheel", (T_NS, 1.0), ValueError, 'sensors=.*"wheel"'),
        ("push_gnss", (T_NS, [47.4, 8.5], 0), ValueError, "latitude.*one number"),
    ],
)
def test_a_bad_measurement_raises_with_its_mend_and_does_no_harm(method, arguments, error, text):
    odometry = loamd.Odometry()
    with pytest.raises(error, match=text):
        getattr(odometry, method)(*arguments)
    assert odometry.pose(T_NS).state == "initializing"


ENDLESS = {}
ENDLESS["lidar"] = ENDLESS


@pytest.mark.parametrize(
    ("keywords", "error", "text"),
    [
        ({"config": "nowhere.toml"}, FileNotFoundError, "Check the path"),
        ({"config": __file__}, ValueError, "the config is TOML"),
        ({"config": 5}, TypeError, "Give a dict"),
        ({"config": {"lidar": {"mout": 1}}}, ValueError, "mout"),
        ({"config": {"imu.gyro_noise": np.nan}}, ValueError, "imu.gyro_noise"),
        ({"config": {"lidar": {"calibration": None}}}, TypeError, "lidar.calibration.*leave it out"),
        ({"config": {"lidar": {"calibration": Path('no "such" é\n.xml')}}}, ValueError, 'no "such" é'),
        ({"config": {1: 2}}, TypeError, "strings"),
        ({"config": ENDLESS}, ValueError, "levels"),
        ({"settings": {"odometry.method": "magic"}}, ValueError, "^settings: .*magic"),
        ({"settings": ["odometry.method=loam"]}, TypeError, "Give a dict"),
    ],
)
def test_a_bad_config_raises_with_its_cause(street, keywords, error, text):
    with pytest.raises(error, match=text):
        loamd.Odometry(**keywords)
    with pytest.raises(error, match=text):
        loamd.replay(street.folder, **keywords)


@pytest.mark.parametrize(
    ("keywords", "error", "text"),
    [
        ({"path": "nowhere.pcap"}, FileNotFoundError, "Check the path: 'nowhere.pcap'"),
        ({"path": 3}, TypeError, "Give a path"),
        ({"path": ROOT / "systemd"}, ValueError, "is not a recording"),
        ({"path": ROOT / "README.md"}, ValueError, "README.md"),
        ({"without": ["radar"]}, ValueError, "Choose among lidar, imu"),
        ({"without": None}, TypeError, "Give names"),
        ({"without": ["lidar"]}, ValueError, "nothing to track by"),
        ({"map": "nowhere.map"}, FileNotFoundError, "Check the path"),
        ({"map": ROOT / "README.md"}, ValueError, "README.md"),
        ({"save_map": ROOT / "README.md/street.map"}, OSError, "cannot be written"),
        ({"map_points": -1}, ValueError, "0 for no map"),
        ({"close_loops": "no"}, TypeError, "True or False"),
    ],
)
def test_a_bad_replay_raises_with_its_cause(street, keywords, error, text):
    with pytest.raises(error, match=text):
        loamd.replay(**{"path": street.folder} | keywords)


def test_a_panic_is_an_ordinary_exception_and_breaks_only_that_odometry():
    odometry = loamd.Odometry()
    with pytest.raises(RuntimeError, match="a test asked for it"):
        odometry._native.panic()
    with pytest.raises(RuntimeError, match="Make a new one"):
        odometry.pose(T_NS)
    assert loamd.Odometry().pose(T_NS).state == "initializing"


def test_threads_may_share_an_odometry_and_overwrite_an_array_that_is_being_matched(street, lidar_pose):
    odometry = loamd.Odometry(street.rig)
    native = odometry._native
    clouds = list(street.clouds(np.array))

    class Overwriting:
        """Lets a second thread at the caller's arrays as soon as the extension has been called."""

        def push_points(self, *arguments):
            overwritten = pool.submit(lambda: (xyz.fill(np.nan), times.fill(99), native.local_map()))
            native.push_points(*arguments)
            overwritten.result()

    odometry._native = Overwriting()
    with ThreadPoolExecutor(1) as pool:
        for _, _, (t_ns, xyz, times) in clouds:
            odometry.push_points(t_ns, xyz, times)
    odometry._native = native
    assert odometry.pose(clouds[-1][0]) == lidar_pose

    with ThreadPoolExecutor(4) as pool:
        counts = sorted(pose.seq for pose in pool.map(odometry.pose, [lidar_pose.t_ns] * 400))
    assert counts == list(range(1, 401))


def test_the_gil_is_released_while_points_are_matched(street):
    odometry = loamd.Odometry()
    clouds = [cloud for _, _, cloud in street.clouds(np.array)]
    started = threading.Event()
    pushed = []
    seen = []
    watcher = threading.Thread(target=lambda: (started.wait(), seen.append(len(pushed))))
    watcher.start()
    interval_s = sys.getswitchinterval()
    # Now only a call that releases the GIL lets the watcher run. NumPy's copies would, so they are left out.
    sys.setswitchinterval(1000)
    try:
        started.set()
        for cloud in clouds:
            pushed.append(odometry._native.push_points(*cloud))
    finally:
        sys.setswitchinterval(interval_s)
    watcher.join()
    assert seen[0] < len(clouds)


def test_ctrl_c_ends_a_replay_and_its_thread(aided, tmp_path):
    def is_replaying():
        for thread in os.listdir("/proc/self/task"):
            with contextlib.suppress(OSError):
                if Path("/proc/self/task", thread, "comm").read_text() == "loamd-replay\n":
                    return True
        return False

    def interrupt():
        while not is_replaying() and not is_over.is_set():
            time.sleep(0.001)
        signal.raise_signal(signal.SIGINT)

    while is_replaying():
        time.sleep(0.001)
    is_over = threading.Event()
    # A shell may have started the tests with SIGINT ignored.
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    interrupter = threading.Thread(target=interrupt)
    try:
        with pytest.raises(KeyboardInterrupt):
            interrupter.start()
            try:
                loamd.replay(aided.folder, save_map=tmp_path / "never.map")
            finally:
                is_over.set()
                interrupter.join()
    finally:
        signal.signal(signal.SIGINT, handler)
    while is_replaying():
        time.sleep(0.01)
    # A replay that had gone on to its end would have saved the map.
    assert not list(tmp_path.iterdir())
