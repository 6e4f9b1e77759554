"""The columns of a table that a fit uses, and the rows that are to be predicted."""

from dataclasses import dataclass, replace

import numpy as np

from adjust.arrays import Floats, Integers
from adjust.exceptions import InputError, listing
from adjust.metrology.columns import Columns
from adjust.metrology.options import FitKeys
from adjust.metrology.quantities import size_of


@dataclass(frozen=True)
class Sample:
    file: str
    names: tuple[str, ...]
    units: tuple[str, ...]
    x: Floats
    name: str
    unit: str
    y: Floats
    # None where the readings' sigma is to come from their scatter.
    sigma: Floats | None
    lines: Integers
    # The x of rows that have no y.
    wanted: Floats

    def only(self, channels: list[int]) -> "Sample":
        names, units = (tuple(labels[channel] for channel in channels) for labels in (self.names, self.units))
        return replace(self, names=names, units=units, x=self.x[:, channels], wanted=self.wanted[:, channels])


def _roles(columns: Columns, options: FitKeys) -> tuple[list[str], str, str | None]:
    x = [columns.named(name) for name in options.x]
    y = columns.named(options.y) if options.y else columns.usual({"y"} - set(map(str.casefold, x)))
    if len(columns.numeric) < 2 and not (x and y):
        raise InputError(
            f"a fit needs a column of x beside the readings y, and only '{columns.numeric[0]}' holds numbers. "
            "Give dates and times as numbers, such as days from the first",
            columns.file,
        )
    # Of two columns, `u` or `std` is x or y.
    sigma = columns.sigma_name([y, *x]) if len(columns.numeric) > 2 else None
    others = columns.measured([y, sigma, *x])
    if not x and "x" in map(str.casefold, others) and "y" not in map(str.casefold, others):
        x = [others.pop(list(map(str.casefold, others)).index("x"))]
    elif not x and not others:
        raise InputError("a fit needs a column of x beside the readings y", columns.file)
    if not y:
        rest = others if x else others[1:] or [name for name in columns.numeric if name != sigma][1:]
        if len(rest) != 1:
            choices = f"one of {listing(others)}" if rest else "there is no column of numbers left for it"
            raise InputError(f"name the column of readings with --y: {choices}", columns.file)
        y = rest[0]
    x = x or [name for name in others if name != y] or [name for name in columns.numeric if name not in (y, sigma)]
    if len({y, *x}) <= len(x):
        raise InputError("each column can be used once: as one x, or as y", columns.file)
    if not (options.x and options.y):
        columns.notes.append(f"The column {y} is fitted against {listing(x)}. --y and --x name others.")
    return x, y, sigma


def sample_of(columns: Columns, options: FitKeys) -> Sample:
    names, name, sigma_name = _roles(columns, options)
    columns.list_ignored([*names, name, sigma_name])
    channels, readings = [columns.read(channel) for channel in names], columns.read(name)
    for channel in channels:
        columns.refuse(np.isnan(channel.values), "the cell is empty, and every row needs each x", channel.name)
    x, filled = np.column_stack([channel.values for channel in channels]), ~np.isnan(readings.values)
    if not filled.any():
        raise InputError("there are no readings", columns.file, column=name)
    if not filled.all():
        empty = listing(columns.lines[~filled])
        columns.warnings.append(f"Lines of {columns.file} with no {name} are predicted, and not fitted: {empty}.")
    y, sigma = readings.values[filled], None
    if sigma_name:
        if options.sigma:
            raise options.error(("sigma",), f"the column '{sigma_name}' gives the readings' sigmas already")
        sigma = columns.sigmas(sigma_name, readings, filled)
        columns.notes.append(f"The readings are weighted by the column '{sigma_name}'.")
    elif options.sigma:
        size = options.quantity("sigma", readings.unit, size_of)
        if size.ratio or not size.constant:
            raise options.error(("sigma",), "expected one positive size; a column 'sigma' gives each reading its own")
        sigma = np.full(len(y), size.constant)
    units, lines = tuple(channel.unit for channel in channels), columns.lines[filled]
    return Sample(columns.file, tuple(names), units, x[filled], name, readings.unit, y, sigma, lines, x[~filled])
