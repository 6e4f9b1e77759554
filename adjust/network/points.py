"""Points: what is given of each, and the part it plays in the datum."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from adjust import units
from adjust.arrays import Floats, Integers, Mask, Names, any_column
from adjust.exceptions import Problems
from adjust.network.kinds import AXES
from adjust.network.layouts import POINTS
from adjust.network.settings import Settings
from adjust.network.table import Table

_ALL, _NONE = ("yes", "true", "1", "fixed", "fix"), ("no", "false", "0", "free", "-")


@dataclass(frozen=True)
class Points:
    """`given`, `fixed`, `datum` and `sigma` have a column each for east, north and height. NaN is absent."""

    id: Names
    given: Floats
    fixed: Mask
    datum: Mask
    sigma: Floats
    geoid: Floats
    file: Names
    line: Integers

    def __len__(self) -> int:
        return len(self.id)

    @classmethod
    def bare(cls, ids: Names) -> "Points":
        """Points of which only the names are known."""
        count = len(ids)
        unknown, no = np.full((count, 3), np.nan), np.zeros((count, 3), dtype=bool)
        return cls(ids, unknown, no, no, unknown, unknown[:, 0], np.full(count, None), np.zeros(count, int))

    @classmethod
    def concatenate(cls, parts: "list[Points]") -> "Points":
        parts = [part for part in parts if len(part)] or [cls.bare(np.zeros(0, dtype=object))]
        if len(parts) == 1:
            return parts[0]
        return cls(*(np.concatenate([vars(part)[name] for part in parts]) for name in vars(parts[0])))

    def place(self, row: int) -> tuple[str | None, int]:
        return self.file[row], int(self.line[row])

    def merged(self, problems: Problems) -> "Points":
        """One row for each id. Rows may add to each other, but not disagree."""
        number, ids = pd.factorize(self.id)
        points = self if len(ids) == len(self) else self._combine(number, len(ids), problems)
        missing = np.isnan(points.given)
        weighted = ~np.isnan(points.sigma)
        for faulty, cause in (
            (points.fixed & missing, "is fixed in {}, but that is not given"),
            (weighted & missing, "has a sigma in {}, but that is not given"),
            (points.fixed & weighted, "is both fixed and weighted in {}; choose one"),
        ):
            problems.flag(
                any_column(faulty),
                lambda row, faulty=faulty, cause=cause: (  # type: ignore[misc]
                    f"point '{points.id[row]}' {cause.format(letters(faulty[[row]])[0])}"
                ),
                points.place,
            )
        return points

    def _combine(self, number: Integers, count: int, problems: Problems) -> "Points":
        values = np.column_stack([self.given, self.sigma, self.geoid])
        origin = np.full((count, values.shape[1]), len(self))
        np.minimum.at(origin, number, np.where(np.isnan(values), len(self), np.arange(len(self))[:, None]))
        kept = np.take_along_axis(np.vstack([values, np.full(values.shape[1], np.nan)]), origin, axis=0)
        differs = np.abs(values - kept[number]) > 0

        def conflict(row: int) -> str:
            column = int(np.argmax(differs[row]))
            file, line = self.place(origin[number[row], column])
            what = "coordinates" if column < 3 else "values"
            return f"point '{self.id[row]}' is given twice with different {what}; first at {file}:{line}"

        problems.flag(any_column(differs), conflict, self.place)
        fixed, datum = np.zeros((2, count, 3), dtype=bool)
        np.logical_or.at(fixed, number, self.fixed)
        np.logical_or.at(datum, number, self.datum)
        first = np.unique(number, return_index=True)[1]
        given, sigma, geoid = kept[:, :3], kept[:, 3:6], kept[:, 6]
        return Points(self.id[first], given, fixed, datum, sigma, geoid, self.file[first], self.line[first])


def letters(components: Mask) -> Names:
    """`en`, `h` and so on, for each row of a mask of components."""
    words = ["".join(axis for bit, axis in enumerate(AXES) if number >> bit & 1) for number in range(8)]
    found: Names = np.array(words, dtype=object).take(components @ np.array([1, 2, 4]))
    return found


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
    if table.problems.found:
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
