"""A network's map on Matplotlib axes. North is up, and the axes count in the user's own coordinates."""

import textwrap
from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.lines import Line2D
from mpl_toolkits.axes_grid1.anchored_artists import AnchoredSizeBar

from adjust import units
from adjust.arrays import Floats, Integers
from adjust.metrology.rounding import significant
from adjust.network.results.geometry import Geometry, round_below
from adjust.outcome import Tabulated, data_of
from adjust.report.map_data import moved_points
from adjust.report.map_thinning import mapped
from adjust.report.parts import BLUE, GREY, INK, VERMILION
from adjust.report.svg import clipped
from adjust.report.user_units import Display

# Of the map's longer side: the least size of a usual ellipse, and the room that a name takes.
_LEAST_ELLIPSE, _NAME = 0.008, np.array([0.07, 0.025])


def map_size(axes: Axes) -> tuple[float, float]:
    """In inches, so that the map drawn on these axes about fills the figure."""
    width, height = np.add(axes.dataLim.size, 1e-9)
    return 8.0, float(np.clip(6.8 * height / width, 2.2, 8.5) + 1.3)


def _enlarged(geometry: Geometry, extent: float) -> Geometry:
    """A drawing that cannot be zoomed needs its ellipses visible, even if they then overlap."""
    sizes = geometry.ellipses[geometry.with_ellipse, 0]
    wanted = _LEAST_ELLIPSE * extent * (1 if len(sizes) < 2000 else 0.4) / np.quantile(sizes, 0.9) if len(sizes) else 0
    return replace(geometry, exaggeration=int(round_below(2 * wanted))) if wanted > geometry.exaggeration else geometry


def draw_map(outcome: Tabulated, axes: Axes) -> str:
    """Returns what it shows."""
    display, moved = Display(data_of(outcome).record), moved_points(outcome)
    geometry, shown = mapped(outcome, moved)
    own = {axis: (name, sign) for name, axis, sign in display.axes}
    unit = units.size_of(display.length_unit, "length")
    turn = np.array([own["e"][1], own["n"][1]]) / unit
    # About a lone point, the map is as wide as its ellipse.
    widest = 2 * geometry.exaggeration * np.nan_to_num(geometry.ellipses[:, 0]).max()
    extent = float(np.ptp(geometry.positions[geometry.placed, :2], axis=0).max() or widest) or 1.0
    geometry, plan = _enlarged(geometry, extent), geometry.positions[:, :2] * turn
    points, lines = shown.points[geometry.placed[shown.points]], shown.lines
    fine, faint = 1.0 if len(points) < 300 else 0.4, GREY if len(lines) < 5000 else "#d5d9de"

    handles: list[Any] = []
    style: Any
    for rows, label, style in (
        (~lines["suspect"] & (lines["used"] > 0), "observed", {"color": faint, "linewidth": 0.7 * fine}),
        (~lines["suspect"] & (lines["used"] == 0), "not used", {"color": GREY, "linewidth": 0.9, "linestyle": ":"}),
        (lines["suspect"], "suspect", {"color": VERMILION, "linewidth": 2.0, "linestyle": "--", "zorder": 5}),
    ):
        if rows.any():
            segments = plan[lines.loc[rows, ["start", "end"]].to_numpy()]
            handles.append(axes.add_collection(LineCollection(list(segments), label=label, **style)))
    doubted = plan[lines.loc[lines["suspect"], ["start", "end"]].to_numpy()]
    # A suspect line too short to see gets a ring.
    short = doubted[np.hypot(*(doubted[:, 1] - doubted[:, 0]).T) < 0.02 * extent / unit].mean(axis=1)
    axes.plot(*short.T, "o", color=VERMILION, markerfacecolor="none", markersize=9, markeredgewidth=1.5, zorder=5)
    drawn = np.intersect1d(geometry.with_ellipse, points)
    if len(drawn):
        rings = list(geometry.outlines(drawn) * turn)
        axes.add_collection(PolyCollection(rings, facecolor=BLUE + "22", edgecolor=BLUE, linewidth=fine, zorder=2))
        ring: Any = {"marker": "o", "markersize": 9, "markerfacecolor": BLUE + "22", "linestyle": ""}
        handles.append(Line2D([], [], color=BLUE, label=geometry.meaning, **ring))
    arrows = np.intersect1d(geometry.with_displacement, points)
    if len(arrows):
        steps = geometry.centres[arrows] * turn - plan[arrows]
        colours = np.where(np.isin(arrows, moved), VERMILION, INK)
        axes.quiver(*plan[arrows].T, *steps.T, color=colours, angles="xy", scale_units="xy", scale=1, width=0.003)
        axes.update_datalim(plan[arrows] + steps)
    control, datum = points[geometry.control[points]], points[geometry.datum[points]]
    for rows, label, style in (
        (
            np.setdiff1d(points, np.r_[control, datum, moved]),
            "point",
            {"marker": "o", "markersize": 3 * fine, "color": INK},
        ),
        (control, "stable" if geometry.displacements is not None else "control", {"marker": "^", "color": INK}),
        (datum, "datum point", {"marker": "^", "color": INK, "markerfacecolor": "white", "markeredgewidth": 0.6}),
        (np.intersect1d(moved, points), "moved", {"marker": "D", "color": VERMILION}),
    ):
        if len(rows):
            style = {"markersize": 6 if len(rows) < 30 else 3} | style
            handles += axes.plot(*plan[rows].T, linestyle="", zorder=4, label=label, **style)
    named = np.r_[np.intersect1d(moved, points), control, datum, points[: len(points) * (len(points) < 1000)]]
    _name_points(outcome, axes, plan, named, extent / unit)

    _frame(outcome, axes, own, display.length_unit, shown.remark)
    axes.legend(handles=handles, loc="lower left", bbox_to_anchor=(0, 1), ncols=4, frameon=False, borderaxespad=0.1)
    if not len(drawn) and not len(arrows):
        return "the map"
    small = units.size_of(display.small_length_unit, "length")
    length = round_below(extent / 10 / geometry.exaggeration / small)
    what = "Ellipse and arrow scale" if len(arrows) else "Ellipse scale"
    label = f"{what}: {significant(length, 1, zeros=False)} {display.small_length_unit}"
    size = length * small * geometry.exaggeration / unit
    bar = AnchoredSizeBar(axes.transData, size, label, "lower right", color=BLUE, frameon=False, sep=4, pad=0.3)
    axes.add_artist(bar)
    return f"the map, with {geometry.meaning} at {geometry.exaggeration:,} times their size"


