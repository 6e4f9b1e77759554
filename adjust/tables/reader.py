"""The one reader of tables: CSV, TSV, text separated by spaces, and xlsx."""

import re
from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import PurePath

import numpy as np
import pandas as pd

from adjust import units
from adjust.arrays import Integers
from adjust.exceptions import Cause, Doubt, InputError, Log, counted, listing, suggest
from adjust.keys import Keys
from adjust.tables import decimal_marks, delimited, margins
from adjust.tables.delimited import SEPARATORS, SPACES, Heading
from adjust.tables.encoding import Decoder
from adjust.tables.headerless import may_be_title, stated_heading
from adjust.tables.headers import IGNORE, Ambiguous, Header, Layout
from adjust.tables.table import Table
from adjust.tables.workbook import UNREADABLE, Workbook

WORKBOOKS = (".xlsx", ".xlsm")
TABLE_EXTENSIONS = (".csv", ".tsv", ".tab", ".txt", ".prn", *WORKBOOKS)
_SHEET = re.compile(r"(.*\.xls[xm])#(.+)", re.IGNORECASE)
# A line of dashes that is drawn under a header.
_RULE = re.compile(r"^(?=.*---)[-|+:;, \t]+$", re.MULTILINE)
# What is left of Markdown round a table that was pasted.
_FENCE = re.compile(r"^```\w*[,;\t ]*$", re.MULTILINE)
# A note may stand this many columns to the right of a table.
_MARGIN = 100
# The apostrophe that keeps a spreadsheet from taking text as a formula.
_GUARDED = r"^'(?='*\s*[=+\-@])"


def split_sheet(name: str) -> tuple[str, str | None]:
    """`book.xlsx#Monday` as the file and the sheet."""
    match = _SHEET.fullmatch(name)
    return (match[1], match[2]) if match else (name, None)


def extension(name: str) -> str:
    return PurePath(split_sheet(name)[0]).suffix.lower()


