"""Parameters for the single-frame solvers and the GNSS integer search."""

import math
from dataclasses import dataclass

from attitude_estimation.parameters.declaration import parameter


@dataclass(frozen=True, kw_only=True)
class SolverParameters:
    drop_outliers: bool = parameter(
        False,
        "",
        "Single-frame solvers: leave out vectors that disagree with the majority, and give no "
        "attitude if none agrees. It needs honest sigmas.",
    )
    mixing_angle: float = parameter(
        math.pi / 4,
        "rad",
        "For triad_general: zero fits the first vector exactly, and a right angle the second.",
        low=0.0,
        high=math.pi / 2,
    )
    solver_iterations: int = parameter(
        -1,
        "",
        "Iterations of quest, foam, esoq, esoq2 and tietze. -1: until they converge.",
        low=-1,
        high=1000,
    )
    gnss_common_clock: bool = parameter(
        True,
        "",
        "The antennas share one receiver. False: each has its own, or the phases are double "
        "differences, so only differences between satellites are used.",
    )
    gnss_correlation_time: float = parameter(
        0.0,
        "s",
        "How long the phases' errors last, as multipath does, for the MEKF. Zero: they are white.",
        low=0.0,
        high=1e5,
    )
    gnss_line_bias_stddev: float = parameter(
        0.0,
        "cycles",
        "Uncertainty of each baseline's line bias. Zero: the phases are calibrated. Above 0.1: "
        "unknown.",
        low=0.0,
        high=10.0,
    )
    gnss_line_bias_walk: float = parameter(
        1e-4,
        "cycles/√s",
        "How quickly an uncertain line bias drifts, for the MEKF.",
        low=0.0,
        high=1.0,
    )
