"""Time and memory of the replay command, on long MCAP bags of 200 Hz IMU and magnetometer data.

A message's cost is what an hour takes beyond a minute, so that start-up drops out. The peer is
``rosbags``, doing nothing but read and deserialize the same bag, just before and just after.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from itertools import islice
from pathlib import Path

import numpy as np
from rosbags.highlevel import AnyReader
from scipy.spatial.transform import Rotation

from attitude_estimation.messages.cdr import Layout
from attitude_estimation.messages.topics import IMU_TYPE, MAG_TYPE
from attitude_estimation.recordings.writers.bag import write_bag
from benchmarks.broad import DATA

RATE = 200
PERIOD = 60
START = 1_700_000_000


def write_recording(path: Path, minutes: int) -> None:
    """A body that rocks about all its axes and repeats each minute, with fresh noise."""
    phase = 2 * np.pi * np.arange(-1, PERIOD * RATE) / (PERIOD * RATE)
    attitude = Rotation.from_euler("xyz", np.sin(np.outer(phase, [13, 7, 3])) * [0.6, 0.4, 2.5])
    gyro = (attitude[:-1].inv() * attitude[1:]).as_rotvec() * RATE + [0.004, -0.002, 0.003]
    seen = [attitude[1:].inv().apply(world) for world in ([0, 0, 9.81], [0, 2e-5, -4e-5])]
    clean, noise = np.hstack([gyro, *seen]), np.repeat([3e-3, 0.04, 4e-7], 3)
    imu, mag = Layout(("imu_link",), "104x3d72x3d72x"), Layout(("imu_link",), "3d72x")
    rng = np.random.default_rng(0)
    with write_bag(path) as bag:
        for minute in range(minutes):
            for index, row in enumerate(rng.normal(clean, noise).tolist()):
                stamp = START + minute * PERIOD + index // RATE, index % RATE * 10**9 // RATE
                arrival = stamp[0] + stamp[1] / 1e9
                bag.write("imu/mag", MAG_TYPE, arrival, mag.pack(stamp, *row[6:]))
                bag.write("imu/data_raw", IMU_TYPE, arrival, imu.pack(stamp, *row[:6]))


def run_replay(folder: Path, *arguments: object) -> tuple[float, float, dict]:
    """Seconds and peak megabytes of the whole command, and its summary."""
    command = [sys.executable, "-m", "attitude_estimation", "replay", *map(str, arguments)]
    summary = folder / "summary.json"
    start = time.perf_counter()
    process = subprocess.Popen([*command, "--force", "-o", summary], stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    seconds, process.returncode = time.perf_counter() - start, os.waitstatus_to_exitcode(status)
    if process.returncode:
        raise RuntimeError(f"{command} failed")
    result = json.loads(summary.read_text())["estimators"][0]
    return seconds, usage.ru_maxrss * 1024 / 1e6, result


def reading_cost(path: Path, count: int = 200_000) -> float:
    """Seconds that rosbags takes to read and deserialize a message, and do nothing with it."""
    with AnyReader([path]) as reader:
        start = time.perf_counter()
        for connection, _, payload in islice(reader.messages(), count):
            reader.deserialize(payload, connection.msgtype)
        return (time.perf_counter() - start) / min(count, reader.message_count)


def main(minutes: int = 60) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        lengths = [1, minutes, 10 * minutes]
        bags = {length: folder / f"{length}.mcap" for length in lengths}
        for length, path in bags.items():
            write_recording(path, length)
        csv, report = ["-o", folder / "out.csv"], ["-o", folder / "out.html"]
        cases = [
            (minutes, "CSV", csv),
            (minutes, "CSV and report", csv + report),
            (minutes, "MCAP", ["-o", folder / "out.mcap"]),
            (minutes, "CSV, smoothed", [*csv, "--smooth"]),
            (10 * minutes, "CSV", csv),
        ]
        print(
            "minutes  output          seconds  x real time  µs a message  rosbags  ratio  peak MB"
        )
        for length, name, flags in cases:
            run_replay(folder, bags[1], *flags)  # compiles what it needs
            start_up = min(run_replay(folder, bags[1], *flags)[0] for _ in range(3))
            before = reading_cost(bags[minutes])
            seconds, megabytes, result = run_replay(folder, bags[length], *flags)
            peer = (before + reading_cost(bags[minutes])) / 2
            samples = length * PERIOD * RATE
            if result["estimates"] != samples:
                raise RuntimeError(f"{result['estimates']} estimates from {samples} samples")
            each = (seconds - start_up) / (2 * (samples - PERIOD * RATE))
            print(
                f"{length:7}  {name:15}{seconds:8.1f}{length * PERIOD / seconds:13.0f}"
                f"{1e6 * each:14.1f}{1e6 * peer:9.1f}{each / peer:7.2f}{megabytes:9.0f}",
                flush=True,
            )
        print(f"The report: {(folder / 'out.html').stat().st_size / 1e6:.1f} MB")
        if (husky := DATA / "bags" / "husky.bag").is_file():
            error = run_replay(folder, husky, "--truth", "/imu/data")[2]["error"]
            print(f"Husky, tilt against the device's own: {error['tilt_rms_deg']:.2f}° RMS")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
