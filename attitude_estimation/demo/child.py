"""A node in a process of its own, which cannot outlive the demo."""

import ctypes
import json
import signal
import subprocess
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import yaml

_PR_SET_PDEATHSIG = 1
_GRACE = 10.0  # s
_START = """
import sys
from attitude_estimation.ros.interfaces import generate
generate.activate()
from attitude_estimation.ros.{name}_node import main
sys.exit(main(sys.argv))
"""


def _end_with_parent() -> None:
    """Covers a demo that is killed outright, and so never gets to stop its children."""
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, int(signal.SIGKILL))


class Child:
    """``name`` is "estimator" or "simulator". Its parameters and log are files in ``folder``."""

    def __init__(self, name: str, parameters: Mapping[str, Any], folder: Path) -> None:
        self.name = name
        self._log = folder / f"{name}.log"
        command = [sys.executable, "-c", _START.format(name=name)]
        if parameters:
            plain = json.loads(json.dumps(parameters))  # YAML has no tuples
            file = folder / f"{name}.yaml"
            file.write_text(yaml.safe_dump({"/**": {"ros__parameters": plain}}), encoding="utf-8")
            command += ["--ros-args", "--params-file", str(file)]
        with self._log.open("wb") as log:
            # In its own session, so that Ctrl-C reaches the demo alone, which then stops it.
            self._process = subprocess.Popen(
                command,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=subprocess.STDOUT,
                start_new_session=True,
                preexec_fn=_end_with_parent,
            )

    @property
    def status(self) -> int | None:
        """None while it runs."""
        return self._process.poll()

    @property
    def log(self) -> str:
        return self._log.read_text(encoding="utf-8", errors="replace")

    def stop(self) -> None:
        self._process.terminate()
        try:
            self._process.wait(_GRACE)
        except subprocess.TimeoutExpired:
            self._process.kill()
            self._process.wait()
