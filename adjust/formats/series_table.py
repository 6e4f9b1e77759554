"""Columns of readings under any headers: from a file, by the common table reader, or from the caller's arrays."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from adjust.exceptions import InputError, Log, listing
from adjust.formats.files import load
from adjust.keys import Keys
from adjust.metrology.columns import Column, Columns, is_sigma
from adjust.metrology.quantities import LARGEST, SMALLEST, factor, number_and_unit
from adjust.metrology.summaries import summary_rows
from adjust.network.input.content import Content
from adjust.tables.encoding import Decoder
from adjust.tables.header_detection import find_open_heading
from adjust.tables.headers import Header, Layout, split_header
from adjust.tables.reader import TABLE_EXTENSIONS, TableReader, extension, split_sheet
from adjust.tables.table import NO_NUMBER, Table
from adjust.units import is_known_unit

# The common reader would take these rows for comments.
_SHEET_ERROR = re.compile(r'^[ \t"]*(#(?:N/?A|NV|DIV/0!|[A-Z]+[!?]))(?=["\t ]*(?:[,;\t]|$))', re.MULTILINE)


@dataclass(frozen=True)
class _AnyNames(Layout):
    """`columns` marks those that hold numbers, by their position."""

    def recognise(self, written: Sequence[str], mapping: Mapping[str, Sequence[str]]) -> list[Header]:
        return [
            Header(cell, cell, str(at) * (str(at) in self.columns) or None, None) for at, cell in enumerate(written)
        ]


def read_columns(path: Path, name: str, keys: Keys, content: Content) -> Columns:
    """`content` gets the file as an input, and the reader's notes and warnings."""
    if extension(name) not in (*TABLE_EXTENSIONS, ".dat"):
        raise InputError(f"cannot read {name}: expected a table, as one of {listing(TABLE_EXTENSIONS)}")
    data, log = load(Path(split_sheet(str(path))[0]), split_sheet(name)[0], content), Log()
    decoder = Decoder(keys.encoding, log)
    reader = TableReader(keys, {}, log, decoder)
    text, name, separators = reader.text(data, name, None)
    if error := _SHEET_ERROR.search(text):
        raise InputError(f"the cell holds the error {error[1]}", name, text.count("\n", 0, error.start()) + 1)
    found = find_open_heading(text, name, separators, keys.decimal)
    cells = [cell or f"(column {at + 1})" for at, cell in enumerate(found.heading.cells)]
    numeric = [str(at) for at, holds in enumerate(found.numeric) if holds]
    _refuse_repeats(cells, name, found.heading.line)
    table = reader.table(text, name, _AnyNames("readings", numeric, ()), found.heading)
    log.raise_any()
    content.log.notes += log.notes
    content.log.warnings += [*log.warnings, *reader.finish()]
    content.log.warnings += filter(None, [found.doubt])
    holding = [cells[int(at)] for at in numeric]
    columns = _columns(table, [cell for cell in cells if cell in table], holding, content)
    return replace(columns, has_header=found.has_header)


def given_columns(data: Any, content: Content) -> Columns:
    """From a DataFrame, a mapping of columns, or one list of readings."""
    try:
        if np.ma.is_masked(data):
            data = np.ma.filled(data.astype(float), np.nan)
        frame = pd.DataFrame(data)
    except (TypeError, ValueError) as error:
        raise InputError(f"expected a file name, a list of readings or a table ({error})") from None
    if frame.empty:
        raise InputError("there are no readings")
    unnamed = isinstance(frame.columns, pd.RangeIndex)
    headers = [f"column {at + 1}" if unnamed else str(header) for at, header in enumerate(frame.columns)]
    headers = ["value"] if unnamed and len(headers) == 1 else headers
    _refuse_repeats(headers, "the table", None)
    frame = frame.set_axis(headers, axis=1).reset_index(drop=True)
    numeric = [header for header in headers if frame[header].dtype.kind in "fiu"] or headers
    return replace(_columns(Table(frame, "the table", Log()), headers, numeric, content), has_header=not unnamed)


def as_one_column(columns: Columns) -> Columns:
    """Readings that stand side by side, row after row."""
    names = columns.measured([columns.sigma_name()]) if len(columns.lines) > 1 else columns.numeric
    # With no header, a column of text may be a reading with a slip.
    names = [name for name in columns.names if name in names or not (columns.has_header or name in columns.numeric)]
    columns.list_ignored(names)
    parts = [columns.read(name) for name in names]
    if len({part.unit for part in parts}) > 1:
        raise InputError("the columns differ in their units, so they are not one series", columns.file)
    values = np.column_stack([part.values for part in parts]).ravel()
    filled = ~np.isnan(values)
    column, lines = Column("value", parts[0].unit, values[filled]), np.repeat(columns.lines, len(parts))[filled]
    return replace(columns, names=["value"], numeric=["value"], lines=lines, read=lambda _: column)


