"""One table as CSV, in which a spreadsheet finds no formula."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from adjust.arrays import Names
from adjust.tables.cell_text import guarded, printable

_ROWS_AT_ONCE = 50_000


def write_csv(sheet: pd.DataFrame, path: Path) -> None:
    # Without the byte-order mark, Excel reads UTF-8 in the local code page.
    with path.open("w", encoding="utf-8-sig", errors="replace", newline="") as file:
        file.write(",".join(sheet.columns) + "\r\n")
        for start in range(0, len(sheet), _ROWS_AT_ONCE):
            columns = [_cells(column) for _, column in sheet.iloc[start : start + _ROWS_AT_ONCE].items()]
            file.write("\r\n".join(map(",".join, zip(*columns, strict=True))) + "\r\n")


def _cells(column: pd.Series) -> Names:
    # Python holds True, 1 and 1.0 to be one value, so a column of mixed types is not factorised.
    codes, distinct = (np.arange(len(column)), column) if column.dtype == object else pd.factorize(column)
    words = map(repr if column.dtype.kind in "fi" else _cell, distinct.tolist())
    cells: Names = np.array([*words, ""], dtype=object)[codes]
    return cells


def _cell(value: Any) -> str:
    if not isinstance(value, str):
        return "" if pd.isna(value) else str(value).lower()
    # Quotes also keep an id such as #5 from being read as a comment.
    return '"{}"'.format(guarded(printable(value)).replace('"', '""'))
