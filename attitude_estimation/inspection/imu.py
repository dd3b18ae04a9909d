"""The units and the axes of the gyro and the accelerometer."""

from dataclasses import dataclass, field

import numpy as np

from attitude_estimation.estimator.agreement import DECISIVE, Blocks, Fit, find_blocks, fit_orders
from attitude_estimation.geometry.algebra import Array
from attitude_estimation.inspection.field_samples import (
    ROTATIONS,
    SHORT_WINDOW,
    FieldSamples,
    ImuAxes,
    find_stretches,
)
from attitude_estimation.inspection.findings import TURN_ALL_WAYS, Findings
from attitude_estimation.inspection.survey import Survey
from attitude_estimation.parameters.axis_order import ORDERS, order_text
from attitude_estimation.parameters.inputs import ACCEL_UNITS, GYRO_UNITS
from attitude_estimation.recordings import evidence
from attitude_estimation.recordings.evidence import Finding

MOST_BLOCKS = 2000
CLOSE_FIT = 0.1  # of the field's strength
FIELD_LAGS = 0.0, 0.05, 0.1, -0.05  # s


@dataclass
class Imu:
    """Each matrix takes a raw reading to SI units in the right axes."""

    rate: Array = field(default_factory=lambda: np.eye(3))
    force: Array = field(default_factory=lambda: np.eye(3))
    has_gravity: bool = False
    is_sure: bool = True
    field_lag: float = 0.0
    up: Array = field(default_factory=lambda: np.zeros(3))  # the typical force

    @property
    def axes(self) -> ImuAxes:
        return ImuAxes(self.rate, self.force)


def _blocks(survey: Survey, sensor: str, lag: float = 0.0) -> Blocks:
    parts = []
    for segment in survey.segments:
        time, values = segment[sensor]
        parts.append(find_blocks(*segment["gyro"], time - lag, values @ survey.to_gyro(sensor).T))
    return Blocks.joined(parts, MOST_BLOCKS)


def _size(found: Finding) -> float:
    return (ACCEL_UNITS | GYRO_UNITS)[found.unit] * found.factor


def _report_unit(findings: Findings, quantity: str, found: Finding, stated: bool) -> None:
    """Values whose unit is stated have been converted to SI, and only a scale changes them."""
    subject = f"{'accelerometer' if quantity == 'accel' else quantity} unit"
    if not stated:
        parameters = {f"{quantity}_unit": found.unit, f"{quantity}_scale": found.factor}
        findings.say(subject, f"{found.name}, since {found.reason}", **parameters)
    elif _size(found) == 1.0:
        findings.say(subject, "as stated")
    else:
        text = f"the stated one is wrong by a factor of {1.0 / _size(found):.4g}"
        scale = {f"{quantity}_scale": float(f"{_size(found):.6g}")}
        findings.say(subject, f"{text}, since {found.reason}", **scale)


def _accel_unit(findings: Findings, survey: Survey, stated: bool, imu: Imu) -> None:
    forces = np.concatenate([segment["accelerometer"][1] for segment in survey.segments])
    if not (found := evidence.accel_unit(forces, may_scale=True)):
        return
    if not evidence.holds_gravity(forces):
        text = "it holds no gravity, so it gives no tilt; use the raw acceleration, or set "
        findings.doubt("accelerometer", text + "use_orientation if the device has its own attitude")
        return
    imu.has_gravity = True
    _report_unit(findings, "accel", found, stated)
    imu.force *= _size(found)
    imu.up = np.median(forces, axis=0) @ survey.to_gyro("accelerometer").T


def _unit_by_attitude(survey: Survey, imu: Imu) -> Finding | None:
    """Slower than ``fit_orders``, but it holds in a fast swing and among magnets."""
    solutions = {}
    for unit, size in GYRO_UNITS.items():
        if stretches := list(find_stretches(survey, ImuAxes(size * np.eye(3), imu.force))):
            samples = FieldSamples(stretches, SHORT_WINDOW)
            order = ROTATIONS[np.argmin(samples.order_costs(imu.field_lag))]
            solutions[unit] = samples.solve(samples.rotations(imu.field_lag), order)
    if len(solutions) < 2:
        return None
    costs = dict(zip(solutions, samples.costs(list(solutions.values())), strict=True))
    best, second = sorted(costs, key=costs.__getitem__)[:2]
    is_close = solutions[best].noise < (CLOSE_FIT * solutions[best].strength) ** 2
    is_clear = is_close and costs[second] > DECISIVE
    return Finding(best, "the field turns by that much") if is_clear else None


