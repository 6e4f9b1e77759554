"""Points and observations as tables again, in metres and radians. The project writer spells the same columns."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from adjust.arrays import Integers, Mask, Names, number_rows
from adjust.exceptions import counted
from adjust.network.model.columns import DESCRIPTION, WEATHER
from adjust.network.model.faces import ONE, TWO, UNKNOWN, with_faces
from adjust.network.model.kinds import AXES
from adjust.network.model.observations import NOT_USED, Observations
from adjust.network.model.points import Points, letters
from adjust.network.model.survey import Survey
from adjust.tables import cell_text
from adjust.tables.labels import absent, as_labels, labels, text_of

# Columns that only a DataFrame has: where each row was first read, why it is left out, and which part of a vector.
FILE, LINE, REASON, UNUSED_AXES = FRAME_ONLY = ["source_file", "source_line", "unused_reason", "unused_axes"]
_LABELS = ("instrument", "reflector", "group", "setup", "round", "target_setup", "back_setup")


@dataclass(frozen=True)
class ObservationTables:
    """Each column holds numbers, with NaN for none, or labels. `use` is a mask."""

    columns: dict[str, Any]
    correlations: dict[str, Any]
    # Each reading's row, and each row's first reading.
    row: Integers
    first: Integers


def descriptions_of(ids: Any, descriptions: Mapping[str, str]) -> pd.Categorical:
    if not descriptions:
        return absent(len(ids))
    return labels(pd.Index(list(descriptions), dtype=object).get_indexer(ids), descriptions.values())


def with_described(points: Points, observations: Observations, descriptions: Mapping[str, str]) -> Points:
    """With rows for the observed points that have nothing but a description, so that a table can hold that.

    All other observed points then get a row too, which keeps their order in the result.
    """
    if not descriptions:
        return points
    ends = (observations.station, observations.target, observations.back)
    ids = pd.Index(np.concatenate([end.categories for end in ends]), dtype=object).unique()
    ids = ids[~ids.isin(points.id)]
    return Points.concatenate([points, Points.bare(ids.to_numpy())]) if ids.isin(descriptions).any() else points


def point_columns(points: Points, descriptions: Mapping[str, str]) -> dict[str, Any]:
    return {
        "id": points.id,
        **dict(zip(AXES, points.given.T, strict=True)),
        "geoid": points.geoid,
        "fix": letters(points.fixed),
        "datum": letters(points.datum),
        **{f"sigma_{axis}": values for axis, values in zip(AXES, points.sigma.T, strict=True)},
        DESCRIPTION: text_of(descriptions_of(points.id, descriptions)),
    }


def point_frame(points: Points, observations: Observations, descriptions: Mapping[str, str]) -> pd.DataFrame:
    points = with_described(points, observations, descriptions)
    return pd.DataFrame(point_columns(points, descriptions) | {FILE: points.file, LINE: points.line}).set_index("id")


def observation_frames(observations: Observations, survey: Survey) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The observations in long form, and the correlations between their rows."""
    tables = observation_tables(observations, survey, [], compact=False)
    columns = tables.columns | {FILE: observations.file[tables.first], LINE: observations.line[tables.first]}
    left_out = observations.reason.codes >= 0
    columns[REASON] = np.full(len(tables.first), None)
    columns[REASON][tables.row[left_out]] = observations.reason[left_out]
    partly = left_out & columns["use"][tables.row]
    if partly.any():
        unused = np.zeros((len(tables.first), 3), dtype=bool)
        unused[tables.row[partly], survey.kinds.slot[observations.kind[partly]]] = True
        columns[UNUSED_AXES] = letters(unused)
    kept = {name: cells for name, cells in columns.items() if name in ("to", "sigma") or pd.notna(cells).any()}
    return _editable(kept), _editable(tables.correlations)


def _editable(columns: dict[str, Any]) -> pd.DataFrame:
    """With plain text, since a categorical column would refuse a new name."""
    return pd.DataFrame({name: np.asarray(cells) for name, cells in columns.items()})


def traced(read: Observations, frame: pd.DataFrame, name: str) -> Observations:
    """The readings of a frame, with what its `FRAME_ONLY` columns say of them."""
    row, slot = read.line - 1, read.kinds.slot[read.kind]
    if UNUSED_AXES in frame:
        unused = np.column_stack([frame[UNUSED_AXES].astype("string").str.contains(axis, na=False) for axis in AXES])
        read = read.left_out(unused[row, slot].astype(bool) & (slot >= 0), NOT_USED)
    if REASON in frame:
        why = frame[REASON].to_numpy(object)[row]
        read = replace(read, reason=as_labels(np.where(read.reason.isna() | pd.isna(why), read.reason, why)))
    if FILE not in frame or LINE not in frame:
        return read
    file, line = places(frame, name)
    return replace(read, file=as_labels(file)[row], line=line[row])


