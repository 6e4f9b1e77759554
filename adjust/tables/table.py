"""A table of cells that knows its file and lines, and turns columns into checked arrays."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from difflib import get_close_matches

import numpy as np
import pandas as pd

from adjust import units
from adjust.arrays import Floats, Integers, Mask
from adjust.exceptions import Cause, Log, listing
from adjust.tables.headers import Ambiguous, Header, Layout, plain
from adjust.tables.labels import absent, as_labels

# What people write in a cell for no number.
NO_NUMBER = ("-", "--", "---", "–", "—", "n/a", "N/A")
_SEXAGESIMAL = re.compile(r"\d(?:[-: ]|[°º˚d] ?)\d")
_LIKE_A_NUMBER = r"(?!\d{4}-\d\d-\d\d|\d\d?:\d\d|\d\d?[./]\d\d?[./]\d{2,4}$)[-+]?[.,]?\d"


class Table:
    """`lines` holds each row's line in `file`. Without it, rows of a caller's DataFrame count from 1."""

    def __init__(
        self,
        frame: pd.DataFrame,
        file: str,
        log: Log,
        lines: Integers | None = None,
        header_line: int | None = None,
    ) -> None:
        self.file, self.log, self.header_line = file, log, header_line
        self.from_file = lines is not None
        self.lines = np.arange(1, len(frame) + 1) if lines is None else lines
        self.headers: list[Header] = []
        self._frame = frame
        self._columns: dict[str, tuple[pd.Series, str | None]] = {
            str(header): (frame.iloc[:, position], None) for position, header in enumerate(frame.columns)
        }

    def __len__(self) -> int:
        return len(self.lines)

    def __contains__(self, column: str) -> bool:
        return column in self._columns

    @property
    def written(self) -> list[str]:
        """The headers, before any is recognised."""
        return list(map(str, self._frame.columns))

    def header(self, column: str) -> Header | None:
        return next((header for header in self.headers if header.name == column), None)

    def _called(self, column: str | None) -> str | None:
        """A column as the user knows it."""
        header = self.header(column) if column else None
        return header.written if header and header.word != plain(header.name or "") else column

    def refuse(self, cause: str, column: str | None = None, code: str = "") -> None:
        self.log.refuse(cause, self.file, self.header_line, self._called(column), code)

    def flag(self, rows: Mask, cause: str | Callable[[int], str], column: str | None = None) -> None:
        self.log.flag(rows, cause, lambda row: (self.file, int(self.lines[row]), self._called(column)))

    def adopt(self, layout: Layout, mapping: Mapping[str, Sequence[str]]) -> bool:
        """Give the columns our names, and list those that are not read. Returns whether the header is clear."""
        try:
            self.headers = layout.settle(layout.recognise(list(self._frame.columns), mapping))
        except Ambiguous as error:
            self.log.refuse(str(error), self.file, self.header_line, error.header.written)
            self._tell_ignored(layout.recognise(list(self._frame.columns), mapping))
            return False
        self._columns, before = {}, len(self.log.found)
        for position, header in enumerate(self.headers):
            cells = self._frame.iloc[:, position]
            if header.name in self._columns and (first := self.header(header.name)):
                both = f"'{first.written}' and '{header.written}' both give it. Name the one to read under [columns]"
                cause = "it appears twice in the header" if first.word == header.word else both
                self.log.refuse(cause, self.file, self.header_line, header.name)
            elif header.name:
                if header.name not in layout.text and cells.dtype.kind not in "fiu":
                    cells = cells.mask(cells.isin(NO_NUMBER))
                elif header.name in layout.text and header.name not in ("id", "from", "to"):
                    cells = cells.mask(cells == "-")
                self._columns[header.name] = cells, header.unit and units.spelt(header.unit)
        self._list_ignored(layout)
        return len(self.log.found) == before

    def _list_ignored(self, layout: Layout) -> None:
        ignored = [header for header in self.headers if not header.name and not header.entry]
        distinctive = (name for name in layout.columns if name not in layout.common_words)
        absent = {plain(name): name for name in distinctive if name not in self and len(name) > 3}
        for header in ignored:
            # A slip in such a name would change the result. A longer name is likelier another column.
            near = get_close_matches(header.word, absent, 1, 0.8)
            if near and abs(len(near[0]) - len(header.word)) < 2 and not header.word.startswith(near[0]):
                advice = f'If not, list it under [columns] as ignore = ["{header.written}"]'
                self.refuse(f"unknown column; did you mean '{absent[near[0]]}'? {advice}", header.written)
        self._tell_ignored(self.headers)
        usual = [header for header in self.headers if header.name and header.word != plain(header.name)]
        if taken := [f"{header.written} as {header.name}" for header in usual if not header.entry]:
            self.log.note(f"Columns of {self.file} are read so: {', '.join(taken)}.")

    def _tell_ignored(self, headers: list[Header]) -> None:
        ignored = {at: header.written for at, header in enumerate(headers) if not header.name and not header.entry}
        if not ignored:
            return
        names = listing(ignored.values(), 40)
        text = f"Columns of {self.file} that are ignored: {names}. [columns] can map or ignore them."
        self.log.unread.append(text)
        if numeric := [written for position, written in ignored.items() if self._holds_numbers(position)]:
            self.log.doubt(text, Cause.NOT_READ, f"column {listing(numeric, 3)} of {self.file}")
        else:
            self.log.warn(text)

    def _holds_numbers(self, position: int) -> bool:
        """Whether a column could be readings, and not remarks, dates or times."""
        cells = self._frame.iloc[:, position].dropna().head(200).astype(str)
        return bool(cells.str.match(_LIKE_A_NUMBER).any())

    def require(self, names: Iterable[str]) -> bool:
        """Whether these columns are there."""
        missing = [name for name in names if name not in self]
        others = [header.written for header in self.headers if not header.name]
        for name in missing:
            advice = f'. If it is one of {listing(others)}, say so under [columns]: {name} = "…"' if others else ""
            self.refuse(f"the header needs a column '{name}'{advice}")
        return not missing

    def fill_down(self, column: str) -> int:
        """Give each empty cell the text above it. Returns how many got one."""
        texts = pd.Series(self.texts(column))
        filled = texts.ffill()
        self._columns[column] = filled, None
        return int(filled.count() - texts.count())

    def keep(self, rows: Mask) -> None:
        """Drop the other rows."""
        self.lines, self._frame = self.lines[rows], self._frame[rows].reset_index(drop=True)
        self._columns = {
            name: (cells[rows].reset_index(drop=True), unit) for name, (cells, unit) in self._columns.items()
        }

    def row(self, row: int) -> list[str]:
        """The filled cells of one row, those of ignored columns too."""
        return [str(cell).strip() for cell in self._frame.iloc[row].dropna()] or [""]

    def cells(self, column: str) -> pd.Series:
        return self._columns[column][0]

    def texts(self, column: str) -> pd.Categorical:
        return as_labels(self._columns[column][0]) if column in self else absent(len(self))

    def filled(self, column: str) -> Mask:
        if column not in self:
            return np.zeros(len(self), dtype=bool)
        cells = self._columns[column][0]
        filled: Mask = cells.notna().to_numpy() if cells.dtype.kind in "fiu" else self.texts(column).codes >= 0
        return filled

    def numbers(
        self, column: str, dimension: str, unit: str | None, rows: Mask | None = None, *, assumed: str = ""
    ) -> Floats:
        """A column in internal units, NaN where empty, faulty or not among `rows`.

        A cell's own unit comes first, then the header's, then `unit`. `assumed` is noted if that is used.
        """
        if column not in self or (rows is not None and not rows.any()):
            return np.broadcast_to(np.nan, len(self))
        cells, stated = self._columns[column]
        wanted = np.ones(len(self), dtype=bool) if rows is None else rows
        if cells.dtype.kind in "fiu":
            values = np.where(wanted, cells.to_numpy(dtype=float, na_value=np.nan), np.nan)
            self.flag(np.isinf(values), "expected a finite number", column)
            values[np.isinf(values)] = np.nan
            bare = ~np.isnan(values)
        else:
            values, bare = self._parse(column, dimension, stated or unit, wanted)
        if dimension == "number" or not bare.any():
            return values
        if assumed and unit and not stated:
            self.log.note(assumed)
            self.log.assumed_units.add(dimension)
        values[bare] = self._convert(values, bare, column, dimension, stated or unit)
        return values

    def _convert(self, values: Floats, bare: Mask, column: str, dimension: str, unit: str | None) -> Floats:
        if unit == "dms" and dimension == "angle":
            angles = units.unpack_sexagesimal(values)
            self.log.sexagesimal |= not column.startswith("sigma")
            self.flag(bare & np.isnan(angles), "minutes and seconds must be below 60 in d.mmss", column)
            return angles[bare]
        try:
            if unit is None:
                example = "gon" if dimension == "angle" else "mm"
                key = f"sigma.{dimension}" if column.startswith("sigma") else dimension
                flag = ", pass --angle-unit" if dimension == "angle" and self.from_file else ""
                raise ValueError(
                    f"the unit of its {dimension}s is not stated. Set {key} under units{flag}, "
                    f"or give the header a unit, as in '{column} [{example}]'"
                )
            return values[bare] * units.size_of(unit, dimension)
        except ValueError as error:
            self.refuse(str(error), column)
            return np.full(np.count_nonzero(bare), np.nan)

    def _parse(self, column: str, dimension: str, bare_unit: str | None, wanted: Mask) -> tuple[Floats, Mask]:
        """Numbers from text, and which of them carry no unit of their own."""
        texts = self.texts(column)
        codes = np.where(wanted, texts.codes, -1)
        numbers = np.r_[pd.to_numeric(texts.categories, errors="coerce").to_numpy(dtype=float), np.nan]
        bare = np.isfinite(numbers)
        numbers[~bare] = np.nan
        causes = {}
        for code in np.unique(codes[~bare[codes] & (codes >= 0)]).tolist():
            text = texts.categories[code]
            try:
                angle = units.sexagesimal(text) if dimension == "angle" else None
                if angle is None and dimension == "angle":
                    angle = units.quadrant_bearing(text, bare_unit)
                number, unit = (angle, "rad") if angle is not None else units.split_quantity(text)
                numbers[code], bare[code] = (
                    number * (units.size_of(unit, dimension) if unit else 1),
                    not unit,
                )
            except ValueError as error:
                causes[code] = str(error)
        if dimension == "angle" and not column.startswith("sigma"):
            self.log.sexagesimal |= any(map(_SEXAGESIMAL.search, texts.categories[:200]))
        self.flag(np.isin(codes, list(causes)), lambda row: causes[codes[row]], column)
        return numbers[codes], bare[codes]
