"""A whole recording at once."""

import json
import sys
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, SupportsIndex

import numpy as np
from numpy.typing import NDArray

from . import _arguments as checked
from . import _native
from ._arguments import Config, Path


@dataclass(frozen=True, eq=False, repr=False)
class Replay:
    """What `loamd replay` writes, as arrays. A TUM row is `seconds x y z qx qy qz qw`."""

    trajectory: NDArray[np.float64]
    """TUM rows, N × 8: the refined pose of each sweep. It is never loop-closed."""
    trajectory_t_ns: NDArray[np.int64]
    """Its exact stamps, and those of `closed`. Seconds since 1970 in a float are right to only 0.2 µs."""
    closed: NDArray[np.float64]
    """TUM rows: the best trajectory in hindsight, bent to GNSS fixes and to any loops that were closed."""
    stream: NDArray[np.float64]
    """TUM rows: the poses that a controller would have had, from past data only."""
    stream_t_ns: NDArray[np.int64]
    map: NDArray[np.float64]
    """M × 3 points in the frame of `closed`, at most one to each 20 cm cube."""
    map_intensity: NDArray[np.float32]
    map_colour: NDArray[np.uint8]
    """M × 3. Black where no camera saw the point."""
    summary: dict[str, Any]
    """As summary.json. Read `summary["problems"]` before trusting the rest."""

    def __repr__(self) -> str:
        verdict = self.summary["outcome"]["verdict"]
        counts = f"{len(self.trajectory)} poses, {len(self.map)} map points, {len(self.summary['problems'])} problems"
        return f"<loamd.Replay: {verdict}, {counts}>"


def replay(
    path: Path,
    config: Config | None = None,
    *,
    settings: Mapping[str, Any] | None = None,
    without: str | Iterable[str] = (),
    map: Path | None = None,
    save_map: Path | None = None,
    close_loops: bool = False,
    map_points: SupportsIndex = 5_000_000,
) -> Replay:
    """Runs the estimator on a recording, as `loamd replay` does. It releases the GIL, and Ctrl-C ends it.

    Args:
        path: A pcap or lvx file, a bag, a KITTI or TUM folder, a log, or a folder of clouds or other files.
        config: The path of a TOML file, or a dict with the same keys. It replaces the recording's rig.toml.
        settings: Overrides keys of either, as in `{"odometry.method": "loam"}`.
        without: Sensors to leave out, of "lidar", "imu", "camera", "wheel" and "gnss".
        map: A saved map to localize in.
        save_map: Where to save the map.
        close_loops: That moves `closed` and the map, never `trajectory` or `stream`.
        map_points: A larger map is sampled evenly, to about this many points. With 0, none is built.

    Raises:
        OSError: A file is missing, or cannot be written.
        ValueError: The config or the recording cannot be used, or it gives no poses.
    """
    recording = checked.existing("the recording", path)
    count = checked.integer("map_points", map_points, "Give a count, such as 1_000_000")
    if count < 0:
        raise ValueError("map_points is negative. Give a count, or 0 for no map")
    if not isinstance(close_loops, bool | np.bool_):
        raise TypeError(f"close_loops is of type {type(close_loops).__name__}. Give True or False")
    of_map: dict[str, Any] = {"map.close_loops": True} if close_loops else {}
    if map is not None:
        of_map["map.file"] = checked.existing("map", map)
    if save_map is not None:
        of_map["map.save"] = checked.path_text("save_map", save_map)
    source = checked.config_source(config, settings, of_map)
    arrays = _native.replay(recording, source, checked.sensor_names("without", without), min(count, sys.maxsize))
    return Replay(
        trajectory=tum_rows(*arrays["trajectory"]),
        trajectory_t_ns=arrays["trajectory"][0],
        closed=tum_rows(*arrays["closed"]),
        stream=tum_rows(*arrays["stream"]),
        stream_t_ns=arrays["stream"][0],
        map=arrays["map"].reshape(-1, 3),
        map_intensity=arrays["map_intensity"],
        map_colour=arrays["map_colour"].reshape(-1, 3),
        summary=json.loads(arrays["summary"]),
    )


def tum_rows(t_ns: NDArray[np.int64], poses: NDArray[np.float64]) -> NDArray[np.float64]:
    # Python's integers divide with one rounding, and so give the float that the command's decimal seconds read as.
    seconds = np.array([stamp / 10**9 for stamp in t_ns.tolist()], np.float64)
    return np.column_stack([seconds, poses.reshape(-1, 7)])
