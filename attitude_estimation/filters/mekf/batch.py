"""The filter over whole arrays, in one compiled loop."""

import math
from typing import NamedTuple

from attitude_estimation.compilation import leaf_kernel
from attitude_estimation.estimates import RATE
from attitude_estimation.filters.mekf import cycle, magnetometer, output
from attitude_estimation.filters.mekf import layout as at
from attitude_estimation.filters.mekf.gyro import SHORTEST_GAP
from attitude_estimation.filters.mekf.layout import Core
from attitude_estimation.geometry.algebra import Array

TRACK_ROW_SIZE = RATE


class Samples(NamedTuple):
    """Clean samples in time order. A gyro row of NaN is skipped; a zero vector is no sample."""

    time: Array
    gyro: Array
    accel: Array
    mag_time: Array
    mag: Array
    variances: Array
    """Of the gyro, the accelerometer and the magnetometer."""


@leaf_kernel
def take_sample(core: Core, samples: Samples, i: int, next_mag: int) -> int:
    """Take IMU sample i, and the field samples up to its time. Returns the next of those."""
    time, gyro, accel, mag_time, mag, variances = samples
    if math.isnan(gyro[i, 0]):
        return next_mag
    rate = (gyro[i, 0], gyro[i, 1], gyro[i, 2])
    force = (accel[i, 0], accel[i, 1], accel[i, 2])
    cycle.step(core, time[i], rate, force, variances[0], variances[1])
    while next_mag < len(mag_time) and mag_time[next_mag] <= time[i]:
        field = (mag[next_mag, 0], mag[next_mag, 1], mag[next_mag, 2])
        age = time[i] - mag_time[next_mag]
        if field != (0.0, 0.0, 0.0) and age <= max(SHORTEST_GAP, 2.0 * core.memory[at.PERIOD]):
            magnetometer.add_sample(core, field, variances[2], age)
        next_mag += 1
    return next_mag


@leaf_kernel
def run_filter(core: Core, samples: Samples, rows: Array) -> None:
    next_mag = 0
    for i in range(len(rows)):
        next_mag = take_sample(core, samples, i, next_mag)
        output.write_track_row(core, rows[i])


@leaf_kernel
def clean(vectors: Array, shortest: float, longest: float, filler: float) -> float:
    """Fill the rows whose length is out of range. Returns the mean length of the others."""
    total, count = 0.0, 0
    for i in range(len(vectors)):
        length = math.inf
        if abs(vectors[i, 0]) + abs(vectors[i, 1]) + abs(vectors[i, 2]) < 2.0 * longest:
            length = math.sqrt(vectors[i, 0] ** 2 + vectors[i, 1] ** 2 + vectors[i, 2] ** 2)
        if shortest < length < longest:
            total += length
            count += 1
        else:
            vectors[i, 0] = vectors[i, 1] = vectors[i, 2] = filler
    return total / max(count, 1)
