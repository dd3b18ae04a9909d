"""What a sensor's values show of their own unit, whatever they are called."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from attitude_estimation.estimates import as_rotation
from attitude_estimation.estimator.agreement import Blocks, find_blocks, fit_orders
from attitude_estimation.estimator.intake.gravity_check import LEAST, STEADY
from attitude_estimation.estimator.intake.readings import LIKELY_DEGREES
from attitude_estimation.geometry.algebra import Array
from attitude_estimation.parameters.inputs import ACCEL_UNITS, GRAVITY, GYRO_UNITS
from attitude_estimation.recordings.units import Finding

FEWEST_ROWS = 20
FASTEST_DEGREES = 4500.0  # past any gyro's range
CALM_SPIN = 12.0  # rad/s; held for a second, it would throw an accelerometer well off one g

UNIT_TOLERANCE = 0.15  # how far a fitted scale may be from a unit's, unless the values are counts
CLOSE_FIT = 0.05  # of ``Fit.unexplained``
CLEARLY = 8.0  # times

_SCALES = np.array(list(GYRO_UNITS.values()))


def are_whole(values: Array) -> Array:
    """Which rows are finite, and small enough to be squared."""
    return np.asarray((np.abs(values) < 1e100).all(axis=1))


def finite_rows(time: Array, values: Array) -> tuple[Array, Array]:
    """Those that are whole, and later than all before them."""
    kept = np.flatnonzero(np.isfinite(time) & are_whole(values))
    if len(kept) >= 5:  # a stamp far ahead would hide all that follow it
        near = np.median(sliding_window_view(np.pad(time[kept], 2, "edge"), 5), axis=1)
        kept = kept[np.abs(time[kept] - near) < 1.0]
    latest = np.maximum.accumulate(time[kept])
    kept = kept[np.diff(latest, prepend=-np.inf) > 0.0]
    return time[kept], values[kept]


def are_counts(values: Array) -> bool:
    values = values[np.isfinite(values)]
    return bool(len(values) and np.abs(values).max() > 200.0 and not (values % 1.0).any())


def _sizes(values: Array) -> Array:
    sizes = np.linalg.norm(values[are_whole(values)], axis=1)
    return np.asarray(sizes[sizes > 0.0])


def holds_gravity(force: Array) -> bool:
    """In any unit. Too few rows to tell are given the benefit of the doubt."""
    force = force[are_whole(force)]
    if len(force) < FEWEST_ROWS:
        return True
    if not len(sizes := _sizes(force)):
        return False
    typical = float(np.median(sizes))
    is_steady = np.median(np.abs(sizes - typical)) < STEADY * typical
    stays_put = np.linalg.norm(force.mean(axis=0)) > max(0.4 * typical, 0.6)
    return bool(typical > LEAST * GRAVITY or (typical > 0.7 and (is_steady or stays_put)))


def accel_unit(force: Array, may_scale: bool = False) -> Finding | None:
    """The unit in which the typical size is about one g. Counts may always be scaled to fit."""
    if len(sizes := _sizes(force)) < (1 if may_scale else FEWEST_ROWS):
        return None
    typical, is_counts = float(np.median(sizes)), are_counts(force)
    reason = f"its size is typically {typical:.{5 if is_counts else 4}g}"
    most = 1.2 if is_counts else 2.2  # 2048 is a common count for one g
    for unit, size in ACCEL_UNITS.items():
        if 0.7 * GRAVITY < typical * size < most * GRAVITY:
            return Finding(unit, reason)
    return Finding("g", reason, float(f"{1.0 / typical:.5g}")) if is_counts or may_scale else None


def unit_from_turning(
    name: str, blocks: Blocks, has_offset: bool, is_counts: bool
) -> Finding | None:
    """The scale at which the gyro follows the vector of this name, if there is a clear one."""
    scale = _SCALES[fit_orders(blocks, _SCALES.tolist(), has_offset).best[0]]
    for _ in range(3):  # a scale that is too small fits better than one that is too large
        scales = scale * 1.3 ** np.arange(-8, 9)
        fit = fit_orders(blocks, scales.tolist(), has_offset)
        scale = scales[fit.best[0]]
        if not fit.explains or 0 < fit.best[0] < len(scales) - 1:
            break
    if not fit.explains or np.ptp(np.flatnonzero(fit.possible.any(axis=1))) > 6:
        return None
    scales = scale * 1.06 ** np.arange(-6, 7)
    scale = scales[fit_orders(blocks, scales.tolist(), has_offset).best[0]]
    scales = scale * 1.008 ** np.arange(-6, 7)
    scale = scales[fit_orders(blocks, scales.tolist(), has_offset).best[0]]
    nearest, reason = int(np.argmin(np.abs(np.log(_SCALES / scale)))), f"{name} turns by that much"
    free, named = (
        fit_orders(blocks, [s], has_offset).unexplained for s in (scale, _SCALES[nearest])
    )
    apart = abs(np.log(scale / _SCALES[nearest]))
    # A lag or a magnet can make a wrong scale fit a little better, so a little is not enough.
    is_far_better = apart > UNIT_TOLERANCE and CLEARLY * free < named
    if free < CLOSE_FIT and (is_far_better or (is_counts and apart > 0.03)):
        return Finding("deg/s", reason, float(f"{np.degrees(scale):.4g}"))
    is_close = named < (2.0 * CLOSE_FIT if nearest == 0 else CLOSE_FIT)
    return Finding(list(GYRO_UNITS)[nearest], reason) if is_close else None


def _unit_from_attitude(time: Array, rate: Array, attitude: Array) -> Finding | None:
    """From a device's own quaternions, which need not be accurate for this."""
    time, both = finite_rows(time, np.hstack((rate, attitude)))
    is_unit = np.abs(np.linalg.norm(both[:, 3:], axis=1) - 1.0) < 0.1
    time, both = time[is_unit], both[is_unit]
    ends = np.unique(np.floor(time / 0.2), return_index=True)[1]
    if len(ends) < 4:
        return None
    rotations = as_rotation(both[ends, 3:])
    seen = (rotations[:-1].inv() * rotations[1:]).magnitude()
    summed = np.cumsum(both[:, :3] * np.diff(time, prepend=time[0])[:, None], axis=0)
    read = np.linalg.norm(np.diff(summed[ends], axis=0), axis=1)
    turning = (seen > 0.02) & (read > 0.0)
    ratio = np.median(seen[turning] / read[turning]) if turning.sum() >= 3 else 0.0
    units = [unit for unit, size in GYRO_UNITS.items() if 0.7 < ratio / size < 1.4]
    reason = "the device's own attitude turns by that much"
    return Finding(units[0], reason, is_by_device=True) if units else None