def places(frame: pd.DataFrame, name: str) -> tuple[Names, Integers]:
    """Each row's file and line. A row that was added has none, and gets its place in the frame."""
    line = pd.to_numeric(frame[LINE], errors="coerce").to_numpy(float, na_value=np.nan)
    known = frame[FILE].notna().to_numpy() & np.isfinite(line)
    file = np.where(known, frame[FILE].to_numpy(object), f"added {name}")
    return file, np.where(known, line, np.arange(1, len(frame) + 1)).astype(int)


def observation_tables(
    observations: Observations, survey: Survey, messages: list[str], *, compact: bool
) -> ObservationTables:
    """A `compact` table keeps the form of a field book, and leaves out what the order of its rows tells.

    Otherwise each row states its set-up, pointing, face and `hi`, and means the same when others are dropped.
    """
    kinds, kind = survey.kinds, observations.kind
    row, wide = _rows(observations, may_be_wide=compact)
    first = np.flatnonzero(np.diff(row, prepend=-1))

    def spread(readings: Mask | Integers, values: Any) -> Any:
        column = np.full(len(first), np.nan)
        column[row[readings]] = values
        return column

    scalar = kinds.slot[kind] < 0
    values = np.where(kinds.angular[kind], np.fmod(observations.value, 2 * np.pi), observations.value)
    columns: dict[str, Any] = {} if wide else {"kind": labels(kind[first], kinds.names)}
    for header, end in (("from", observations.station), ("back", observations.back), ("to", observations.target)):
        columns[header] = end[first]
    if not wide:
        columns["value"] = spread(scalar, values[scalar])
    for number in np.unique(kind if wide else kind[~scalar]).tolist():
        entry = kinds[number]
        header = f"d{entry.component}" if entry.name == "vector" else entry.component or entry.column
        columns[header] = spread(kind == number, values[kind == number])

    left_out, pairs, sigma = observations.reason.codes >= 0, observations.correlation, observations.sigma
    use = np.bincount(row, ~left_out) > 0
    holds = (pairs.data != 0) & (left_out != use[row])[[pairs.row, pairs.col]].all(axis=0)
    one, other, correlation = pairs.row[holds], pairs.col[holds], pairs.data[holds]
    # One sigma serves a vector or a position whose components are alike and independent.
    full = np.zeros(len(first), dtype=bool)
    within = row[one] == row[other]
    full[row[~scalar & (sigma != sigma[first][row])]] = full[row[one[within]]] = True
    columns["sigma"] = np.where(full, np.nan, sigma[first])
    component = np.array([entry.component for entry in kinds], dtype=object)[kind]
    own = np.flatnonzero(full[row])
    left, right = np.r_[own, one[within]], np.r_[own, other[within]]
    covariance = np.r_[np.ones(len(own)), correlation[within]] * sigma[left] * sigma[right]
    entries = component[left] + component[right]
    for axes in (AXES, "xyz"):
        for name in (*(axis + axis for axis in axes), *map("".join, combinations(axes, 2))):
            if (chosen := entries == name).any():
                columns[f"cov_{name}"] = spread(left[chosen], covariance[chosen])

    carried = np.isnan(observations.hi) & (survey.hi[: len(kind)] != 0)
    hi = observations.hi if compact else np.where(carried, survey.hi[: len(kind)], observations.hi)
    for name, heights in (("hi", hi[first]), ("ht", observations.ht[first])):
        if np.any(np.abs(heights) > 0):
            idle = ~np.logical_or.reduceat(kinds.mounted[kind], first) & (heights == 0)
            columns[name] = np.where(idle, np.nan, heights)
    columns["length"] = observations.length[first]
    observations = replace(observations, setup=_setups(observations, survey, name_all=not compact))
    face = _faces(observations, survey, state_all=not compact)
    # An angle, an azimuth or an elevation has no other sign of its face.
    face = np.where(kinds.named("angle", "azimuth", "elevation")[kind], observations.face, face * kinds.oriented[kind])
    stated = face != UNKNOWN
    columns["face"] = spread(stated, face[stated])
    columns |= {name: getattr(observations, name)[first] for name in (*WEATHER, *_LABELS)}
    columns["pointing"] = _pointings(observations, row, state_all=not compact)[first]
    columns["use"] = use

    one, other = one[~within], other[~within]
    columns["id"] = ids = _unique_where(observations.id[first], row[np.r_[one, other]], messages)

    def reading_names(readings: Integers) -> pd.Categorical:
        suffix = np.where(scalar[readings], "", "." + component[readings])
        return as_labels(np.asarray(ids[row[readings]], dtype=object) + suffix)

    correlations = {"first": reading_names(one), "second": reading_names(other), "correlation": correlation[~within]}
    return ObservationTables(columns, correlations, row, first)


