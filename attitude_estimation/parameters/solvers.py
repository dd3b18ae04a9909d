"""Parameters for the single-frame solvers and the GNSS integer search."""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class SolverParameters:
    pass