def _name_points(outcome: Tabulated, axes: Axes, plan: Floats, order: Integers, extent: float) -> None:
    """In this order, wherever there is room. A crowded map names only its first few."""
    names, order = (
        data_of(outcome).tables["point"]["point"].to_numpy(),
        order[np.sort(np.unique(order, return_index=True)[1])],
    )
    room, taken = _NAME * extent * (0.6 if len(order) <= 60 else 2), np.zeros((0, 2))
    for point in order[:300].tolist():
        if len(taken) < 60 and not np.all(np.abs(taken - plan[point]) < room, axis=1).any():
            taken = np.vstack([taken, plan[point]])
            place: Any = {"xytext": (6, 5), "textcoords": "offset points", "fontsize": 8, "zorder": 5}
            axes.annotate(clipped(names[point], 16), (plan[point, 0], plan[point, 1]), **place)


def _frame(outcome: Tabulated, axes: Axes, own: dict[str, tuple[str, float]], unit: str, remark: str) -> None:
    axes.set_aspect("equal", adjustable="datalim")
    axes.margins(0.08, 0.12)
    axes.autoscale_view()
    axes.xaxis.set_inverted(own["e"][1] < 0)
    axes.yaxis.set_inverted(own["n"][1] < 0)
    axes.ticklabel_format(useOffset=False, style="plain")
    axes.locator_params(nbins=6)
    axes.set_xlabel("\n".join([f"{own['e'][0]}, {unit}", *textwrap.wrap(remark, 110)]))
    axes.set_ylabel(f"{own['n'][0]}, {unit}")
    title = textwrap.shorten(data_of(outcome).record.title, 80, placeholder="…")
    axes.set_title(title, loc="left", fontweight="bold", fontsize="medium", pad=34)
