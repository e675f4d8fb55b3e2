"""What the scripts share: the binary, and a daemon on free loopback ports."""

import json
import os
import re
import signal
import socket
import subprocess
import threading
from pathlib import Path
from typing import Any

LOAMD = os.environ.get("LOAMD", str(Path(__file__).resolve().parent.parent / "target/release/loamd"))
Json = dict[str, Any]


def loamd(*arguments: object) -> str:
    """Standard output of a call that must succeed."""
    done = subprocess.run([LOAMD, *map(str, arguments)], capture_output=True, text=True, check=False)
    if done.returncode:
        raise SystemExit(done.stderr.strip())
    return done.stdout


def score(estimate: Path, truth: Path, *options: object) -> Json:
    result: Json = json.loads(loamd("eval", estimate, truth, "--json", *options))
    return result


class Daemon:
    """`loamd run` for a recording's rig, until the `with` block ends."""

    def __init__(self, recording: Path, *settings: str) -> None:
        rig = recording / "rig.toml"
        ports = ["lidar.listen", "output.tcp", "output.status"]
        ports += ["imu.listen"] * (recording / "imu.csv").exists()
        ports += ["camera.listen"] * ("[camera]" in rig.read_text())
        flags = [
            word for setting in (*(f"{key}=127.0.0.1:0" for key in ports), *settings) for word in ("--set", setting)
        ]
        self.process = subprocess.Popen([LOAMD, "run", "--config", rig, *flags], stderr=subprocess.PIPE, text=True)
        assert self.process.stderr
        line = next(line for line in self.process.stderr if "poses on" in line or "error:" in line)
        self.addresses = dict(re.findall(r"(\w+) on ([\d.:]+)", line))
        if not self.addresses:
            raise SystemExit(line)
        threading.Thread(target=self.process.stderr.read, daemon=True).start()
        self.recording = recording
        self.player: subprocess.Popen[bytes] | None = None

    def __enter__(self) -> "Daemon":
        return self

    def __exit__(self, *_: object) -> None:
        processes: list[subprocess.Popen[Any] | None] = [self.player, self.process]
        for process in filter(None, processes):
            process.send_signal(signal.SIGTERM)
            process.wait()

    def play(self, recording: Path | None = None) -> "subprocess.Popen[bytes]":
        sensors = [name for name in ("lidar", "IMU", "camera") if name in self.addresses]
        flags = [word for name in sensors for word in (f"--{name.lower()}", self.addresses[name])]
        self.player = subprocess.Popen([LOAMD, "play", recording or self.recording, *flags], stdout=subprocess.DEVNULL)
        return self.player

    def connect(self) -> socket.socket:
        host, port = self.addresses["poses"].split(":")
        return socket.create_connection((host, int(port)))

    def status(self) -> Json:
        result: Json = json.loads(loamd("status", self.addresses["status"], "--json"))
        return result
