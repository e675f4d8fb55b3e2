#!/usr/bin/env python3
"""Puts the daemon through what a year on a vehicle would, on simulated drives over loopback. Needs numpy."""

import argparse
import json
import os
import random
import selectors
import shutil
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
from common import Daemon, Json, loamd

PCAP_HEADER, PCAP_RECORD = 24, 1264


def simulate(folder: Path, scenario: str, seconds: int, *options: object) -> Path:
    loamd("simulate", scenario, "--seconds", seconds, "--out", folder, *options)
    return folder


def listen(daemon: Daemon, readers: int = 1) -> list[Json]:
    """Plays the recording, and returns the poses that the first reader got from the third second on."""
    selector, poses, rest = selectors.DefaultSelector(), [], b""
    clients = [daemon.connect() for _ in range(readers)]
    for client in clients:
        selector.register(client, selectors.EVENT_READ)
    player, began = daemon.play(), time.time()
    while player.poll() is None:
        for key, _ in selector.select(0.1):
            data = os.read(key.fd, 1 << 16)
            if key.fileobj is clients[0]:
                *lines, rest = (rest + data).split(b"\n")
                poses += [(time.time(), line) for line in lines]
    return [json.loads(line) | {"heard": heard} for heard, line in poses if began + 3 < heard < time.time() - 0.2]


def describe(poses: list[Json]) -> str:
    gaps_ms = 1e3 * np.diff([pose["heard"] for pose in poses])
    tracking = np.mean([pose["state"] == "tracking" for pose in poses])
    missed = poses[-1]["seq"] - poses[0]["seq"] + 1 - len(poses)
    return f"{100 * tracking:.1f} % tracking, {missed} poses missed, gap p99 {np.percentile(gaps_ms, 99):.1f} ms"


def kills(scratch: Path, count: int = 200) -> None:
    """Each log must replay, to the live run's own poses, and lack no more than the last second."""
    drive = simulate(scratch / "drive", "fast", 6)

    def kill(index: int) -> tuple[float, bool]:
        log, out = scratch / f"log{index}", scratch / f"out{index}"
        with Daemon(drive, f"log.dir={log}", "log.part_mb=1") as daemon:
            daemon.play()
            time.sleep(random.Random(index).uniform(2.5, 4.5))
            daemon.process.kill()
            killed = time.time()
        loamd("replay", log, "--out", out)
        live = b"".join(path.read_bytes() for path in sorted(log.glob("*/*/trajectory.tum")))
        replayed = (out / "trajectory.tum").read_bytes()
        shared = min(live.rfind(b"\n"), len(replayed))
        result = killed - float(replayed.splitlines()[-1].split()[0]), live[:shared] == replayed[:shared]
        shutil.rmtree(log)
        return result

    with ThreadPoolExecutor(4) as pool:
        lost, same = zip(*pool.map(kill, range(count)), strict=True)
    print(f"kills: {count} logs replayed, {sum(same)} to the same bytes, at most {max(lost):.2f} s lost")


def loss(scratch: Path) -> None:
    drive, rng = simulate(scratch / "drive", "street", 30), random.Random(0)
    whole = (drive / "lidar.pcap").read_bytes()
    kept = (whole[at : at + PCAP_RECORD] for at in range(PCAP_HEADER, len(whole), PCAP_RECORD) if rng.random() > 0.2)
    (drive / "lidar.pcap").write_bytes(whole[:PCAP_HEADER] + b"".join(kept))
    header, *samples = (drive / "imu.csv").read_text().splitlines(keepends=True)
    (drive / "imu.csv").write_text(header + "".join(line for line in samples if rng.random() > 0.2))
    with Daemon(drive) as daemon:
        poses = listen(daemon)
    loamd("replay", drive, "--out", scratch / "out")
    error = json.loads(loamd("eval", scratch / "out/trajectory.tum", drive / "truth.tum", "--json"))["absolute_m"]
    print(f"20 % loss: {describe(poses)}, {error:.3f} m absolute error")


def clients(scratch: Path) -> None:
    with Daemon(simulate(scratch / "drive", "street", 30)) as daemon:
        deaf = [daemon.connect() for _ in range(50)]
        print(f"100 clients, {len(deaf)} never reading: {describe(listen(daemon, 50))}")


def long(scratch: Path, minutes: int = 20) -> None:
    """At rest for the first half, then moving."""
    with Daemon(
        simulate(scratch / "drive", "parked", 60 * minutes), f"log.dir={scratch}/log", "log.quota_mb=300"
    ) as daemon:
        player, cpu_before, sweeps_before = daemon.play(), 0.0, 0.0
        for minute in range(2, minutes + 1, 2):
            time.sleep(119)
            stat, status = Path(f"/proc/{daemon.process.pid}/stat").read_text().split(), daemon.status()
            cpu, sweeps = (int(stat[13]) + int(stat[14])) / os.sysconf("SC_CLK_TCK"), status["sweeps_total"]["matched"]
            log_mb = sum(path.stat().st_size for path in (scratch / "log").rglob("*")) / 1e6
            print(
                f"minute {minute:2}: {status['state']}, {int(stat[23]) * os.sysconf('SC_PAGE_SIZE') / 1e6:.0f} MB,",
                f"{1e3 * (cpu - cpu_before) / (sweeps - sweeps_before):.1f} ms of CPU a sweep, log {log_mb:.0f} MB",
                flush=True,
            )
            cpu_before, sweeps_before = cpu, sweeps
        player.wait()


def latency(scratch: Path) -> None:
    """From a sweep's last packet to its correction, and the speed of a replay on one core and on two."""
    cores = sorted(os.sched_getaffinity(0))
    for lasers in (16, 32, 64, 128):
        drive, rates = simulate(scratch / str(lasers), "street", 20, "--lasers", lasers), []
        with Daemon(drive) as daemon:
            daemon.play().wait()
            seconds = daemon.status()["correction_latency_seconds"]
        for count in (1, 2):
            os.sched_setaffinity(0, cores[:count])
            began = time.perf_counter()
            loamd("replay", drive, "--out", scratch / "out")
            rates.append(200 / (time.perf_counter() - began))
        os.sched_setaffinity(0, cores)
        ranks = ", ".join(f"{rank} {1e3 * seconds[rank]:.1f} ms" for rank in ("median", "p99", "worst"))
        print(f"{lasers:3} lasers: {ranks}; {rates[0]:.0f} sweeps/s on one core, {rates[1]:.0f} on two")


TRIALS: dict[str, Callable[[Path], None]] = {trial.__name__: trial for trial in (kills, loss, clients, long, latency)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("trials", nargs="*", metavar="TRIAL", help=f"some of {', '.join(TRIALS)}; all by default")
    names = parser.parse_args().trials or list(TRIALS)
    if unknown := set(names) - set(TRIALS):
        parser.error(f"no such trial: {', '.join(unknown)}")
    for name in names:
        with tempfile.TemporaryDirectory() as scratch:
            TRIALS[name](Path(scratch))


if __name__ == "__main__":
    main()
