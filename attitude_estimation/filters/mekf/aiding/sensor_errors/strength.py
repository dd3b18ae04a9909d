"""A known field's strength, which shows a magnetometer's bias whatever the attitude.

Measurement: |reading - bias - the model's error| = |model|. Jacobian: the field's direction.
Noise: the reading's, and the square of the bias across the field, which the Jacobian leaves out.
"""

import math
from typing import NamedTuple

import numpy as np

from attitude_estimation.filters.mekf.aiding.rows import Aiding
from attitude_estimation.filters.mekf.aiding.sensor_errors.coupling import corrected_field
from attitude_estimation.filters.mekf.core.state import JACOBIAN, Core
from attitude_estimation.filters.mekf.core.update import apply_correction, scalar_update
from attitude_estimation.geometry.algebra import Array, read_vector
from attitude_estimation.geometry.quaternion import Quaternion, conjugate, rotate

CURVATURE = 6.0  # the left-out square lasts, so it counts for more than one sample's noise
NEARBY = 0.9  # cosine
MOST_EVIDENCE, PROOF = 10.0, 50.0  # from one sample, and in all


class Misfit(NamedTuple):
    residual: float  # T
    jacobian: Array
    noise: float
    variance: float


def strength_misfit(core: Core, aiding: Aiding, q: Quaternion) -> Misfit:
    errors, jacobian = aiding.errors, np.zeros(len(core.value))
    assert aiding.references is not None
    field, reference, strength = (
        corrected_field(core, aiding, q),
        aiding.references[0],
        errors.expected,
    )
    size = math.hypot(*field) + 1e-300
    noise, across = (aiding.sigma * strength) ** 2, 0.0
    if errors.bias:
        states = slice(errors.bias, errors.bias + 3)
        along, covariance = field / size, core.covariance[states, states]
        predicted = np.array(rotate(conjugate(q), read_vector(reference, 0)))
        along = predicted if predicted @ along > NEARBY else along  # which holds no noise
        jacobian[states], across = along, covariance.trace() - along @ covariance @ along
    if errors.model:
        jacobian[errors.model : errors.model + 3] = reference
    residual = size - strength
    noise += (CURVATURE * across / (2.0 * strength)) ** 2
    return Misfit(residual, jacobian, noise, noise + float(jacobian @ core.covariance @ jacobian))


def fuse_strength(core: Core, aiding: Aiding, q: Quaternion, gate: float) -> float:
    """Returns the log likelihood."""
    residual, jacobian, noise, variance = strength_misfit(core, aiding, q)
    square = residual * residual / variance
    if square < gate:
        core.work[JACOBIAN] = jacobian
        scalar_update(core, residual, noise)
        apply_correction(core)
    return -0.5 * (min(square, gate) + math.log(variance))


class BiasWatch(NamedTuple):
    """A cumulative sum that grows while the strength's misfits are both large and alike.

    Noise that is larger than stated gives misfits that differ, and so is not taken for a bias.
    """

    evidence: float = 0.0
    last: float = 0.0  # in sigmas
    size: float = 0.0  # T; of the misfits that gave the evidence

    def after(self, misfit: Misfit) -> "BiasWatch":
        now = misfit.residual / math.sqrt(misfit.variance)
        alike = now * self.last - 0.25 * (now - self.last) ** 2 - 1.0
        evidence = max(self.evidence + min(max(alike, -MOST_EVIDENCE), MOST_EVIDENCE), 0.0)
        size = self.size
        if alike > 0.0:
            size = size + 0.3 * (abs(misfit.residual) - size) if size else abs(misfit.residual)
        return BiasWatch(evidence, now, size if evidence else 0.0)

    @property
    def is_proved(self) -> bool:
        return self.evidence > PROOF
