from typing import TypedDict, final, type_check_only

import numpy as np
from numpy.typing import NDArray

from ._arguments import ConfigSource

__all__ = ["Odometry", "__version__", "replay"]
__version__: str

@final
class Odometry:
    def __new__(cls, config: ConfigSource, sensors: list[str] | None) -> Odometry: ...
    def push_packet(self, t_ns: int, payload: bytes) -> None: ...
    def push_points(self, t_ns: int, xyz: NDArray[np.float32], times: NDArray[np.float32] | None) -> None: ...
    def push_imu(self, t_ns: int, gyro: list[float], accel: list[float]) -> None: ...
    def push_image(self, t_ns: int, image: NDArray[np.uint8]) -> None: ...
    def push_wheel(self, t_ns: int, speed: float) -> None: ...
    def push_gnss(
        self,
        t_ns: int,
        latitude_longitude: list[float],
        height_m: float | None,
        sigma_m: float | None,
        vertical_sigma_m: float | None,
    ) -> None: ...
    def pose(self, t_ns: int) -> bytes: ...
    def local_map(self) -> NDArray[np.float64]: ...
    def panic(self) -> None: ...

@type_check_only
class Arrays(TypedDict):
    trajectory: tuple[NDArray[np.int64], NDArray[np.float64]]
    closed: tuple[NDArray[np.int64], NDArray[np.float64]]
    stream: tuple[NDArray[np.int64], NDArray[np.float64]]
    map: NDArray[np.float64]
    map_intensity: NDArray[np.float32]
    map_colour: NDArray[np.uint8]
    summary: str

def replay(path: str, config: ConfigSource, without: list[str], map_points: int) -> Arrays: ...
