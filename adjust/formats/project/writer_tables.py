"""Points and observations as the tables of a native project."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np
import pandas as pd

from adjust import units
from adjust.arrays import Floats, Integers, Mask, Names, number_rows
from adjust.exceptions import counted, listing
from adjust.network.model.faces import ONE, TWO, UNKNOWN, faces_by_zenith
from adjust.network.model.kinds import AXES, BUILT_IN
from adjust.network.model.observations import Observations
from adjust.network.model.points import Points, letters
from adjust.network.model.survey import Survey
from adjust.tables import cell_text
from adjust.tables.labels import absent, as_labels, labels

Columns = dict[str, Names]
_NEEDS_QUOTES = re.compile(r'^#|[",;\t\n\r]')
_SETUPS = ("setup", "target_setup", "back_setup")
_LABELS = ("instrument", "reflector", "group", *_SETUPS)
_WEATHER = ("temperature", "pressure", "humidity")
_COMPOUND = BUILT_IN.having(lambda kind: kind.component)
# The kinds that can share a row of the long form have one number: that of their first component.
_FAMILY = np.arange(len(BUILT_IN)) - [("enhxyz".index(kind.component) % 3) for kind in BUILT_IN]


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


def point_columns(points: Points, axes: str | None, unit: TableUnits) -> Columns:
    plan = {"e": points.given[:, 0], "n": points.given[:, 1]}
    if axes:
        turn = units.axes_matrix(axes)
        plan = dict(zip("xy", (points.given[:, np.abs(turn).argmax(axis=1)] * turn.sum(axis=1)).T, strict=True))
    sigma = points.sigma / units.size_of(unit.length_sigma, "length")
    return {
        "id": cell_text.names(as_labels(points.id), quoted),
        **{name: unit.lengths(values) for name, values in (plan | {"h": points.given[:, 2]}).items()},
        "geoid": unit.lengths(points.geoid),
        "fix": letters(points.fixed),
        "datum": letters(points.datum),
        **{f"sigma_{axis}": cell_text.figures(values) for axis, values in zip(AXES, sigma.T, strict=True)},
    }


def observation_columns(
    observations: Observations, survey: Survey, unit: TableUnits, messages: list[str]
) -> tuple[Columns, Columns]:
    """The table of observations, and that of the correlations between its rows."""
    observations = _with_needed_setups(observations, survey)
    kind = observations.kind
    row, wide = _rows(observations)
    first = np.flatnonzero(np.diff(row, prepend=-1))

    def spread(readings: Mask | Integers, cells: Names) -> Names:
        column = np.full(len(first), "", dtype=object)
        column[row[readings]] = cells
        return column

    angular, scalar = survey.kinds.angular[kind], ~_COMPOUND[kind]
    values = np.empty(len(kind), dtype=object)
    values[~angular] = unit.lengths(observations.value[~angular])
    values[angular] = cell_text.angles(np.fmod(observations.value[angular], 2 * np.pi), unit.angle)
    columns = {} if wide else {"kind": np.array([entry.name for entry in survey.kinds], dtype=object)[kind[first]]}
    for header, name in (("from", "station"), ("back", "back"), ("to", "target")):
        columns[header] = cell_text.names(getattr(observations, name)[first], quoted)
    if not wide:
        columns["value"] = spread(scalar, values[scalar])
    for number in np.unique(kind if wide else kind[~scalar]).tolist():
        entry = survey.kinds[number]
        columns["d" * (entry.name == "vector") + entry.component or entry.name] = spread(
            kind == number, values[kind == number]
        )

    unused = _unused(observations, row, messages)
    pairs = observations.correlation
    holds = (pairs.data != 0) & ((observations.reason.codes >= 0) == unused[row])[[pairs.row, pairs.col]].all(axis=0)
    one, other, correlation = pairs.row[holds], pairs.col[holds], pairs.data[holds]
    sizes = units.size_of(unit.angle_sigma, "angle"), units.size_of(unit.length_sigma, "length")
    sigma = observations.sigma / np.where(angular, *sizes)
    # One sigma serves a vector or a position whose components are alike and independent.
    full = np.zeros(len(first), dtype=bool)
    within = row[one] == row[other]
    full[row[~scalar & (sigma != sigma[first][row])]] = full[row[one[within]]] = True
    columns["sigma"] = cell_text.figures(np.where(full, np.nan, sigma[first]))
    component = np.array([entry.component for entry in survey.kinds], dtype=object)[kind]
    own = np.flatnonzero(full[row])
    left, right = np.r_[own, one[within]], np.r_[own, other[within]]
    covariance = np.r_[np.ones(len(own)), correlation[within]] * sigma[left] * sigma[right]
    entries = component[left] + component[right]
    for axes in (AXES, "xyz"):
        for name in (*(2 * axis for axis in axes), *map("".join, combinations(axes, 2))):
            if (chosen := entries == name).any():
                columns[f"cov_{name} [{unit.length_sigma}2]"] = spread(
                    left[chosen], cell_text.figures(covariance[chosen])
                )

    for name in ("hi", "ht"):
        heights = getattr(observations, name)[first]
        if np.any(np.abs(heights) > 0):
            idle = ~np.logical_or.reduceat(survey.kinds.mounted[kind], first) & (heights == 0)
            columns[name] = unit.lengths(np.where(idle, np.nan, heights))
    columns["length"] = unit.lengths(observations.length[first])
    directions = survey.kinds.oriented[kind]
    columns["face"] = spread(directions, _faces(observations, survey, row)[directions])
    columns |= {name: cell_text.decimals(getattr(observations, name)[first]) for name in _WEATHER}
    columns |= {name: cell_text.names(getattr(observations, name)[first], quoted) for name in _LABELS}
    columns["use"] = np.array(["", "no"], dtype=object)[unused * 1]

    one, other = one[~within], other[~within]
    ids = _unique_where(observations.id[first], row[np.r_[one, other]], messages)
    columns["id"] = cell_text.names(ids, quoted)

    def reading_names(readings: Integers) -> Names:
        suffix = np.where(scalar[readings], "", "." + component[readings])
        return cell_text.names(as_labels(np.asarray(ids[row[readings]], dtype=object) + suffix), quoted)

    return columns, {
        "first": reading_names(one),
        "second": reading_names(other),
        "correlation": cell_text.decimals(correlation[~within], 14),
    }


def _rows(observations: Observations) -> tuple[Integers, bool]:
    """Each reading's row, and whether the table is wide. It is if the input had several readings to a line."""
    kind = observations.kind
    joins = np.diff(observations.line) == 0
    for name in ("file", "id", "station", "target", "back", *_LABELS):
        joins &= np.diff(getattr(observations, name).codes) == 0
    for name in ("hi", "ht", "length", *_WEATHER):
        values = getattr(observations, name)
        joins &= (values[1:] == values[:-1]) | np.isnan(values[1:]) & np.isnan(values[:-1])
    unused = observations.reason.codes >= 0
    if not _COMPOUND[kind].any() and not observations.correlation.nnz:
        joins &= unused[1:] == unused[:-1]
        row = np.cumsum(np.r_[0, ~joins])
        shares_a_row = np.bincount(row)[row] > 1
        distinct = np.bincount(row * len(observations.kinds) + kind).max() == 1
        if joins.any() and distinct and np.isnan(observations.sigma[shares_a_row]).all():
            return row, True
    joins &= (np.diff(_FAMILY[kind]) == 0) & (np.diff(kind) > 0)
    joins &= (unused[1:] == unused[:-1]) | observations.kinds.named("vector")[kind[1:]]
    return np.cumsum(np.r_[0, ~joins]), False


