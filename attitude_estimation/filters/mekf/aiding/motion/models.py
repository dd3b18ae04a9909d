"""The models of motion. Each says how the velocity that lasts may change; see ``cruise``."""

from typing import NamedTuple

CARRIED, WHEELED, FLYING, HOVERING = range(4)
MODELS = 4

CANDIDATES = {
    "any": (CARRIED, WHEELED, FLYING, HOVERING),
    "carried": (CARRIED,),
    "wheeled": (WHEELED,),
    "flying": (HOVERING, FLYING, WHEELED),  # level flight, nose first, is as on wheels
}
"""For each value of the parameter ``motion``. The first leads at the start."""


class Model(NamedTuple):
    surge_time: float  # s
    surge_sigma: float  # m/s, at the start
    least_walk: float  # m/s/√s; the surge's, when the body holds its speed
    thrust_walk: float  # √s; more, for each m/s² of late
    cruise_time: float  # s
    cruise_sigma: float  # m/s, at the start
    cruise_share: float  # of the surge's walk
    misfit_walk: float  # per √s; the cruise's, for the speed that the model leaves unexplained
    sideways: float  # the share of all these that goes across the body's x axis
    vertical_slack: float  # the vertical velocity's noise, over the level one's


TABLE = (
    # A hand or a walker, whose accelerations soon cancel. It has no surge.
    Model(1.0, 0.0, 0.0, 0.0, 100.0, 0.0, 0.0, 0.2, 1.0, 2.5),
    # Wheels, which hardly slip sideways. The share that does allows for an IMU that is askew.
    Model(11.0, 2.8, 0.1, 1.25, 1000.0, 10.0, 0.55, 0.2, 0.12, 5.0),
    # An aircraft that is going somewhere, and banks to turn.
    Model(30.0, 2.0, 0.075, 0.14, 1000.0, 10.0, 0.45, 0.5, 1.0, 5.0),
    # A multirotor that darts about one place, at one height.
    Model(1.4, 1.5, 1.2, 0.5, 1000.0, 1.0, 0.1, 0.2, 1.0, 1.25),
)
