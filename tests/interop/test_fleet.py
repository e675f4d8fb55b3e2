"""examples/fleet.py on a local Dask cluster."""

import csv
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from common import loamd

ROOT = Path(__file__).resolve().parents[2]
# Every process of the cluster notes where it binds and connects, and is refused any address but loopback.
WATCH = """
import os, sys

def watch(event, arguments):
    if event in ("socket.bind", "socket.connect", "socket.sendto") and isinstance(arguments[1], tuple):
        with open(os.environ["HOSTS"], "a") as hosts:
            print(arguments[1][0] or "any", file=hosts)
        if arguments[1][0] != "127.0.0.1":
            raise PermissionError("only loopback")

sys.addaudithook(watch)
"""


def test_each_run_gets_a_row_and_the_cluster_keeps_to_loopback(tmp_path):
    loamd("simulate", "street", "--seconds", 3, "--out", tmp_path / "car")
    loamd("simulate", "swung", "--seconds", 3, "--fault", "units", "--out", tmp_path / "pack")
    runs = [tmp_path / "van" / name for name in ("monday", "tuesday")]
    for run in runs:
        shutil.copytree(tmp_path / "car", run / "000000", ignore=shutil.ignore_patterns("truth.tum"))
        shutil.copy(ROOT / "tests/formats/log-v2/log.toml", run)
    (tmp_path / "empty").mkdir()
    (tmp_path / "sitecustomize.py").write_text(WATCH)

    logs = ["car", "empty", "pack", "van"]
    done = subprocess.run(
        [sys.executable, ROOT / "examples/fleet.py", *logs, "--workers", "2", "--csv", "fleet.csv"],
        cwd=tmp_path,
        env=os.environ | {"PYTHONPATH": str(tmp_path), "HOSTS": str(tmp_path / "hosts")},
        capture_output=True,
        text=True,
        check=False,
    )
    assert set((tmp_path / "hosts").read_text().split()) == {"127.0.0.1"}
    assert done.returncode == 1 and "Traceback" not in done.stderr, done.stderr
    rows = {row["run"]: row for row in csv.DictReader((tmp_path / "fleet.csv").read_text().splitlines())}
    assert list(rows) == ["car", "empty", "pack", "van/monday", "van/tuesday"]
    printed = [line.split()[:2] for line in done.stdout.splitlines()[1:]]
    assert printed == [[run, row["verdict"]] for run, row in rows.items()]

    failed = rows.pop("empty")
    assert failed["verdict"] == "failed" and "is not a recording" in failed["problems"]
    assert rows["pack"]["problems"]
    for run, row in rows.items():
        loamd("replay", tmp_path / run, "--out", tmp_path / "out")
        summary = json.loads((tmp_path / "out/summary.json").read_text())
        steps = np.diff(np.loadtxt(tmp_path / "out/trajectory.tum")[:, 1:4], axis=0)
        assert (row["verdict"], row["problems"]) == (summary["outcome"]["verdict"], "; ".join(summary["problems"]))
        assert float(row["metres"]) == pytest.approx(np.linalg.norm(steps, axis=1).sum(), abs=0.051)
