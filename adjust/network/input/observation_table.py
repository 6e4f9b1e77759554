"""Observations from a table in long or wide form, and correlations between them."""

from dataclasses import replace
from itertools import combinations

import numpy as np
import pandas as pd
from scipy import sparse

from adjust.arrays import Floats, Integers, Mask, Names, any_column
from adjust.exceptions import NO_VALUES, suggest
from adjust.network.input.field_book import FieldBook, KindColumn
from adjust.network.input.idle_columns import report_idle_columns
from adjust.network.input.point_table import lengths, sigmas
from adjust.network.model.columns import (
    COMPOUND_KINDS,
    CORRELATIONS,
    DESCRIPTION,
    LABELS,
    OBSERVATIONS,
    WEATHER,
    kind_columns,
    kind_named,
    observation_layout,
)
from adjust.network.model.faces import ONE, TWO, UNKNOWN
from adjust.network.model.kinds import KindModel, Kinds, code
from adjust.network.model.observations import NOT_USED, Observations
from adjust.network.model.settings import Settings
from adjust.tables.headers import Layout, plain
from adjust.tables.labels import frame_of, labels
from adjust.tables.margins import pass_over_margins
from adjust.tables.table import Table

# Left and right in Britain, and direct and reverse in America.
_FACES = dict.fromkeys(("1", "i", "l", "fl", "lf", "left", "f1", "d", "fd", "dir", "direct"), ONE)
_FACES |= dict.fromkeys(("2", "ii", "r", "fr", "rf", "right", "f2", "rev", "reverse", "reversed"), TWO)
_TRUTH = {"true": True, "yes": True, "y": True, "1": True, "false": False, "no": False, "n": False, "0": False}


def read_observations(
    table: Table, settings: Settings, *, planned: bool = False, layout: Layout | None = None
) -> Observations:
    """`planned` readings need no value, and none is read: it is 0 where a cell is filled, and else NaN."""
    of_network, layout = layout is None, layout or observation_layout(settings.kinds)
    kinds = settings.kinds
    if not table.adopt(layout, settings.columns):
        return Observations.concatenate([])
    wide = {column: kind for column, kind in kind_columns(kinds).items() if column in table}
    compound = any(prefix + axis in table for _, axes, prefix in COMPOUND_KINDS for axis in axes)
    long = "kind" in table or "value" in table or not (wide or compound)
    if not _has_its_columns(table, wide, long=long, valued=long and not compound and not planned):
        return Observations.concatenate([])
    sighted = any(kind.oriented or kind.vertical or kind in kinds.own for kind in wide.values())
    pass_over_margins(table, layout, _incomplete_rows(table, layout, sighted=sighted))
    # A field book may give each set-up a row of its own, and each target the coordinates that were computed for it.
    opening = _station_rows(table, layout) if sighted else np.zeros(len(table), dtype=bool)
    if wide and compound and _coordinates_are_computed(table):
        compound = False
        table.log.warn(f"Coordinates beside the readings in {table.file} are taken as computed, and ignored.")
    if sighted and (carried := table.fill_down("from")):
        table.log.note(f"Rows of {table.file} that name no station are from the one above: {carried:,}.")
    names = _kind_names(table, settings.kinds) if long else None
    parts = [_long_form(table, settings, names, planned)] if long else _wide_form(table, settings, list(wide), planned)
    pairs: list[tuple[int, int, Floats]] = []
    if (compound or long) and len(table):
        _compound_rows(table, settings, names, parts, pairs, planned)

    if not parts:
        table.flag(np.ones(len(table), dtype=bool), "the row holds no reading")
        return Observations.concatenate([])
    present = np.column_stack([part.rows for part in parts])
    if not long:
        table.flag(~any_column(present) & ~opening, "the row holds no reading")
    rows = {"line": table.lines, "station": table.texts("from"), "target": table.texts("to")}
    rows |= {name: lengths(table, name, settings) for name in ("hi", "ht")}
    others = {name: table.texts(column) for column, name in LABELS.items() if column in table and name not in rows}
    others["length"] = lengths(table, "length", settings)
    others |= {name: table.numbers(name, name, unit) for name, unit in WEATHER.items()}
    others |= {"reason": _unused(table), "face": _stated_faces(table)}
    if "pointing" in table:
        rows["pointing"] = table.texts("pointing")
    book = FieldBook(table.file, frame_of(rows), table.log, stated=parts, others=others)
    observations = (book.with_station_rows(opening) if opening.any() else book).observations(settings)
    if pairs:
        index = np.cumsum(present).reshape(present.shape) - 1
        entries = [(values[both := values != 0], index[both, i], index[both, j]) for i, j, values in pairs]
        values, first, second = map(np.concatenate, zip(*entries, strict=True))
        correlation = sparse.coo_array((values, (first, second)), observations.correlation.shape)
        observations = replace(observations, correlation=correlation)
    if wide and "back" in table:
        # A field-book row names its backsight once, for the angle.
        back = np.where(kinds.having(lambda kind: "back" in kind.ends)[observations.kind], observations.back.codes, -1)
        observations = replace(observations, back=labels(back, observations.back.categories))
    if of_network:
        report_idle_columns(table, observations, settings)
    return observations


