"""Parameters for the orbit, the site and the reference models."""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class ReferenceParameters:
    pass
