"""Input past a limit is refused with its cause, in little memory. Every call runs under a cap of 2 GB."""

import struct

import numpy as np
import pytest
from saved import Cloud, capped

MCAP_MAGIC = b"\x89MCAP0\r\n"


def refusal(*arguments, status=65):
    done = capped(*arguments)
    assert done.returncode == status and len(done.stderr) < 4000, done.stderr[:4000]
    assert "permissions" not in done.stderr
    return done.stderr


def packed_zeros(mebibytes):
    """A zstd frame of blocks that each repeat one byte for 128 KiB."""
    block, last = (struct.pack("<I", 1 << 20 | 2 | is_last) for is_last in (0, 1))
    return b"\x28\xb5\x2f\xfd\x00\x38" + block * (8 * mebibytes - 1) + last


@pytest.mark.parametrize(
    ("stated", "held", "cause"), [(3000, 3000, "limit"), (100, 100, "damaged"), (1, 3000, "damaged")]
)
def test_an_mcap_chunk_of_zeros(tmp_path, stated, held, cause):
    packed = packed_zeros(held)
    chunk = struct.pack("<QQQII4sQ", 0, 0, stated << 20, 0, 4, b"zstd", len(packed)) + packed
    (tmp_path / "a.mcap").write_bytes(MCAP_MAGIC + struct.pack("<BQ", 6, len(chunk)) + chunk)
    assert cause in refusal("inspect", tmp_path / "a.mcap")


@pytest.mark.parametrize(("mebibytes", "cause"), [(920, "limit of 128 MiB"), (120, "limit for one cloud")])
def test_a_huge_bin_file(tmp_path, mebibytes, cause):
    for name in ("0.bin", "1.bin"):
        with (tmp_path / name).open("wb") as file:
            file.truncate(mebibytes << 20)
    assert cause in refusal("inspect", tmp_path)


def test_clouds_at_the_limit_replay(tmp_path):
    rows = np.zeros(2_000_000, [(name, "<f4") for name in ("x", "y", "z", "time")])
    turn, slope = np.linspace(0, 1, len(rows)), np.resize(np.linspace(-0.3, 0.3, 128), len(rows))
    reach = 9 / np.maximum(abs(np.cos(2 * np.pi * turn)), abs(np.sin(2 * np.pi * turn)))
    rows["x"], rows["y"] = reach * np.cos(2 * np.pi * turn), -reach * np.sin(2 * np.pi * turn)
    rows["z"], rows["time"] = reach * slope, turn / 10
    (tmp_path / "cloud").write_bytes(Cloud(0, rows).pcd())
    for frame in range(24):
        (tmp_path / f"{frame}.pcd").symlink_to("cloud")
    done = capped("replay", tmp_path, "--out", tmp_path / "out")
    assert done.returncode == 0 and "24 poses" in done.stdout, done.stderr


def test_deep_and_long_configs(tmp_path):
    assert "levels" in refusal("config", "--set", "a." * 30_000 + "b=1", status=2)
    for text, cause in [("a = " + "[" * 200_000 + "]" * 200_000, "line 1"), ("#" * (5 << 20), "limit of 4 MiB")]:
        (tmp_path / "rig.toml").write_text(text)
        assert cause in refusal("config", tmp_path / "rig.toml", status=78)


def test_a_long_line(tmp_path):
    (tmp_path / "a.tum").write_text("1 " * 100_000)
    assert "limit of 64 KiB" in refusal("eval", tmp_path / "a.tum", tmp_path / "a.tum")