class TableReader:
    """Reads the tables of one job."""

    def __init__(self, keys: Keys, columns: Mapping[str, tuple[str, ...]], log: Log, decoder: Decoder) -> None:
        self._keys, self._columns, self._log, self._decoder = keys, columns, log, decoder
        self._mapped: set[tuple[str, str] | None] = set()
        # By workbook, the sheets that nothing has read.
        self._unread: dict[str, list[str]] = {}

    def read(self, data: bytes, name: str, layout: Layout) -> Table:
        text, name, separators = self.text(data, name, layout)
        find = self._heading_or_order if layout.order_advice else self._heading
        return self.table(text, name, layout, find(text, name, layout, separators))

    def text(self, data: bytes, name: str, layout: Layout | None) -> tuple[str, str, Collection[str]]:
        """A table's text, what messages call it, and what may separate its cells. `layout` helps to pick a sheet."""
        if extension(name) not in WORKBOOKS:
            if data.startswith(b"PK\3\4"):
                raise InputError(
                    "this is a workbook or an archive, and not text. A workbook's name ends in .xlsx", name
                )
            return self._decoder.text(data, name), name, SEPARATORS
        file, sheet = split_sheet(name)
        book = Workbook(data, file)
        unread = self._unread.setdefault(file, [title for title in book.sheets if book.text(title, 200).strip()])
        sheet = sheet or self._choose_sheet(book, file, layout)
        if sheet not in book.sheets:
            raise InputError(f"there is no sheet '{sheet}'; {suggest(sheet, book.sheets)}", file)
        unread[:] = [title for title in unread if title != sheet]
        return book.text(sheet), file if len(book.sheets) == 1 else f"{file}#{sheet}", "\t"

    def sheets_for(self, book: Workbook, layout: Layout) -> list[str]:
        """The sheets whose header has what a table of this sort needs."""
        found = []
        for sheet in book.sheets:
            try:
                heading = self._heading(book.text(sheet, 200), sheet, layout, "\t")
            except InputError:
                continue
            names = {header.name for header in layout.recognise(heading.cells, self._columns)} - {None}
            if layout.fits(names):
                found.append(sheet)
        return found

    def _choose_sheet(self, book: Workbook, file: str, layout: Layout | None) -> str:
        fitting = book.sheets
        if len(fitting) != 1:
            fitting = self.sheets_for(book, layout) if layout else self._unread[file]
        if len(fitting) != 1:
            count = "several sheets" if fitting else "no sheet"
            names = fitting or book.sheets or ["Sheet1"]
            advice = f"Name one of {listing(names)}, as in {file}#{names[0]}"
            raise InputError(f"{count} could hold the {layout.subject if layout else 'readings'}. {advice}", file)
        return fitting[0]

    def finish(self) -> list[str]:
        """Refuse entries of `[columns]` that met no header. Returns warnings of sheets that were passed over."""
        for name, headers in self._columns.items() if not self._log.found else ():
            for header in headers:
                if (name, header) not in self._mapped and name != IGNORE:
                    cause = (
                        f"no table has a header '{header}' that could be its {name}. Write our name = \"your header\""
                    )
                    self._keys.refuse(self._log, ("columns", name), cause)
        return [
            Doubt(f"Sheets of {file} that are not read: {listing(rest)}.", Cause.NOT_READ, f"sheets of {file}")
            for file, rest in self._unread.items()
            if rest
        ]

    def _known(self, layout: Layout, cells: list[str]) -> int:
        return len({header.name for header in layout.recognise(cells, self._columns)} - {None, *layout.remarks})

    def _heading(self, text: str, name: str, layout: Layout, separators: Collection[str]) -> Heading:
        return delimited.find_heading(text, name, partial(self._known, layout), separators)

    def _heading_or_order(self, text: str, name: str, layout: Layout, separators: Collection[str]) -> Heading:
        """A table's own header comes before the order that is stated for those that have none."""
        order, heading, line = getattr(self._keys, layout.order_key, None), None, None
        try:
            heading = self._heading(text, name, layout, separators)
        except InputError as error:
            if error.problems[0].cause != delimited.NO_HEADER:
                raise
            line = error.line
        if heading and not layout.order_key:
            return heading
        if heading:
            names = [header.name for header in layout.recognise(list(filter(None, heading.cells)), self._columns)]
            named = self._known(layout, heading.cells) > 1 or (len(names) > 1 and all(names))
            if named or not may_be_title(text, heading, separators, stated=bool(order)):
                if order:
                    self._log.note(f"{name} has a header, so {layout.order_key} does not apply to it.")
                return heading
        if not order:
            raise InputError(f"{delimited.NO_HEADER}. {layout.order_advice}", name, line)
        self._log.note(f"Columns of {name}, which has no header, are read so: {', '.join(order)}.")
        numeric = [place for place, column in enumerate(order) if column not in layout.text]
        return stated_heading(text, name, order, numeric, separators)

    def table(self, text: str, name: str, layout: Layout, heading: Heading) -> Table:
        body, comments, repeats = text[heading.start :], 0, 0
        if "#" in body or "//" in body:
            body, comments = delimited.COMMENT.subn("", body)
        if "```" in body:
            body = _FENCE.sub("", body)
        if "---" in body:
            body = _RULE.sub("", body)
        if heading.text and heading.text.strip() in body:
            body, repeats = re.subn(rf"^{re.escape(heading.text)}$", "", body, flags=re.MULTILINE)
        if heading.separator == SPACES:
            heading = delimited.with_whole_names(heading, body, partial(self._known, layout))
        heading, body = _with_unit_row(heading, body)
        headers = layout.recognise(heading.cells, self._columns)
        # The table reports it, along with the job's other faults.
        with suppress(Ambiguous):
            headers = layout.settle(headers)
        self._mapped.update(header.entry for header in headers)
        separator, width = heading.separator, len(headers)
        if separator == SPACES:
            optional = [_may_be_left_off(header, layout) for header in headers]
            remark = headers[-1].name in (None, *layout.remarks)
            separator, body = "\t", delimited.to_tabs(body, heading, name, optional, remark)

        numeric = [number for number, header in enumerate(headers) if header.name and header.name not in layout.text]
        widths = delimited.widths(body, separator)
        widest = int(np.clip(widths.max(initial=0), width, width + _MARGIN)) + 1
        texts = [number for number in range(widest) if number not in numeric]
        frame, lines = delimited.read_cells(body, separator, name, heading.line, widest, texts)
        marked = any(decimal_marks.has_marks(frame[number]) for number in numeric)
        if marked:
            frame = delimited.read_cells(body, separator, name, heading.line, widest, range(widest))[0]
        frame = frame.reset_index(drop=True)
        if '"' in body:
            margins.doubt_swallowed_rows(frame, lines, separator, name, self._log)
        if "'" in body and separator != "\t":
            for number in texts:
                frame[number] = frame[number].replace(_GUARDED, "", regex=True)
        if UNREADABLE in body:
            self._refuse_unreadable(Table(frame, name, self._log, lines), frame, headers, layout)
        assumed = self._read_marks(frame, name, lines, heading, numeric) if marked else ""

        filled = frame.notna().any().to_numpy()
        # Under a blank header at the end, a cell is likelier a split number than a column.
        last = max(number for number, cell in enumerate(["?", *heading.cells]) if cell) if separator == "," else width
        cells = [*heading.cells, *[""] * (widest - width)]
        shifted = np.zeros(len(frame), dtype=bool)
        # No cell of a workbook is split, and a spreadsheet pads its header and rows to one width.
        padded = width > last + 1 and bool(np.all(widths == width))
        if filled[last:].any() and not padded and (heading.stated or extension(name) not in WORKBOOKS):
            written = delimited.read_cells(body, separator, name, heading.line, widest, range(widest))[0]
            shifted = margins.shifted_rows(written, last, numeric, separator)
        kept = [number for number in range(last if shifted.any() else widest) if cells[number] or filled[number]]
        called = [cells[number] or f"(column {number + 1})" for number in kept]
        table = Table(frame[kept].set_axis(called, axis=1), name, self._log, lines, heading.line)
        table.flag(shifted, heading.surplus)
        if assumed:
            advice = 'If they separate thousands, set decimal = "point"'
            table.log.warn(f"The commas in {name}, as in {assumed}, are taken as decimal. {advice}.")
        _note_skipped(table, heading, comments, repeats)
        return table

    def _read_marks(self, frame: pd.DataFrame, name: str, lines: Integers, heading: Heading, numeric: list[int]) -> str:
        given = {number: frame[number] for number in numeric}
        rewritten, unclear, assumed = decimal_marks.with_points(given, self._keys.decimal, heading.separator == ";")
        for number, cells in given.items():
            if unclear[number].any():
                row = int(np.argmax(unclear[number]))
                cause = (
                    f"'{cells[row].strip()}' is ambiguous: its mark could be decimal or could separate thousands. "
                    'Set decimal = "comma" or "point" in the project, or pass --decimal'
                )
                self._log.refuse(cause, name, int(lines[row]), heading.cells[number])
            frame[number] = rewritten[number]
        return assumed

    def _refuse_unreadable(self, place: Table, frame: pd.DataFrame, headers: list[Header], layout: Layout) -> None:
        before = len(self._log.found)
        for number, header in enumerate(headers):
            if header.name:
                cells = frame[number].astype(str)
                faulty = cells.str.startswith(UNREADABLE).to_numpy(dtype=bool)
                if header.name not in layout.remarks:
                    place.flag(faulty, lambda row, cells=cells: cells[row][1:], header.written)  # type: ignore[misc]
                elif faulty.any():
                    row, frame[number] = int(np.argmax(faulty)), frame[number].mask(faulty)
                    self._log.warn(
                        f"Not read: {counted(faulty.sum(), 'cell')} under {header.written}. "
                        f"At {place.file}:{place.lines[row]}, {cells[row][1:]}."
                    )
        if len(self._log.found) > before:
            raise InputError(self._log.found[before:])


