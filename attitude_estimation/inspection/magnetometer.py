"""The magnetometer's axes, lag, hard iron and unit."""

import math

import numpy as np

from attitude_estimation.errors import InputError
from attitude_estimation.estimator.agreement import DECISIVE
from attitude_estimation.estimator.config import Config
from attitude_estimation.geometry.algebra import Array
from attitude_estimation.inspection.field_samples import (
    LAGS,
    ROTATIONS,
    SHORT_WINDOW,
    Correction,
    FieldSamples,
    find_stretches,
)
from attitude_estimation.inspection.findings import TURN_ALL_WAYS, Findings
from attitude_estimation.inspection.imu import Imu
from attitude_estimation.inspection.survey import Survey
from attitude_estimation.parameters.axis_order import order_text
from attitude_estimation.parameters.inputs import MAG_UNITS
from attitude_estimation.references.sky import Sky

LEARNED_LAG = 0.02  # s; the filter finds a smaller one by itself
WORST_FIT = 0.15  # of the field's strength
SMALL_IRON, LOOSE_IRON = 0.06, 0.1  # the same
SURE_HEADING = math.radians(1.5)
LEAST_DIP = 0.15  # its sine
EARTH_FIELD = 2e-5, 7e-5  # T

_AXES = "magnetometer axes"


def _expected_dip(config: Config, time: float) -> tuple[float, str]:
    """The sign of the field's upward part, and the place that this holds for."""
    if config.latitude and config.longitude:
        try:
            up = Sky(config).magnetic_field(time)[2]
            return math.copysign(1.0, up), "at the given site"
        except InputError:  # such as a time that is no date
            pass
    if config.latitude < 0.0:
        return 1.0, "south of the magnetic equator"
    return -1.0, "north of the magnetic equator"


def _negate_force(findings: Findings, imu: Imu, place: str, is_sure: bool) -> None:
    """One negated sensor is likelier than a device upside down with its field negated."""
    unit = f"-{findings.parameters.get('accel_unit', 'm/s^2')}"
    text = f"it reads gravity negated, as its z axis seems down and the field inverted for {place}"
    report = findings.say if is_sure else findings.doubt
    report(
        "accelerometer sign", text + "; pass -p latitude:=DEGREES" * (not is_sure), accel_unit=unit
    )
    imu.up = -imu.up


def _report_axes(
    findings: Findings,
    config: Config,
    imu: Imu,
    order: Array,
    upward: float,
    is_clear: bool,
    time: float,
) -> None:
    """``upward`` is the sine of the field's rise under this order."""
    subject, is_usual = _AXES, np.array_equal(order, np.eye(3))
    expected, place = _expected_dip(config, time)
    is_negated = upward * expected < 0.0
    if is_usual and not (is_clear and is_negated):
        findings.say(subject, "they agree with the gyro's")
        return
    upright = -1.0 if config.world_frame == "ned" else 1.0
    if is_usual and upright * imu.up[2] < -0.5 * np.linalg.norm(imu.up):
        findings.say(subject, "they agree with the gyro's")
        _negate_force(findings, imu, place.removeprefix("at "), bool(config.latitude))
        return
    if is_usual and not config.latitude:
        findings.doubt(
            subject,
            "the field points above the horizon. That is right south of the magnetic equator, so "
            "nothing is changed; elsewhere all three axes are negated. Pass -p latitude:=DEGREES",
        )
        return
    order = -order if is_negated else order
    text = f"they differ from the gyro's, and are put right by the order {order_text(order)}"
    if is_clear:
        south = "" if config.latitude else "; south of it, pass -p latitude:=DEGREES"
        findings.say(subject, f"{text}, {place}{south}", mag_axis_order=order_text(order))
    else:
        text += f" or by its negative; to tell which, {TURN_ALL_WAYS}"
        findings.doubt(subject, text, mag_axis_order=order_text(order))


def _report_lag(findings: Findings, lag: float, width: float) -> None:
    subject, text = "magnetometer lag", f"{round(1e3 * lag)} ms"
    if width > 4.0 * LEARNED_LAG:
        findings.say(subject, "not measured; to measure it, turn it briskly back and forth")
    elif not LAGS[3] < lag < LAGS[-6]:
        findings.doubt(subject, f"{text} or more; check that the sensors' stamps share one clock")
    elif abs(lag) <= LEARNED_LAG:
        findings.say(subject, f"{text}, which the filter learns by itself")
    else:
        findings.say(subject, text, mag_delay=round(lag, 4))


