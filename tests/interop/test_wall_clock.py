"""The host's clock is set under a live daemon. Only that process sees it: wall_clock.c is preloaded into it."""

import json
import mmap
import struct
import subprocess
from pathlib import Path

import numpy as np
from common import Daemon, loamd

# After this many tracking poses, the real-time clock is this far ahead.
LEADS_NS = {100: -3_600_300_000_000, 300: 86_400_700_000_000, 500: 86_400_650_000_000}


def test_steps_of_the_wall_clock_move_only_the_published_stamps(tmp_path, monkeypatch):
    drive, shim, lead = tmp_path / "drive", tmp_path / "wall_clock.so", tmp_path / "lead"
    loamd("simulate", "fast", "--seconds", 7, "--out", drive)
    subprocess.run(["cc", "-shared", "-fPIC", "-o", shim, Path(__file__).with_name("wall_clock.c"), "-ldl"], check=True)
    lead.write_bytes(bytes(8))
    with monkeypatch.context() as patch:
        patch.setenv("LD_PRELOAD", str(shim))
        patch.setenv("WALL_CLOCK_LEAD", str(lead))
        daemon = Daemon(drive, f"log.dir={tmp_path / 'log'}")
    live, tracking = [], 0
    with daemon, lead.open("r+b") as file, mmap.mmap(file.fileno(), 8) as shared:
        lines, player = daemon.connect().makefile(), daemon.play()
        while player.poll() is None:
            live.append(json.loads(next(lines)))
            tracking += live[-1]["state"] == "tracking"
            if tracking in LEADS_NS:
                shared[:] = struct.pack("q", LEADS_NS[tracking])
    assert tracking > 600 and live[-1]["restarts"] == 0

    loamd("replay", tmp_path / "log", "--out", tmp_path / "out", "--jsonl")
    summary = json.loads((tmp_path / "out/summary.json").read_text())
    assert summary["lidar"]["clock_steps"] == 0 and summary["estimator"]["restarts"] == 0
    replayed = {pose["seq"]: pose for pose in map(json.loads, (tmp_path / "out/stream.jsonl").open())}
    pairs = [(pose, replayed[pose["seq"]]) for pose in live if pose["state"] != "initializing"]
    assert all({**ours, "t_ns": 0} == {**again, "t_ns": 0} for ours, again in pairs)
    leads_ns = list(dict.fromkeys(ours["t_ns"] - again["t_ns"] for ours, again in pairs))
    assert leads_ns[0] == 0 and np.allclose(leads_ns[1:], list(LEADS_NS.values()), rtol=0, atol=1e5)
