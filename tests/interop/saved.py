"""A simulated walk's clouds, and the means to save them as other programs do."""

import json
import resource
import subprocess
import tomllib
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from common import LOAMD, loamd, score
from scipy.spatial.transform import Rotation, Slerp

EXPORTED = np.dtype([*((name, "<f4") for name in ("x", "y", "z", "intensity")), ("ring", "<u2"), ("time", "<f4")])
MEMORY_CAP = 2 << 30


@dataclass
class Cloud:
    ns: int
    rows: np.ndarray
    viewpoint: str = "0 0 0 1 0 0 0"

    @property
    def xyz(self):
        return np.stack([self.rows[axis] for axis in "xyz"], 1).astype(float)

    def at(self, xyz):
        rows = self.rows.copy()
        rows["x"], rows["y"], rows["z"] = xyz.T
        return replace(self, rows=rows)

    def bare(self):
        return replace(self, rows=self.rows[["x", "y", "z"]].astype([(axis, "<f4") for axis in "xyz"]))

    def pcd(self):
        kinds = [self.rows.dtype[name] for name in self.rows.dtype.names]
        header = (
            f"FIELDS {' '.join(self.rows.dtype.names)}\nSIZE {' '.join(str(kind.itemsize) for kind in kinds)}\n"
            f"TYPE {' '.join(kind.kind.upper() for kind in kinds)}\nVIEWPOINT {self.viewpoint}\n"
            f"POINTS {len(self.rows)}\nDATA binary\n"
        )
        return header.encode() + self.rows.tobytes()


class Walk:
    def __init__(self, folder):
        self.folder = folder
        loamd("simulate", "swung", "--seconds", 7, "--out", folder)
        loamd("export", folder, "--out", folder / "exported")
        self.clouds = [
            Cloud(int(path.stem), np.frombuffer(path.read_bytes().split(b"DATA binary\n", 1)[1], EXPORTED))
            for path in sorted((folder / "exported").iterdir())[1:-1]
        ]
        self.truth = np.loadtxt(folder / "truth.tum")
        self.turns = Slerp(self.truth[:, 0], Rotation.from_quat(self.truth[:, 4:]))
        mount = tomllib.loads((folder / "rig.toml").read_text())["lidar"]["mount"]
        self.mount = Rotation.from_euler("xyz", mount["rpy_deg"], degrees=True), np.array(mount["xyz"])

    def lidar_at(self, seconds):
        seconds = np.clip(seconds, self.truth[0, 0], self.truth[-1, 0])
        body = self.turns(seconds)
        position = np.stack([np.interp(seconds, self.truth[:, 0], self.truth[:, axis]) for axis in (1, 2, 3)], -1)
        return body * self.mount[0], position + body.apply(self.mount[1])

    def in_world(self, cloud):
        turn, position = self.lidar_at(cloud.ns / 1e9 + cloud.rows["time"].astype(float))
        return turn.apply(cloud.xyz) + position

    def deskewed(self, cloud):
        turn, position = self.lidar_at(cloud.ns / 1e9)
        return cloud.at(turn.inv().apply(self.in_world(cloud) - position))

    def replay(self, source, *options):
        return Replay(source, "--config", self.folder / "rig.toml", *options)

    def error_m(self, replay):
        return score(replay.out / "trajectory.tum", self.folder / "truth.tum")["absolute_m"]


def save(folder, clouds, name=lambda index, cloud: f"{cloud.ns}.pcd"):
    folder.mkdir(parents=True, exist_ok=True)
    for index, cloud in enumerate(clouds):
        path = folder / name(index, cloud)
        path.write_bytes(cloud.rows.tobytes() if path.suffix == ".bin" else cloud.pcd())
    return folder


def capped(*arguments):
    def cap():
        resource.setrlimit(resource.RLIMIT_AS, (MEMORY_CAP, MEMORY_CAP))

    return subprocess.run([LOAMD, *map(str, arguments)], capture_output=True, text=True, check=False, preexec_fn=cap)


class Replay:
    def __init__(self, source, *options):
        self.arguments = source, *options
        self.out = Path(f"{source}.out")
        done = capped("replay", *self.arguments, "--out", self.out)
        self.status, self.said, self.printed = done.returncode, done.stderr, done.stdout
        self.summary = json.loads((self.out / "summary.json").read_text()) if self.status == 0 else None

    def inspected(self):
        return " ".join(json.loads(loamd("inspect", *self.arguments, "--json"))["problems"])
