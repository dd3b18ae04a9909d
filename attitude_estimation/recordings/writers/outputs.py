"""The files that a replay writes: all of them, or on an error, none."""

import json
import os
from collections.abc import Iterable, Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from attitude_estimation.errors import InputError
from attitude_estimation.estimator.config import Config
from attitude_estimation.files import atomic_write
from attitude_estimation.recordings.replay.loop import Sink
from attitude_estimation.recordings.replay.runs import Run
from attitude_estimation.recordings.report.collector import ReportSink
from attitude_estimation.recordings.report.page import render
from attitude_estimation.recordings.writers.bag import write_bag
from attitude_estimation.recordings.writers.sinks import BagSink, CsvSink

SUFFIXES = (".csv", ".mcap", ".html", ".json")


def files_named_by(config: Config) -> list[Path]:
    names = config.state_file, config.star_catalogue, config.tle
    return [Path(name) for name in names if os.path.isfile(os.path.expanduser(name))]


def check_outputs(
    outputs: Sequence[Path], inputs: Iterable[Path], suffixes: Sequence[str] = SUFFIXES
) -> None:
    """Refuses any path to an input, through a link or not, whatever ``--force`` says."""
    targets = [path.expanduser().resolve() for path in outputs]
    sources = [path.expanduser().resolve() for path in inputs if path.expanduser().exists()]
    folders = [path for path in sources if path.is_dir()]
    parts = [part for folder in folders for part in folder.glob("*.mcap") if part.exists()]
    for path, target in zip(outputs, targets, strict=True):
        if target.exists() and any(target.samefile(source) for source in sources + parts):
            raise InputError(f"{path} is an input, and is never written over")
        if path.suffix.lower() not in suffixes:
            raise InputError(f"an output's name ends in {', '.join(suffixes)}, unlike {path}")
        if target.suffix.lower() == ".mcap" and target.parent in folders:
            raise InputError(f"{path} would become part of the input bag; write it elsewhere")
        if targets.count(target) > 1:
            raise InputError(f"{path} is given twice as an output")


class Outputs:
    """The files move into place when ``stack`` closes with no error."""

    def __init__(
        self, paths: Sequence[Path], runs: Sequence[Run], overwrite: bool, stack: ExitStack
    ) -> None:
        self.sinks: list[Sink] = []
        self._documents: list[tuple[str, Path]] = []
        self._report: ReportSink | None = None
        labelled = len(runs) > 1
        for path in paths:
            suffix = path.suffix.lower()
            if suffix == ".mcap":
                bag = stack.enter_context(write_bag(path, overwrite))
                self.sinks.append(BagSink(bag, labelled))
                continue
            scratch = stack.enter_context(atomic_write(path, overwrite))
            if suffix == ".csv":
                file = stack.enter_context(scratch.open("w", encoding="ascii", newline=""))
                self.sinks.append(CsvSink(file, labelled))
            else:
                self._documents.append((suffix, scratch))
            if suffix == ".html" and self._report is None:
                self._report = ReportSink(runs)
                self.sinks.append(self._report)

    def finish(self, summary: Mapping[str, Any]) -> None:
        for suffix, scratch in self._documents:
            if suffix == ".html" and self._report:
                text = render(summary, self._report.series())
            else:
                text = json.dumps(summary, indent=2, allow_nan=False) + "\n"
            scratch.write_text(text, encoding="utf-8")
