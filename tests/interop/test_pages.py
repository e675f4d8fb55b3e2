"""The report and the live page in headless Chromium, with a mouse, a finger and keys."""

import base64
import io
import json
import os
import re
import shutil
import subprocess
import time

import numpy as np
import pytest
from common import Daemon, loamd
from PIL import Image

pytestmark = pytest.mark.skipif(not shutil.which("chromium"), reason="chromium is not on the PATH")

DESKTOP, PHONE = 1280, 360
SHIFT_BOUND = "Error bound on the last second's shift"
FIGURES = """[...document.querySelectorAll("figure")].map(figure => {
    const texts = selector => [...figure.querySelectorAll(selector)].map(element => element.textContent);
    return {
        title: texts("figcaption")[0], labels: texts(".label"), lanes: texts(".lane"),
        times: texts(".time-axis .tick"), ticks: texts(".value-axis .tick"),
        names: texts(".legend span").map(name => name.trim()), values: texts(".legend data"),
        has_hair: !figure.querySelector(".hair").hidden, has_sigma: !!figure.querySelector(".sigma"),
        runs: [...figure.querySelectorAll(".line")].map(line => line.getAttribute("d").split("M").length - 1),
    };
})"""


class Browser:
    """One tab, driven by the DevTools protocol over a pipe."""

    def __init__(self, profile):
        flags = ["headless", "disable-gpu", "disable-quic", "no-first-run", "disable-background-networking"]
        flags += ["disable-component-update", "disable-sync", "remote-debugging-pipe", f"user-data-dir={profile}"]
        flags += ["host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1", *["no-sandbox"] * (os.geteuid() == 0)]
        command = ["sh", "-c", 'exec chromium "$@" 3<&0 4>&1 >/dev/null 2>&1', "sh", *(f"--{flag}" for flag in flags)]
        self.process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
        self.unread = b""
        self.session = {}
        self.events = []
        target = self.call("Target.createTarget", url="about:blank")
        self.session = self.call("Target.attachToTarget", flatten=True, **target)
        self.call("Runtime.enable")
        self.call("Network.enable")
        self.call("Emulation.setFocusEmulationEnabled", enabled=True)

    def call(self, method, **params):
        self.process.stdin.write(json.dumps({"id": 1, "method": method, "params": params, **self.session}).encode())
        self.process.stdin.write(b"\0")
        self.process.stdin.flush()
        while True:
            while b"\0" not in self.unread:
                more = self.process.stdout.read1()
                assert more, "chromium has ended"
                self.unread += more
            text, self.unread = self.unread.split(b"\0", 1)
            message = json.loads(text)
            if "id" in message:
                assert "result" in message, message
                return message["result"]
            self.events.append(message)

    def heard(self, method):
        return [event["params"] for event in self.events if event["method"] == method]

    def value(self, expression):
        answer = self.call("Runtime.evaluate", expression=expression, returnByValue=True, awaitPromise=True)
        assert "exceptionDetails" not in answer, answer
        return answer["result"].get("value")

    def wait_for(self, condition):
        deadline = time.monotonic() + 120
        while not self.value(f"Boolean({condition})"):
            assert time.monotonic() < deadline, condition
            time.sleep(0.1)

    def settle(self):
        self.value("new Promise(done => requestAnimationFrame(() => requestAnimationFrame(done)))")

    def open(self, url, width=DESKTOP):
        self.call("Page.navigate", url="about:blank")
        self.wait_for("location.href === 'about:blank'")
        self.events.clear()
        # Not as `mobile`, which would widen the window to fit a page that overflows.
        self.call("Emulation.setDeviceMetricsOverride", width=width, height=900, deviceScaleFactor=1, mobile=False)
        self.call("Emulation.setTouchEmulationEnabled", enabled=width == PHONE)
        self.call("Page.navigate", url=url)
        self.wait_for("document.readyState === 'complete' && document.querySelector('.legend data')")
        self.settle()

    def text(self, selector):
        return self.value(f"document.querySelector('{selector}').innerText")

    def figures(self):
        """The first of each title."""
        return {figure["title"]: figure for figure in reversed(self.value(FIGURES))}

    def box(self, selector):
        """Brings it into view."""
        self.value(f"document.querySelector('{selector}').scrollIntoView({{block: 'center'}})")
        self.settle()
        return self.value(f"document.querySelector('{selector}').getBoundingClientRect().toJSON()")

    def pixels(self, selector):
        box = self.box(selector)
        image = Image.open(io.BytesIO(base64.b64decode(self.call("Page.captureScreenshot")["data"])))
        return np.asarray(image.convert("RGB").crop([box[side] for side in ("left", "top", "right", "bottom")]), int)

    def along_band(self, share):
        box = self.box(".band .track")
        return {"x": box["left"] + share * box["width"], "y": box["top"]}

    def click(self, place):
        for kind in ("mouseMoved", "mousePressed", "mouseReleased"):
            self.call("Input.dispatchMouseEvent", type=kind, button="left", clickCount=1, **place)

    def swipe(self, *places):
        for index, place in enumerate(places):
            self.call("Input.dispatchTouchEvent", type="touchMove" if index else "touchStart", touchPoints=[place])
        self.call("Input.dispatchTouchEvent", type="touchEnd", touchPoints=[])
        self.settle()

    def press(self, key):
        for kind in ("keyDown", "keyUp"):
            self.call("Input.dispatchKeyEvent", type=kind, key=key)

    def seconds(self):
        return float(re.search(r"([\d.]+) s", self.text("#when"))[1])

    def overflows(self):
        return self.value("document.documentElement.scrollWidth > document.documentElement.clientWidth")


