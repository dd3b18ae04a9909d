"""All of an estimator's parameters, checked."""

from collections.abc import Mapping
from dataclasses import dataclass

from attitude_estimation.errors import InputError
from attitude_estimation.estimator.intake.frames import parse_mountings
from attitude_estimation.estimator.registry import ESTIMATORS
from attitude_estimation.parameters.axis_order import USUAL_ORDER, order_matrix, order_text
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
        for name in ("gyro_axis_order", "accel_axis_order", "mag_axis_order"):
            object.__setattr__(self, name, order_text(order_matrix(getattr(self, name), name)))
        if self.mag_axes != "xyz" and self.mag_axis_order != USUAL_ORDER:
            raise InputError("mag_axis_order needs all three axes; use mountings with mag_axes")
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