def _refuse_repeats(headers: list[str], file: str, line: int | None) -> None:
    for header, count in Counter(headers).items():
        if count > 1:
            raise InputError("it appears twice in the header", file, line, header)


def _name_and_unit(header: str) -> tuple[str, str]:
    name, unit = split_header(header)
    if not unit and (match := re.fullmatch(r"(.+?)(?:\s+in\s+|\s*/\s*|,\s*)(\S+)", header[:200])):
        name, unit = (match[1], match[2]) if is_known_unit(match[2]) else (name, None)
    return name, unit or ""


def _without_summaries(table: Table, headers: list[str], content: Content) -> Table:
    frame = pd.DataFrame({header: table.cells(header) for header in headers})
    if not (rows := summary_rows(frame)).any():
        return table
    lines = table.lines
    rest = " The rows after them are read." * (not rows[-1])
    content.log.warn(
        f"Lines of {table.file} that are labelled as a mean, a sum or the like are left out: "
        f"{listing(lines[rows])}.{rest}"
    )
    return Table(frame[~rows].reset_index(drop=True), table.file, table.log, lines[~rows])


def _unit_columns(table: Table, headers: list[str], numeric: list[str]) -> dict[str, str]:
    """A meter that changes its range writes each reading's unit in the next column, or after the reading's sigma."""
    found: dict[str, str] = {}
    for at, (header, after) in enumerate(pairwise(headers)):
        if header not in numeric or after in numeric:
            continue
        given = [str(text) for text in table.texts(after).unique().dropna()]
        # `Unit` may also head the serial numbers of units under test.
        named = after.casefold() in ("unit", "units") and not any(re.search(r"[0-9]$", unit) for unit in given)
        if (named and given) or (len(given) > 1 and all(factor(unit, given[0]) for unit in given)):
            found |= dict.fromkeys(headers[max(at - is_sigma(header), 0) : at + 1], after)
    return found


def _in_one_unit(table: Table, column: Column, beside: str) -> Column:
    texts = table.texts(beside)
    given = texts.unique().dropna()
    unit, mixed = column.unit or str(given[0]), len(given) > 1
    sizes = np.array([*(factor(text, unit) or np.nan for text in texts.categories), np.nan if mixed else 1.0])
    unknown = np.isnan(sizes[texts.codes]) & ~np.isnan(column.values)
    table.flag(unknown, f"expected the unit of {column.name}: {unit}, or one that converts to it", beside)
    return Column(column.name, unit, column.values * sizes[texts.codes], mixed)


def _columns(table: Table, headers: list[str], numeric: list[str], content: Content) -> Columns:
    table = _without_summaries(table, headers, content)
    beside = _unit_columns(table, headers, numeric)
    headers = [header for header in headers if header not in beside.values()]
    split = {header: _name_and_unit(header) for header in headers}
    counts = Counter(name for name, _ in split.values())
    names = {header: name if counts[name] == 1 else header for header, (name, _) in split.items()}
    by_name = {name: header for header, name in names.items()}

    def read(name: str) -> Column:
        header = by_name[name]
        column = _column(table, header, name, split[header][1])
        if header in beside:
            column = _in_one_unit(table, column, beside[header])
        sizes = np.abs(column.values)
        table.flag(sizes > LARGEST, "expected a finite number, below 1e100", header)
        if not np.any(sizes >= SMALLEST):
            table.flag(sizes > 0, "it is too small to be squared; give the column in other units", header)
        table.log.raise_any()
        return column

    holding = [names[header] for header in numeric if header in names]
    if not holding:
        raise InputError("no column holds numbers; expected readings, one to a row", table.file)
    return Columns(table.file, list(by_name), holding, table.lines, read, True, content.log.notes, content.log.warnings)


def _column(table: Table, header: str, name: str, unit: str) -> Column:
    cells = table.cells(header)
    if cells.dtype.kind in "fiu":
        return Column(name, unit, cells.to_numpy(dtype=float, na_value=np.nan))
    texts = table.texts(header)
    numbers, own, causes = np.full(len(texts.categories) + 1, np.nan), {}, {}
    for code, text in enumerate(texts.categories):
        try:
            if text not in NO_NUMBER:
                numbers[code], own[code] = number_and_unit(text)
        except ValueError as error:
            causes[code] = str(error)
    # Where the header has no unit, the cells' own must be on all of them: `22l.05` is a slip, and not 22 litres.
    if not unit and own and all(own.values()):
        unit = next(iter(own.values()))
    for code, stated in own.items():
        size = factor(stated, unit) if stated else 1.0
        numbers[code] *= size or np.nan
        if size is None:
            causes[code] = f"expected a number{f' in {unit}' * bool(unit)}, found '{texts.categories[code][:40]}'"
    table.flag(np.isin(texts.codes, list(causes)), lambda row: causes[texts.codes[row]], header)
    return Column(name, unit, numbers[texts.codes], len(set(own.values()) - {""}) > 1)
