"""What the reports of a result and of a plan share: points, their budgets, and the readings that touch them."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from adjust.arrays import Floats, Integers
from adjust.exceptions import counted
from adjust.network.results.geometry import point_numbers
from adjust.network.results.result import Result
from adjust.outcome import data_of
from adjust.report.parts import SHARE, Details, Extent, Section, cut_short, percent, share
from adjust.report.svg import clipped
from adjust.report.user_units import Display

MOST_POINTS = 30
# For the points that a page can show: the readings of all together, and of one.
_SEEN, _SEEN_EACH = 30_000, 60


def unknowns_sentence(facts: Mapping[str, Any]) -> str:
    return f"{facts['unknowns']:,}, with a defect of {facts['defect']} and {counted(facts['dof'], 'degree')} of freedom"


def surface(settings: Mapping[str, Any]) -> dict[str, str]:
    """What the coordinates are on, as entries of a summary."""
    keys = {"crs": "Map grid", "reference_height": "Reference height"}
    return {name: str(settings[key]) for key, name in keys.items() if settings.get(key) is not None}


def weakest(points: pd.DataFrame, count: int) -> Integers:
    """All in their own order, or else so many with the weakest first."""
    if count >= len(points):
        return np.arange(len(points))
    variance = np.nansum(points[["sigma_e", "sigma_n", "sigma_h"]].to_numpy() ** 2, axis=1)
    return np.argsort(-variance, kind="stable")[:count]


def point_table(
    points: pd.DataFrame, chosen: Integers, display: Display, *, coordinates: bool, full: bool = True
) -> Section:
    """Only a `full` table has room for the confidence ellipse. A result of the first release has no regions."""
    names, level = {axis: name for name, axis, _ in display.axes}, percent(display.confidence)
    words = ({"major": "major", "minor": "minor"} if full else {}) | {"radius": "radius", "h": names["h"]}
    regions = {f"confidence_{key}": f"{level} {word}" for key, word in words.items() if f"confidence_{key}" in points}
    rows = []
    for row in points.iloc[chosen].to_dict("records"):
        marks = {word: row[key] for word, key in (("fixed", "fix"), ("datum", "datum")) if isinstance(row[key], str)}
        drawn = row["ellipse_major"] > 0
        rows.append(
            [
                row["point"],
                *(display.length(sign * row[axis]) * coordinates for _, axis, sign in display.axes),
                *(display.small_length(row[f"sigma_{axis}"]) * (axis not in marks.get("fixed", "")) for axis in names),
                *(display.small_length(row[f"ellipse_{axis}"]) * drawn for axis in ("major", "minor")),
                display.rough_angle(row["ellipse_azimuth"]) * drawn,
                *(display.small_length(row[name]) * (row[name] > 0) for name in regions),
                _description(row.get("description"), full=full),
                ", ".join(
                    f"{word} {''.join(name for axis, name in names.items() if axis in axes)}"
                    for word, axes in marks.items()
                ),
            ]
        )
    header = ["Point", *names.values(), *(f"σ {name}" for name in names.values()), "major", "minor", "azimuth"]
    header += [*regions.values(), "Description", ""]
    heading = f"Coordinates in {display.length_unit}; sigmas" if coordinates else "Predicted precision: sigmas"
    if points["e"].notna().any():
        turn = f"azimuths in {display.rough_angle_unit}{display.axes_note}"
        heading += f" and standard ellipses in {display.small_length_unit}, {turn}"
    else:
        heading += f" in {display.small_length_unit}"
    meanings = {"confidence_radius": "the radius in plan", "confidence_h": f"± “{level} {names['h']}” in height"}
    held = [meaning for name, meaning in meanings.items() if name in regions and (points[name] > 0).any()]
    remarks = [f"With {level} confidence, the truth is within {', and '.join(held)}."] if held else []
    return Section(heading, header, rows, (0, len(header) - 2, len(header) - 1), remarks, principal=True)


def _description(text: Any, *, full: bool) -> str:
    """On one line. A result of the first release has none."""
    line = " ".join(text.split()) if isinstance(text, str) else ""
    return line if full else clipped(line)


def point_section(points: pd.DataFrame, extent: Extent, display: Display, *, coordinates: bool) -> Section:
    """As many as the extent has room for."""
    chosen = weakest(points, extent.rows(len(points), MOST_POINTS // 2, MOST_POINTS))
    section = point_table(points, chosen, display, coordinates=coordinates, full=extent.full)
    return replace(section, remarks=[*cut_short(len(chosen), len(points), "weakest points"), *section.remarks])


def budget_table(point: str, budget: Mapping[str, Mapping[str, float]], display: Display) -> Section:
    shares = np.array([[parts.get(axis, np.nan) for _, axis, _ in display.axes] for parts in budget.values()])
    shares = np.vstack([shares, np.linalg.norm(shares, axis=0)])
    variances, names = np.nansum(shares**2, axis=1), [*budget, "total"]
    rows = [
        [names[row], *map(display.small_length, shares[row]), share(variances[row], variances[-1])]
        for row in (*np.argsort(-variances[:-1], kind="stable"), -1)
    ]
    heading = f"Budget of {point}, in {display.small_length_unit} (sources add in squares)"
    return Section(heading, ["Source", *(f"σ {name}" for name, _, _ in display.axes), SHARE], rows)


def details(
    tables: Mapping[str, pd.DataFrame],
    chosen: Integers,
    display: Display,
    result: Result | None,
    urgency: Floats,
    describe: Callable[[Integers], Section],
) -> Details:
    """`describe` gives a table of readings. A point that has many shows those of the greatest `urgency`."""
    points, observations = tables["point"], tables["observation"]
    ids = pd.Index(points["point"].to_numpy()[chosen], dtype=object)
    ends = np.array([point_numbers(observations, end, ids) for end in ("from", "to", "back")])
    rows, owners = np.nonzero(ends >= 0)[1], ends[ends >= 0]
    order = np.lexsort((-urgency[rows], owners))
    rows, owners, counts = rows[order], owners[order], np.bincount(owners, minlength=len(ids))
    most = _SEEN_EACH if len(observations) <= _SEEN else np.clip(_SEEN // len(ids), 4, _SEEN_EACH)
    kept = np.arange(len(rows)) - (np.cumsum(counts) - counts)[owners] < most
    shown, places = np.unique(rows[kept], return_inverse=True)
    seen = [part.tolist() for part in np.split(places, np.cumsum(np.minimum(counts, most))[:-1])]
    budgets = []
    if result is not None:
        shares = data_of(result).shares(data_of(result).ids.get_indexer(ids))
        sizes = np.sqrt(np.sum(shares**2, axis=2)).T.tolist()
        budgets = [dict(zip(data_of(result).precision.names, row, strict=True)) for row in sizes]
    table = point_table(points, chosen, display, coordinates=True)
    return Details(table, budgets, describe(shown), seen, counts.tolist())
