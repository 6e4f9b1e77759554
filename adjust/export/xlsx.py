"""Tables as the sheets of an Excel workbook.

openpyxl writes the workbook with its styles and headers. The rows are formatted here a column at a time, and set
into it, as an object for each cell would take minutes on a large network.
"""

import io
import re
from collections.abc import Iterable, Iterator
from html import escape
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any
from zipfile import ZIP_DEFLATED, ZipFile

import numpy as np
import pandas as pd
from openpyxl import Workbook
from openpyxl.cell import WriteOnlyCell
from openpyxl.styles import Alignment, Font
from openpyxl.utils import get_column_letter

from adjust.arrays import Names

# Excel's limits: rows below the header, and characters in a cell.
MOST_ROWS, _LONGEST_TEXT = 1_048_575, 32_767
_ROWS_AT_ONCE = 20_000
_WIDEST = 110
# What XML cannot hold is written _xHHHH_, and so is the underscore of text that looks like such an escape.
_ESCAPED = re.compile(r"[\x00-\x08\x0b-\x1f\ud800-\udfff\ufffe\uffff]|_(?=x[0-9A-Fa-f]{4}_)")


def write_xlsx(sheets: Iterable[tuple[str, pd.DataFrame]], path: Path) -> None:
    """A table that is too long for Excel goes on in `observations 2` and so on."""
    book, filled = Workbook(write_only=True), []
    parts = [
        (name if part == 1 else f"{name} {part}", table.iloc[start : start + MOST_ROWS])
        for name, table in sheets
        for part, start in enumerate(range(0, max(len(table), 1), MOST_ROWS), 1)
    ]
    for name, table in parts:
        sheet = book.create_sheet(name)
        _head(sheet, table)
        filled.append((sheet, _rows(table, _text_style(sheet, wrapped=name == "summary"))))
    book.save(frame := io.BytesIO())
    rows = {sheet.path.lstrip("/"): own for sheet, own in filled}
    with (
        ZipFile(frame) as empty,
        ZipFile(path, "w", ZIP_DEFLATED, compresslevel=2) as whole,
        TemporaryDirectory() as folder,
    ):
        for member in empty.namelist():
            if member not in rows:
                whole.writestr(member, empty.read(member))
                continue
            before, after = empty.read(member).decode().split("</sheetData>")
            # By way of a file, so that its size is known and ZIP64 is used only where it must be.
            with (scratch := Path(folder, "sheet.xml")).open("w", encoding="utf-8", newline="") as file:
                file.write(before)
                file.writelines(rows[member])
                file.write(f"</sheetData>{after}")
            whole.write(scratch, member)


def _head(sheet: Any, table: pd.DataFrame) -> None:
    header = [WriteOnlyCell(sheet, name) for name in table]
    for number, (cell, name) in enumerate(zip(header, table, strict=True), 1):
        cell.font = Font(name="Calibri", size=11, bold=True)
        longest = max(len(str(value)) for value in (name, *table[name].iloc[:200]))
        sheet.column_dimensions[get_column_letter(number)].width = min(longest + 3, _WIDEST)
    sheet.freeze_panes = "B2"
    sheet.append(header)


def _text_style(sheet: Any, *, wrapped: bool) -> int:
    """The quote prefix keeps =1+1 or 007 as text even when the cell is edited."""
    cell: Any = WriteOnlyCell(sheet)
    cell.quotePrefix, cell.alignment = True, Alignment(wrap_text=wrapped, vertical="top" if wrapped else None)
    return int(cell.style_id)


def _rows(table: pd.DataFrame, style: int) -> Iterator[str]:
    starts = "".join(f'<c r="{get_column_letter(k)}{{0}}"{{{k}}}' for k in range(1, table.shape[1] + 1))
    form = f'<row r="{{0}}">{starts}</row>'
    for start in range(0, len(table), _ROWS_AT_ONCE):
        some = table.iloc[start : start + _ROWS_AT_ONCE]
        columns = [_cells(column, style) for _, column in some.items()]
        yield "".join(map(form.format, range(start + 2, start + 2 + len(some)), *columns))


def _cells(column: pd.Series, style: int) -> Names:
    """Each cell's XML, after its address."""
    # Python holds True, 1 and 1.0 to be one value, so a column of mixed types is not factorised.
    codes, distinct = (np.arange(len(column)), column) if column.dtype == object else pd.factorize(column)
    if column.dtype.kind in "fi":
        words = list(map("><v>{!r}</v></c>".format, distinct.tolist()))
    else:
        words = [_cell(value, style) for value in distinct.tolist()]
    cells: Names = np.array([*words, "/>"], dtype=object)[codes]
    return cells


def _cell(value: Any, style: int) -> str:
    if isinstance(value, str):
        text = escape(_ESCAPED.sub(lambda found: f"_x{ord(found[0]):04X}_", value[:_LONGEST_TEXT]), quote=False)
        return f' s="{style}" t="inlineStr"><is><t xml:space="preserve">{text}</t></is></c>'
    if isinstance(value, bool):
        return f' t="b"><v>{value:d}</v></c>'
    return f"><v>{value}</v></c>" if value is not None and np.isfinite(value) else "/>"
