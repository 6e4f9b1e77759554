"""What people write around a table: notes beside it, and totals and remarks below it."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from adjust.arrays import Integers, Mask
from adjust.exceptions import Cause, Log, listing
from adjust.tables.delimited import is_number
from adjust.tables.headers import Layout
from adjust.tables.table import Table

_TOTAL = re.compile(
    r"(?:(?:sub|grand|page|loop)[ -]?)?(?:totals?|sums?|summe|[Σ∑])(?: (?:of .*|lengths?|distances?|dh))? ?[:=]?",
    re.IGNORECASE,
)
_PROSE = re.compile(r".*[^\W\d_] ?:.*|\S+ +\S+ +\S.*", re.DOTALL)
_DECIMAL = re.compile(r"(?<![\w.,])\d+[.,]\d+(?![.,]?\d)")
_LIKE_A_NUMBER = r"\s*[+−-]?[.,]?\d"


def shifted_rows(frame: pd.DataFrame, width: int, numeric: Sequence[int], separator: str) -> Mask:
    """The rows whose cells past the first `width` are no note, but may have been pushed there by a stray separator.

    All cells are text, as they were written.
    """
    shifted = frame.iloc[:, width:].notna().to_numpy().any(axis=1)
    rows = frame[shifted]

    def matching(column: int, pattern: str) -> Mask:
        return np.asarray(rows[column].astype(str).str.match(pattern) & rows[column].notna(), dtype=bool)

    doubtful = matching(width, _LIKE_A_NUMBER)
    if width - 1 not in numeric:
        doubtful = doubtful | matching(width - 1, _LIKE_A_NUMBER)
    for column in numeric if separator == "," else ():
        doubtful = doubtful | matching(column, r"[+−-]?\d+$") & matching(column + 1, r"\d+(?:\.\d+)?$")
    return np.isin(np.arange(len(frame)), np.flatnonzero(shifted)[doubtful])


def doubt_swallowed_rows(frame: pd.DataFrame, lines: Integers, separator: str, name: str, log: Log) -> None:
    """Two stray quotation marks, such as ditto marks, make one cell of all the rows between them."""
    for column in frame.select_dtypes(exclude="number"):
        cells = frame[column].dropna().astype(str)
        cells = cells[cells.str.contains("\n", regex=False)]
        rows = cells.index[cells.str.contains(rf"\n(?:.*{re.escape(separator)}){{2}}")]
        if len(rows):
            line = int(lines[rows[0]])
            end = line + cells[rows[0]].count("\n")
            log.doubt(
                f"A quotation mark at {name}:{line} is closed only on line {end}, so what lies between is one cell, "
                "and no rows are read there.",
                Cause.NOT_READ,
                f"rows of {name}",
            )


def pass_over_margins(table: Table, layout: Layout, incomplete: Mask) -> None:
    """Drop a file's rows that hold only a total or a note.

    `incomplete` marks the rows that lack a name which they need. Any other row is a total only if it is called so and
    its numbers are the sums of those above it, since a point may be called SUM.
    """
    if not table.from_file or not len(table):
        return
    read = [header.name for header in table.headers if header.name and header.name not in layout.remarks]
    texts, numeric = ([name for name in read if (name in layout.text) == text] for text in (True, False))
    names, numbers = _count_filled(table, texts), _count_filled(table, numeric)
    called = np.zeros(len(table), dtype=bool)
    for column in texts if np.any(names == 1) else ():
        words = table.texts(column)
        called |= np.r_[np.asarray(words.categories.str.fullmatch(_TOTAL), dtype=bool), False][words.codes]
    called &= names == 1
    for row in np.flatnonzero(incomplete & ~called & (numbers > 0))[-200:].tolist():
        # A spreadsheet also adds up names that are numbers, such as those of rounds.
        words = [cell for cell in table.row(row) if not is_number(cell)]
        called[row] = len(words) == 1 and bool(_TOTAL.fullmatch(words[0]))
    total = called & incomplete & (numbers > 0)
    for row in np.flatnonzero((called | (names == 0)) & (numbers > 0) & ~total)[-20:].tolist():
        total[row] = _sums_those_above(table, numeric, row, ~total)
    margin = total | (names == 0) & (numbers == 0)
    for row in range(len(table) - 1, max(len(table) - 200, 0), -1):
        cells = table.row(row)
        if not margin[row] and not (incomplete[row] and not numbers[row] and _is_prose(cells)):
            break
        margin[row] = True
    if margin.any():
        shown = (f"line {table.lines[row]} ({table.row(row)[0][:30]})" for row in np.flatnonzero(margin)[:4])
        more = f" and {margin.sum() - 4:,} more" if margin.sum() > 4 else ""
        table.log.warn(f"Rows of {table.file} that are taken as totals or notes, and not read: {listing(shown)}{more}.")
        table.keep(~margin)


def _count_filled(table: Table, columns: Sequence[str]) -> Integers:
    counts = np.zeros(len(table), dtype=int)
    for column in columns:
        counts += table.filled(column)
    return counts


def _is_prose(cells: list[str]) -> bool:
    """A row that has the wrong separator is in one cell too, but that holds its numbers."""
    return bool(_PROSE.fullmatch(cells[0])) and not _DECIMAL.search(cells[0])


def _sums_those_above(table: Table, numeric: Sequence[str], row: int, counted: Mask) -> bool:
    for column in numeric:
        if table.filled(column)[row]:
            values = pd.to_numeric(table.cells(column).iloc[: row + 1], errors="coerce").to_numpy(float)
            above = values[:-1][counted[:row] & ~np.isnan(values[:-1])]
            if len(above) < 2 or not abs(above.sum() - values[-1]) < 1e-3:
                return False
    return True
