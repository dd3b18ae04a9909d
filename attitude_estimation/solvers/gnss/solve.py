"""Attitude from GNSS carrier-phase differences between antennas."""

import math

import numpy as np
from numpy.typing import ArrayLike

from attitude_estimation.errors import InputError, UnobservableError
from attitude_estimation.geometry.algebra import Array
from attitude_estimation.measurements import MAX_OBSERVATIONS
from attitude_estimation.parameters.declaration import Declaration
from attitude_estimation.solvers.angles.minimum import Prior, global_minimum
from attitude_estimation.solvers.arrays import (
    AttitudeLike,
    as_finite,
    as_floats,
    as_quaternion,
    as_sigmas,
    cholesky,
    require_nonzero,
)
from attitude_estimation.solvers.gnss.conversion import convert
from attitude_estimation.solvers.gnss.epoch import Epoch
from attitude_estimation.solvers.gnss.integers import fix_integers, with_unknown_biases
from attitude_estimation.solvers.solution import Solution

_METHOD = Declaration("", "", "", choices=("optimal", "sightline", "baseline"))
_WAVELENGTH = Declaration(0.0, "m", "", low=1e-9, high=1e9)


def solve_gnss(
    baselines: ArrayLike,
    sightlines: ArrayLike,
    phase: ArrayLike,
    sigma: ArrayLike,
    wavelength: float = 0.1903,
    integers: ArrayLike | None = None,
    *,
    locked: ArrayLike | None = None,
    line_bias_sigma: ArrayLike = 0.0,
    prior: "AttitudeLike | None" = None,
    prior_covariance: ArrayLike | None = None,
    method: str = "optimal",
) -> Solution:
    """Find R from phase = integer + line bias + (R baseline) . sightline / wavelength.

    Integers that cannot be fixed with confidence give ``valid`` false, a NaN attitude, and the
    reason in ``problem``. Two attitudes that fit equally well are reported as by ``solve_angles``.

    Args:
        baselines: (b, 3) from the master antenna to each other one, in body axes, m.
        sightlines: (m, 3) towards the satellites, in world axes. Any length but zero.
        phase: (b, m) phase differences, cycles.
        sigma: Their standard deviation, cycles: one value, or anything that broadcasts to (b, m).
        wavelength: Of the carrier, m.
        integers: (b, m) whole cycles, or None to search for them.
        locked: (b, m), false where a phase is missing.
        line_bias_sigma: Uncertainty of the line biases, cycles: one value or (b,). Zero if the
            phases are calibrated, and ``math.inf`` if the biases are unknown.
        prior: An attitude from elsewhere, as a quaternion or SciPy rotation. It narrows the
            search, and is fused into the result.
        prior_covariance: (3, 3) of the prior, about body axes, rad².
        method: "optimal", or one of Markley's conversions to vectors: "sightline" or "baseline".

    Raises:
        InputError: If the input is unusable, or leaves the attitude open.

    Example:
        >>> sightlines = np.array([[0, 0, 1], [0.6, 0, 0.8], [0, 0.8, 0.6]])
        >>> phase = np.array([[0, 1, 0], [-1, 0, 0]]) @ sightlines.T / 0.1903
        >>> s = solve_gnss(np.eye(3)[:2], sightlines, phase, 0.01, integers=np.zeros((2, 3)))
        >>> round(float(s.rotation.as_euler("xyz", degrees=True)[2]))
        90
    """
    _METHOD.checked("method", method)
    epoch = checked_epoch(baselines, sightlines, phase, sigma, wavelength, locked, line_bias_sigma)
    if (prior is None) != (prior_covariance is None):
        raise InputError("prior and prior_covariance must be given together")
    if method != "optimal" and (prior is not None or epoch.bias_sigma.any()):
        raise InputError(f"the {method} form takes no prior and no line bias; use optimal")
    belief = None
    if prior is None:
        _require_spread("baselines", epoch.baselines[epoch.locked.any(axis=1)])
        _require_spread("sightlines", epoch.sightlines[epoch.locked.any(axis=0)])
    else:
        factor = cholesky("prior_covariance", prior_covariance, 3)
        belief = Prior(as_quaternion("prior", prior), factor @ factor.T)

    if integers is None:
        epoch = with_unknown_biases(epoch)
    dof = epoch.measurements - (3 if belief is None else 0)
    if dof < 0 or not epoch.measurements:
        raise UnobservableError(f"{epoch.measurements} usable phases are too few for an attitude")
    if integers is None:
        integers, _, problem, _ = fix_integers(epoch, belief)
        if integers is None:
            nothing = np.full(4, np.nan), np.full((3, 3), np.nan)
            return Solution(*nothing, math.nan, dof, False, problem=problem)
    else:
        integers = _whole_numbers(integers, epoch.locked)

    whitener = epoch.whitener()
    values = whitener @ (epoch.phase - integers)[epoch.locked]
    solution = global_minimum(whitener @ epoch.rows(), values, dof, prior=belief)
    solution.integers = integers
    if epoch.bias_sigma.any():
        solution.line_bias = epoch.line_bias(solution.quaternion, integers)
    if method != "optimal":
        solution.quaternion, solution.covariance = convert(
            epoch, integers, method, solution.quaternion
        )
    return solution


