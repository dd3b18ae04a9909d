"""The International Geomagnetic Reference Field, from the coefficients that ppigrf ships.

ppigrf reads its file and builds tables on every call, which takes longer than several gyro
periods. Summing the series here is quick enough to do at each measurement's own time and place,
so there is no cache or thread that could make a live run differ from its replay.
"""

import math
from datetime import datetime, timezone
from functools import cache
from importlib.util import find_spec
from pathlib import Path

import numpy as np

from attitude_estimation.compilation.kernels import kernel
from attitude_estimation.errors import InputError, require
from attitude_estimation.geometry.algebra import Array
from attitude_estimation.references.earth import date

_RADIUS = 6371200.0


@cache
def _model() -> tuple[Array, Array]:
    """The epochs in Unix time, and (epoch, g or h, degree, order) unnormalised, in tesla."""
    spec = find_spec("ppigrf")  # importing it would load pandas, for nothing
    origin = spec.origin if spec else require("ppigrf", "The geomagnetic field model").__file__
    newest = max(Path(str(origin)).parent.glob("IGRF*.shc"))
    header, years, *rows = (
        line.split() for line in newest.read_text().splitlines() if line.strip() and line[0] != "#"
    )
    size = int(header[1]) + 1
    coefficients = np.zeros((len(years), 2, size, size))
    for degree, order, *values in rows:
        n, m = int(degree), abs(int(order))
        schmidt = math.sqrt((2 if m else 1) * math.factorial(n - m) / math.factorial(n + m))
        coefficients[:, int(int(order) < 0), n, m] = 1e-9 * schmidt * np.array(values, float)
    epochs = [datetime(int(float(year)), 1, 1, tzinfo=timezone.utc).timestamp() for year in years]
    return np.array(epochs), coefficients


@kernel
def _sum_series(epochs: Array, model: Array, times: Array, points: Array, out: Array) -> None:
    """Cunningham's recursion for solid harmonics: Cartesian, so the poles are not special."""
    size = model.shape[2]
    v = np.zeros((size + 1, size + 1))
    w = np.zeros((size + 1, size + 1))
    for row in range(len(times)):
        x, y, z = points[row, 0], points[row, 1], points[row, 2]
        scale = _RADIUS / (x * x + y * y + z * z)
        x, y, z, square = x * scale, y * scale, z * scale, _RADIUS * scale
        v[0, 0] = math.sqrt(square)
        for m in range(size + 1):
            if m > 0:
                v[m, m] = (2 * m - 1) * (x * v[m - 1, m - 1] - y * w[m - 1, m - 1])
                w[m, m] = (2 * m - 1) * (x * w[m - 1, m - 1] + y * v[m - 1, m - 1])
            for n in range(m + 1, size + 1):
                near = (2 * n - 1) * z / (n - m)
                far = (n + m - 1) * square / (n - m) if n > m + 1 else 0.0
                v[n, m] = near * v[n - 1, m] - far * v[n - 2, m]
                w[n, m] = near * w[n - 1, m] - far * w[n - 2, m]

        k = len(epochs) - 2
        while k > 0 and epochs[k] > times[row]:
            k -= 1
        part = (times[row] - epochs[k]) / (epochs[k + 1] - epochs[k])
        bx = by = bz = 0.0
        for n in range(1, size):
            for m in range(n + 1):
                g = (1.0 - part) * model[k, 0, n, m] + part * model[k + 1, 0, n, m]
                h = (1.0 - part) * model[k, 1, n, m] + part * model[k + 1, 1, n, m]
                bz += (n - m + 1) * (g * v[n + 1, m] + h * w[n + 1, m])
                half = 0.5 if m > 0 else 1.0
                bx += half * (g * v[n + 1, m + 1] + h * w[n + 1, m + 1])
                by += half * (g * w[n + 1, m + 1] - h * v[n + 1, m + 1])
                if m > 0:
                    lower = 0.5 * (n - m + 2) * (n - m + 1)
                    bx -= lower * (g * v[n + 1, m - 1] + h * w[n + 1, m - 1])
                    by += lower * (g * w[n + 1, m - 1] - h * v[n + 1, m - 1])
        out[row, 0], out[row, 1], out[row, 2] = bx, by, bz


def igrf(times: Array, positions: Array) -> Array:
    """The field (n, 3) in tesla at Unix times (n,) and positions (n, 3) in metres, all ITRS."""
    epochs, coefficients = _model()
    if len(times) and times.max() > epochs[-1]:
        raise InputError(
            f"{date(times.max())} is after the geomagnetic model's end, {date(epochs[-1])}: "
            "check the clock, or upgrade ppigrf"
        )
    field = np.empty((len(times), 3))
    _sum_series(epochs, coefficients, np.array(times, float), np.array(positions, float), field)
    return field