@pytest.fixture(scope="module")
def chromium(tmp_path_factory):
    browser = Browser(tmp_path_factory.mktemp("profile"))
    with browser.process:
        yield browser
        browser.process.terminate()


@pytest.fixture
def browser(chromium):
    yield chromium
    assert not chromium.heard("Runtime.exceptionThrown")


@pytest.fixture(scope="module")
def troubled(tmp_path_factory):
    """The results of a drive with a sloppy rig file, whose sensors all fall silent twice."""
    folder = tmp_path_factory.mktemp("troubled")
    loamd("simulate", "block", "--seconds", 12, "--fault", "sloppy,gaps", "--aid", "wheel", "--out", folder / "drive")
    loamd("replay", folder / "drive", "--out", folder, "--report", "--jsonl")
    return folder


def url_of(results):
    return (results / "report.html").as_uri()


def altered(results, folder, change):
    """The address of a copy of a report, with the fields that `change` makes from its data."""
    page = (results / "report.html").read_text()
    written = re.search(r"let data = (.*);\n", page)[1]
    data = json.loads(written)
    (folder / "report.html").write_text(page.replace(written, json.dumps(data | change(data)).replace("<", "\\u003c")))
    return url_of(folder)


def number(text):
    return float(re.match(r"[-\d.e]+", text.replace("−", "-"))[0])


def coloured_share(pixels):
    return (np.ptp(pixels, axis=2) > 60).mean()


def count_of(colour, pixels):
    return (abs(pixels - colour).max(axis=2) < 20).sum()


def test_the_report_draws_the_map_with_no_network_and_keeps_its_name_as_text(browser, results):
    browser.open(url_of(results))
    assert browser.text("h1").startswith("<img src=x") and "absolute error" in browser.text("#facts")
    assert coloured_share(browser.pixels("#map")) > 0.02 and "GNSS" not in browser.text("#scene")
    asked = {event["request"]["url"] for event in browser.heard("Network.requestWillBeSent")}
    assert asked - {"data:,"} == {url_of(results)}


