"""What the demo shows: a live panel on a terminal, and elsewhere a line now and then."""

import warnings

import numpy as np
from rich.console import Console, Group, RenderableType
from rich.live import Live
from rich.panel import Panel
from rich.progress_bar import ProgressBar
from rich.spinner import Spinner
from rich.table import Table
from rich.text import Text
from scipy.spatial.transform import Rotation

from attitude_estimation.demo.drawing import AXIS_STYLES, draw_body, draw_history
from attitude_estimation.demo.plan import Plan
from attitude_estimation.demo.score import Score, Summary, rms
from attitude_estimation.simulation.truth import START

_WIDTH, _NARROWEST = 80, 66
_BODY_ROWS, _HISTORY_ROWS = 9, 6
_LINES = 10
_STARTING = "Starting the nodes. The first run compiles the estimator, which can take a minute."


def _angle(degrees: float) -> str:
    return f"{degrees:.3g}" if abs(degrees) >= 1e-4 else f"{degrees:.5f}"


def _euler(attitude: Rotation) -> list[str]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # gimbal lock
        return [f"{angle:.2f}" for angle in attitude.as_euler("xyz", degrees=True)]


class View:
    """A context manager. Call ``refresh`` some ten times a second."""

    def __init__(self, plan: Plan, score: Score) -> None:
        self._plan, self._score = plan, score
        self._console = console = Console(highlight=False, markup=False)
        roomy = console.width >= _NARROWEST and console.encoding.startswith("utf")
        animated = console.is_terminal and not console.is_dumb_terminal and roomy
        self._live = Live(console=console, auto_refresh=False) if animated else None
        self._spinner = Spinner("dots", _STARTING)
        self._lines = 0

    def __enter__(self) -> "View":
        plan = self._plan
        self.say(f"{plan.name}: {plan.scenario.summary}", "bold")
        pace = "in" if plan.speed == 1.0 else f"at {plan.speed:g} times"
        self.say(f"{plan.duration:g} simulated seconds, {pace} real time")
        if self._live is None:
            self.say(_STARTING)
        else:
            self._live.start()
        return self

    def __exit__(self, *_: object) -> None:
        if self._live is not None:
            self._live.update(self._panel() if len(self._score.times) else "")
            self._live.stop()

    def say(self, text: str, style: str = "") -> None:
        encoding = self._console.encoding
        text = text.encode(encoding, "replace").decode(encoding)
        self._console.print(text, style=style, soft_wrap=True)

    def refresh(self) -> None:
        score = self._score
        if self._live is not None:
            self._live.update(self._panel() if len(score.times) else self._spinner, refresh=True)
        elif len(score.times) and self._elapsed >= self._lines * self._plan.duration / _LINES:
            self._lines = int(self._elapsed * _LINES / self._plan.duration) + 1
            roll, pitch, yaw = _euler(score.estimated)
            error, bound = _angle(rms(score.errors[-1:])), _angle(rms(score.bounds[-1:]))
            self.say(
                f"{self._elapsed:7.1f} s  roll {roll:>7}  pitch {pitch:>6}  yaw {yaw:>7}"
                f"  error {error:>8}  3-sigma {bound:>8} deg"
            )

    def summarise(self, summary: Summary) -> None:
        self.say(f"Scored {len(self._score.times)} estimates. In the second half of the run:")
        self.say(f"  RMS error       {_angle(summary.error)} deg")
        self.say(f"  RMS 3-sigma     {_angle(summary.bound)} deg")
        self.say(f"  within 3-sigma  {summary.inside:.1%}")

    @property
    def _elapsed(self) -> float:
        return float(self._score.times[-1] - START)

    def _panel(self) -> RenderableType:
        width = min(self._console.width, _WIDTH)
        top = Table.grid(padding=(0, 3))
        top.add_row(draw_body(self._score.estimated, _BODY_ROWS), self._numbers())
        bar = ProgressBar(total=self._plan.duration, completed=self._elapsed)
        return Panel(
            Group(top, self._history(width - 12), bar),
            title="Attitude, heard over DDS",
            subtitle=f"{self._elapsed:.0f} of {self._plan.duration:g} s",
            width=width,
        )

    def _numbers(self) -> Table:
        score = self._score
        table = Table.grid(padding=(0, 1))
        table.add_column()
        for _ in range(3):
            table.add_column(justify="right", width=9)
        table.add_row("degrees", "roll", "pitch", "yaw", style="dim")
        table.add_row("estimate", *_euler(score.estimated), style="bold")
        table.add_row("truth", *_euler(score.true))
        table.add_row()
        axes = zip("xyz", AXIS_STYLES, strict=True)
        table.add_row("", *(Text(f"body {axis}", style=style) for axis, style in axes))
        table.add_row("true error", *map(_angle, score.errors[-1]), style="cyan")
        table.add_row("3-sigma", *map(_angle, score.bounds[-1]), style="yellow")
        return table

    def _history(self, columns: int) -> Table:
        score = self._score
        curves = {"yellow": score.bounds, "cyan": score.errors}
        plot, low, high = draw_history(
            (score.times - START) / self._plan.duration,
            {style: np.linalg.norm(values, axis=1) for style, values in curves.items()},
            columns,
            _HISTORY_ROWS,
        )
        table = Table.grid(padding=(0, 1))
        table.add_column(justify="right", width=7, style="dim")
        table.add_row("", Text.assemble(("true error", "cyan"), " and ", ("3-sigma", "yellow")))
        table.add_row(f"{high:g}°" + "\n" * (_HISTORY_ROWS - 1) + f"{low:g}°", plot)
        return table
