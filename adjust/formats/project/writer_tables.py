"""Points and observations as the tables of a native project."""

import re
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from adjust import units
from adjust.arrays import Floats, Mask, Names
from adjust.exceptions import counted, listing
from adjust.network.input.frames import observation_tables, point_columns
from adjust.network.model.columns import DESCRIPTION, WEATHER, kind_columns
from adjust.network.model.observations import NOT_USED, Observations
from adjust.network.model.points import Points
from adjust.network.model.survey import Survey
from adjust.tables import cell_text
from adjust.tables.labels import as_labels

Columns = dict[str, Names]
_NEEDS_QUOTES = re.compile(r'^#|[",;\t\n\r]')


@dataclass(frozen=True)
class TableUnits:
    length: str
    angle: str
    length_sigma: str
    angle_sigma: str

    def lengths(self, metres: Floats) -> Names:
        return cell_text.decimals(metres / units.size_of(self.length, "length"))


def quoted(text: str) -> str:
    return '"{}"'.format(text.replace('"', '""')) if _NEEDS_QUOTES.search(text) else text


def table_bytes(columns: Mapping[str, Names]) -> bytes:
    """Cells that are spelt and quoted already, as CSV. A column with nothing in it is left out."""
    kept = {name: cells.tolist() for name, cells in columns.items() if any(cells)}
    return "\n".join([",".join(kept), *map(",".join, zip(*kept.values(), strict=True)), ""]).encode(errors="replace")


def _remark(text: str) -> str:
    """On one line, since a line that begins with # is a comment."""
    return quoted(cell_text.guarded(" ".join(text.split())))


def point_cells(points: Points, descriptions: Mapping[str, str], axes: str | None, unit: TableUnits) -> Columns:
    columns = point_columns(points, descriptions)
    if axes:
        turn = units.axes_matrix(axes)
        columns["e"], columns["n"] = (points.given[:, np.abs(turn).argmax(axis=1)] * turn.sum(axis=1)).T
    cells = {}
    for name, values in columns.items():
        if values.dtype == object:
            cells[name] = cell_text.names(as_labels(values), _remark if name == DESCRIPTION else quoted)
        elif name.startswith("sigma"):
            cells[name] = cell_text.figures(values / units.size_of(unit.length_sigma, "length"))
        else:
            cells[{"e": "x", "n": "y"}.get(name, name) if axes else name] = unit.lengths(values)
    return cells


def observation_cells(
    observations: Observations, survey: Survey, unit: TableUnits, messages: list[str]
) -> tuple[Columns, Columns]:
    """The table of observations, and that of the correlations between its rows."""
    tables = observation_tables(observations, survey, messages, compact=True)
    angular = survey.kinds.angular[observations.kind[tables.first]]
    angle_columns = [name for name, kind in kind_columns(survey.kinds).items() if kind.quantity == "angle"]
    small_angle, small_length = units.size_of(unit.angle_sigma, "angle"), units.size_of(unit.length_sigma, "length")
    cells = {}
    for name, values in tables.columns.items():
        if isinstance(values, pd.Categorical):
            cells[name] = cell_text.names(values, quoted)
        elif name == "use":
            cells[name] = np.where(values, "", "no")
        elif name == "sigma":
            cells[name] = cell_text.figures(values / np.where(angular, small_angle, small_length))
        elif name.startswith("cov_"):
            cells[f"{name} [{unit.length_sigma}2]"] = cell_text.figures(values / small_length**2)
        elif name in ("face", *WEATHER):
            cells[name] = cell_text.decimals(values)
        else:
            angles = angular if name == "value" else np.full(len(values), name in angle_columns)
            cells[name] = unit.lengths(np.where(angles, np.nan, values))
            cells[name][angles] = cell_text.angles(values[angles], unit.angle)
    _tell_of_unused(observations, ~tables.columns["use"][tables.row], messages)
    pairs = {end: cell_text.names(tables.correlations[end], quoted) for end in ("first", "second")}
    return cells, pairs | {"correlation": cell_text.decimals(tables.correlations["correlation"], 14)}


def _tell_of_unused(observations: Observations, in_unused_row: Mask, messages: list[str]) -> None:
    reasons = pd.Series(observations.reason[in_unused_row]).value_counts().drop(NOT_USED, errors="ignore")
    if found := [f"{reason} ({count:,})" for reason, count in reasons.items() if count]:
        messages.append(
            f"A table cannot say why a reading is left out, so these are written with use = no: {listing(found)}."
        )
    if (partly := (observations.reason.codes >= 0) & ~in_unused_row).any():
        messages.append(
            f"A table cannot leave out part of a vector, so the result may differ: {counted(partly.sum(), 'component')}"
            f" that the input leaves out will be used, uncorrelated; first {observations.describe(partly.argmax())}."
        )
