#!/usr/bin/env python3
"""Compares the published covariance with the error of 1 s of motion, on recordings with a truth.tum.

Needs numpy and scipy. Flags after `--` go to `loamd replay`.
"""

import json
import sys
import tempfile
from pathlib import Path

import numpy as np
from common import loamd
from scipy.spatial.transform import Rotation, Slerp

POSES_PER_SECOND = 200


def judge(recording: Path, flags: list[str]) -> str:
    with tempfile.TemporaryDirectory() as out:
        loamd("replay", recording, "--out", out, "--jsonl", *flags)
        poses = [json.loads(line) for line in Path(out, "stream.jsonl").read_text().splitlines()]
    truth = np.loadtxt(recording / "truth.tum")
    poses = [
        pose for pose in poses if pose["state"] != "initializing" and truth[0, 0] < pose["t_ns"] / 1e9 < truth[-1, 0]
    ]
    times = np.array([pose["t_ns"] / 1e9 for pose in poses])
    ours = (
        np.array([pose["position"] for pose in poses]),
        Rotation.from_quat([pose["orientation_xyzw"] for pose in poses]),
    )
    true = (
        np.column_stack([np.interp(times, truth[:, 0], truth[:, axis]) for axis in (1, 2, 3)]),
        Slerp(truth[:, 0], Rotation.from_quat(truth[:, 4:]))(times),
    )
    before, after = slice(None, -POSES_PER_SECOND), slice(POSES_PER_SECOND, None)
    # The true motion, from where the estimate stood a second earlier.
    aligned = ours[1][before] * true[1][before].inv()
    shift = ours[0][after] - ours[0][before] - aligned.apply(true[0][after] - true[0][before])
    errors = np.column_stack([shift, (ours[1][after] * (aligned * true[1][after]).inv()).as_rotvec()])
    sigmas = np.sqrt([pose["covariance"][::7] for pose in poses])[after]
    within = (np.abs(errors) < 3 * sigmas).mean(axis=0)
    ratios = np.sqrt((sigmas**2).mean(axis=0) / (errors**2).mean(axis=0))
    with np.printoptions(precision=1, suppress=True):
        return f"{recording.name:12} within 3 sigma, %: {100 * within}  sigma over error: {ratios}"


def main() -> None:
    arguments = sys.argv[1:]
    split = arguments.index("--") if "--" in arguments else len(arguments)
    if not split or arguments[0].startswith("-"):
        raise SystemExit(f"usage: covariance.py RECORDING... [-- FLAG...]\n{__doc__}")
    print("For x, y, z, and about x, y, z:")
    for recording in arguments[:split]:
        print(judge(Path(recording), arguments[split + 1 :]), flush=True)


if __name__ == "__main__":
    main()
