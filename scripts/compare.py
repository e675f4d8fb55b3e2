#!/usr/bin/env python3
"""Runs loamd and published systems on the same recordings, each on one core.

First: pip install numpy scipy kiss-icp genz-icp rko-lio
A recording needs a truth.tum, unless --truth names one. The peers get the sweeps that `loamd export` writes and run
with their defaults. Only their odometry calls are timed, against the whole of loamd's process.
"""

import argparse
import os
import resource
import tempfile
import time
import tomllib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from common import Json, loamd, score
from numpy.typing import NDArray
from scipy.spatial.transform import Rotation

Array = NDArray[Any]
# From a sweep's start in ns, its points and their times, to an instant within it and the lidar's pose then.
Step = Callable[[int, Array, Array], tuple[float, Array]]
POINT = np.dtype([("xyz", "<f4", 3), ("intensity", "<f4"), ("ring", "<u2"), ("time", "<f4")])


def mount(config: Json, sensor: str) -> Array:
    pose, matrix = config[sensor]["mount"], np.eye(4)
    matrix[:3, :3], matrix[:3, 3] = Rotation.from_euler("xyz", pose["rpy_deg"], degrees=True).as_matrix(), pose["xyz"]
    return matrix


def kiss(*_: object) -> Step:
    from kiss_icp.config import KISSConfig
    from kiss_icp.kiss_icp import KissICP

    settings = KISSConfig()
    settings.mapping.voxel_size = settings.data.max_range / 100
    icp = KissICP(settings)

    def step(_start: int, points: Array, times: Array) -> tuple[float, Array]:
        icp.register_frame(points, times)
        return times.max(), icp.last_pose

    return step


def genz(*_: object) -> Step:
    from genz_icp.config import GenZConfig
    from genz_icp.genz_icp import GenZICP

    settings = GenZConfig()
    settings.data.deskew = True
    icp = GenZICP(settings)

    def step(_start: int, points: Array, times: Array) -> tuple[float, Array]:
        icp.register_frame(points, times / max(times.max(), 1e-9))
        return times.max() / 2, icp.last_pose

    return step


def rko(recording: Path, config: Json) -> Step:
    from rko_lio.config import LIOConfig
    from rko_lio.lio import LIO

    lio, imu_from_lidar = LIO(LIOConfig()), np.linalg.inv(mount(config, "imu")) @ mount(config, "lidar")
    rows = [line.split(",") for line in (recording / "imu.csv").read_text().splitlines() if line[:1].isdigit()]
    pending = [(int(row[0]), np.array(row[1:], float)) for row in reversed(rows)]

    def step(start: int, points: Array, times: Array) -> tuple[float, Array]:
        stamps = start + (times * 1e9).astype(np.int64)
        while pending and pending[-1][0] <= stamps.max():
            stamp, values = pending.pop()
            lio.add_imu_measurement(values[3:], values[:3], stamp)
        lio.register_scan(points, stamps, extrinsic_lidar2base=imu_from_lidar)
        return times.max(), lio.pose() @ imu_from_lidar

    return step


def run_peer(step: Step, sweeps: Path, config: Json, min_range: float, out: Path) -> float:
    """Writes the body's trajectory, and returns the seconds of CPU."""
    lines, spent = [], 0.0
    # The first and the last sweep are partial.
    for path in sorted(sweeps.iterdir(), key=lambda path: int(path.stem))[1:-1]:
        cloud = np.frombuffer(path.read_bytes().split(b"DATA binary\n", 1)[1], POINT)
        cloud = cloud[np.linalg.norm(cloud["xyz"], axis=1) > min_range]
        points, times, began = cloud["xyz"].astype(float), cloud["time"].astype(float), time.process_time()
        offset, world_from_lidar = step(int(path.stem), points, times)
        spent += time.process_time() - began
        pose = world_from_lidar @ np.linalg.inv(mount(config, "lidar"))
        lines.append([int(path.stem) / 1e9 + offset, *pose[:3, 3], *Rotation.from_matrix(pose[:3, :3]).as_quat()])
    np.savetxt(out, lines, "%.9f")
    return spent


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("recordings", nargs="+", type=Path)
    parser.add_argument("--truth", type=Path)
    parser.add_argument("--min-range", type=float, default=2.5, help="hides the vehicle from the peers, in metres")
    options = parser.parse_args()
    os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])
    for recording in options.recordings:
        truth, has_imu = options.truth or recording / "truth.tum", (recording / "imu.csv").exists()
        with tempfile.TemporaryDirectory() as folder:
            sweeps, estimate = Path(folder, "sweeps"), Path(folder, "trajectory.tum")
            count = int(loamd("export", recording, "--out", sweeps).split()[0])
            config = tomllib.loads(loamd("config", "--recording", recording))

            def ours(*flags: str, recording: Path = recording, folder: str = folder) -> float:
                before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
                loamd("replay", recording, "--out", folder, "--without", "camera", *flags)
                return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before

            peers = {"KISS-ICP": kiss, "GenZ-ICP": genz} | ({"RKO-LIO": rko} if has_imu else {})
            print(f"{recording}\n{'':16} drift %  error m  ms a sweep")
            for name in ["loamd, lidar", *["loamd, with IMU"] * has_imu, *peers]:
                if name in peers:
                    spent = run_peer(peers[name](recording, config), sweeps, config, options.min_range, estimate)
                else:
                    spent = ours(*["--without", "imu"] * name.endswith("lidar"))
                result = score(estimate, truth)
                drift = result["drift_percent"] or float("nan")
                print(f"{name:16} {drift:7.3f} {result['absolute_m']:8.3f} {1e3 * spent / count:11.1f}", flush=True)


if __name__ == "__main__":
    main()
