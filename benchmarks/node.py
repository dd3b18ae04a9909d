"""The live node beside a bare one and the last release, and the estimator's memory over time."""

import argparse
import os
from importlib.util import find_spec
from pathlib import Path

from rich.console import Console
from rich.table import Table

from attitude_estimation.estimator.estimator import Estimator
from attitude_estimation.measurements import ImuSample, MagSample
from attitude_estimation.ros.domain import private_domain
from benchmarks.released import COMMIT, released_tree

ESTIMATOR_NODE = "attitude_estimation.ros.estimator_node"
BARE_NODE = "benchmarks.bare_node"
BARE_SECONDS = 20.0  # enough for its medians


def _resident_megabytes() -> float:
    pages = int(Path("/proc/self/statm").read_text().split()[1])
    return pages * os.sysconf("SC_PAGE_SIZE") / 1e6


def memory(samples: int) -> list[float]:
    """Resident megabytes after each tenth of the samples."""
    from benchmarks.node_load import MAG_EVERY, RATE, readings

    rows = [(row[:3], row[3:6], row[6:]) for row in readings(4 * RATE).tolist()]
    estimator, sizes = Estimator(), []
    for index in range(1, samples + 1):
        gyro, accel, field = rows[index % len(rows)]
        if index % MAG_EVERY == 0:
            estimator.add(MagSample(index / RATE, field))
        estimator.add(ImuSample(index / RATE, gyro, accel))
        if index % (samples // 10) == 0:
            sizes.append(_resident_megabytes())
    return sizes


def comparison(seconds: float) -> Table:
    from attitude_estimation.ros.spin import session
    from benchmarks.node_load import measure

    Estimator().warm_up()  # fills the cache that the node starts from
    outside = dict(os.environ)
    with private_domain() as variables:
        os.environ.update(variables)
        try:
            with session([]):
                peers = {}
                if tree := released_tree():
                    measure(ESTIMATOR_NODE, 0.1, tree)  # it has a cache of its own to fill
                    peers[COMMIT] = measure(ESTIMATOR_NODE, seconds, tree)
                ours = measure(ESTIMATOR_NODE, seconds)
                peers["bare rclpy"] = measure(BARE_NODE, min(seconds, BARE_SECONDS))
        finally:
            os.environ.clear()
            os.environ.update(outside)
    title = "A 1 kHz IMU and a 100 Hz magnetometer"
    table = Table(
        "", "estimator_node", *(text for name in peers for text in (name, "ratio")), title=title
    )
    lost = [f"{run.lost} of {run.sent}" for run in (ours, *peers.values())]
    table.add_row("Samples lost", lost[0], *(text for each in lost[1:] for text in (each, "")))
    for label, name, scale in (
        ("Median latency to /tf (µs)", "tf_latency", 1e6),
        ("Median latency to all four topics (µs)", "latency", 1e6),
        ("99th percentile of that (µs)", "latency_p99", 1e6),
        ("CPU per IMU sample (µs)", "cpu", 1e6),
        ("Start to first output (ms)", "first_output", 1e3),
    ):
        own, *others = (getattr(run, name) * scale for run in (ours, *peers.values()))
        cells = (text for other in others for text in (f"{other:.0f}", f"{own / other:.2f}"))
        table.add_row(label, f"{own:.0f}", *cells)
    return table


def main(seconds: float = 60.0, samples: int = 10_000_000) -> None:
    console = Console()
    if find_spec("rclpy") is None:
        console.print("The node's benchmark needs ROS: use ./run bench node")
        return
    console.print(comparison(seconds))
    sizes = memory(samples)
    console.print(
        f"Resident memory: {sizes[0]:.1f} MB after {samples // 10:,} samples, "
        f"{sizes[-1]:.1f} MB after {samples:,}"
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=60.0, help="of load on the node")
    parser.add_argument("--samples", type=int, default=10_000_000, help="for the memory figure")
    main(**vars(parser.parse_args()))
