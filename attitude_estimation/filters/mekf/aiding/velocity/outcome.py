"""What the user is told of a velocity."""

from attitude_estimation.filters.base import Outcome
from attitude_estimation.filters.mekf.aiding.velocity.memory import Velocimeter

_SLIPPED = "it disagrees with the accelerometer, as when wheels slip"
_DISBELIEVED = (
    "it does not follow the accelerometer, and is left out until it does; check that it is not "
    "stuck, and check its sign, unit and frame"
)
_LONE_AXIS = "a velocity in the world's axes needs both level axes until north is found"


def latest_outcome(meter: Velocimeter) -> Outcome:
    """A block's samples are fused together, so this is the outcome of the block before."""
    if not meter.is_believed:
        return Outcome(False, problem=_DISBELIEVED)
    if meter.has_lone_axis:
        return Outcome(meter.failed < meter.dof, meter.chi2, meter.dof, _LONE_AXIS)
    accepted = not meter.failed or meter.failed < meter.dof
    return Outcome(accepted, meter.chi2, meter.dof, _SLIPPED if meter.failed else "")
