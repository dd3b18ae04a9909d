"""The table of what a filter is made of: the core, and the memory of each source that has one."""

from typing import NamedTuple

from attitude_estimation.compilation.kernels import inner_kernel
from attitude_estimation.compilation.records import copy_record
from attitude_estimation.filters.mekf.aiding.magnetometer.memory import (
    MOST_RIVALS,
    Compass,
    copy_compass,
    new_compass,
)
from attitude_estimation.filters.mekf.aiding.motion import memory as accelerometer
from attitude_estimation.filters.mekf.aiding.motion.memory import Accelerometer
from attitude_estimation.filters.mekf.aiding.motion.rest import RestDetector
from attitude_estimation.filters.mekf.core.state import (
    GYRO_STATES,
    INERTIAL_STATES,
    Core,
    StateAllocator,
    copy_core,
    new_core,
)
from attitude_estimation.filters.mekf.propagation.gyro import Gyro
from attitude_estimation.parameters.groups import Parameters, has_gravity


class FilterState(NamedTuple):
    """A source is handed the core and its own memory. That of motion is accel and rest."""

    core: Core
    gyro: Gyro
    accel: Accelerometer
    rest: RestDetector
    compass: Compass


def new_state(config: Parameters) -> FilterState:
    """A filter that knows nothing yet. It has inertial states only where there is gravity."""
    accel = Accelerometer()
    if not has_gravity(config):
        core = new_core(GYRO_STATES, config)
        return FilterState(core, Gyro(), accel, RestDetector(), new_compass(core, 0))
    allocator = StateAllocator(INERTIAL_STATES)
    accelerometer.declare_states(accel, allocator)
    core = new_core(allocator.size, config)
    core.settings.is_inertial = True
    accelerometer.reset_calibration(core, accel)
    return FilterState(core, Gyro(), accel, RestDetector(), new_compass(core, MOST_RIVALS))


def copy_state(state: FilterState) -> FilterState:
    """The copy shares the settings, so a change of parameters reaches both."""
    core, gyro, accel, rest, compass = state
    if has_inertial_states(core):
        accel, rest, compass = copy_record(accel), copy_record(rest), copy_compass(compass)
    return FilterState(copy_core(core), copy_record(gyro), accel, rest, compass)


@inner_kernel
def has_inertial_states(core: Core) -> bool:
    return core.settings.is_inertial