def test_the_report_draws_fixes_by_their_verdict(browser, results, tmp_path):
    def fixes(data):
        path = np.reshape(data["path"], (-1, 3))
        return {"used_fixes": path.ravel().tolist(), "rejected_fixes": (path[::4] + [0, 800, 0]).ravel().tolist()}

    browser.open(altered(results, tmp_path, fixes))
    pixels = browser.pixels("#map")
    assert "GNSS fixes are" in browser.text("#scene")
    assert count_of([0x7F, 0xD4, 0xFF], pixels) > 20 and count_of([0xFF, 0x40, 0xFF], pixels) > 20


@pytest.mark.parametrize("width", [DESKTOP, PHONE])
def test_every_chart_has_round_ticks_units_and_a_legend(browser, troubled, width):
    browser.open(url_of(troubled), width)
    assert not browser.overflows()
    _band, *charts = browser.value(FIGURES)
    assert len(charts) == 7 + 5 + 4
    for chart in charts:
        time_label, value_label = chart["labels"]
        unit = re.search(r"\((.+)\)", value_label)[1]
        assert time_label == "time (s)" and chart["names"], chart
        assert all(value.endswith(unit) for value in chart["values"]), chart
        for texts, is_log in [(chart["times"], False), (chart["ticks"], value_label.endswith("log"))]:
            ticks = np.array([number(text) for text in texts])
            steps = np.diff(np.log10(ticks) if is_log else ticks)
            assert len(steps) and np.allclose(steps, steps[0]) and f"{steps[0]:.2e}"[:4] in ("1.00", "2.00", "5.00")
    figures = browser.figures()
    assert figures[SHIFT_BOUND]["labels"][1] == "bound (m), log" and figures["Speed"]["labels"][1] == "speed (m/s)"
    assert figures[SHIFT_BOUND]["names"] == ["bound", "promise"]


