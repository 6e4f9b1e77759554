"""Tables as the sheets of an Excel workbook."""

import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import pandas as pd
from openpyxl import Workbook
from openpyxl.cell import WriteOnlyCell
from openpyxl.styles import Alignment, Font
from openpyxl.utils import get_column_letter

# Excel's limit, less the header.
MOST_ROWS = 1_048_575
_ROWS_AT_ONCE = 20_000
# What XML cannot hold is written _xHHHH_, and so is the underscore of text that looks like such an escape.
_ESCAPED = re.compile(r"[\x00-\x08\x0b-\x1f\ud800-\udfff\ufffe\uffff]|_(?=x[0-9A-Fa-f]{4}_)")
_WIDEST = 110


def write_xlsx(sheets: Iterable[tuple[str, pd.DataFrame]], path: Path) -> None:
    """A table that is too long for Excel goes on in `observations 2` and so on."""
    # Opened first: a workbook that is filled but never saved complains when it is collected.
    with path.open("wb") as file:
        book = Workbook(write_only=True)
        for name, table in sheets:
            for part, start in enumerate(range(0, max(len(table), 1), MOST_ROWS), 1):
                _fill(book.create_sheet(name if part == 1 else f"{name} {part}"), table.iloc[start : start + MOST_ROWS])
        book.save(file)


def _fill(sheet: Any, table: pd.DataFrame) -> None:
    header = [WriteOnlyCell(sheet, name) for name in table]
    for number, (cell, name) in enumerate(zip(header, table, strict=True), 1):
        cell.font = Font(name="Calibri", size=11, bold=True)
        longest = max(len(str(value)) for value in (name, *table[name].iloc[:200]))
        sheet.column_dimensions[get_column_letter(number)].width = min(longest + 3, _WIDEST)
    sheet.freeze_panes = "B2"
    sheet.append(header)
    for start in range(0, len(table), _ROWS_AT_ONCE):
        columns = [_cells(sheet, column) for _, column in table.iloc[start : start + _ROWS_AT_ONCE].items()]
        for row in zip(*columns, strict=True):
            sheet.append(row)


def _cells(sheet: Any, column: pd.Series) -> list[Any]:
    values: list[Any] = column.astype(object).where(column.notna(), None).tolist()
    if column.dtype.kind in "fib":
        return values
    return [_text(sheet, value) if isinstance(value, str) else value for value in values]


def _text(sheet: Any, text: str) -> Any:
    text = _ESCAPED.sub(lambda found: f"_x{ord(found[0]):04X}_", text)
    if len(text) <= _WIDEST and not text.startswith(("=", "+", "-", "@", "#")):
        return text
    # openpyxl takes =1+1 for a formula and #N/A for an error. The prefix keeps them text when the cell is edited.
    cell = WriteOnlyCell(sheet, text)
    cell.data_type, cell.quotePrefix = "s", True
    cell.alignment = Alignment(wrap_text=len(text) > _WIDEST)
    return cell