def _unused(observations: Observations, row: Integers, messages: list[str]) -> Mask:
    left_out = observations.reason.codes >= 0
    unused: Mask = np.bincount(row, ~left_out) == 0
    reasons = pd.Series(observations.reason[unused[row]]).value_counts().drop("marked as not used", errors="ignore")
    if found := [f"{reason} ({count:,})" for reason, count in reasons.items() if count]:
        messages.append(
            f"A table cannot say why a reading is left out, so these are written with use = no: {listing(found)}."
        )
    if (partly := left_out & ~unused[row]).any():
        messages.append(
            f"A table cannot leave out part of a vector, so the result may differ: {counted(partly.sum(), 'component')}"
            f" that the input leaves out will be used, uncorrelated; first {observations.describe(partly.argmax())}."
        )
    return unused


def _with_needed_setups(observations: Observations, survey: Survey) -> Observations:
    """Names that a reader made up go, or become numbers. Set-ups that only the end of a file divided get names."""
    count, mounted = len(observations), survey.kinds.mounted[observations.kind]
    true = survey.setup[:count]

    def same_with(names: Integers) -> bool:
        runs = np.cumsum(np.r_[0, (np.diff(observations.station.codes) != 0) | (np.diff(names) != 0)])
        unnamed = mounted & (names < 0)
        sizes = {len(number_rows(*keys)[1]) for keys in ([runs[unnamed]], [true[unnamed]])}
        return sizes == {len(number_rows(runs[unnamed], true[unnamed])[1])}

    setup = observations.setup
    others = [*observations.target_setup.categories, *observations.back_setup.categories]
    others += [name for shared in survey.settings.shared.values() for name in (shared.where or {}).get("setup", ())]
    made_up = setup.categories.str.startswith(tuple(observations.file.categories)) & ~setup.categories.isin(others)
    names = np.where(np.r_[made_up, True][setup.codes], -1, setup.codes)
    if not same_with(names):
        taken = np.r_[setup.categories, others]
        unnamed = mounted & (names < 0)
        number = pd.factorize(true[unnamed])[0]
        names = names.astype(int)
        names[unnamed] = len(setup.categories) + number
        return replace(observations, setup=labels(names, [*setup.categories, *_new_names(number.max() + 1, taken)]))
    return replace(observations, setup=labels(names, setup.categories) if len(setup.categories) else absent(count))