def _gyro_unit(
    findings: Findings, survey: Survey, found: Finding | None, stated: bool, read: Finding | None
) -> float:
    """Returns its size. ``found`` is by the other sensors, and ``read`` by the file's reader."""
    if found := found or (read if read and read.is_by_device else None):
        _report_unit(findings, "gyro", found, stated)
        return _size(found)
    if stated:
        findings.say("gyro unit", f"as stated, but not checked; to check it, {TURN_ALL_WAYS}")
        return 1.0
    sizes = (evidence.unit_from_size(*s["gyro"], *s["accelerometer"]) for s in survey.segments)
    guess = read or next(filter(None, sizes), Finding("rad/s", "nothing speaks against it"))
    text = f"taken to be {guess.name}, since {guess.reason}; to be sure, {TURN_ALL_WAYS}"
    findings.doubt("gyro unit", text, gyro_unit=guess.unit, gyro_scale=guess.factor)
    return _size(guess)


def _open_orders(fit: Fit) -> set[int]:
    return set(np.flatnonzero(fit.possible[0]).tolist())


def _axes(findings: Findings, survey: Survey, force: Fit, field: Fit, imu: Imu) -> None:
    """Where they differ, the accelerometer's are kept, unless the magnetometer has the gyro's."""
    subject, orders = "gyro and accelerometer axes", _open_orders(force)
    costs = force.costs[0]
    if orders == {0} or costs[0] + DECISIVE < costs[1:].min():
        return findings.say(subject, "they agree")
    if 0 in orders or not orders:
        is_mirrored = field.explains and all(
            np.linalg.det(ORDERS[order]) < 0.0 for order in _open_orders(field)
        )
        if is_mirrored:
            imu.is_sure = False
            return findings.doubt(subject, f"the gyro's are mirrored; to find how, {TURN_ALL_WAYS}")
        text = "taken to agree, which this motion cannot show; to check them, tilt it slowly"
        return findings.say(subject, f"{text} in place, about each axis in turn")
    if len(orders) > 1:
        imu.is_sure = False
        return findings.doubt(subject, f"they differ; to find how, {TURN_ALL_WAYS}")
    order = ORDERS[orders.pop()]
    if _open_orders(field) != {0} or np.linalg.det(order) < 0.0:
        imu.rate = order @ imu.rate
        text = f"the gyro's differ, and are put right by the order {order_text(order)}"
        return findings.say(subject, text, gyro_axis_order=order_text(order))
    # Turning cannot show the sign of gravity, so the body is taken to start upright.
    start = order.T @ survey.segments[0]["accelerometer"][1][:50].mean(axis=0)
    order = order.T * (1.0 if start[2] >= 0.0 else -1.0)
    imu.force, imu.up = order @ imu.force, order @ imu.up
    text = f"the accelerometer's differ; the order is {order_text(order)} if it starts with z up"
    return findings.doubt(subject, text, accel_axis_order=order_text(order))


def inspect_imu(findings: Findings, survey: Survey, stated: set[str], read: Finding | None) -> Imu:
    imu = Imu()
    _accel_unit(findings, survey, "accel" in stated, imu)
    if not survey.timings["gyro"].count:
        return imu
    lagged = {lag: _blocks(survey, "magnetometer", lag) for lag in FIELD_LAGS}
    force, scales = _blocks(survey, "accelerometer"), list(GYRO_UNITS.values())
    is_counts = evidence.are_counts(survey.segments[0]["gyro"][1])
    for _ in range(2):  # a wrong scale spoils the lag, and a wrong lag the scale
        fits = {lag: fit_orders(blocks, scales, True) for lag, blocks in lagged.items()}
        imu.field_lag = min(fits, key=lambda lag: fits[lag].unexplained)
        field = lagged[imu.field_lag]
        found = evidence.unit_from_turning("the field", field, True, is_counts)
        if not found or found.factor == 1.0:
            break
        scales = [_size(found)]
    found = found or evidence.unit_from_turning("gravity", force, False, is_counts)
    if not (found or is_counts) and imu.has_gravity:
        found = _unit_by_attitude(survey, imu)
    scale = _gyro_unit(findings, survey, found, "gyro" in stated, read)
    imu.rate *= scale
    if imu.has_gravity:
        force_fit = fit_orders(force, [scale], False)
        _axes(findings, survey, force_fit, fit_orders(field, [scale], True), imu)
    return imu
