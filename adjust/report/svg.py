"""Charts laid out for inline SVG. Matplotlib would take longer over one than a calibration takes in all."""

import math
from typing import Any

import numpy as np

from adjust.arrays import Floats
from adjust.metrology.rounding import fixed, significant
from adjust.report.parts import Chart, Correlations
from adjust.tables.cell_text import printable

WIDTH, HEIGHT = 440, 250
# The width of a letter, roughly.
_LETTER = 6.3
# From −1 through 0 to +1: ColorBrewer's purple and orange, which stay apart in colour blindness.
_SCALE = np.array([[94, 60, 153], [247, 247, 247], [230, 97, 1]])


class _Axis:
    """Round values that enclose a range, and where each value lies between two places."""

    def __init__(self, values: Floats, most: int = 6) -> None:
        low, high = (float(values.min()), float(values.max())) if len(values) else (0.0, 0.0)
        if high - low <= 1e-14 * abs(high):
            low, high = low - (abs(low) / 100 or 1), high + (abs(high) / 100 or 1)
        power = math.floor(math.log10((high - low) / most))
        step = next(size * 10.0**power for size in (1, 2, 5, 10) if (high - low) / (size * 10.0**power) <= most)
        self.ticks = np.arange(math.floor(low / step + 1e-9), math.ceil(high / step - 1e-9) + 1) * step
        decimals = -math.floor(math.log10(step) + 1e-9)
        plain = -6 < decimals < 7 or max(abs(low), abs(high)) > 1e3 * step
        self.labels = [fixed(tick, decimals) if plain else significant(tick, 4, zeros=False) for tick in self.ticks]
        self.ends = 0.0, 1.0

    def __call__(self, values: Any) -> Any:
        return np.round(np.interp(values, self.ticks[[0, -1]], self.ends), 1)

    @property
    def marks(self) -> list[tuple[float, str]]:
        return list(zip(self(self.ticks).tolist(), self.labels, strict=True))


def _path(pattern: str, *columns: Floats) -> str:
    return "".join(pattern.format(*row) for row in zip(*(column.tolist() for column in columns), strict=True))


def clipped(name: str, most: int = 24) -> str:
    """Cut in the middle, as long names tend to differ at their ends."""
    name = printable(name)
    return name if len(name) <= most else f"{name[: (most - 1) // 2]}…{name[-(most // 2) :]}"


def layout(chart: Chart) -> dict[str, Any]:
    """The frame, the ticks, and each mark as a style and a path."""
    if chart.names:
        return _side_by_side(chart)
    heights = [part for mark in chart.marks for part in (mark.y, mark.low) if part is not None]
    heights += [np.zeros(1) for mark in chart.marks if mark.style == "bars"]
    widths = np.concatenate([mark.x for mark in chart.marks])
    across, up = _Axis(widths), _Axis(np.concatenate(heights))
    if max(map(len, across.labels)) > 7:
        across = _Axis(widths, 3)
    left, right = 26 + _LETTER * max(map(len, up.labels)), WIDTH - 4 - _LETTER * len(across.labels[-1]) / 2
    across.ends, up.ends = (left, right), (HEIGHT - 38, 8)
    paths = []
    for mark in chart.marks:
        x, y, low = across(mark.x), up(mark.y), up(np.zeros(len(mark.y)) if mark.low is None else mark.low)
        match mark.style:
            case "points":
                path = _path("M{} {}h0", x, y)
            case "flagged":
                path = _path("M{} {}m-3.5-3.5l7 7m0-7l-7 7", x, y)
            case "ranges":
                path = _path("M{} {}V{}", x, low, y)
            case "bars":
                path = _path("M{} {}V{}H{}V{}z", x[:-1], low, y, x[1:], low)
            case "band":
                path = "M" + _path("{} {} ", np.r_[x, x[::-1]], np.r_[y, low[::-1]]) + "z"
            case _:
                path = "M" + _path("{} {} ", x, y)
        paths.append((mark.style + " many" * (len(x) > 500), path))
    frame = {"left": left, "right": right, "bottom": HEIGHT - 38, "height": HEIGHT}
    return frame | {"across": across.marks, "up": up.marks, "paths": paths, "rules": True}


def _side_by_side(chart: Chart) -> dict[str, Any]:
    sizes, names = chart.marks[0].y, [clipped(name) for name in chart.names]
    across, middles = _Axis(np.r_[0, sizes], 4), 18 + 20.0 * np.arange(len(names))
    left, bottom = 14 + _LETTER * max(map(len, names)), middles[-1] + 12
    across.ends = left, WIDTH - 24
    path = _path(f"M{across(0)} {{}}H{{}}v14H{across(0)}z", middles - 7, across(sizes))
    frame = {"left": left, "right": WIDTH - 24, "bottom": bottom, "height": bottom + 38, "rules": False}
    return frame | {"across": across.marks, "up": zip(middles, names, strict=True), "paths": [("bars solid", path)]}


def _colour(value: float) -> str:
    return "#{:02x}{:02x}{:02x}".format(*(round(np.interp(value, [-1, 0, 1], channel)) for channel in _SCALE.T))


def matrix_layout(correlations: Correlations) -> dict[str, Any]:
    names = [clipped(name) for name in correlations.names]
    cell, margin = (34 if len(names) <= 12 else 15), 10 + _LETTER * max(map(len, names))
    cells = [
        (row, column, _colour(value), fixed(value, 2), value < -0.6)
        for row, values in enumerate(correlations.values.tolist())
        for column, value in enumerate(values)
    ]
    scale = [(_colour(value), fixed(value, 1)) for value in (-1, -0.5, 0, 0.5, 1)]
    size = margin + cell * len(names)
    return {"names": names, "cell": cell, "margin": margin, "size": size, "cells": cells, "scale": scale}
