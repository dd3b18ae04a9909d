"""The table of what a filter is made of: the core, and the record of each source that has one."""

from typing import NamedTuple

from attitude_estimation.compilation.kernels import inner_kernel
from attitude_estimation.compilation.records import copy_record
from attitude_estimation.filters.mekf.aiding.magnetometer import memory as magnetometer
from attitude_estimation.filters.mekf.aiding.magnetometer.memory import Magnetometer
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
    """A source is handed the core and its own records. Those of motion are accel and rest."""

    core: Core
    gyro: Gyro
    accel: Accelerometer
    rest: RestDetector
    mag: Magnetometer


def new_state(config: Parameters) -> FilterState:
    """A filter that knows nothing yet. It has inertial states only where there is gravity."""
    accel, mag = Accelerometer(), Magnetometer()
    if not has_gravity(config):
        return FilterState(new_core(GYRO_STATES, config), Gyro(), accel, RestDetector(), mag)
    allocator = StateAllocator(INERTIAL_STATES)
    accelerometer.declare_states(accel, allocator)
    heading_drift = allocator.take(1)
    magnetometer.declare_states(mag, allocator)
    core = new_core(allocator.size, config)
    core.settings.heading_drift = heading_drift
    accelerometer.reset_calibration(core, accel)
    magnetometer.reset(core, mag)
    return FilterState(core, Gyro(), accel, RestDetector(), mag)


def copy_state(state: FilterState) -> FilterState:
    """The copy shares the settings, so a change of parameters reaches both."""
    return FilterState._make((copy_core(state.core), *map(copy_record, state[1:])))


@inner_kernel
def has_inertial_states(core: Core) -> bool:
    return core.settings.heading_drift > 0
