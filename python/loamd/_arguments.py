"""From what callers have to what the extension takes. Each refusal names the argument, the cause and the mend."""

import json
import operator
import os
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple, SupportsIndex, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

Path: TypeAlias = str | os.PathLike[str]
Config: TypeAlias = Path | Mapping[str, Any]

# 285 years either side of zero, which leaves room in 64 bits for every clock offset.
MAX_STAMP_NS = 9 * 10**18
# The config is never so deep, and a dict that holds itself is deeper.
MAX_LEVELS = 8


class ConfigSource(NamedTuple):
    file: str | None
    toml: str | None
    settings: list[str]


def integer(name: str, value: SupportsIndex, mend: str) -> int:
    try:
        if not isinstance(value, bool | np.bool_):
            return operator.index(value)
    except TypeError:
        pass
    raise TypeError(f"{name} is of type {type(value).__name__}, not an integer. {mend}")


def stamp(t_ns: SupportsIndex) -> int:
    whole = integer("t_ns", t_ns, "Give whole nanoseconds, such as round(seconds * 1e9)")
    if abs(whole) > MAX_STAMP_NS:
        raise ValueError("t_ns is over 285 years from zero. Give nanoseconds, and no finer unit")
    return whole


def numbers(name: str, value: object) -> NDArray[Any]:
    try:
        array = np.asarray(value)
    except ValueError as cause:
        raise ValueError(f"{name} is not an array. Give rows of one length") from cause
    if array.dtype.names:
        raise TypeError(f"{name} has the fields {', '.join(array.dtype.names)}. Stack those it needs: np.column_stack")
    if array.dtype.kind not in "fiu":
        held = type(value).__name__ if array.ndim == 0 else array.dtype.name
        raise TypeError(f"{name} holds {held}. Give real numbers")
    return np.ma.filled(value.astype(float), np.nan) if isinstance(value, np.ma.MaskedArray) else array


def scalar(name: str, value: object) -> float:
    array = numbers(name, value)
    if array.ndim:
        raise ValueError(f"{name} has the shape {array.shape}. Give one number")
    return float(array)


def optional_scalar(name: str, value: object) -> float | None:
    return None if value is None else scalar(name, value)


def vector(name: str, value: ArrayLike) -> list[float]:
    array = numbers(name, value)
    if array.size != 3:
        raise ValueError(f"{name} has the shape {array.shape}. Give three numbers, of one sample")
    return [float(number) for number in array.flat]


def points(xyz: ArrayLike) -> NDArray[np.float32]:
    array = numbers("xyz", xyz)
    if array.shape != (0,) and (array.ndim != 2 or array.shape[1] != 3):
        if array.ndim != 2:
            mend = "xyz.reshape(-1, 3)"
        else:
            mend = "xyz.T" if array.shape[0] == 3 else "cloud[:, :3]"
        raise ValueError(f"xyz has the shape {array.shape}. Give N × 3, such as {mend}")
    return own_copy(array.reshape(-1, 3))


def point_times(times: ArrayLike, count: int) -> NDArray[np.float32]:
    array = numbers("times", times)
    if array.shape not in ((count,), (count, 1)):
        raise ValueError(f"times has the shape {array.shape}, for {count} points. Give a time for each, or None")
    return own_copy(array.reshape(-1))


def own_copy(array: NDArray[Any]) -> NDArray[np.float32]:
    """No other thread can change it while it is read without the GIL. What is too large becomes infinite."""
    with np.errstate(over="ignore", invalid="ignore"):
        return np.array(array, dtype=np.float32, order="C", copy=True)


def grey_image(image: ArrayLike) -> NDArray[np.uint8]:
    array = numbers("image", image)
    if array.ndim != 2 or not array.size:
        raise ValueError(f"image has the shape {array.shape}. Give a grey image, height × width")
    if array.dtype != np.uint8:
        raise TypeError(f"image holds {array.dtype.name}. Scale it to 0-255, and give image.astype(np.uint8)")
    return np.array(array, order="C", copy=True)


def datagram(payload: Any) -> bytes:
    try:
        return memoryview(payload).tobytes()
    except TypeError:
        raise TypeError(f"payload is of type {type(payload).__name__}. Give the bytes of one datagram") from None


def sensor_names(name: str, value: str | Iterable[str]) -> list[str]:
    names = list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]
    if not all(isinstance(one, str) for one in names):
        raise TypeError(f"{name} holds something that is not a sensor's name. Give names, such as ['imu']")
    return names


def path_text(name: str, path: Path) -> str:
    try:
        return os.fsdecode(path)
    except TypeError:
        raise TypeError(f"{name} is of type {type(path).__name__}. Give a path") from None


def existing(name: str, path: Path) -> str:
    text = path_text(name, path)
    try:
        os.stat(text)
    except OSError as cause:
        raise OSError(cause.errno, f"{name} cannot be read: {cause.strerror}. Check the path", text) from None
    return text


def config_source(config: Config | None, *settings: Mapping[str, Any] | None) -> ConfigSource:
    """Later settings override earlier ones."""
    lines = []
    for table in settings:
        if table is not None and not isinstance(table, Mapping):
            raise TypeError(
                f"settings is of type {type(table).__name__}. Give a dict, such as {{'imu.gyro_noise': 1e-3}}"
            )
        lines += [f"{'.'.join(key)}={value}" for key, value in leaves(table or {}, [])]
    if config is None:
        return ConfigSource(None, None, lines)
    if isinstance(config, Mapping):
        toml = "\n".join(f"{'.'.join(map(quoted, key))} = {value}" for key, value in leaves(config, []))
        return ConfigSource(None, toml, lines)
    if not isinstance(config, str | bytes | os.PathLike):
        raise TypeError(f"config is of type {type(config).__name__}. Give a dict, or the path of a TOML file")
    return ConfigSource(existing("config", config), None, lines)


def leaves(table: Mapping[str, Any], above: list[str]) -> Iterator[tuple[list[str], str]]:
    """The names that lead to each value, and its TOML. A key may hold several names, with dots between them."""
    for key, value in table.items():
        if not isinstance(key, str):
            raise TypeError(f"the config has the key {key!r}. Give keys as strings")
        names = above + key.split(".")
        if isinstance(value, Mapping) and value and len(names) < MAX_LEVELS:
            yield from leaves(value, names)
        else:
            yield names, inline(".".join(names), value, len(names))


def inline(key: str, value: object, level: int) -> str:
    if level > MAX_LEVELS:
        raise ValueError(f"{key:.80}: it has over {MAX_LEVELS} levels, and no key of the config has so many")
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    match value:
        case bool():
            return str(value).lower()
        case int() | float():
            return str(value + 0)
        case str() | os.PathLike():
            return quoted(os.fsdecode(value))
        case list() | tuple():
            return f"[{', '.join(inline(key, item, level + 1) for item in value)}]"
        case Mapping():
            pairs = (f"{quoted(str(name))} = {inline(key, item, level + 1)}" for name, item in value.items())
            return f"{{{', '.join(pairs)}}}"
    raise TypeError(f"{key}: a config cannot hold {type(value).__name__}. Give a number, text or list, or leave it out")


def quoted(text: str) -> str:
    return json.dumps(text, ensure_ascii=False).replace("\x7f", "\\u007f")
