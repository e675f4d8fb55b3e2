#!/usr/bin/env python3
"""The counterpart of Zhang's Table 5.3: V-LOAM's drift with each stage bypassed, at 1x and 2x speed.

The recording is a folder with a lidar, imu.csv, cam0/, rig.toml and truth.tum, as `loamd simulate tunnel` writes. As in
the thesis, 2x skips every other sweep, sample and frame. The exported sweeps take several times the capture's space.
"""

import argparse
import shutil
import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from common import loamd, score

# Says of the seconds since the start whether a sensor gives anything then.
Schedule = Callable[[float], bool]


def always(_: float) -> bool:
    return True


def at_first(seconds: float) -> bool:
    return seconds < 2


def out_for_5_s_in_20(seconds: float) -> bool:
    return seconds % 20 < 15


@dataclass
class Row:
    name: str
    method: str = "vloam"
    lidar: Schedule = always
    camera: Schedule = always


ROWS = [
    Row("camera and IMU", method="demo"),
    Row("IMU and scan matching", camera=at_first),
    Row("complete"),
    Row("lidar out for 5 s in 20", lidar=out_for_5_s_in_20),
    Row("camera out for 5 s in 20", camera=out_for_5_s_in_20),
]


def copy_table(source: Path, target: Path, step: int, schedule: Schedule) -> None:
    header, *lines = source.read_text().splitlines()
    first_ns = int(lines[0].split(",")[0])
    kept = [line for line in lines[::step] if schedule((int(line.split(",")[0]) - first_ns) / 1e9)]
    target.write_text("\n".join([header, *kept]) + "\n")


def drift(recording: Path, sweeps: list[Path], row: Row, step: int) -> float:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name, "recording")
        (folder / "sweeps").mkdir(parents=True)
        (folder / "cam0").mkdir()
        for sweep in sweeps[::step]:
            if row.lidar((int(sweep.stem) - int(sweeps[0].stem)) / 1e9):
                (folder / "sweeps" / sweep.name).symlink_to(sweep)
        (folder / "cam0/data").symlink_to((recording / "cam0/data").resolve())
        copy_table(recording / "cam0/data.csv", folder / "cam0/data.csv", step, row.camera)
        copy_table(recording / "imu.csv", folder / "imu.csv", step, always)
        shutil.copy(recording / "rig.toml", folder)
        out = Path(name, "out")
        loamd("replay", folder, "--out", out, "--set", f"odometry.method={row.method}")
        return float(score(out / "trajectory.tum", recording / "truth.tum")["drift_percent"])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("recording", type=Path)
    recording = parser.parse_args().recording
    with tempfile.TemporaryDirectory() as name:
        loamd("export", recording, "--out", name)
        sweeps = sorted(Path(name).glob("*.pcd"), key=lambda path: int(path.stem))
        print(f"{'drift %':28}{'1x':>8}{'2x':>8}")
        for row in ROWS:
            cells = "".join(f"{drift(recording, sweeps, row, step):8.3f}" for step in (1, 2))
            print(f"{row.name:28}{cells}", flush=True)


if __name__ == "__main__":
    main()
