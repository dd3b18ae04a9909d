"""Parameters for the errors that the MEKF learns in flight, and for identifying stars."""

from dataclasses import dataclass

from attitude_estimation.parameters.declaration import parameter


@dataclass(frozen=True, kw_only=True)
class SpacecraftParameters:
    mounting_sigma: float = parameter(
        0.0,
        "rad",
        "Error of each sensor's stated mounting, which is learned. A sensor in the body's own "
        "frame has none. Zero: off.",
        low=0.0,
        high=0.2,
    )
    mag_bias_sigma: float = parameter(
        0.0,
        "T",
        "Bias of a magnetometer in a known field, which is learned. Zero: only once the field's "
        "strength shows one.",
        low=0.0,
        high=1e-4,
    )
    mag_bias_walk: float = parameter(
        0.0, "T/√s", "How quickly that bias drifts, with heat and currents.", low=0.0, high=1e-5
    )
    field_model_sigma: float = parameter(
        3e-8,
        "T",
        "Error of the geomagnetic model on each axis, which does not average out at once.",
        low=0.0,
        high=1e-4,
    )
    field_model_time: float = parameter(300.0, "s", "How long that error lasts.", low=1.0, high=1e9)
    star_field_of_view: float = parameter(
        0.0,
        "deg",
        "Width of a camera whose stars come with no ids, so that the node can prepare for it "
        "before it subscribes. Zero: found from the stars.",
        low=0.0,
        high=90.0,
    )
