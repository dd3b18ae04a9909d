"""All of an estimator's parameters, checked."""

from collections.abc import Mapping
from dataclasses import dataclass

from attitude_estimation.errors import InputError
from attitude_estimation.estimator.intake.frames import parse_mountings
from attitude_estimation.estimator.registry import ESTIMATORS
from attitude_estimation.parameters.declaration import closest, declarations, parameter
from attitude_estimation.parameters.groups import Parameters


@dataclass(frozen=True, kw_only=True)
class Config(Parameters):
    """The node's parameters, under the same names. A bad value raises ``InputError``."""

    estimator: str = parameter("mekf", "", "The solver or filter.", choices=tuple(ESTIMATORS))

    def __post_init__(self) -> None:
        for name, declaration in PARAMETERS.items():
            object.__setattr__(self, name, declaration.checked(name, getattr(self, name)))
        parse_mountings(self.mountings)
        if not self.fixed_frame.strip("/ "):
            raise InputError("fixed_frame cannot be empty")

    @classmethod
    def from_mapping(cls, values: Mapping[str, object]) -> "Config":
        """As ``Config(**values)``, but a misspelt name gets the closest match."""
        for name in values:
            if name not in PARAMETERS:
                raise InputError(f"there is no parameter {name!r}" + closest(str(name), PARAMETERS))
        return cls(**values)  # type: ignore[arg-type]  # each value is checked as it is set


PARAMETERS = declarations(Config)
