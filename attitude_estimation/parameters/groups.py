"""All the groups of parameters as one type, for the layers below ``Config``."""

from dataclasses import dataclass

from attitude_estimation.parameters.filter import FilterParameters
from attitude_estimation.parameters.frames import FrameParameters
from attitude_estimation.parameters.imu import ImuParameters
from attitude_estimation.parameters.inputs import InputParameters
from attitude_estimation.parameters.outputs import OutputParameters
from attitude_estimation.parameters.references import ReferenceParameters
from attitude_estimation.parameters.solvers import SolverParameters
from attitude_estimation.parameters.spacecraft import SpacecraftParameters


@dataclass(frozen=True, kw_only=True)
class Parameters(
    OutputParameters,
    ReferenceParameters,
    SpacecraftParameters,
    SolverParameters,
    FilterParameters,
    ImuParameters,
    InputParameters,
    FrameParameters,
):
    """``Config`` adds the checks, and the names that ``estimator`` may take."""

    estimator: str = "mekf"


def has_gravity(config: Parameters) -> bool:
    """Whether the accelerometer is used to find which way is up."""
    return config.use_accel and config.world_frame != "gcrs"


def field_gives_north(config: Parameters) -> bool:
    """Whether the magnetometer shows only the heading, rather than a field that is known."""
    return has_gravity(config) and config.mag_axes == "xyz" and not any(config.reference_field)


def differ(old: Parameters, new: Parameters, names: tuple[str, ...]) -> bool:
    return any(getattr(old, name) != getattr(new, name) for name in names)
