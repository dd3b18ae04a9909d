"""The BROAD trials, made harder."""

from dataclasses import replace

import numpy as np


def averaged(trial, count):
    """Means of ``count`` samples, against the truth at the last of them."""
    size = len(trial.gyro) // count * count
    last = slice(count - 1, size, count)
    means = {
        name: getattr(trial, name)[:size].reshape(-1, count, 3).mean(axis=1)
        for name in ("gyro", "accel", "mag")
    }
    rate = trial.rate / count
    return replace(trial, rate=rate, truth=trial.truth[last], scored=trial.scored[last], **means)


def without_opening_rest(trial):
    first = np.argmax(trial.scored)
    names = "gyro", "accel", "mag", "truth", "scored"
    return replace(trial, **{name: getattr(trial, name)[first:] for name in names})


def with_slow_magnetometer(trial):
    mag = np.full_like(trial.mag, np.nan)
    mag[::10] = trial.mag[::10]
    return replace(trial, mag=mag)


VARIANTS = {
    "averaged to 95 Hz": lambda trial: averaged(trial, 3),
    "averaged to 48 Hz": lambda trial: averaged(trial, 6),
    "opening rest cut off": without_opening_rest,
    "5°/s added to each gyro axis": lambda trial: replace(trial, gyro=trial.gyro + np.radians(5)),
    "magnetometer at a tenth of the rate": with_slow_magnetometer,
    "no magnetometer": lambda trial: replace(trial, mag=None),
}
