"""The counting of messages, and the notices about them."""

from dataclasses import dataclass

from attitude_estimation.errors import InputError, MissingDependencyError
from attitude_estimation.estimator.health import Health, SensorHealth
from attitude_estimation.estimator.intake import checks
from attitude_estimation.estimator.intake.faults import StampError
from attitude_estimation.filters.base import Observation, Outcome, Step

UNUSABLE = InputError, MissingDependencyError
"""The errors that refuse a measurement."""


@dataclass(slots=True)
class Taken:
    """A measurement that has passed. Whoever uses it counts it as accepted, or refuses it."""

    item: Step | Observation
    sensor: SensorHealth
    stamp: float
    gyro_leads: bool
    period: float = 0.0
    """For a step, the IMU's usual one."""


class Ledger:
    def __init__(self, health: Health) -> None:
        self.health = health
        self.stamp = 0.0
        """The latest that set the pace, which notices carry."""

    def say(self, source: str, code: str, text: str) -> None:
        self.health.say(source, code, text, self.stamp)

    def refuse(self, source: str, sensor: SensorHealth, error: Exception) -> None:
        sensor.rejected += 1
        self.say(source, error.code if isinstance(error, StampError) else "unusable", str(error))

    def report(self, observation: Observation, outcome: Outcome, count: int = 1) -> None:
        """``count`` is of the same sensor's observations that ended so, with this the last."""
        key = observation.sensor
        sensor = self.health.sensors.get(key) or self.health.sensor(*key)
        if outcome.accepted:
            sensor.accepted += count
        else:
            sensor.rejected += count
        if outcome.dof:
            sensor.note_innovation(outcome.chi2, outcome.dof)
        if outcome.problem:
            self.say(key[0], outcome.code, outcome.problem)

    def receive(self, source: str, frame: str) -> SensorHealth | None:
        """Count a message for its sensor. None refuses it, as its frame is no name."""
        sensor = self.health.sensors.get((source, frame)) if type(frame) is str else None
        if sensor is None:
            try:
                sensor = self.health.sensor(source, checks.frame_name(frame))
            except InputError as error:
                sensor = self.health.sensor(source, "")
                sensor.received += 1
                self.refuse(source, sensor, error)
                return None
        sensor.received += 1
        return sensor
