"""What an inspection has found, in words and as parameters."""

import textwrap
from dataclasses import dataclass, field

import yaml

from attitude_estimation.estimator.config import PARAMETERS

TURN_ALL_WAYS = "record half a minute of slow turns about all three axes, away from iron"


@dataclass
class Findings:
    """``lines`` are each a subject and what was found of it."""

    lines: list[tuple[str, str]] = field(default_factory=list)
    parameters: dict[str, object] = field(default_factory=dict)
    doubts: list[str] = field(default_factory=list)

    def say(self, subject: str, text: str, **parameters: object) -> None:
        """Parameters at their defaults are left out."""
        self.lines.append((subject, text))
        changed = {k: value for k, value in parameters.items() if value != PARAMETERS[k].default}
        self.parameters |= changed

    def doubt(self, subject: str, text: str, **parameters: object) -> None:
        self.say(subject, f"unsure: {text}", **parameters)
        self.doubts.append(subject)

    def parameter_file(self) -> str:
        """The findings come first, as comments."""
        notes = (
            f"# {part}\n"
            for subject, text in self.lines
            for part in textwrap.wrap(f"{subject}: {text}", 98, subsequent_indent="  ")
        )
        # ROS refuses a file with no parameter in it.
        parameters = self.parameters or {"gyro_unit": PARAMETERS["gyro_unit"].default}
        return "".join(notes) + yaml.safe_dump(
            {"/**": {"ros__parameters": parameters}}, sort_keys=False
        )
