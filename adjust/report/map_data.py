"""What a page's script needs to draw the map and to describe any point on it."""

from typing import Any

import numpy as np
import pandas as pd

from adjust import units
from adjust.arrays import Integers
from adjust.network.results.geometry import Geometry, has_plan
from adjust.outcome import Tabulated, data_of
from adjust.report.map_thinning import MOST_POINTS, Shown, mapped
from adjust.report.parts import Details, Report, Section, share
from adjust.report.points import weakest
from adjust.report.user_units import Display
from adjust.tables.cell_text import printable

# A budget's bar has this many sources, and then the rest together.
_SOURCES = 5


def moved_points(outcome: Tabulated) -> Integers:
    """The most significant first. Only a comparison has any."""
    points = data_of(outcome).tables["point"]
    if "moved" not in points:
        return np.zeros(0, dtype=int)
    moved = np.flatnonzero(points["moved"])
    return moved[np.argsort(-points["statistic"].to_numpy()[moved], kind="stable")]


def map_data(outcome: Tabulated, report: Report) -> dict[str, Any]:
    assert report.details
    display, points = Display(data_of(outcome).record), data_of(outcome).tables["point"]
    drawing, remark = None, ""
    if has_plan(outcome):
        geometry, shown = mapped(outcome, moved_points(outcome))
        chosen, remark, drawing = shown.points, shown.remark, _drawing(outcome, geometry, shown, display)
    else:
        ranked = "sigma_h" in points
        chosen = weakest(points, MOST_POINTS) if ranked else pd.unique(np.r_[moved_points(outcome), : len(points)])
        chosen = chosen[:MOST_POINTS]
        remark = f"The {len(chosen):,} weakest or most significant points are here." * (len(chosen) < len(points))
    details = report.details(chosen)
    return {
        "map": drawing,
        "remark": remark,
        "points": _table(details.points),
        "observations": _table(details.observations) | {"seen": details.seen, "counts": details.counts},
        "smallUnit": display.small_length_unit,
        **_budgets(details, display),
    }


def _table(section: Section) -> dict[str, Any]:
    kept = section.filled
    return {
        "heading": section.heading,
        "header": [section.header[number] for number in kept],
        "left": [number in section.left for number in kept],
        "rows": [[printable(row[number]) for number in kept] for row in section.rows],
    }


def _budgets(details: Details, display: Display) -> dict[str, Any]:
    """Each part as its source's number, its size and its share. Sources are numbered by their weight in all points."""
    table = pd.DataFrame(details.budgets)
    variances = table**2
    order = variances.div(variances.sum(axis=1), axis=0).sum().sort_values(ascending=False).index
    budgets = []
    for sizes in table[order].to_numpy():
        whole, ranked = float(sizes @ sizes), np.argsort(-sizes, kind="stable")
        parts = [(int(source), float(sizes[source])) for source in ranked[:_SOURCES]]
        parts.append((len(order), float(np.linalg.norm(sizes[ranked[_SOURCES:]]))))
        real = [(source, size) for source, size in parts if size**2 > 1e-4 * whole > 1e-24]
        budgets.append([(source, display.small_length(size), share(size**2, whole)) for source, size in real])
    return {"sources": [*order, "all others"], "budgets": budgets}


def _drawing(outcome: Tabulated, geometry: Geometry, shown: Shown, display: Display) -> dict[str, Any]:
    """Places are east and north of a local origin, in the user's unit. Ellipses and arrows are in the small unit."""
    chosen = shown.points
    large, small = (units.size_of(unit, "length") for unit in (display.length_unit, display.small_length_unit))
    plan = geometry.positions[chosen, :2] / large
    origin = np.round(np.nanmin(plan, axis=0))
    ellipses = np.nan_to_num(geometry.ellipses[chosen]) / [small, small, 1]
    arrows = None if geometry.displacements is None else np.nan_to_num(geometry.displacements[chosen]) / small
    lines, decimals = shown.lines, int(7 + np.log10(small))
    ends = (np.searchsorted(chosen, lines[end]) for end in ("start", "end"))
    states = np.select([lines["suspect"], lines["used"] == 0], [2, 1], 0)
    return {
        "places": [None if np.isnan(place).any() else place.tolist() for place in np.round(plan - origin, 3)],
        "origin": origin.tolist(),
        "axes": {axis: [name, sign] for name, axis, sign in display.axes},
        "unit": display.length_unit,
        "control": np.flatnonzero(geometry.control[chosen]).tolist(),
        "datum": np.flatnonzero(geometry.datum[chosen]).tolist(),
        "moved": np.flatnonzero(np.isin(chosen, moved_points(outcome))).tolist(),
        "ellipses": np.c_[ellipses[:, :2].round(decimals), ellipses[:, 2].round(3)].tolist(),
        "arrows": None if arrows is None else arrows.round(decimals).tolist(),
        "lines": np.column_stack([*ends, states]).tolist(),
        "meaning": geometry.meaning,
        # The length on the map that stands for one small unit.
        "exaggeration": geometry.exaggeration * small / large,
    }