def test_the_band_and_the_cursor_agree_with_the_stream(browser, troubled):
    poses = [json.loads(line) for line in (troubled / "stream.jsonl").read_text().splitlines()]
    names = [": ".join(filter(None, [pose["state"], pose["reason"]])).replace("_", " ") for pose in poses]
    browser.open(url_of(troubled))
    assert set(browser.figures()["State and reason"]["lanes"]) == set(names) > {"tracking", "lost"}
    assert browser.text("#when").startswith("End") and not browser.figures()["Speed"]["has_hair"]
    duration = browser.seconds()
    for name in ("tracking", "lost"):
        indices = np.flatnonzero(np.array(names) == name)
        longest = max(np.split(indices, np.flatnonzero(np.diff(indices) > 1) + 1), key=len)
        pose = poses[longest[len(longest) // 2]]
        seconds = duration - (poses[-1]["t_ns"] - pose["t_ns"]) * 1e-9
        browser.click(browser.along_band(seconds / duration))
        figures = browser.figures()
        assert browser.text("#state") == name and browser.seconds() == pytest.approx(seconds, abs=0.03)
        assert all(figure["has_hair"] for figure in figures.values())
        assert number(figures["Speed"]["values"][0]) == pytest.approx(np.linalg.norm(pose["velocity"]), abs=0.3)
        assert number(figures[SHIFT_BOUND]["values"][0]) == pytest.approx(pose["error_bound_m"], rel=0.3)
    assert figures["Error against the truth"]["values"] == ["no value"] * 2
    assert figures["Error against the truth"]["runs"] == [3, 3] and figures["Speed"]["runs"] == [1]


def test_the_calibration_settles_on_what_the_summary_says(browser, troubled):
    imu = json.loads((troubled / "summary.json").read_text())["calibration"]["imu"]
    browser.open(url_of(troubled))

    def offset_ms():
        chart = browser.figures()["Clock offset beyond the config's"]
        assert chart["has_sigma"]
        return [number(part) for part in chart["values"][0].split(" ± ")]

    assert offset_ms() == pytest.approx([1e3 * imu["time_offset_s"], 1e3 * imu["time_offset_sigma_s"]], abs=0.2)
    browser.click(browser.along_band(0.01))
    assert offset_ms()[1] > 5e3 * imu["time_offset_sigma_s"]


def test_keys_and_a_finger_move_the_cursor_and_its_ring_on_the_map(browser, results):
    browser.open(url_of(results))
    duration = browser.seconds()
    browser.press("Tab")
    browser.press("Home")
    start = browser.box("#place")
    assert browser.seconds() == 0 and start["width"] > 0
    browser.press("PageDown")
    assert browser.text("#state") == "initializing"
    browser.press("End")
    browser.press("ArrowLeft")
    assert browser.seconds() == pytest.approx(0.995 * duration, abs=0.011)
    assert abs(browser.box("#place")["left"] - start["left"]) > 20
    browser.press("Escape")
    assert browser.text("#when").startswith("End") and browser.box("#place")["width"] == 0

    browser.open(url_of(results), PHONE)
    browser.swipe(*[browser.along_band(share) for share in (0.4, 0.6, 0.8)])
    assert browser.seconds() == pytest.approx(0.8 * duration, abs=0.15)


def test_twenty_lost_milliseconds_in_ten_hours_can_be_seen_and_touched(browser, results, tmp_path):
    def ten_hours(data):
        stretches = [(0, 9000, "tracking"), (9000, 9000.02, "lost"), (9000.02, 36000, "tracking")]
        states = [{"from": a, "to": b, "state": state, "reason": None, "held_s": None} for a, b, state in stretches]
        chart = next(chart for chart in data["charts"] if chart["title"] == SHIFT_BOUND)
        bounds = [[seconds, 100 if seconds == 9000 else 0.05] for seconds in range(0, 36001, 50)]
        return {"states": states, "charts": [chart | {"lines": [chart["lines"][0] | {"runs": [bounds]}]}]}

    browser.open(altered(results, tmp_path, ten_hours), PHONE)
    assert count_of([0xFF, 0x5A, 0x36], browser.pixels(".band")) >= 10
    browser.swipe(browser.along_band(0.26))
    chart = browser.figures()[SHIFT_BOUND]
    assert browser.text("#state") == "lost" and "For 0.02 s" in browser.text("#why")
    assert chart["values"] == ["100 m"] and chart["labels"][0] == "time (h)"
    assert chart["ticks"] == ["0.01", "0.1", "1", "10", "100"]


def test_long_names_with_markup_stay_text_and_fit_a_phone(browser, results, tmp_path):
    name = "</script><img/src=x>" + "W" * 80

    def named(data):
        lines = [data["charts"][0]["lines"][0] | {"name": name}]
        charts = [data["charts"][0] | {"section": name, "lines": lines}]
        return {"title": name, "facts": [[name, name]], "problems": [name], "charts": charts}

    browser.open(altered(results, tmp_path, named), PHONE)
    assert browser.text("body").count(name) == 6 and browser.value("document.images.length") == 0
    assert not browser.overflows()


def test_the_live_page_shows_what_came_before_it_and_says_when_the_daemon_has_gone(browser, drive):
    with Daemon(drive, "output.page=true") as daemon:
        daemon.play().wait()
        address = f"http://{daemon.addresses['status']}/"
        browser.open(address)
        browser.wait_for("document.title === 'loamd, live: lost'")
        figures = browser.figures()
        lanes = figures["State and reason"]["lanes"]
        assert {"initializing", "lost"} < set(lanes) and figures["Gyro gain"]["has_sigma"]
        assert figures[SHIFT_BOUND]["labels"] == ["time of day", "bound (m), log"]
        assert "sensor rate hz" in browser.text("#facts")
        browser.click(browser.along_band(0))
        assert browser.text("#state") == "initializing" and browser.text("#when").endswith("s ago")
        assert coloured_share(browser.pixels("#map")) > 0.02
        browser.open(address, PHONE)
        assert not browser.overflows() and browser.box("#silence")["height"] == 0
    browser.wait_for("document.title === 'loamd does not answer'")
    assert "What is shown is old" in browser.text("#silence") and browser.box("#silence")["height"] > 0
    assert browser.text("#facts") == ""
