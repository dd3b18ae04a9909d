"""Estimates to a CSV file or a bag."""

from typing import TextIO

import numpy as np

from attitude_estimation import estimates
from attitude_estimation.messages.outputs import OutputEncoder
from attitude_estimation.messages.stamps import to_stamps
from attitude_estimation.messages.topics import ESTIMATE, POSE, TF
from attitude_estimation.recordings.replay.batch import Batch
from attitude_estimation.recordings.replay.loop import Sink
from attitude_estimation.recordings.replay.runs import Run
from attitude_estimation.recordings.writers.bag import BagWriter
from attitude_estimation.recordings.writers.number_text import format_table

_CSV_COLUMNS = (
    ("time", "%r"),
    ("qx qy qz qw", "%.12f"),
    ("roll pitch yaw", "%.9f"),
    ("cov_xx cov_xy cov_xz cov_yy cov_yz cov_zz", "%.9g"),
    ("rate_x rate_y rate_z bias_x bias_y bias_z", "%.7g"),
    ("status", "%.9g"),
)
_UPPER_TRIANGLE = estimates.COVARIANCE + np.array([0, 1, 2, 4, 5, 8])


class CsvSink(Sink):
    """With ``labelled``, a last column names each row's estimator."""

    def __init__(self, file: TextIO, labelled: bool) -> None:
        self._file, self._labelled = file, labelled
        columns = [(name, form) for names, form in _CSV_COLUMNS for name in names.split()]
        self._formats = [form for _, form in columns]
        file.write(",".join([name for name, _ in columns] + ["estimator"] * labelled) + "\n")

    def write(self, run: Run, batch: Batch) -> None:
        has_rate = batch.columns(estimates.RATE_COVARIANCE, 1) > 0
        parts = (
            batch.time,
            batch.quaternion,
            batch.euler,
            batch.rows[:, _UPPER_TRIANGLE],
            np.where(has_rate, batch.columns(estimates.RATE, 3), np.nan),
            batch.columns(estimates.GYRO_BIAS, 3),
            batch.rows[:, estimates.STATUS],
        )
        ending = f",{run.label}\n" if self._labelled else "\n"
        self._file.write(format_table(np.column_stack(parts), self._formats, ending))


class BagSink(Sink):
    """The node's outputs. With ``labelled``, each estimator has its own namespace and frame."""

    def __init__(self, bag: BagWriter, labelled: bool) -> None:
        self._bag, self._labelled = bag, labelled

    def write(self, run: Run, batch: Batch) -> None:
        space, suffix = (f"{run.label}/", f"_{run.label}") if self._labelled else ("", "")
        encoder = OutputEncoder(run.config, run.estimator.body_frame + suffix)
        stamps, rows = to_stamps(batch.time), batch.rows
        outputs = [
            (space + POSE.topic, POSE.type_name, encoder.many_poses(stamps, rows)),
            (space + ESTIMATE.topic, ESTIMATE.type_name, encoder.many_estimates(stamps, rows)),
        ]
        if run.config.publish_tf:
            outputs.append((TF.topic, TF.type_name, encoder.many_tf(stamps, rows)))
        self._bag.write_many(batch.time, outputs)
