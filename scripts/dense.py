#!/usr/bin/env python3
"""The share of one core that a simulated 128-beam Ouster takes, at 2.6 million ranges a second, replayed and live."""

import argparse
import json
import os
import resource
import tempfile
from pathlib import Path

from common import Daemon, loamd, score


def children_cpu_s() -> float:
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])


def cpu_s(pid: int) -> float:
    fields = Path(f"/proc/{pid}/stat").read_text().rsplit(")", 1)[1].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=int, default=30)
    seconds = parser.parse_args().seconds
    with tempfile.TemporaryDirectory() as folder:
        drive, out = Path(folder, "drive"), Path(folder, "out")
        loamd("simulate", "street", "--lidar", "ouster", "--lasers", 128, "--seconds", seconds, "--out", drive)
        before_s = children_cpu_s()
        loamd("replay", drive, "--out", out)
        share = (children_cpu_s() - before_s) / seconds
        points = json.loads((out / "summary.json").read_text())["lidar"]["points"] / seconds
        error_m = score(out / "trajectory.tum", drive / "truth.tum")["absolute_m"]
        print(f"replay  {share:.2f} of a core, {points / 1e6:.2f} million returns a second, error {error_m:.3f} m")
        with Daemon(drive) as daemon:
            loamd("play", drive, "--lidar", daemon.addresses["lidar"])
            share = cpu_s(daemon.process.pid) / seconds
            status = json.loads(loamd("status", daemon.addresses["status"], "--json"))
        sweeps, lost = status["sweeps_total"]["matched"], status["lost_packets_total"]
        print(f"live    {share:.2f} of a core, {sweeps:.0f} sweeps matched, {lost:.0f} packets lost")


if __name__ == "__main__":
    main()
