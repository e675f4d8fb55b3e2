import json
import os
import re
import shutil
import subprocess

import numpy as np
import pytest
from common import Daemon
from PIL import Image

pytestmark = pytest.mark.skipif(not shutil.which("chromium"), reason="chromium is not on the PATH")


def render(url, folder):
    """The page's text after its script has run, and the share of the map's pixels that have a colour."""
    quiet = ["disable-gpu", "disable-quic", "no-first-run", "disable-background-networking", "disable-component-update"]
    flags = [
        "headless",
        *quiet,
        "disable-sync",
        *["no-sandbox"] * (os.geteuid() == 0),
        f"user-data-dir={folder}/profile",
    ]
    flags += [
        "host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
        "window-size=1280,900",
        "virtual-time-budget=900",
    ]
    flags += ["dump-dom", f"screenshot={folder}/page.png"]
    done = subprocess.run(
        ["chromium", *(f"--{flag}" for flag in flags), url], capture_output=True, text=True, timeout=120
    )
    pixels = np.asarray(Image.open(folder / "page.png").convert("RGB"), int)[60:500, 20:900]
    return done.stdout.split("<script>")[0], (np.ptp(pixels, axis=2) > 60).mean()


def test_the_report_draws_the_map_and_keeps_a_name_as_text(results, tmp_path):
    text, coloured = render((results / "report.html").as_uri(), tmp_path)
    assert "<h1>&lt;img src=x" in text and "absolute error" in text and "Speed, m/s" in text
    assert coloured > 0.02 and 'id="fixes" hidden' in text


def test_the_report_draws_fixes_by_their_verdict(results, tmp_path):
    page = (results / "report.html").read_text()
    written = re.search(r"let data = (.*);\n", page)[1]
    data = json.loads(written)
    path = np.reshape(data["path"], (-1, 3))
    data |= {"used_fixes": path.ravel().tolist(), "rejected_fixes": (path[::4] + [0, 800, 0]).ravel().tolist()}
    (tmp_path / "fixes.html").write_text(page.replace(written, json.dumps(data)))
    text, _ = render((tmp_path / "fixes.html").as_uri(), tmp_path)
    pixels = np.asarray(Image.open(tmp_path / "page.png").convert("RGB"), int)
    assert '<span id="fixes">' in text
    for colour in ([0x7F, 0xD4, 0xFF], [0xFF, 0x40, 0xFF]):
        assert (abs(pixels - colour).max(axis=2) < 20).sum() > 20


def test_the_live_page_draws_the_surroundings(drive, tmp_path):
    with Daemon(drive, "output.page=true") as daemon:
        daemon.play().wait()
        text, coloured = render(f"http://{daemon.addresses['status']}/", tmp_path)
    assert "loamd, live" in text and "sensor rate hz" in text and coloured > 0.02
