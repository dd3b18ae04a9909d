"""What the fusion of carrier phases needs of the filter that it is part of."""

from typing import Protocol, TypeVar

from attitude_estimation.filters.mekf.core.state import Core
from attitude_estimation.geometry.quaternion import Quaternion
from attitude_estimation.parameters.groups import Parameters

Snapshot = TypeVar("Snapshot")


class Host(Protocol[Snapshot]):
    config: Parameters
    coasting: bool
    """Whether it runs without a gyro."""

    @property
    def core(self) -> Core:
        """Another object after ``add_states`` or ``restore``."""

    @property
    def is_levelling(self) -> bool: ...

    def add_states(self, count: int) -> int: ...

    def restart_at(self, q: Quaternion, time: float) -> None: ...

    def reset_drift(self) -> None: ...

    def snapshot(self) -> Snapshot: ...

    def restore(self, snapshot: Snapshot) -> None: ...
