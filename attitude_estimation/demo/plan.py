"""What one demo runs."""

from dataclasses import dataclass
from typing import Any

from attitude_estimation.simulation.scenarios import SCENARIOS, Scenario


@dataclass(frozen=True)
class Plan:
    name: str
    scenario: Scenario
    duration: float
    speed: float
    seed: int

    @classmethod
    def of(cls, name: str, duration: float | None, speed: float | None, seed: int) -> "Plan":
        scenario = SCENARIOS[name]
        return cls(name, scenario, duration or scenario.duration, speed or scenario.speed, seed)

    @property
    def simulator_parameters(self) -> dict[str, Any]:
        return {
            "scenario": self.name,
            "duration": self.duration,
            "speed": self.speed,
            "seed": self.seed,
        }
