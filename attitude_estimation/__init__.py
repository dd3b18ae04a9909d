"""Attitude from IMU, vector, star and GNSS-phase measurements, with its covariance.

Quaternions are x, y, z, w, Hamilton, body to world. Units are SI. The names in
``__all__`` are the public API; every submodule is internal.
"""

from importlib import import_module
from pkgutil import extend_path
from typing import Any

# The generated ``msg`` subpackage may be installed apart from these sources.
__path__ = extend_path(__path__, __name__)

_HOMES = {
    "errors": ("InputError", "UnobservableError"),
    "estimates": ("Estimate", "Status", "Track"),
    "estimator.offline.arrays": ("estimate_imu",),
    "estimator.config": ("Config",),
    "estimator.estimator": ("Estimator",),
    "measurements": (
        "AngleObservations",
        "GnssPhases",
        "ImuSample",
        "MagSample",
        "Mounting",
        "Position",
        "QuaternionObservation",
        "StarObservations",
        "Torque",
        "VectorObservations",
        "WheelMomentum",
    ),
    "solvers.angles.solve": ("solve_angles",),
    "solvers.gnss.solve": ("solve_gnss",),
    "solvers.vectors.sensor_layout": ("average_stars", "two_vector_merit"),
    "solvers.solution": ("Solution",),
    "solvers.vectors.solve": ("solve",),
}
__all__ = sorted(name for names in _HOMES.values() for name in names)


def __getattr__(name: str) -> Any:
    """Import on first use, so that a program that wants only the messages never loads Numba."""
    for home, names in _HOMES.items():
        if name in names:
            globals()[name] = getattr(import_module(f"{__name__}.{home}"), name)
            return globals()[name]
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
