"""Every estimator by name. The parameter's values, the help and the shared tests follow it."""

from dataclasses import dataclass
from importlib import import_module
from typing import Any

from attitude_estimation.filters.base import Filter
from attitude_estimation.parameters.groups import Parameters
from attitude_estimation.solvers.vectors.table import VECTOR_SOLVERS


@dataclass(frozen=True)
class Entry:
    """``filter`` is "module:Class" under ``filters``, or empty for a single-frame solver."""

    summary: str
    filter: str = ""

    def make_filter(self, config: Parameters) -> Filter[Any]:
        module, name = self.filter.split(":")
        made: Filter[Any] = getattr(import_module(f"attitude_estimation.filters.{module}"), name)(
            config
        )
        return made


ESTIMATORS = {
    "mekf": Entry("Multiplicative Kalman filter: fuses every sensor", "mekf.filter:Mekf"),
    "additive_ekf": Entry("Kalman filter on the quaternion itself", "additive_ekf:AdditiveEkf"),
    "filter_quest": Entry("QUEST with a fading memory", "filter_quest:FilterQuest"),
    "request": Entry("Filter QUEST, in terms of Davenport's matrix", "request:Request"),
    **{name: Entry(solver.summary) for name, solver in VECTOR_SOLVERS.items()},
    "angles_only": Entry("Least squares on angles alone"),
    "gnss": Entry("Least squares on one epoch of carrier phases"),
}


def has_memory(config: Parameters) -> bool:
    """Whether a filter runs, rather than a single-frame solver."""
    return bool(ESTIMATORS[config.estimator].filter) and not config.stateless
