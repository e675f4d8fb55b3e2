#!/usr/bin/env python3
"""Scores loamd on a downloaded KITTI odometry set: a folder with sequences/ and poses/."""

import argparse
import tempfile
from pathlib import Path

from common import loamd, score


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, epilog="Other flags go to `loamd replay`.")
    parser.add_argument("dataset", type=Path)
    options, flags = parser.parse_known_args()
    results = []
    for truth in sorted(options.dataset.glob("poses/*.txt")):
        sequence = options.dataset / "sequences" / truth.stem
        if not sequence.is_dir():
            continue
        with tempfile.TemporaryDirectory() as out:
            loamd("replay", sequence, "--out", out, *flags)
            result = score(Path(out, "trajectory.tum"), truth, "--kitti-calib", sequence / "calib.txt")
        if result["segments"]:
            results.append(result)
            print(
                f"{truth.stem}  {result['drift_percent']:.3f} %  {result['drift_deg_per_100m']:.3f} deg/100 m",
                flush=True,
            )
    if not results:
        parser.error(f"{options.dataset} has no sequences/NN with a poses/NN.txt that is long enough to score")
    for name, weights in (
        ("pooled", [result["segments"] for result in results]),
        ("mean of sequences", [1] * len(results)),
    ):
        percent, degrees = (
            sum(result[key] * weight for result, weight in zip(results, weights, strict=True)) / sum(weights)
            for key in ("drift_percent", "drift_deg_per_100m")
        )
        print(f"{name}: {percent:.3f} %  {degrees:.3f} deg/100 m")


if __name__ == "__main__":
    main()
