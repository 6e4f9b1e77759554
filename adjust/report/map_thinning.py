"""The part of a network that a map can show and stay usable."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from adjust.arrays import Floats, Integers, Mask
from adjust.exceptions import counted
from adjust.network.results.geometry import Geometry, geometry_of
from adjust.outcome import Tabulated

MOST_POINTS, MOST_LINES = 6000, 30_000
# Of a thinned map's points, those kept for each reason other than their place.
_NOTABLE = 400


@dataclass(frozen=True)
class Shown:
    """`points` are rows of the table of points. `remark` is empty if nothing is left off."""

    points: Integers
    lines: pd.DataFrame
    remark: str


def _spread(plan: Floats, rows: Integers, count: int) -> Integers:
    """One row from each cell of the finest grid that leaves at most `count` of them."""
    if len(rows) <= count:
        return rows
    places = plan[rows] - plan[rows].min(axis=0)
    cell, best = float(places.max()) or 1.0, rows[:1]
    for _ in range(40):
        column, row = (places // cell).astype(np.int64).T
        first = np.unique(column << 32 | row, return_index=True)[1]
        if len(first) > count:
            break
        cell, best = cell / 1.4, rows[first]
    return best


def _strays(geometry: Geometry) -> Mask:
    """Fixed points that no line reaches, so far out that they would shrink the network to a corner."""
    plan, own = geometry.positions[:, :2], geometry.placed & (geometry.ellipses[:, 0] > 0)
    if geometry.lines.empty:
        return np.zeros_like(own)
    own[geometry.lines[["start", "end"]].to_numpy()] = True
    low, high = plan[own].min(axis=0), plan[own].max(axis=0)
    margin = (high - low).max() / 2
    far: Mask = np.any((plan < low - margin) | (plan > high + margin), axis=1)
    return far


def mapped(outcome: Tabulated, flagged: Integers) -> tuple[Geometry, Shown]:
    """`flagged` are points that must not be left off, the most urgent first."""
    geometry = geometry_of(outcome)
    unplaced, strays = int((~geometry.placed).sum()), _strays(geometry)
    geometry = geometry_of(outcome, strays) if strays.any() else geometry
    shown = _thinned(geometry, flagged)
    remarks = [
        shown.remark,
        f"Not drawn, for want of a plan position: {counted(unplaced, 'point')}." * bool(unplaced),
        f"Not drawn, as far off and on no line: {counted(int(strays.sum()), 'fixed point')}." * bool(strays.any()),
    ]
    return geometry, replace(shown, remark=" ".join(filter(None, remarks)))


def _thinned(geometry: Geometry, flagged: Integers) -> Shown:
    plan, lines, placed = geometry.positions[:, :2], geometry.lines, np.flatnonzero(geometry.placed)
    points = np.arange(len(plan))
    if len(points) > MOST_POINTS:
        suspect = lines[lines["suspect"]].sort_values("size", ascending=False)[: _NOTABLE // 2]
        weakest = np.argsort(-np.nan_to_num(geometry.ellipses[:, 0]), kind="stable")[: _NOTABLE // 20]
        control = _spread(plan, placed[geometry.control[placed]], _NOTABLE)
        notable = [suspect["start"], suspect["end"], weakest, control, flagged[:_NOTABLE]]
        points = np.unique(np.concatenate([*notable, _spread(plan, placed, MOST_POINTS - 4 * _NOTABLE)]))
        lines = lines[lines["start"].isin(points) & lines["end"].isin(points)]
    if len(lines) > MOST_LINES:
        lines = lines.sample(frac=1, random_state=0).sort_values("suspect", ascending=False, kind="stable")[:MOST_LINES]
    remark = ""
    if len(points) < len(plan) or len(lines) < len(geometry.lines):
        remark = (
            f"This map is thinned to {len(points):,} of {len(plan):,} points and {len(lines):,} of "
            f"{len(geometry.lines):,} lines: control, the worst findings, the weakest points and an even spread."
        )
    return Shown(points, lines, remark)
