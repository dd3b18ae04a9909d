"""Puts the report's parts into one file."""

import json
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from attitude_estimation.errors import require

_FOLDER = Path(__file__).parent
_SCRIPTS = ("data.js", "verdict.js", "tables.js", "charts.js", "view.js", "main.js")


def render(summary: Mapping[str, Any], series: Mapping[str, Any]) -> str:
    """Users' text enters only as JSON, and the scripts place it only as text."""
    data = json.dumps({"summary": summary, **series}, allow_nan=False)
    parts = {
        "STYLE": _read("style.css"),
        "DATA": data.replace("<", "\\u003c"),
        "PLOTLY": require("plotly.offline", "The report").get_plotlyjs(),
        "SCRIPT": "\n".join(map(_read, _SCRIPTS)),
    }
    return re.sub(r"@(STYLE|DATA|PLOTLY|SCRIPT)@", lambda slot: parts[slot[1]], _read("page.html"))


def _read(name: str) -> str:
    return (_FOLDER / name).read_text(encoding="utf-8")
