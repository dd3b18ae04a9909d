"""The table of what a filter is made of: the core, and the memory of each source that has one."""

from typing import NamedTuple, cast

import numpy as np

from attitude_estimation.compilation.kernels import inner_kernel, leaf_kernel
from attitude_estimation.compilation.records import assign_record, copy_record
from attitude_estimation.filters.mekf.aiding.magnetometer.memory import (
    MOST_RIVALS,
    Compass,
    copy_compass,
    new_compass,
)
from attitude_estimation.filters.mekf.aiding.motion import memory as accelerometer
from attitude_estimation.filters.mekf.aiding.motion.memory import Accelerometer
from attitude_estimation.filters.mekf.aiding.motion.models import CANDIDATES, MODELS
from attitude_estimation.filters.mekf.aiding.motion.rest import RestDetector
from attitude_estimation.filters.mekf.aiding.velocity import memory as velocity
from attitude_estimation.filters.mekf.aiding.velocity.memory import Velocimeter
from attitude_estimation.filters.mekf.core.state import (
    GYRO_MATRIX_STATES,
    GYRO_STATES,
    INERTIAL_STATES,
    Core,
    Nominal,
    StateAllocator,
    copy_core,
    new_core,
    with_more_states,
)
from attitude_estimation.filters.mekf.propagation.gyro import Gyro, reset_matrix
from attitude_estimation.geometry.algebra import Array
from attitude_estimation.parameters.groups import Parameters, has_gravity

LOG_ODDS, BEST_ODDS, IS_AWAKE, IS_CANDIDATE = range(4)  # columns of ``Rivals.standing``
STANDING_COLUMNS = 4
FIRST_ODDS, SLEEPING_ODDS = -2.0, -15.0

Records = tuple[Nominal, Gyro, Accelerometer, RestDetector, Velocimeter, Velocimeter]


class Navigator(NamedTuple):
    """All that finds the tilt under one model of motion."""

    core: Core
    gyro: Gyro
    accel: Accelerometer
    rest: RestDetector
    body: Velocimeter
    world: Velocimeter


class Rivals(NamedTuple):
    """The parts of a ``Navigator`` for each model of motion."""

    value: Array
    covariance: Array
    standing: Array
    records: tuple[Records, ...]


class FilterState(NamedTuple):
    """The leading ``Navigator``'s parts, and what there is only one of.

    A source is handed the core and its own memory. That of motion is accel and rest.
    """

    core: Core
    gyro: Gyro
    accel: Accelerometer
    rest: RestDetector
    body: Velocimeter
    world: Velocimeter
    compass: Compass
    rivals: Rivals


def _new_records() -> Records:
    body, world = velocity.new_velocimeters()
    return Nominal(), Gyro(), Accelerometer(), RestDetector(), body, world


def _new_rivals(core: Core, standing: Array) -> Rivals:
    count, size = len(standing), len(core.value)
    records = tuple(_new_records() for _ in range(MODELS))
    return Rivals(np.zeros((count, size)), np.zeros((count, size, size)), standing, records)


def new_state(config: Parameters) -> FilterState:
    """A filter that knows nothing yet. It has inertial states only where there is gravity."""
    _, gyro, accel, rest, body, world = _new_records()
    standing = np.zeros((MODELS if has_gravity(config) else 0, STANDING_COLUMNS))
    if has_gravity(config):
        allocator, candidates = StateAllocator(INERTIAL_STATES), CANDIDATES[config.motion]
        accelerometer.declare_states(accel, allocator, candidates[0])
        core = new_core(allocator.size, config)
        core.settings.is_inertial = True
        accelerometer.reset_calibration(core, accel)
        standing[:, LOG_ODDS], standing[candidates, IS_CANDIDATE] = FIRST_ODDS, 1.0
        standing[candidates[0], LOG_ODDS] = SLEEPING_ODDS
    elif config.gyro_scale_sigma:
        core = new_core(GYRO_MATRIX_STATES, config)
        core.settings.has_matrix_alone = True
        reset_matrix(core)
    else:
        core = new_core(GYRO_STATES, config)
    compass = new_compass(core, MOST_RIVALS if has_gravity(config) else 0)
    return FilterState(core, gyro, accel, rest, body, world, compass, _new_rivals(core, standing))


def _copy_rivals(rivals: Rivals, shares_sleepers: bool) -> Rivals:
    is_awake = rivals.standing[:, IS_AWAKE].tolist()
    records = tuple(
        each if shares_sleepers and not awake else cast(Records, tuple(map(copy_record, each)))
        for each, awake in zip(rivals.records, is_awake, strict=True)
    )
    return Rivals(rivals.value.copy(), rivals.covariance.copy(), rivals.standing.copy(), records)


def copy_state(state: FilterState, runs_beside: bool = True) -> FilterState:
    """The copy shares the settings, so a change of parameters reaches both.

    If only one of the two will run on, they also share the records of sleeping rivals, which are
    written afresh when they wake.
    """
    core, gyro, accel, rest, body, world, compass, rivals = state
    if has_inertial_states(core):
        accel, rest, compass = copy_record(accel), copy_record(rest), copy_compass(compass)
        body, world = copy_record(body), copy_record(world)
        rivals = _copy_rivals(rivals, not runs_beside)
    return FilterState(
        copy_core(core), copy_record(gyro), accel, rest, body, world, compass, rivals
    )


def add_states(state: FilterState, count: int) -> FilterState:
    """The new states come last, and start at zero with no variance."""
    rivals, more = state.rivals, (0, count)
    value, covariance = (
        np.pad(rivals.value, ((0, 0), more)),
        np.pad(rivals.covariance, ((0, 0), more, more)),
    )
    rivals = rivals._replace(value=value, covariance=covariance)
    return state._replace(core=with_more_states(state.core, count), rivals=rivals)


def add_velocity_states(state: FilterState, is_world: bool) -> FilterState:
    """For the leader and each rival, unless they have them."""
    meter, first = state.world if is_world else state.body, len(state.core.value)
    if velocity.has_states(meter):
        return state
    state = add_states(state, velocity.count_states(meter))
    for each in (leader_of(state), *(rival_of(state, model) for model in range(MODELS))):
        velocity.declare_states(each.core, each.world if is_world else each.body, first)
    return state


@inner_kernel
def has_inertial_states(core: Core) -> bool:
    return core.settings.is_inertial


@inner_kernel
def leader_of(state: FilterState) -> Navigator:
    return Navigator(state.core, state.gyro, state.accel, state.rest, state.body, state.world)


@inner_kernel
def rival_of(state: FilterState, model: int) -> Navigator:
    rivals, core = state.rivals, state.core
    nominal, gyro, accel, rest, body, world = rivals.records[model]
    own = Core(rivals.value[model], rivals.covariance[model], core.work, nominal, core.settings)
    return Navigator(own, gyro, accel, rest, body, world)


@leaf_kernel
def assign_navigator(target: Navigator, source: Navigator) -> None:
    size = len(source.core.value)
    for i in range(size):
        target.core.value[i] = source.core.value[i]
        for j in range(size):
            target.core.covariance[i, j] = source.core.covariance[i, j]
    assign_record(target.core.nominal, source.core.nominal)
    assign_record(target.gyro, source.gyro)
    assign_record(target.accel, source.accel)
    assign_record(target.rest, source.rest)
    assign_record(target.body, source.body)
    assign_record(target.world, source.world)
