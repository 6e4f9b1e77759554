"""A table of readings under any headers, and finding the columns that a job means."""

import re
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from adjust.arrays import Floats, Integers, Mask
from adjust.exceptions import InputError, Log, listing, suggest
from adjust.metrology.quantities import SMALLEST, factor

_SIGMA = ("sigma", "σ", "sd", "std", "stdev", "stddev", "standarddeviation", "uncertainty", "standarduncertainty")
# Columns that the user probably expects to change the result.
_MEANT = ("use", "used", "valid", "exclude", "weight", "weights", "error", "err", "dx", "dy", "ux", "uy", "sigmay")
_COUNTERS = ("no", "nr", "index", "number", "id", "run", "trial", "sample", "row")
# Further right, these are likelier a quantity.
_FIRST_COUNTERS = ("", "n", "i", "column1")


def _word(name: str) -> str:
    return re.sub(r"[\W_]", "", name.casefold())


def is_sigma(name: str) -> bool:
    """A capital U is a voltage or an expanded uncertainty, and never taken."""
    return _word(name) in _SIGMA or name == "u"


@dataclass(frozen=True)
class Column:
    """Empty cells are NaN. `mixed` says that the rows were given in different units."""

    name: str
    unit: str
    values: Floats
    mixed: bool = False


@dataclass(frozen=True)
class Columns:
    """`numeric` are those of `names` that hold numbers. `read` gives a column, or names its faulty cells."""

    file: str
    names: Sequence[str]
    numeric: Sequence[str]
    lines: Integers
    read: Callable[[str], Column]
    has_header: bool = True
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def named(self, wanted: str) -> str:
        """A column by its name, with or without its unit, in any case; or by its number."""
        bare = re.sub(r"\s*[\[(].*", "", wanted)
        for found in (
            [name for name in self.names if name in (wanted, bare)],
            [name for name in self.names if name.casefold() == bare.casefold()],
            self.names[int(wanted) - 1 :][:1] if re.fullmatch(r"[1-9][0-9]{0,5}", wanted) else [],
        ):
            if len(found) == 1:
                return found[0]
        raise InputError(f"there is no column '{wanted}'; {suggest(wanted, self.names)}", self.file)

    def usual(self, words: Collection[str]) -> str | None:
        found = [name for name in self.numeric if _word(name) in words]
        return found[0] if len(found) == 1 else None

    def sigma_name(self, taken: Collection[str | None] = ()) -> str | None:
        found = [name for name in self.numeric if is_sigma(name) and name not in taken]
        if len(found) > 1:
            raise InputError(f"{listing(found)} could each be the readings' sigma; rename all but one", self.file)
        return found[0] if found and len(self.numeric) > 1 else None

    def measured(self, taken: Collection[str | None]) -> list[str]:
        """The other columns of numbers, less one that plainly counts the rows."""
        names = [name for name in self.numeric if name not in taken]
        counter = next(filter(self.counts_rows, names), None) if len(names) > 1 else None
        return [name for name in names if name != counter]

    def counts_rows(self, name: str) -> bool:
        if _word(name) not in _COUNTERS + _FIRST_COUNTERS * (name == self.numeric[0]):
            return False
        values = self.read(name).values
        return bool(np.all(np.diff(values[~np.isnan(values)]) == 1))

    def weight_name(self, taken: Collection[str | None] = ()) -> str | None:
        """One with a unit is what a balance shows."""
        name = self.usual(("weight", "weights"))
        return name if name and name not in taken and not self.read(name).unit else None

    def refuse(self, rows: Mask, cause: str, column: str) -> None:
        log = Log()
        log.flag(rows, cause, lambda row: (self.file, int(self.lines[row]), column))
        log.raise_any()

    def sigmas(self, name: str, of: Column, rows: Mask) -> Floats:
        """A column of standard deviations for these rows, in the unit of the readings."""
        column = self.read(name)
        self.refuse(rows & ~(column.values > 0), "expected a positive number", name)
        self.refuse(rows & (column.values < SMALLEST), "it is too small to be squared", name)
        if of.mixed and not column.unit:
            raise InputError("the readings differ in their units, so these need theirs", self.file, column=name)
        return converted(column, of.unit, self.file).values[rows] if column.unit else column.values[rows]

    def list_ignored(self, used: Collection[str | None]) -> None:
        if ignored := [name for name in self.names if name not in used]:
            said = self.warnings if any(_word(name) in _MEANT for name in ignored) else self.notes
            said.append(f"Columns of {self.file} that are not used: {listing(ignored, 20)}.")


def converted(column: Column, unit: str, file: str) -> Column:
    size = factor(column.unit, unit)
    if size is None:
        wanted = unit or "the readings' unit, which is not stated"
        raise InputError(f"its unit {column.unit} cannot be converted to {wanted}", file, column=column.name)
    return replace(column, unit=unit, values=column.values * size)


def in_stated_unit(column: Column, unit: str | None, file: str) -> Column:
    """A stated unit names that of bare numbers, and converts those that have their own."""
    if not unit:
        return column
    return converted(column, unit, file) if column.unit else replace(column, unit=unit)


def series_name(columns: Columns, wanted: str | None, how: str) -> str:
    """The column of readings. `how` says how the user names it."""
    if wanted:
        return columns.named(wanted)
    names = columns.measured([])
    # Beside nothing but a row counter, `u` or `weight` is the reading itself.
    names = [name for name in names if name not in (columns.sigma_name(), columns.weight_name())] or names
    if len(columns.names) > 1 and len(columns.lines) > 2 and columns.counts_rows(names[0]):
        cause = (
            f"'{names[0]}' only counts the rows, and no other column is mostly numbers. Name the readings with {how}"
        )
        raise InputError(cause, columns.file)
    usual = columns.usual(("value", "values", "reading", "readings"))
    if len(names) > 1 and not usual:
        advice = f"one of {listing(names)}" if columns.has_header else f"a number from 1 to {len(columns.names)}"
        raise InputError(f"several columns hold numbers. Name the readings with {how}: {advice}", columns.file)
    return usual or names[0]
