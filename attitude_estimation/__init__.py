"""Attitude from IMU, vector, star and GNSS-phase measurements, with its covariance.

Quaternions are x, y, z, w, Hamilton, body to world. Units are SI. The names in
``__all__`` are the public API; every submodule is internal.
"""

from pkgutil import extend_path

# The generated ``msg`` subpackage may be installed apart from these sources.
__path__ = extend_path(__path__, __name__)
