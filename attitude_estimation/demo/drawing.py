"""Pictures in Braille characters, which give two by four dots to each cell of a terminal."""

from itertools import product

import numpy as np
from rich.text import Text
from scipy.spatial.transform import Rotation

from attitude_estimation.geometry.algebra import Array

AXIS_STYLES = ("red", "green", "blue")

_DOTS = ((0x01, 0x08), (0x02, 0x10), (0x04, 0x20), (0x40, 0x80))
_CORNERS = np.array(list(product((-0.6, 0.6), (-0.4, 0.4), (-0.15, 0.15))))
_EDGES = [(i, i | bit) for i in range(8) for bit in (1, 2, 4) if not i & bit]
_CAMERA = Rotation.from_euler("zx", (-30, -65), degrees=True)


class Canvas:
    """Points run from (0, 0) at the bottom left to (1, 1). A cell takes its last line's style."""

    def __init__(self, columns: int, rows: int) -> None:
        self._dots = [[0] * columns for _ in range(rows)]
        self._styles = [[""] * columns for _ in range(rows)]
        self._size = np.array([2 * columns - 1, 4 * rows - 1])

    def line(self, points: Array, style: str) -> None:
        dots = np.clip(points, 0.0, 1.0) * self._size
        along = np.append(0.0, np.cumsum(np.abs(np.diff(dots, axis=0)).max(axis=1)))
        steps = np.linspace(0.0, along[-1], int(along[-1]) + 2)
        xs, ys = (np.interp(steps, along, values).round().astype(int) for values in dots.T)
        for x, y in zip(xs.tolist(), (self._size[1] - ys).tolist(), strict=True):
            self._dots[y // 4][x // 2] |= _DOTS[y % 4][x % 2]
            self._styles[y // 4][x // 2] = style

    def text(self) -> Text:
        lines = []
        for dots, styles in zip(self._dots, self._styles, strict=True):
            cells = (chr(0x2800 + cell) if cell else " " for cell in dots)
            lines.append(Text.assemble(*zip(cells, styles, strict=True)))
        return Text("\n", no_wrap=True).join(lines)


def draw_body(attitude: Rotation, rows: int) -> Text:
    """A box with its x, y and z axes, seen from above and to one side."""
    canvas = Canvas(2 * rows, rows)

    def on_screen(points: Array) -> Array:
        return 0.5 + 0.5 * (_CAMERA * attitude).apply(points)[:, :2]

    corners = on_screen(_CORNERS)
    for edge in _EDGES:
        canvas.line(corners[list(edge)], "")
    for tip, style in zip(on_screen(np.eye(3)), AXIS_STYLES, strict=True):
        canvas.line(np.array([(0.5, 0.5), tip]), style)
    return canvas.text()


def draw_history(
    progress: Array, curves: dict[str, Array], columns: int, rows: int
) -> tuple[Text, float, float]:
    """Curves by style, against progress from 0 to 1, on a logarithmic scale; and its two ends."""
    shown = np.linspace(0, len(progress) - 1, 2 * columns).astype(int)
    logs = {style: np.log10(np.maximum(values[shown], 1e-7)) for style, values in curves.items()}
    every = np.concatenate(list(logs.values()))
    low = np.floor(np.percentile(every, 5))
    high = max(np.ceil(np.percentile(every, 97)), low + 1)
    canvas = Canvas(columns, rows)
    for style, values in logs.items():
        canvas.line(np.column_stack([progress[shown], (values - low) / (high - low)]), style)
    return canvas.text(), 10.0**low, 10.0**high
