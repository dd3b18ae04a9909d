"""Thresholds for the solvers' tests."""

from typing import Any


def chi2_limit(dof: Any, probability: float) -> Any:
    """The value that a chi-square variable exceeds with this probability."""
    from scipy.special import chdtri  # slow to import, and plain solutions never need it

    return chdtri(dof, probability)