def unit_from_size(time: Array, rate: Array, force_time: Array, force: Array) -> Finding | None:
    """Rates that no gyro or no body could have in rad/s are most often in deg/s."""
    if len(time) < FEWEST_ROWS:
        return None
    if are_counts(rate):
        return None
    sizes = np.linalg.norm(rate, axis=1)
    fastest = float(np.sort(sizes)[-max(5, len(sizes) // 500)])
    if fastest > LIKELY_DEGREES:
        reason = f"it reaches {fastest:.0f}, which is too fast for rad/s"
        return Finding("deg/s", reason) if fastest < FASTEST_DEGREES else None
    if len(force) < FEWEST_ROWS:
        return None
    weights = np.interp(time, force_time, np.linalg.norm(force, axis=1))
    is_calm_spin = (sizes > CALM_SPIN) & (np.abs(weights / np.median(weights) - 1.0) < 0.05)
    second = np.unique(np.floor(time), return_inverse=True)[1]
    counts = np.bincount(second)
    if ((np.bincount(second, is_calm_spin) > 0.9 * counts) & (counts > 0.9 * counts.max())).any():
        return Finding("deg/s", "in rad/s it would spin too fast for so calm an accelerometer")
    return None


def gyro_unit(
    time: Array, rate: Array, force: Array, field: Array, attitude: Array
) -> Finding | None:
    """The arrays have a row for each time, with NaN where a sensor has no sample."""
    gyro, forces, fields = (finite_rows(time, values) for values in (rate, force, field))
    vectors = ("the field", fields, True), ("gravity", forces, False)
    turnings = (
        unit_from_turning(name, find_blocks(*gyro, *vector), has_offset, are_counts(rate))
        for name, vector, has_offset in vectors
    )
    found = _unit_from_attitude(time, rate, attitude) or next(filter(None, turnings), None)
    return found or unit_from_size(*gyro, *forces)
