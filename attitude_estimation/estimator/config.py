"""All of an estimator's parameters, checked."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from attitude_estimation.errors import InputError
from attitude_estimation.estimator.intake.frames import parse_mountings
from attitude_estimation.estimator.registry import ESTIMATORS
from attitude_estimation.parameters.declaration import closest, declarations, parameter
from attitude_estimation.parameters.filter import FilterParameters
from attitude_estimation.parameters.frames import FrameParameters
from attitude_estimation.parameters.imu import ImuParameters
from attitude_estimation.parameters.inputs import InputParameters
from attitude_estimation.parameters.outputs import OutputParameters
from attitude_estimation.parameters.references import ReferenceParameters
from attitude_estimation.parameters.solvers import SolverParameters


@dataclass(frozen=True, kw_only=True)
class Config(
    OutputParameters,
    ReferenceParameters,
    SolverParameters,
    FilterParameters,
    ImuParameters,
    InputParameters,
    FrameParameters,
):
    """The node's parameters, under the same names. A bad value raises ``InputError``."""

    estimator: str = parameter("mekf", "", "The solver or filter.", choices=tuple(ESTIMATORS))

    def __post_init__(self) -> None:
        for name, declaration in PARAMETERS.items():
            object.__setattr__(self, name, declaration.checked(name, getattr(self, name)))
        parse_mountings(self.mountings)
        if not self.fixed_frame.strip("/ "):
            raise InputError("fixed_frame cannot be empty")

    @classmethod
    def from_mapping(cls, values: Mapping[str, Any]) -> "Config":
        """As ``Config(**values)``, but a misspelt name gets the closest match."""
        for name in values:
            if name not in PARAMETERS:
                raise InputError(f"there is no parameter {name!r}" + closest(str(name), PARAMETERS))
        return cls(**values)


PARAMETERS = declarations(Config)


def as_config(config: Config | Mapping[str, Any] | None) -> Config:
    return config if isinstance(config, Config) else Config.from_mapping(config or {})
