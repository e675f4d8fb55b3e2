#!/usr/bin/env python3
"""Times loamd's feature tracker and OpenCV's on the same two frames, on one thread. Needs opencv-python-headless."""

import os
import subprocess
import tempfile
import timeit
from pathlib import Path

import cv2
import numpy as np


def main() -> None:
    with tempfile.NamedTemporaryFile() as frames:
        bench = ["cargo", "bench", "--quiet", "--bench", "kernels", "--", "track"]
        subprocess.run(bench, check=True, cwd=Path(__file__).parent, env=os.environ | {"LOAMD_FRAMES": frames.name})
        first, second = np.fromfile(frames.name, np.uint8).reshape(2, 480, 752)
    cv2.setNumThreads(1)
    corners = cv2.goodFeaturesToTrack(first, 300, 0.001, 15, useHarrisDetector=True)

    def there_and_back() -> None:
        there = cv2.calcOpticalFlowPyrLK(first, second, corners, corners.copy(), winSize=(16, 12), maxLevel=3)[0]
        cv2.calcOpticalFlowPyrLK(second, first, there, there.copy(), winSize=(16, 12), maxLevel=3)

    def detect() -> None:
        cv2.goodFeaturesToTrack(second, 300, 0.001, 15, useHarrisDetector=True)

    track_ms, detect_ms = (
        1e3 * np.median(timeit.repeat(call, number=1, repeat=100)) for call in (there_and_back, detect)
    )
    print(f"OpenCV, {len(corners)} corners: {track_ms:.2f} ms there and back, and {detect_ms:.2f} ms to find new ones")


if __name__ == "__main__":
    main()
