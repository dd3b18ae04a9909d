"""Reading and writing recordings, and replaying them through an estimator."""

from collections.abc import Collection, Mapping, Sequence
from pathlib import Path

from attitude_estimation.errors import InputError
from attitude_estimation.measurements import SOURCES
from attitude_estimation.recordings.recording import NONE, Recording, Selection
from attitude_estimation.recordings.units import UNITS, checked_unit


def open_recording(
    path: str | Path,
    *,
    topics: Mapping[str, str] | None = None,
    columns: Mapping[str, Sequence[str]] | None = None,
    units: Mapping[str, str] | None = None,
    rate: float | None = None,
    truth: str = NONE,
    inputs: Collection[type] = tuple(SOURCES),
) -> Recording:
    """A bag, CSV file or BROAD trial, told apart by content. Use it in a ``with`` block."""
    units = {name: checked_unit(name, unit) for name, unit in (units or {}).items()}
    selection = Selection(
        topics=topics or {},
        columns=columns or {},
        units=units,
        rate=rate,
        truth=truth,
        inputs=inputs,
    )
    try:
        recording = _open(Path(path).expanduser(), selection)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from error
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
    recording.units.update({name: UNITS[name][unit] for name, unit in units.items()})
    return recording


def _open(path: Path, selection: Selection) -> Recording:
    # Imported here so that the simulator can use Truth without loading any reader.
    from attitude_estimation.recordings.readers.bag import BagRecording
    from attitude_estimation.recordings.readers.broad import BroadRecording
    from attitude_estimation.recordings.readers.csv.reader import CsvRecording
    from attitude_estimation.recordings.readers.storage.files import is_bag

    if path.name == "metadata.yaml" and path.is_file():
        path = path.parent
    if path.exists() and not path.is_dir() and not path.is_file():
        raise InputError("it is not an ordinary file; save the data to one first")
    bag = is_bag(path)
    if selection.topics and not bag:
        raise InputError("--topic is for bags, and this is not one; see --columns")
    if not bag:
        with path.open("rb") as file:
            if file.read(6) != b"MATLAB":
                return CsvRecording(path, selection)
    if selection.columns or selection.rate is not None or "time" in selection.units:
        raise InputError("--columns, --rate and --unit time are for CSV files, and this is not one")
    return BagRecording(path, selection) if bag else BroadRecording(path, selection)
