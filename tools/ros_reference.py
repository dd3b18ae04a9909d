"""Write the tables of docs/ros.md from the code: ./run exec python tools/ros_reference.py"""

import math
import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from attitude_estimation.estimator.config import PARAMETERS, Config
from attitude_estimation.messages.topics import INPUTS, OUTPUTS
from attitude_estimation.parameters.declaration import Declaration
from attitude_estimation.parameters.groups import Parameters
from attitude_estimation.resources import shared_folder

PAGE = Path(__file__).parents[1] / "docs" / "ros.md"


def _table(heads: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = [heads, ["---"] * len(heads), *rows]
    return "\n".join("| " + " | ".join(c.replace("|", "\\|") for c in row) + " |" for row in lines)


def _topics(entries: Iterable[Any]) -> str:
    rows = [(f"`{e.topic}`", f"`{e.type_name.replace('/msg', '')}`", e.meaning) for e in entries]
    return _table(("Topic", "Type", "Content"), rows)


def _yaml(value: Any) -> str:
    if isinstance(value, tuple):
        return f"[{', '.join(map(_yaml, value))}]"
    if isinstance(value, float):
        return repr(float(f"{value:.6g}"))
    return str(value).lower() if isinstance(value, bool) else str(value) or '""'


def _allowed(declaration: Declaration) -> str:
    parts = [f"`{choice}`" for choice in declaration.choices]
    if declaration.lengths:
        parts.append(" or ".join(map(str, declaration.lengths)) + " values")
    if math.isfinite(declaration.low) or math.isfinite(declaration.high):
        parts.append(f"{declaration.low:g} to {declaration.high:g}")
    return ", ".join(parts)


def _parameters() -> str:
    """A table for each class that declares some, under its subject."""
    sections = []
    for group in (Config, *reversed(Parameters.__bases__)):
        rows = [
            (f"`{name}`", f"`{_yaml(item.default)}`", item.unit, _allowed(item), item.meaning)
            for name, item in PARAMETERS.items()
            if name in group.__annotations__
        ]
        subject = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", group.__name__.removesuffix("Parameters"))
        title = "Estimator" if group is Config else subject.capitalize()
        title = re.sub(r"\b(imu|mekf|gnss)\b", lambda word: word[0].upper(), title, flags=re.I)
        if rows:
            table = _table(("Name", "Default", "Unit", "Allowed", "Meaning"), rows)
            sections.append(f"### {title} parameters\n\n{table}")
    return "\n\n".join(sections)


def _messages() -> str:
    return "\n\n".join(
        f"### {path.stem}\n\n```text\n{path.read_text('utf-8').strip()}\n```"
        for path in sorted(shared_folder("msg").glob("*.msg"))
    )


def updated(page: str) -> str:
    """The page, with what lies between each pair of markers written afresh."""
    parts = {
        "inputs": _topics(INPUTS.values()),
        "outputs": _topics(OUTPUTS),
        "parameters": _parameters(),
        "messages": _messages(),
    }
    for name, text in parts.items():
        start, end = f"<!-- generated: {name} -->", "<!-- end -->"
        before, rest = page.split(start)
        page = f"{before}{start}\n\n{text}\n\n{end}{rest.split(end, 1)[1]}"
    return page


if __name__ == "__main__":
    PAGE.write_text(updated(PAGE.read_text("utf-8")), "utf-8")
