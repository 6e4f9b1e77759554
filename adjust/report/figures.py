"""Maps and charts on Matplotlib axes, and as files."""

import textwrap
import warnings
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.text import Text

from adjust.exceptions import InputError
from adjust.network.results.geometry import has_plan
from adjust.outcome import Outcome, Tabulated, data_of
from adjust.report import report_of
from adjust.report.map_figure import draw_map, map_size
from adjust.report.parts import BLUE, INK, SKY, VERMILION, Chart, Extent
from adjust.report.svg import clipped
from adjust.tables.cell_text import printable

# A $ in a name is no formula, and SVG keeps its text as text.
_STYLE: Any = {"text.parse_math": False, "svg.fonttype": "none", "svg.hashsalt": "adjust", "font.size": 9}
_MOST_CHARTS = 6


def _has_map(outcome: Outcome) -> bool:
    """A levelling network has none, even if some benchmarks have a position."""
    if not (isinstance(outcome, Tabulated) and has_plan(outcome)):
        return False
    points = data_of(outcome).tables["point"]
    return bool(points["e"].notna().all() or (points.filter(like="_major") > 0).any(axis=None))


def plot(outcome: Outcome, axes: Axes | None) -> Axes:
    if axes is not None and not isinstance(axes, Axes):
        raise InputError(f"expected Matplotlib axes, as from plt.subplots(), and not a {type(axes).__name__}")
    charts = [] if _has_map(outcome) else report_of(outcome, Extent.TERMINAL).charts()
    if axes is None:
        from matplotlib import pyplot

        axes = pyplot.subplots(layout="constrained")[1]
    with matplotlib.rc_context({"text.parse_math": False}):
        if charts:
            _draw_chart(charts[0], axes)
        else:
            assert isinstance(outcome, Tabulated)
            draw_map(outcome, axes)
    _make_printable(axes)
    return axes


def _make_printable(drawing: Figure | Axes) -> None:
    """Matplotlib copies a control character into SVG, which is then no XML."""
    for text in drawing.findobj(Text):
        text.set_text(printable(text.get_text()))


def write_figure(outcome: Outcome, path: Path, form: str) -> str:
    """Returns what it shows."""
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        if _has_map(outcome):
            assert isinstance(outcome, Tabulated)
            figure = Figure(layout="constrained")
            remark = draw_map(outcome, axes := figure.add_subplot())
            figure.set_size_inches(map_size(axes))
        else:
            charts = report_of(outcome, Extent.TERMINAL).charts()
            shown = charts[:_MOST_CHARTS]
            heights = [1.2 + 0.22 * len(chart.names) if chart.names else 3.2 for chart in shown]
            figure = Figure((7, sum(heights)), layout="constrained")
            grid = figure.add_gridspec(len(shown), height_ratios=heights)
            for row, chart in enumerate(shown):
                _draw_chart(chart, figure.add_subplot(grid[row]))
            if title := data_of(outcome).record.title:
                figure.suptitle(textwrap.fill(title[:200], 80))
            remark = ", ".join(chart.title[0].lower() + chart.title[1:] for chart in shown)
            remark += f", of {len(charts)} charts that the .html report has" * (len(shown) < len(charts))
        _make_printable(figure)
        figure.savefig(path, format=form, dpi=170)
    lacking = form != "svg" and any("Glyph" in str(warning.message) for warning in caught)
    return remark + ". The font lacks some letters of the names; .svg and .html show them" * lacking


def _draw_chart(chart: Chart, axes: Axes) -> None:
    axes.set_title(chart.title, loc="left", fontsize="medium", fontweight="bold")
    axes.set(xlabel="\n".join(filter(None, [chart.x_label, chart.caption])), ylabel=chart.y_label, axisbelow=True)
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(axis="x" if chart.names else "y", color="0.9")
    if chart.names:
        places = -np.arange(len(chart.names))
        axes.barh(places, chart.marks[0].y, 0.7, color=BLUE)
        axes.set_yticks(places, [clipped(name, 40) for name in chart.names])
        return
    for mark in chart.marks:
        label, low = mark.label, 0 if mark.low is None else mark.low
        match mark.style:
            case "points":
                axes.plot(mark.x, mark.y, "o", color=BLUE, markersize=4 if len(mark.x) <= 500 else 1.5, label=label)
            case "flagged":
                axes.plot(mark.x, mark.y, "x", color=VERMILION, markeredgewidth=2, label=label)
            case "ranges":
                axes.vlines(mark.x, low, mark.y, color=BLUE, linewidth=1, label=label)
            case "bars":
                axes.bar(mark.x[:-1], mark.y, np.diff(mark.x), align="edge", color=SKY, edgecolor="white", label=label)
            case "band":
                axes.fill_between(mark.x, low, mark.y, color=SKY, alpha=0.35, linewidth=0, label=label)
            case _:
                axes.plot(mark.x, mark.y, "--" if mark.style == "dashed" else "-", color=INK, linewidth=1, label=label)
    if any(mark.label for mark in chart.marks):
        axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=4, frameon=False, borderaxespad=0)