def _may_be_left_off(header: Header, layout: Layout) -> bool:
    return not header.name or header.name in (*layout.text, "h") or header.name.startswith("sigma")


def _with_unit_row(heading: Heading, body: str) -> tuple[Heading, str]:
    """A row of nothing but units, just below the header, belongs to it."""
    first, _, _ = body[:10_000].partition("\n")
    cells = [cell.strip("[]() ") for cell in delimited.split(first, heading.separator)]
    stated = [cell for cell in cells if cell not in ("", "-")]
    # `M` and `C` may be points, but a row of readings has no gap where `from` is.
    if not any(cells) or not all(map(units.is_unit, stated)) or len(cells) != len(heading.cells) or cells == stated:
        return heading, body
    joined = [f"{cell} [{unit}]" if unit in stated else cell for cell, unit in zip(heading.cells, cells, strict=True)]
    return replace(heading, cells=joined), body[len(first) :]


def _note_skipped(table: Table, heading: Heading, comments: int, repeats: int) -> None:
    if comments:
        table.log.note(f"Rows of {table.file} that begin with # or // are taken as comments: {comments:,}.")
    if repeats:
        table.log.note(f"Rows of {table.file} that repeat the header are passed over: {repeats:,}.")
    if heading.titles:
        where = f"is line {heading.line}. What is above it" if heading.text else "is missing. What is above the rows"
        table.log.note(f"The header of {table.file} {where} is taken as a title.")
    for line, text in heading.titles:
        cells = [cell for cell in delimited.split(text, heading.separator) if cell]
        if len(cells) >= min(3, len(heading.cells)) and heading.separator != SPACES and delimited.is_number(cells[-1]):
            table.log.doubt(
                f"{table.file}:{line} is above the header and is not read, though it looks like data.", Cause.NOT_READ
            )
            break