def _incomplete_rows(table: Table, layout: Layout, *, sighted: bool) -> Mask:
    """Those that lack an end or any reading, and that no later row takes its station from."""
    station, target = table.filled("from"), table.filled("to")
    placed = station & np.any([table.filled(axis) for axis in "enh"], axis=0)
    lacking = ~placed & (~target | ~station & (not sighted))
    numeric = [column for column in layout.columns if column in table and column not in layout.text]
    empty = ~np.any([table.filled(column) for column in (*numeric, "kind")], axis=0)
    leading = station & np.r_[(target & ~station)[1:], False][: len(table)] & sighted
    return np.asarray((lacking | empty) & ~leading)


def described_points(table: Table) -> Names:
    """The point that each row's description is of: its target, or its station if it has none."""
    return np.where(table.filled("to"), np.asarray(table.texts("to"), object), np.asarray(table.texts("from"), object))


def _has_its_columns(table: Table, wide: dict[str, KindModel], *, long: bool, valued: bool) -> bool:
    """Refuse a table that lacks a column. Refuse or doubt a header whose cells show that it means something else."""
    if valued and len(table) and "kind" in table and not table.filled("value").any():
        cause = "there are no readings in a column 'value'. For a survey that is not measured yet, use `adjust plan`"
        table.refuse(cause, code=NO_VALUES)
        return False
    if not table.require(["from", *(["kind"] if long else []), *(["value"] if valued else [])]):
        return False
    if long and wide:
        table.refuse("a table has either the columns kind and value, or a column for each kind", next(iter(wide)))
        return False
    vertical = any(kind.vertical for kind in wide.values())
    if (header := table.header("reflector")) and not header.entry and vertical and "ht" not in table:
        names = table.texts("reflector").categories
        if len(names) and names.str.fullmatch(r"\d[.,]\d+|\d").all() and names.str.contains("[.,]").any():
            table.log.doubt(
                f"The column {header.written} of {table.file} is read as names of reflectors. If it holds their "
                f'heights, set ht = "{header.written}" under [columns].'
            )
    if (header := table.header("angle")) and "back" not in table and table.filled("angle").any():
        advice = f'If these are circle readings, set direction = "{header.written}" under [columns]'
        table.refuse(f"an angle needs its backsight in a column 'back'. {advice}", "angle")
        return False
    return True


def _station_rows(table: Table, layout: Layout) -> Mask:
    """Those that hold only a station and any `hi`, above a row that names no station."""
    station = table.filled("from")
    rows: Mask = station & ~table.filled("to") & np.r_[~station[1:], False]
    for column in layout.columns if rows.any() else ():
        if column not in ("from", "hi", DESCRIPTION):
            rows &= ~table.filled(column)
    return rows


def _coordinates_are_computed(table: Table) -> bool:
    """An observed position has no `to`."""
    placed = np.any([table.filled(axis) for axis in "enh"], axis=0)
    vectors = any(f"d{axis}" in table for axis in "enhxyz")
    return bool(placed.any() and not vectors and table.filled("to")[placed].all())


def _kind_names(table: Table, kinds: Kinds) -> pd.Categorical:
    texts = table.texts("kind")
    names = labels(texts.codes, (kind_named(word, kinds) for word in texts.categories))
    known = list(dict.fromkeys(kinds.names))
    table.flag(names.codes < 0, "the kind is missing", "kind")
    unknown = (names.codes >= 0) & ~names.isin(known)
    table.flag(unknown, lambda row: f"unknown kind '{names[row]}'; {suggest(names[row], known)}", "kind")
    return names


