"""Trials of the BROAD data set (Laidig, Caruso, Cereatti and Seel, 2021)."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from attitude_estimation.chunks import Chunk
from attitude_estimation.errors import InputError
from attitude_estimation.measurements import IMU, MAG, ImuSample, MagSample
from attitude_estimation.recordings.portions import Entry, Portion
from attitude_estimation.recordings.recording import NONE, Item, Recording, Selection, Truth

_FRAME = "imu_link"


class BroadRecording(Recording):
    """Truth is given only during movement, since that is where the data set is scored."""

    def __init__(self, path: Path, selection: Selection) -> None:
        from scipy.io import loadmat  # slow to import

        super().__init__(path)
        try:
            data = loadmat(path)
            self._rate = float(data["sampling_rate"].item())
            truth = np.array(data["opt_quat"][:, [1, 2, 3, 0]], dtype=float)
            truth[data["movement"].ravel() == 0] = np.nan
            self._rows = np.hstack([data["imu_gyr"], data["imu_acc"], data["imu_mag"], truth])
        except KeyError as error:
            raise InputError(f"not a BROAD trial: it has no variable {error}") from error
        except Exception as error:  # SciPy raises many kinds for a damaged file
            raise InputError(f"not a readable BROAD trial: {error}") from error
        if self._rows.shape[1] != 13 or not 0 < self._rate < np.inf:
            raise InputError("not a BROAD trial: its arrays or its sampling rate do not fit")
        self._done = 0
        self.units["mag"] = 1e-6
        if not selection.only_truth:
            self.kinds |= {ImuSample, MagSample}
            self.origins = {IMU: "imu_gyr, imu_acc", MAG: "imu_mag"}
            self.choices.append(f"imu, mag: {len(self._rows)} samples at {self._rate:.1f} Hz")
        if selection.truth != NONE:
            self.kinds.add(Truth)
            self.choices.append("truth: the optical attitude, during movement")

    def progress(self) -> float:
        return self._done / max(len(self._rows), 1)

    def _read(self) -> Iterator[Item]:
        for index, values in enumerate(self._rows):
            self._done = index + 1
            time, row = index / self._rate, tuple(values.tolist())
            if ImuSample in self.kinds:
                yield time, MagSample(time, row[6:9], frame=_FRAME)
                yield time, ImuSample(time, row[0:3], row[3:6], frame=_FRAME)
            if Truth in self.kinds:
                yield time, Truth(time, row[9:13])

    def _read_portions(self, size: int) -> Iterator[Portion]:
        count = max(size // max(len(self.kinds), 1), 1)
        for start in range(0, len(self._rows), count):
            rows = self._rows[start : start + count]
            self._done = start + len(rows)
            time, entries = np.arange(start, self._done) / self._rate, list[Entry]()
            if ImuSample in self.kinds:
                chunk = Chunk.from_columns(time, rows[:, 0:3], rows[:, 3:6], rows[:, 6:9], _FRAME)
                entries.append((time[-1], chunk))
            truth = np.column_stack((time, rows[:, 9:13]))
            yield Portion(entries, truth if Truth in self.kinds else truth[:0])
