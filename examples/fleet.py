#!/usr/bin/env python3
"""Replays a fleet's logs across a Dask cluster, and prints a row for each run.

    pip install ./python 'dask[distributed]'
    examples/fleet.py /mnt/fleet/*                                 # on this machine
    examples/fleet.py /mnt/fleet/* --scheduler tcp://head:8786     # each worker needs loamd, and the same paths

The exit status is 1 if any run could not be replayed.
"""

import argparse
import csv
import sys
from contextlib import ExitStack
from pathlib import Path

import loamd
import numpy as np
from distributed import Client, LocalCluster

COLUMNS = ("run", "verdict", "seconds", "metres", "tracking %", "restarts", "problems")
Row = dict[str, str]


def runs_in(log: Path) -> list[Path]:
    """A daemon's log has a folder for each run. Any other recording is one run."""
    return sorted(manifest.parent for manifest in log.glob("*/log.toml")) or [log]


def failure(error: Exception) -> Row:
    return {"verdict": "failed", "problems": str(error)}


def measure(run: Path) -> Row:
    """Runs on a worker. Only the row travels back, so no map is built."""
    try:
        result = loamd.replay(run, map_points=0)
    except (OSError, ValueError) as error:
        return failure(error)
    summary = result.summary
    steps = np.diff(result.trajectory[:, :4], axis=0)
    return {
        "verdict": summary["outcome"]["verdict"],
        "seconds": f"{steps[:, 0].sum():.1f}",
        "metres": f"{np.linalg.norm(steps[:, 1:], axis=1).sum():.1f}",
        "tracking %": f"{100 * summary['outcome']['tracking_share']:.1f}",
        "restarts": str(summary["estimator"]["restarts"]),
        "problems": "; ".join(summary["problems"]),
    }


def measure_all(client: Client, runs: list[Path]) -> list[Row]:
    # A log may have grown since it was last replayed, so the result is not a function of its path.
    futures = [client.submit(measure, run.absolute(), pure=False) for run in runs]
    rows = []
    for run, future in zip(runs, futures, strict=True):
        try:
            row = future.result()
        except Exception as error:  # A run that kills its workers must not cost the other rows.
            row = failure(error)
        rows.append(dict.fromkeys(COLUMNS, "") | {"run": str(run)} | row)
    return rows


def local_cluster(workers: int | None) -> LocalCluster:
    return LocalCluster(  # type: ignore[no-untyped-call]
        n_workers=workers, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    )


def print_table(rows: list[Row]) -> None:
    lines = [{column: column for column in COLUMNS}, *rows]
    widths = {column: max(len(line[column]) for line in lines) for column in COLUMNS}
    for line in lines:
        print("  ".join(line[column].ljust(widths[column]) for column in COLUMNS).rstrip())


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("logs", nargs="+", type=Path, help="a vehicle's log folder, or any other recording")
    parser.add_argument("--scheduler", help="the address of a Dask scheduler. Without it, a local cluster is started")
    parser.add_argument("--workers", type=int, help="of that local cluster. By default, one for each core")
    parser.add_argument("--csv", type=Path, help="also writes the table to this file")
    arguments = parser.parse_args()
    if arguments.workers is not None and arguments.workers < 1:
        parser.error("--workers must be 1 or more")
    with ExitStack() as stack:
        cluster = arguments.scheduler or stack.enter_context(local_cluster(arguments.workers))
        client = stack.enter_context(Client(cluster))  # type: ignore[no-untyped-call]
        rows = measure_all(client, [run for log in arguments.logs for run in runs_in(log)])
    print_table(rows)
    if arguments.csv:
        with arguments.csv.open("w", newline="", encoding="utf-8") as file:
            writer = csv.DictWriter(file, COLUMNS)
            writer.writeheader()
            writer.writerows(rows)
    return int(any(row["verdict"] == "failed" for row in rows))


if __name__ == "__main__":
    sys.exit(main())
