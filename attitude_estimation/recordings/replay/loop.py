"""A recording through several estimators at once, in bounded memory."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence

from attitude_estimation.chunks import Chunk
from attitude_estimation.measurements import Measurement
from attitude_estimation.recordings.portions import in_pieces
from attitude_estimation.recordings.recording import Recording, Truth, truth_table
from attitude_estimation.recordings.replay.batch import Batch
from attitude_estimation.recordings.replay.runs import Run
from attitude_estimation.recordings.replay.truth import TruthWindow

BATCH_ITEMS = 8192
"""Truth may arrive this many messages before or after the estimate of the same time."""

_BETWEEN_SAMPLES = 64  # messages between two samples of the health


class Sink(ABC):
    """Takes each run's estimates, in order."""

    observes = False
    """Whether it has a use for ``observe``, which makes the chunks shorter."""

    @abstractmethod
    def write(self, run: Run, batch: Batch) -> None: ...

    def observe(self, run: Run, time: float) -> None:  # noqa: B027 - optional
        """Called every 64 measurements, with the latest one's time, to sample the run's health."""


def replay(
    recording: Recording,
    runs: Sequence[Run],
    sinks: Sequence[Sink] = (),
    truth: Recording | None = None,
    on_progress: Callable[[float], None] = lambda fraction: None,
) -> None:
    """``truth`` is a separate recording of it, which is read whole."""
    smoothing = any(run.smoothed for run in runs)
    window = TruthWindow(None if smoothing else 4)
    if truth is not None:
        window.extend(truth_table(item for _, item in truth if isinstance(item, Truth)))
    has_truth = truth is not None or Truth in recording.kinds

    def deliver(run: Run, batches: Iterable[Batch]) -> None:
        for batch in batches:
            if not run.count:
                run.first_time = float(batch.time[0])
            run.count += len(batch.time)
            run.last_time = float(batch.time[-1])
            if has_truth:
                run.score.add(batch, window.at(batch.time))
            for sink in sinks:
                sink.write(run, batch)

    observers = [sink for sink in sinks if sink.observes]
    for portion in recording.portions(BATCH_ITEMS):
        pieces = in_pieces(portion.entries, _BETWEEN_SAMPLES) if observers else [portion.entries]
        for entries in pieces:
            for run in runs:
                run.feed(entries)
                for sink in observers:
                    sink.observe(run, _time_of(*entries[-1]))
        window.extend(portion.truth)
        for run in runs:
            deliver(run, run.release())
        on_progress(recording.progress())
    for run in runs:
        deliver(run, run.finish())


def _time_of(arrival: float, item: Measurement | Chunk) -> float:
    return item.last_time() if isinstance(item, Chunk) else getattr(item, "time", 0.0) or arrival