def _rows(observations: Observations, *, may_be_wide: bool) -> tuple[Integers, bool]:
    """Each reading's row, and whether the table is wide. It is if the input had several readings to a line."""
    kind, slot = observations.kind, observations.kinds.slot[observations.kind]
    joins = np.diff(observations.line) == 0
    for name in ("file", "id", "station", "target", "back", *_LABELS):
        joins &= np.diff(getattr(observations, name).codes) == 0
    for name in ("hi", "ht", "length", *WEATHER):
        values = getattr(observations, name)
        joins &= (values[1:] == values[:-1]) | np.isnan(values[1:]) & np.isnan(values[:-1])
    unused = observations.reason.codes >= 0
    if may_be_wide and np.all(slot < 0) and not observations.correlation.nnz:
        joins &= unused[1:] == unused[:-1]
        row = np.cumsum(np.r_[0, ~joins])
        shares_a_row = np.bincount(row)[row] > 1
        distinct = np.bincount(row * len(observations.kinds) + kind).max() == 1
        if joins.any() and distinct and np.isnan(observations.sigma[shares_a_row]).all():
            return row, True
    # The components of a vector or a position have consecutive codes.
    joins &= (np.diff(kind - np.maximum(slot, 0)) == 0) & (np.diff(kind) > 0)
    joins &= (unused[1:] == unused[:-1]) | observations.kinds.named("vector")[kind[1:]]
    return np.cumsum(np.r_[0, ~joins]), False


def _setups(observations: Observations, survey: Survey, *, name_all: bool) -> pd.Categorical:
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
    unnamed = mounted & (names < 0)
    if unnamed.any() and (name_all or not same_with(names)):
        taken = np.r_[setup.categories, others]
        number = pd.factorize(true[unnamed])[0]
        names = names.astype(int)
        names[unnamed] = len(setup.categories) + number
        return labels(names, [*setup.categories, *_new_names(number.max() + 1, taken)])
    return labels(names, setup.categories)


def _new_names(count: int, taken: Names) -> Names:
    """Whole numbers that are not in use."""
    numbers = pd.Index(cell_text.decimals(np.arange(1.0, count + len(taken) + 1)), dtype=object)
    return np.asarray(numbers[~numbers.isin(taken)][:count], dtype=object)


def _pointings(observations: Observations, row: Integers, *, state_all: bool) -> pd.Categorical:
    """Each reading's pointing by number. None has one if the order of the rows tells the same, and will stay."""
    count, true = len(row), pd.factorize(observations.pointing)[0]
    if not state_all or true.max(initial=-1) + 1 == count:
        told = replace(observations, file=absent(count)).with_pointings(row).pointing
        if np.array_equal(pd.factorize(told)[0], true):
            return absent(count)
    sights = observations.kinds.slot[observations.kind] < 0
    return labels(np.where(sights, true, -1), cell_text.decimals(np.arange(1.0, true.max() + 2)))


def _faces(observations: Observations, survey: Survey, *, state_all: bool) -> Integers:
    """Each direction's face. Unless all are to be stated, none is if the table's zenith angles give the same."""
    face, count = observations.face, len(observations)
    told = with_faces(replace(observations, face=np.zeros_like(face))).face
    turned = np.abs(survey.corrections["face"][:count]) > 0 if "face" in survey.corrections else np.zeros(count, bool)
    taken = np.where(face == UNKNOWN, np.where(turned, TWO, ONE), face)
    differs = survey.kinds.oriented[observations.kind] & (told != face) & (told != taken)
    if state_all or (differs.any() and (np.any(taken == TWO) or np.any(told == TWO))):
        return np.where(differs, taken, face)
    return np.full(count, UNKNOWN)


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
