"""Run a scenario, and give its measurements and truth in the order in which they arrive."""

import heapq
import itertools
import math
from collections.abc import Iterator
from operator import itemgetter

import numpy as np

from attitude_estimation.errors import InputError
from attitude_estimation.estimator.config import Config
from attitude_estimation.measurements import Mounting
from attitude_estimation.parameters.declaration import closest
from attitude_estimation.recordings.recording import Truth
from attitude_estimation.references.sky import Sky
from attitude_estimation.simulation.scenarios import SCENARIOS, Scenario
from attitude_estimation.simulation.sensor import Item, Sensor, World
from attitude_estimation.simulation.truth import START

__all__ = ["START", "Truth", "simulate"]

_BATCH, _BATCH_SECONDS = 128, 32.0
"""Samples computed at once: enough to be quick, and few enough not to hold up a live run."""


def simulate(
    name: str | Scenario, duration: float | None = None, seed: int = 0
) -> Iterator[tuple[float, Item]]:
    """(arrival time, measurement or ``Truth``) for ``duration`` seconds from ``START``.

    None is the scenario's own duration, and infinity runs for ever in bounded memory. A longer
    run with the same seed begins with the shorter one.
    """
    if isinstance(name, str) and name not in SCENARIOS:
        raise InputError(
            f"there is no scenario {name!r} (it is one of {', '.join(SCENARIOS)})"
            + closest(name, SCENARIOS)
        )
    scenario = SCENARIOS[name] if isinstance(name, str) else name
    duration = scenario.duration if duration is None else duration
    if not duration > 0.0:
        raise InputError(f"the duration must be above zero, not {duration}")
    if seed < 0:
        raise InputError(f"the seed cannot be negative, as {seed} is")

    sky = Sky(Config.from_mapping(scenario.parameters))
    motion = scenario.motion(sky, np.random.default_rng([seed, 0]))
    seeded = np.random.default_rng
    streams = [
        _stream(sensor, World(motion, sky, seeded([seed, number]), seeded([seed, 0, 1])), duration)
        for number, sensor in enumerate(scenario.sensors, start=1)
    ]
    mountings = [
        (START, Mounting(scenario.body_frame, sensor.frame, sensor.to_body.as_quat()))
        for sensor in scenario.sensors
        if sensor.mounting is not None
    ]
    return itertools.chain(mountings, heapq.merge(*streams, key=itemgetter(0)))


def _stream(sensor: Sensor, world: World, duration: float) -> Iterator[tuple[float, Item]]:
    sample = sensor.start(world)
    batch = min(math.ceil(_BATCH_SECONDS * sensor.rate), _BATCH)
    for first in itertools.count(0, batch):
        t = sensor.offset + np.arange(first, first + batch) / sensor.rate
        if t[0] >= duration:
            return
        for item in sample(t):
            assert not isinstance(item, Mounting)
            elapsed = item.time - START
            if elapsed >= duration:
                return
            if isinstance(item, Truth) or not sensor.silent(elapsed):
                yield item.time + sensor.delay, item
