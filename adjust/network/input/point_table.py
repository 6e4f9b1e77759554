"""Points from a table, and the columns of lengths and sigmas that other tables have too."""

import numpy as np

from adjust import units
from adjust.arrays import Floats, Mask, any_column
from adjust.network.model.columns import POINTS
from adjust.network.model.kinds import AXES
from adjust.network.model.points import Points
from adjust.network.model.settings import Settings
from adjust.tables.margins import pass_over_margins
from adjust.tables.table import Table

_ALL, _NONE = ("yes", "true", "1", "fixed", "fix"), ("no", "false", "0", "free", "-")


def lengths(table: Table, column: str, settings: Settings, rows: Mask | None = None) -> Floats:
    return table.numbers(column, "length", settings.units.length or "m", rows)


def sigmas(table: Table, column: str, dimension: str, settings: Settings, rows: Mask | None = None) -> Floats:
    """A column of standard deviations. Files have customary units; a caller's DataFrame must state them."""
    stated = getattr(settings.units.sigma, dimension)
    unit = stated
    if table.from_file and not stated:
        unit = "mm" if dimension == "length" else settings.units.angle_sigma
    note = "" if stated else f"Sigmas of {dimension}s in the tables are taken as {unit} (units.sigma)."
    values = table.numbers(column, dimension, unit, rows, assumed=note)
    table.flag(values <= 0, "a sigma must be positive", column)
    return values


def read_points(table: Table, settings: Settings) -> Points:
    if not table.adopt(POINTS, settings.columns) or not table.require(["id"]):
        return Points.concatenate([])
    pass_over_margins(table, POINTS, ~table.filled("id"))
    ids = table.texts("id")
    table.flag(ids.codes < 0, "a point needs an id", "id")
    given = np.column_stack([lengths(table, axis, settings) for axis in AXES])
    sigma = np.column_stack([sigmas(table, f"sigma_{axis}", "length", settings) for axis in AXES])
    for values, prefix in ((given, ""), (sigma, "sigma_")):
        if f"{prefix}x" not in table and f"{prefix}y" not in table:
            continue
        if f"{prefix}e" in table or f"{prefix}n" in table:
            table.refuse(f"give either the columns {prefix}e, {prefix}n or the columns {prefix}x, {prefix}y")
        elif settings.axes is None:
            table.refuse('columns x, y need axes = "en" (x is east) or "ne" (x is north) in the project, or --axes')
            break
        else:
            turn = units.axes_matrix(settings.axes)
            for axis, own in enumerate(np.abs(turn).argmax(axis=0)):
                if prefix:
                    values[:, axis] = sigmas(table, prefix + "xy"[own], "length", settings)
                else:
                    values[:, axis] = lengths(table, "xy"[own], settings) * turn[own, axis]
    # A cell that could not be read has its message already, so it must not count as missing too.
    if table.log.found:
        for axis, names in enumerate((("e", "x", "y"), ("n", "x", "y"), ("h",))):
            given[np.isnan(given[:, axis]) & np.any([table.filled(name) for name in names], axis=0), axis] = 0
    named = ids.codes >= 0
    columns = (np.asarray(ids, dtype=object), given, *(_components(table, name, given) for name in ("fix", "datum")))
    rest = (sigma, lengths(table, "geoid", settings), np.full(len(table), table.file, object), table.lines)
    return Points(*(column[named] for column in (*columns, *rest)))


def _yes_or_no(table: Table, column: str, words: list[str]) -> list[str]:
    """`N` may be no or north, and `Y` yes or an axis."""
    if "y" in words and ("n" in words or "y" not in table):
        return [{"y": "yes", "n": "no"}.get(word, word) for word in words]
    header = table.header(column)
    if "n" in words and (not set(words).isdisjoint(_ALL) or (header and header.word != column)):
        advice = f"Write no for the one; for the other, name the column {column} and use letters from 'enh' throughout"
        table.refuse(f"N could be no or north. {advice}", column)
    return words


def _components(table: Table, column: str, given: Floats) -> Mask:
    """Letters, or a yes for all that is given. `xy` is both plan axes, whichever way they point."""
    texts = table.texts(column)
    words = [*(word.lower() for word in texts.categories), ""]
    if set(words) <= {"n", "y", "", *_ALL, *_NONE}:
        words = _yes_or_no(table, column, words)
    whole = np.isin(words, _ALL)[texts.codes]
    words = ["" if word in _ALL + _NONE else word.replace("xy", "en").replace("z", "h") for word in words]
    valid = np.array([set(word) <= set(AXES) and len(set(word)) == len(word) for word in words])
    table.flag(~valid[texts.codes], lambda row: f"expected letters from 'enh', found '{texts[row]}'", column)
    table.flag(whole & ~any_column(~np.isnan(given)), "the point has no coordinates", column)
    marks: Mask = (np.array([[axis in word for axis in AXES] for word in words]) & valid[:, None])[texts.codes]
    marks[whole] = ~np.isnan(given[whole])
    return marks
