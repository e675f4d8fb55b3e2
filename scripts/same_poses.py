#!/usr/bin/env python3
"""Compares the stream.jsonl of two replays, which holds every bit of each pose. Fails if they part too far."""

import argparse
import json
import math
import sys
from pathlib import Path
from typing import Any


def read(path: Path) -> list[dict[str, Any]]:
    return [json.loads(line) for line in path.read_text().splitlines()]


def angle_rad(first: list[float], second: list[float]) -> float:
    """Between unit quaternions, by their chord, which keeps its digits where the angle is tiny."""
    chord = min(math.dist(first, second), math.dist(first, [-part for part in second]))
    return 4 * math.asin(chord / 2)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("first", type=Path)
    parser.add_argument("second", type=Path)
    parser.add_argument("--within-m", type=float, default=0.0)
    parser.add_argument("--within-rad", type=float, default=0.0)
    arguments = parser.parse_args()
    first = read(arguments.first)
    second = read(arguments.second)
    if not first or [pose["t_ns"] for pose in first] != [pose["t_ns"] for pose in second]:
        sys.exit(f"{len(first)} and {len(second)} poses, which are none or not of the same instants")
    if arguments.first.read_bytes() == arguments.second.read_bytes():
        print(f"{len(first)} poses, the same to the bit")
        return
    pairs = list(zip(first, second, strict=True))
    apart_m = max(math.dist(a[key], b[key]) for a, b in pairs for key in ("position", "map_position"))
    apart_rad = max(angle_rad(a[key], b[key]) for a, b in pairs for key in ("orientation_xyzw", "map_orientation_xyzw"))
    differing = sum(a != b for a, b in pairs)
    states = sum(a["state"] != b["state"] for a, b in pairs)
    print(f"{len(first)} poses, {differing} differ, {states} in state; at most {apart_m:.1e} m and {apart_rad:.1e} rad")
    if apart_m > arguments.within_m or apart_rad > arguments.within_rad:
        sys.exit(f"that is more than {arguments.within_m} m or {arguments.within_rad} rad")


if __name__ == "__main__":
    main()
