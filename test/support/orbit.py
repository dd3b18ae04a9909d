"""An invented orbit, and a sky to go with it."""

import numpy as np

from attitude_estimation.estimator.config import Config
from attitude_estimation.references.sky import Sky

LINE_1 = "1 99999U 23999A   23247.50000000  .00002000  00000-0  10000-3 0  9992"
LINE_2 = "2 99999  51.6000 160.0000 0010000  30.0000  20.0000 15.20000000 12340"
EPOCH = 1693828800.0
ARCSECOND = np.radians(1 / 3600)


def signed(line):
    """The line with the right checksum."""
    return line[:68] + str(sum(int(c) if c.isdigit() else c == "-" for c in line[:68]) % 10)


TLE = f"{signed(LINE_1)}\n{signed(LINE_2)}\n"


def in_orbit(**parameters):
    return Sky(Config(**{"world_frame": "gcrs", "tle": TLE, **parameters}))


def angle(a, b):
    return np.arctan2(np.linalg.norm(np.cross(a, b), axis=-1), np.sum(np.multiply(a, b), axis=-1))