def _report_unit(findings: Findings, strength: float, stated: bool) -> None:
    low, high = EARTH_FIELD
    units = [unit for unit, size in MAG_UNITS.items() if 0.7 * low < strength * size < 1.4 * high]
    text = f"the field's strength is {strength:.4g}"
    if stated and units == ["T"]:
        findings.say("magnetometer unit", f"as stated; the field is {1e6 * strength:.3g} uT")
    elif units and not stated:
        findings.say("magnetometer unit", f"{units[0]}, since {text}", mag_unit=units[0])
    else:
        text += f", unlike the Earth's in {'the stated' if stated else 'any known'} unit"
        findings.say("magnetometer unit", f"{text}; the heading does not depend on it")


def _shown_part(iron: Array, covariance: Array, strength: float) -> Array:
    """Along a loose axis, none is assumed unless the fit is far from none."""
    variances, axes = np.linalg.eigh(covariance)
    parts = iron @ axes
    is_shown = (variances < (LOOSE_IRON * strength) ** 2) | (parts**2 > 9.0 * variances)
    return np.asarray(axes @ (parts * is_shown))


def _report_iron(
    findings: Findings, iron: Array, sigma: float, strength: float, level: float
) -> None:
    """``sigma`` is along its loosest axis, and ``level`` is the field's horizontal part."""
    subject, share = "hard iron", float(np.linalg.norm(iron)) / strength
    if share < SMALL_IRON and sigma < LOOSE_IRON * strength:
        return findings.say(subject, f"none to speak of, at {share:.0%} of the field")
    if share < SMALL_IRON:
        return findings.doubt(subject, f"this motion hardly shows it; {TURN_ALL_WAYS}")
    values = {f"mag_bias_{axis}": float(f"{iron[i]:.7g}") for i, axis in enumerate("xyz")}
    text = f"{', '.join(f'{value:.4g}' for value in iron)}, which is {share:.0%} of the field"
    if sigma < SURE_HEADING * level:
        return findings.say(subject, text, **values)
    values["hard_iron_sigma"] = round(min(sigma / strength, LOOSE_IRON), 3)
    text += f", but its error may turn the heading by {math.degrees(math.atan2(sigma, level)):.0f}°"
    return findings.doubt(subject, f"{text}; to be sure, {TURN_ALL_WAYS}", **values)


def inspect_magnetometer(
    findings: Findings, survey: Survey, imu: Imu, config: Config, stated: bool
) -> None:
    subject = "magnetometer axes, lag and hard iron"
    stretches = list(find_stretches(survey, imu.axes)) if imu.has_gravity and imu.is_sure else []
    if not stretches or survey.values["magnetometer"].is_constant:
        text = "they need a field that changes, and some seconds of a sound gyro and accelerometer"
        return findings.doubt(subject, text)
    samples = FieldSamples(stretches, SHORT_WINDOW)
    first = ROTATIONS[np.argmin(samples.order_costs(imu.field_lag))]
    lag, width = samples.lag(first)
    lag = lag if width <= 4.0 * LEARNED_LAG else 0.0
    costs = samples.order_costs(lag)
    order = ROTATIONS[0 if costs[0] < DECISIVE else np.argmin(costs)]
    rough = samples.solve(samples.rotations(lag), order)
    size = min(rough.strength, 4.0 * math.sqrt(samples.raw.var(axis=0).sum()))
    orders = int((costs < DECISIVE).sum())
    if math.sqrt(rough.noise) > WORST_FIT * size or (orders > 1 and costs[0] >= DECISIVE):
        _report_unit(findings, float(np.median(np.linalg.norm(samples.raw, axis=1))), stated)
        text = "the field does not clearly follow this motion under any one order of its axes"
        return findings.doubt(subject, f"{text}; {TURN_ALL_WAYS}")

    correction = Correction(order, order.T @ rough.iron, lag)
    samples = FieldSamples(
        list(find_stretches(survey, imu.axes, correction)) or stretches, math.inf
    )
    rotations = samples.rotations(lag)
    fine = samples.solve(rotations, order)
    covariance = samples.iron_covariance(rotations, order, fine.strength)
    iron = _shown_part(fine.iron, covariance, fine.strength)
    field = np.median((rotations @ (samples.raw @ order.T - iron)[:, :, None])[:, :, 0], axis=0)
    up, strength = rotations[:, 2].mean(axis=0), float(np.linalg.norm(field)) + 1e-300
    is_clear = abs(field[2]) > max(LEAST_DIP * strength, 3.0 * math.sqrt(up @ covariance @ up))
    if orders > 1:
        text = f"they are left as they are, though this motion fits {2 * orders} orders"
        findings.doubt(_AXES, f"{text}; {TURN_ALL_WAYS}")
    else:
        _report_axes(
            findings, config, imu, order, field[2] / strength, is_clear, stretches[0].time[0]
        )
    _report_lag(findings, lag, width)
    _report_unit(findings, strength, stated)
    sigma = math.sqrt(np.linalg.eigvalsh(covariance)[-1])
    return _report_iron(findings, order.T @ iron, sigma, strength, math.hypot(*field[:2]))
