"""Copies of the project, and environments that know nothing of the checkout."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[2]

_SEARCH_PATHS = ("PATH", "PYTHONPATH", "LD_LIBRARY_PATH", "AMENT_PREFIX_PATH", "CMAKE_PREFIX_PATH")
_NOT_SOURCE = shutil.ignore_patterns(".*", "__pycache__", "*.egg-info")


def copy_project(destination):
    """The files as they are now, committed or not."""
    destination.mkdir(parents=True)
    for path in ROOT.iterdir():
        if _NOT_SOURCE(ROOT, [path.name]) or path.name in ("build", "dist", "install", "log"):
            continue
        if path.is_dir():
            shutil.copytree(path, destination / path.name, ignore=_NOT_SOURCE)
        else:
            shutil.copy(path, destination)
    return destination


def without_project():
    """Changes to the environment that leave ROS and the libraries, and hide this package."""

    def is_ours(entry):
        return entry == str(ROOT) or "/interfaces/attitude_estimation-" in entry

    return {
        name: os.pathsep.join(e for e in os.environ[name].split(os.pathsep) if not is_ours(e))
        for name in _SEARCH_PATHS
        if name in os.environ
    }


def without_anything():
    """Changes that also hide ROS and this virtual environment. None means unset."""
    inherited = [name for name in os.environ if name.startswith(("_ROS_", "_ATTITUDE_"))]
    path = [e for e in os.environ["PATH"].split(os.pathsep) if not e.startswith(sys.prefix)]
    hidden = dict.fromkeys([*_SEARCH_PATHS, *inherited, "VIRTUAL_ENV", "ROS_DISTRO"])
    return hidden | {"PATH": os.pathsep.join(path)}


def run(*command, changes, cwd, status=0):
    """The command's output. The test fails if it ends with another status."""
    environment = {k: v for k, v in (os.environ | changes).items() if v is not None}
    done = subprocess.run(
        [str(part) for part in command],
        env=environment,
        cwd=cwd,
        text=True,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
    )
    assert done.returncode == status, done.stdout[-5000:]
    return done.stdout
