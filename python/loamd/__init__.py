"""Lidar, inertial and visual odometry and mapping.

`replay` runs a recording as the `loamd replay` command does. `Odometry` takes measurements one by one.
"""

from ._native import __version__
from ._odometry import Odometry
from ._pose import Pose
from ._replay import Replay, replay

__all__ = ["Odometry", "Pose", "Replay", "__version__", "replay"]
