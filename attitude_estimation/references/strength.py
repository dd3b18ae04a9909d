"""The field's strength along an orbit: all that calibration can know without an attitude."""

import numpy as np

from attitude_estimation.geometry.algebra import Array
from attitude_estimation.references import earth
from attitude_estimation.references.field import igrf
from attitude_estimation.references.tle import TleOrbit


def field_strength(orbit: TleOrbit, times: Array) -> Array:
    """In tesla (n,), at Unix times (n,)."""
    times = np.asarray(times, float)
    if len(times):
        earth.check_time(times.min())
        earth.check_time(times.max())
    positions = np.einsum("nij,nj->ni", earth.itrs_from_gcrs(times), orbit.states(times)[:, 0])
    return np.linalg.norm(igrf(times, positions), axis=1)