def _marks(table: Table, column: str) -> Floats:
    return np.where(table.filled(column), 0.0, np.nan)


def _readings(table: Table, settings: Settings, column: str, rows: Mask, kind: Integers, planned: bool) -> KindColumn:
    angles = rows & settings.kinds.angular[kind]
    linear = rows & ~angles
    if planned:
        value = _marks(table, column)
    else:
        value = table.numbers(column, "angle", settings.units.angle, angles)
        value = np.where(angles, value, lengths(table, column, settings, linear))
    table.flag(angles & (np.abs(value) > 2.01 * np.pi), "the angle is more than one turn; check its unit", column)
    sigma = sigmas(table, "sigma", "angle", settings, angles)
    sigma = np.where(angles, sigma, sigmas(table, "sigma", "length", settings, linear))
    for name, entry in kind_columns(settings.kinds).items():
        if (own := f"sigma_{name}") in table:
            stated = rows & (kind == settings.kinds.code(entry.name)) & table.filled(own)
            table.flag(stated & table.filled("sigma"), f"give either sigma or {own}", own)
            sigma = np.where(stated, sigmas(table, own, entry.quantity, settings, stated), sigma)
    return KindColumn(rows, kind, value, sigma)


def _long_form(table: Table, settings: Settings, names: pd.Categorical, planned: bool) -> KindColumn:
    codes = {kind.name: number for number, kind in enumerate(settings.kinds) if not kind.component}
    kind = np.array([*(codes.get(name, -1) for name in names.categories), -1])[names.codes]
    if not planned:
        table.flag((kind >= 0) & ~table.filled("value"), "the value is missing", "value")
    return _readings(table, settings, "value", kind >= 0, kind, planned)


def _wide_form(table: Table, settings: Settings, columns: list[str], planned: bool) -> list[KindColumn]:
    filled = [table.filled(column) for column in columns]
    codes = {kind.column: number for number, kind in enumerate(settings.kinds)}
    several = (np.sum(filled, axis=0) > 1) & table.filled("sigma")
    table.flag(several, "one sigma cannot serve several readings; use columns such as sigma_direction", "sigma")
    parts = [
        _readings(table, settings, column, rows, np.full(len(table), codes[column]), planned)
        for column, rows in zip(columns, filled, strict=True)
    ]
    if (header := table.header("zenith")) and header.word.startswith("v") and not header.entry and not planned:
        part = parts[columns.index("zenith")]
        if part.rows.any() and np.all(np.cos(part.value[part.rows]) > 0.8):
            advice = f'If they are steep zenith angles, set zenith = "{header.written}" under [columns]'
            table.refuse(f"these look like angles of elevation, whose header is elevation_angle. {advice}", "zenith")
    return parts


def _compound_rows(
    table: Table,
    settings: Settings,
    names: pd.Categorical | None,
    parts: list[KindColumn],
    pairs: list[tuple[int, int, Floats]],
    planned: bool,
) -> None:
    """Add a part for each component of vectors and observed coordinates, and their correlations."""
    taken = np.zeros(len(table), dtype=bool)
    area = f"{settings.units.length or 'm'}2"
    note = f"Covariance columns are taken as {area[:-1]}²."
    for name, axes, prefix in COMPOUND_KINDS:
        filled = [table.filled(prefix + axis) for axis in axes]
        if planned and names is not None:
            filled = [
                own | (names == name) & _planned_component(table, settings, name, axis)
                for own, axis in zip(filled, axes, strict=True)
            ]
        rows = np.any(filled, axis=0)
        if not rows.any():
            continue
        columns = ", ".join(prefix + axis for axis in axes)
        if names is not None:
            table.flag(
                rows & ((names != name) | table.filled("value")), f"{columns} go with the kind '{name}', and no value"
            )
        table.flag(rows & taken, "a row holds one vector or one position")
        if name == "vector":
            table.flag(rows & ~np.all(filled, axis=0), f"a vector needs all of {columns}")
        taken |= rows
        first = len(parts)
        for axis, own in zip(axes, filled, strict=True):
            variance = table.numbers(f"cov_{axis}{axis}", "area", area, own, assumed=note)
            table.flag(variance <= 0, "a variance must be positive", f"cov_{axis}{axis}")
            table.flag(table.filled("sigma") & ~np.isnan(variance), "give either a sigma or covariances")
            sigma = np.where(variance > 0, np.sqrt(np.abs(variance)), sigmas(table, "sigma", "length", settings, own))
            value = _marks(table, prefix + axis) if planned else lengths(table, prefix + axis, settings)
            parts.append(KindColumn(own, np.full(len(table), code(name, axis)), value, sigma))
        for i, j in combinations(range(3), 2):
            covariance = table.numbers(f"cov_{axes[i]}{axes[j]}", "area", area, filled[i] & filled[j])
            correlation = covariance / (parts[first + i].sigma * parts[first + j].sigma)
            pairs.append((first + i, first + j, np.nan_to_num(correlation)))
    for column in OBSERVATIONS.columns:
        if column.startswith("cov_") and column in table:
            belongs = np.any(
                [part.rows & (settings.kinds[part.kind[0]].component == column[-1]) for part in parts], axis=0
            )
            table.flag(table.filled(column) & ~belongs, "the row has no such component", column)
    if names is not None:
        table.flag(names.isin(["vector"]) & ~taken, "a vector needs the columns dx, dy, dz or de, dn, dh")
        table.flag(names.isin(["coordinate"]) & ~taken, "an observed coordinate needs a column e, n or h")


