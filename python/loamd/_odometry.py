"""The estimator, fed by the caller."""

from collections.abc import Iterable, Mapping
from typing import Any, NoReturn, SupportsFloat, SupportsIndex

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _arguments as checked
from . import _native
from ._arguments import Config
from ._pose import Pose, from_json


class Odometry:
    """Odometry with no threads, sockets or log. All times are nanoseconds on one clock, and come in order.

    The call that completes a sweep also matches it. Every call releases the GIL, and threads may share one Odometry.
    """

    def __init__(
        self,
        config: Config | None = None,
        *,
        settings: Mapping[str, Any] | None = None,
        sensors: str | Iterable[str] | None = None,
    ) -> None:
        """
        Args:
            config: The path of a TOML file, or a dict with the same keys.
            settings: Overrides keys of it, as in `{"odometry.method": "loam"}`.
            sensors: Those that will be pushed, of "lidar", "imu", "camera", "wheel" and "gnss". By default they are
                the lidar, the camera if the config has its intrinsics, and an IMU from its first sample on.
        """
        names = None if sensors is None else checked.sensor_names("sensors", sensors)
        self._native = _native.Odometry(checked.config_source(config, settings), names)

    def push_points(self, t_ns: SupportsIndex, xyz: ArrayLike, times: ArrayLike | None = None) -> None:
        """Takes N × 3 points in the lidar's frame, in metres. Those that are zero or not finite are skipped.

        `times` has the seconds from `t_ns` to each point. The cloud may then be of any length: short ones are gathered
        into sweeps. Without it, the cloud is one turn that starts at `t_ns`, and the times are guessed from azimuths,
        unless the config has `lidar.deskewed`.
        """
        points = checked.points(xyz)
        times_s = None if times is None else checked.point_times(times, len(points))
        self._native.push_points(checked.stamp(t_ns), points, times_s)

    def push_packet(self, t_ns: SupportsIndex, payload: bytes | bytearray | memoryview | NDArray[np.uint8]) -> None:
        """Takes a lidar's datagram that came at `t_ns`: points, IMU samples or calibration. A bad one is skipped."""
        self._native.push_packet(checked.stamp(t_ns), checked.datagram(payload))

    def push_imu(self, t_ns: SupportsIndex, gyro: ArrayLike, accel: ArrayLike) -> None:
        """Takes rad/s and m/s² in the IMU's own axes. A sample that is impossible or out of order is skipped."""
        self._native.push_imu(checked.stamp(t_ns), checked.vector("gyro", gyro), checked.vector("accel", accel))

    def push_image(self, t_ns: SupportsIndex, image: ArrayLike) -> None:
        """Takes a grey image of the calibrated size: height × width, of uint8."""
        self._native.push_image(checked.stamp(t_ns), checked.grey_image(image))

    def push_wheel(self, t_ns: SupportsIndex, speed: SupportsFloat) -> None:
        """Takes the forward speed in m/s. `sensors` must have "wheel"."""
        self._native.push_wheel(checked.stamp(t_ns), checked.scalar("speed", speed))

    def push_gnss(
        self,
        t_ns: SupportsIndex,
        latitude: SupportsFloat,
        longitude: SupportsFloat,
        height_m: SupportsFloat | None = None,
        sigma_m: SupportsFloat | None = None,
        vertical_sigma_m: SupportsFloat | None = None,
    ) -> None:
        """Takes a fix in degrees, with its height above the ellipsoid and its errors. `sensors` must have "gnss"."""
        self._native.push_gnss(
            checked.stamp(t_ns),
            [checked.scalar("latitude", latitude), checked.scalar("longitude", longitude)],
            checked.optional_scalar("height_m", height_m),
            checked.optional_scalar("sigma_m", sigma_m),
            checked.optional_scalar("vertical_sigma_m", vertical_sigma_m),
        )

    def pose(self, t_ns: SupportsIndex) -> Pose:
        """The pose for control at an instant just after the last measurement."""
        return from_json(self._native.pose(checked.stamp(t_ns)))

    def local_map(self) -> NDArray[np.float64]:
        """The map that sweeps are matched to, as N × 3 points in the world of `pose`. Empty before the start."""
        return self._native.local_map().reshape(-1, 3)

    def __reduce__(self) -> NoReturn:
        raise TypeError("an Odometry cannot be pickled or copied. Make it in the process that feeds it")
