"""Parameters for the node's outputs."""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class OutputParameters:
    pass