def _planned_component(table: Table, settings: Settings, name: str, axis: str) -> Mask:
    """With no values, the variances tell a row's components. A vector with none is geocentric if there is a crs."""
    stated = table.filled(f"cov_{axis}{axis}")
    if name != "vector" or (axis in "xyz") != bool(settings.crs):
        return stated
    telling = [table.filled(column) for letter in "enhxyz" for column in (f"d{letter}", f"cov_{letter}{letter}")]
    return stated | ~any_column(np.column_stack(telling))


def _unused(table: Table) -> pd.Categorical:
    texts = table.texts("use")
    truth = [*(_TRUTH.get(word.lower()) for word in texts.categories), True]
    unknown = np.array([value is None for value in truth])[texts.codes]
    table.flag(unknown, lambda row: f"expected true or false, found '{texts[row]}'", "use")
    return labels(np.array([0 if value is False else -1 for value in truth])[texts.codes], [NOT_USED])


def _stated_faces(table: Table) -> Integers:
    texts = table.texts("face")
    words = (plain(word.removesuffix(".0")).replace("/", "").removeprefix("face") for word in texts.categories)
    by_word = np.array([*(_FACES.get(word, -1) for word in words), UNKNOWN], np.int8)
    faces: Integers = by_word[texts.codes]
    table.flag(faces < 0, lambda row: f"expected 1 or 2, I or II, L or R, or D or R, found '{texts[row]}'", "face")
    return faces


def add_correlations(observations: Observations, table: Table, settings: Settings) -> Observations:
    """Correlate readings by their `id`. A component of a vector is `id.e`, and so on."""
    if not table.adopt(CORRELATIONS, settings.columns) or not table.require(CORRELATIONS.columns):
        return observations
    rows = np.flatnonzero(observations.id.codes >= 0)
    suffix = np.array([f".{kind.component}" if kind.component else "" for kind in observations.kinds], dtype=object)
    ids = pd.Index(np.asarray(observations.id[rows], dtype=object) + suffix[observations.kind[rows]])
    single = ~ids.duplicated(keep=False)

    def find(column: str) -> Integers:
        wanted = np.asarray(table.texts(column), dtype=object)
        found: Integers = np.r_[rows[single], -1][ids[single].get_indexer(wanted)]
        table.flag(found < 0, lambda row: f"'{wanted[row]}' is not the id of exactly one reading", column)
        return found

    ends = find("first"), find("second")
    values = table.numbers("correlation", "number", None)
    table.flag(
        ~table.filled("correlation") | (np.abs(values) >= 1), "expected a number between −1 and 1", "correlation"
    )
    first, second = np.minimum(*ends), np.maximum(*ends)
    earlier = observations.correlation
    known = pd.MultiIndex.from_arrays([np.r_[earlier.row, first], np.r_[earlier.col, second]])
    table.flag(
        (first >= 0) & ((first == second) | known.duplicated()[earlier.nnz :]), "this pair has a correlation already"
    )
    valid = (first >= 0) & ~np.isnan(values)
    added = sparse.coo_array((values[valid], (first[valid], second[valid])), earlier.shape)
    return replace(observations, correlation=(earlier + added).tocoo())
