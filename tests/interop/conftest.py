"""Outside programs read what loamd writes, and write what it reads. `.ci/run` installs them and sets LOAMD."""

import sys
from pathlib import Path

import pytest

sys.path.insert(0, str(Path(__file__).resolve().parents[2] / "scripts"))

from common import loamd


@pytest.fixture(scope="session")
def drive(tmp_path_factory):
    folder = tmp_path_factory.mktemp("recordings") / "<img src=x onerror=alert(1)>"
    loamd("simulate", "tunnel", "--seconds", 5, "--out", folder)
    return folder


@pytest.fixture(scope="session")
def results(drive, tmp_path_factory):
    out = tmp_path_factory.mktemp("results")
    loamd("replay", drive, "--out", out, "--report", "--mcap", "--save-map", out / "drive.map")
    return out