def checked_epoch(
    baselines: ArrayLike,
    sightlines: ArrayLike,
    phase: ArrayLike,
    sigma: ArrayLike,
    wavelength: float,
    locked: ArrayLike | None,
    line_bias_sigma: ArrayLike,
) -> Epoch:
    baselines = as_finite("baselines", baselines, ("b", 3))
    sightlines = as_finite("sightlines", sightlines, ("m", 3))
    require_nonzero("baselines", baselines)
    require_nonzero("sightlines", sightlines)
    shape = len(baselines), len(sightlines)
    if shape[0] * shape[1] > 4 * MAX_OBSERVATIONS:
        raise InputError(f"at most {4 * MAX_OBSERVATIONS} phases are allowed, not {shape}")
    wavelength = _WAVELENGTH.checked("wavelength", wavelength)
    extents = np.abs(baselines).max(axis=1)
    if not ((extents > 1e-6 * wavelength) & (extents < 1e6 * wavelength)).all():
        raise InputError("baselines must be from 1e-6 to 1e6 wavelengths long")
    sightlines = sightlines / np.abs(sightlines).max(axis=1, keepdims=True)
    sightlines /= np.linalg.norm(sightlines, axis=1, keepdims=True)

    locked = np.ones(shape, dtype=bool) if locked is None else np.asarray(locked)
    if locked.shape != shape or locked.dtype != bool:
        raise InputError(f"locked must be true or false, in shape {shape}")
    phase = _channels("phase", phase, locked)
    sigma = as_floats("sigma", sigma)
    sigma = as_sigmas(np.where(locked, sigma, 1.0) if sigma.shape == shape else sigma, shape)
    if sigma.min(initial=1.0) < 1e-9:
        raise InputError("sigma must be at least 1e-9 cycles")
    bias_sigma = as_floats("line_bias_sigma", line_bias_sigma)
    if bias_sigma.shape not in ((), shape[:1]) or not (bias_sigma >= 0.0).all():
        raise InputError("line_bias_sigma must be zero or more: one value, or one per baseline")
    bias_sigma = np.where(bias_sigma < 1e6, bias_sigma, math.inf) + np.zeros(shape[0])
    return Epoch(baselines / wavelength, sightlines, phase, sigma, locked, bias_sigma)


def _channels(name: str, values: ArrayLike, locked: Array) -> Array:
    """One number for each channel, with zero for those that are not locked."""
    array = as_floats(name, values)
    if array.shape == locked.shape:
        array = np.where(locked, array, 0.0)
    array = as_finite(name, array, locked.shape)
    if np.abs(array).max(initial=0.0) > 1e12:
        raise InputError(f"{name} must be under 1e12 cycles, or its fraction is lost to rounding")
    return array


def _whole_numbers(integers: ArrayLike, locked: Array) -> Array:
    array = _channels("integers", integers, locked)
    if (array % 1.0).any():
        raise InputError("integers must be whole numbers")
    return array.astype(np.int64)


def _require_spread(name: str, vectors: Array) -> None:
    strengths = np.linalg.eigvalsh(vectors.T @ vectors)
    if not strengths[1] > 1e-12 * strengths[2]:
        raise UnobservableError(f"an attitude needs two {name} that are not parallel")
