"""Find the repository's data folders, wherever the package was installed."""

from pathlib import Path

_PACKAGE = Path(__file__).resolve().parent


def shared_folder(name: str) -> Path:
    """``msg``, ``cmake`` or ``config``: inside an installed package, or beside a checkout's."""
    installed = _PACKAGE / "share" / name
    return installed if installed.is_dir() else _PACKAGE.parent / name
