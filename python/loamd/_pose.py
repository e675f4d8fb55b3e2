"""A published pose. docs/pose-formats.md is the contract."""

import json
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True, eq=False)
class Pose(Mapping[str, Any]):
    """The body's pose and motion at an instant, as `pose.position` or `pose["position"]`.

    The axes are x forward, y left, z up.
    """

    seq: int
    t_ns: int
    state: Literal["initializing", "tracking", "degraded", "lost"]
    reason: str | None
    """Why the state is `degraded`."""
    error_bound_m: float | None
    """On the error of the last second's motion. None while there is no map."""
    error_bound_rad: float | None
    position: NDArray[np.float64]
    """In the world, in metres. It is for control, and never jumps."""
    orientation_xyzw: NDArray[np.float64]
    velocity: NDArray[np.float64]
    """In the body frame, as is `angular_velocity`."""
    angular_velocity: NDArray[np.float64]
    covariance: NDArray[np.float64]
    """6 × 6, of position, then attitude, in the world's axes."""
    age_s: dict[str, float | None]
    """Since each sensor was last used. None if it never was."""
    in_use: dict[str, bool]
    unconstrained: int
    """The count of directions that no sensor constrains."""
    restarts: int
    level: bool
    """An IMU has levelled the world."""
    map_position: NDArray[np.float64]
    """The best estimate, which may jump."""
    map_orientation_xyzw: NDArray[np.float64]
    localized: bool
    latitude_longitude: NDArray[np.float64] | None
    """In degrees, once GNSS fixes have placed the run."""
    height_m: float | None
    heading_deg: float | None
    earth_sigma_m: float | None

    @property
    def is_tracking(self) -> bool:
        """Every sensor is in use, and the last second's motion is right to 10 cm plus 2 %, and to 1.5°."""
        return self.state == "tracking"

    def __getitem__(self, field: str) -> Any:
        return vars(self)[field]

    def __iter__(self) -> Iterator[str]:
        return iter(vars(self))

    def __len__(self) -> int:
        return len(vars(self))

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Pose):
            return NotImplemented
        return all(np.array_equal(value, other[field]) for field, value in self.items())


def from_json(line: bytes) -> Pose:
    fields = json.loads(line)
    fields |= {field: np.array(value, np.float64) for field, value in fields.items() if isinstance(value, list)}
    fields["covariance"] = fields["covariance"].reshape(6, 6)
    return Pose(**fields)
