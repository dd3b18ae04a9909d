"""Reading and writing recordings, and replaying them through an estimator."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from attitude_estimation.errors import InputError
from attitude_estimation.recordings.recording import Recording, Selection
from attitude_estimation.recordings.units import UNITS, checked_unit


def open_recording(
    path: str | Path | Sequence[Path], *, units: Mapping[str, str] | None = None, **choices: Any
) -> Recording:
    """A bag, CSV file, ULog or BROAD trial, told apart by content; or a folder or list of files.

    ``choices`` are those of ``Selection``. Use it in a ``with`` block.
    """
    units = {name: checked_unit(name, unit) for name, unit in (units or {}).items()}
    selection = Selection(units=units, **choices)
    names = [path] if isinstance(path, str | Path) else path
    paths = [Path(name).expanduser() for name in names]
    try:
        recording = _open(paths[0], selection) if len(paths) == 1 else _join(paths, None, selection)
    except OSError as error:
        raise InputError(f"cannot read {error.filename or names[0]}: {error.strerror}") from error
    except InputError as error:
        raise InputError(f"{names[0]}: {error}" if len(names) == 1 else str(error)) from error
    recording.units.update({name: UNITS[name][unit] for name, unit in units.items()})
    return recording


def _join(paths: Sequence[Path], folder: Path | None, selection: Selection) -> Recording:
    from attitude_estimation.recordings.readers.several import SeveralRecordings

    return SeveralRecordings(paths, folder, selection, _open)


def _open(path: Path, selection: Selection) -> Recording:
    # Imported here so that the simulator can use Truth without loading any reader.
    from attitude_estimation.recordings.readers import several, ulog
    from attitude_estimation.recordings.readers.bag import BagRecording
    from attitude_estimation.recordings.readers.broad import BroadRecording
    from attitude_estimation.recordings.readers.csv.reader import CsvRecording
    from attitude_estimation.recordings.readers.storage.files import is_bag

    if path.name == "metadata.yaml" and path.is_file():
        path = path.parent
    if path.exists() and not path.is_dir() and not path.is_file():
        raise InputError("it is not an ordinary file; save the data to one first")
    if selection.is_one_of_several and (path.is_dir() or is_bag(path)):
        raise InputError("only CSV files can be joined; give a bag or a folder alone")
    kind: type[BagRecording | BroadRecording | ulog.UlogRecording] = BagRecording
    if not is_bag(path):
        if selection.topics:
            raise InputError("--topic is for bags, and this is not one; see --columns")
        if path.is_dir():
            if not (tables := several.tables_in(path)):
                raise InputError("the folder holds no .mcap, .db3 or .bag file, and no .csv file")
            return _join(tables, path, selection)
        with path.open("rb") as file:
            head = file.read(len(ulog.MAGIC))
        if not head.startswith((b"MATLAB", ulog.MAGIC)):
            return CsvRecording(path, selection)
        if selection.is_one_of_several:
            raise InputError("only CSV files can be joined; give this one alone")
        kind = ulog.UlogRecording if head == ulog.MAGIC else BroadRecording
    if selection.columns or selection.rate is not None or "time" in selection.units:
        raise InputError("--columns, --rate and --unit time are for CSV files, and this is not one")
    if selection.sigmas:
        raise InputError("--sigma is for CSV files, and this is not one")
    return kind(path, selection)