def _new_names(count: int, taken: Names) -> Names:
    """Whole numbers that are not in use."""
    numbers = pd.Index(cell_text.decimals(np.arange(1.0, count + len(taken) + 1)), dtype=object)
    return np.asarray(numbers[~numbers.isin(taken)][:count], dtype=object)


def _faces(observations: Observations, survey: Survey, row: Integers) -> Names:
    """A direction's face, if the table's zenith angles would not give the same."""
    face, count = observations.face, len(row)
    told = faces_by_zenith(replace(observations, face=np.zeros_like(face), line=row))
    turned = np.abs(survey.corrections["face"][:count]) > 0 if "face" in survey.corrections else np.zeros(count, bool)
    taken = np.where(face == UNKNOWN, np.where(turned, TWO, ONE), face)
    differs = survey.kinds.oriented[observations.kind] & (told != face) & (told != taken)
    if not differs.any() or not (np.any(taken == TWO) or np.any(told == TWO)):
        return np.full(count, "", dtype=object)
    return np.array(["", "1", "2"], dtype=object).take(np.where(differs, taken, face))


def _unique_where(ids: pd.Categorical, rows: Integers, messages: list[str]) -> pd.Categorical:
    """Rows that the table of correlations names need an id of their own."""
    codes = ids.codes.astype(int)
    lacking = np.unique(rows[(codes[rows] < 0) | (np.bincount(codes + 1)[codes[rows] + 1] > 1)])
    if replaced := np.count_nonzero(codes[lacking] >= 0):
        messages.append(
            f"Correlations need an id for each reading, so {counted(replaced, 'repeated id')} are replaced."
        )
    codes[lacking] = len(ids.categories) + np.arange(len(lacking))
    return labels(codes, [*ids.categories, *_new_names(len(lacking), np.asarray(ids.categories))])
