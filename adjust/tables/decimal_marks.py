"""Decimal commas and thousands separators, told apart by the table's own numbers where those allow it."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from adjust.arrays import Integers, Mask

_WORDS = {".": "point", ",": "comma"}
_OTHER = {".": ",", ",": "."}
_START, _END = r"^\s*[+−-]?", r"(?![\d.,eE])"
_SPACED = re.compile(rf"{_START}\d{{1,3}}(?:[ \xa0\u202f\u2009'’]\d{{3}})+(?:[.,]\d+)?\s*$")


@dataclass
class _MarkedColumn:
    """The distinct cells of a column. By mark: those where it surely groups, may do either, and is surely decimal."""

    codes: Integers
    words: pd.Series
    grouping: dict[str, Mask]
    doubtful: dict[str, Mask]
    decimal: set[str]


def has_marks(cells: pd.Series) -> bool:
    """Whether a column of numbers may hold commas, or digits in groups."""
    if cells.dtype.kind in "fiub":
        return False
    joined = "\n".join(map(str, cells.dropna().unique()))
    return "," in joined or bool(re.search(r"\d[ \xa0\u202f\u2009'’]\d{3}", joined))


def with_points(
    columns: dict[int, pd.Series], stated: str | None, semicolons: bool
) -> tuple[dict[int, pd.Series], dict[int, Mask], str]:
    """The columns with decimal points alone, the cells that could mean either of two numbers, and what was assumed.

    `1,234` follows the other numbers of its column, then those of the table, and then the setting `decimal`.
    """
    found = {number: _survey(cells) for number, cells in columns.items()}
    sure = set[str]().union(*(column.decimal for column in found.values()))
    seen = {mark for column in found.values() for mark in _WORDS if column.doubtful[mark].any()}
    grouped = {mark for column in found.values() for mark in _WORDS if column.grouping[mark].any()}
    chosen = next((mark for mark, word in _WORDS.items() if word == stated), None)
    # A table is separated by semicolons because its commas are decimal.
    custom = "," if semicolons and not sure and seen == {","} else None
    rewritten, unclear, assumed = {}, {}, ""
    for number, column in found.items():
        words, doubt = column.words, np.zeros(len(column.words), dtype=bool)
        evidence = column.decimal or sure
        for mark, other in _OTHER.items():
            groups = column.grouping[mark]
            if evidence == {mark} or (mark == "." and "," not in sure | seen):
                pass
            elif chosen == other or (evidence == {other} and mark in grouped):
                groups = groups | column.doubtful[mark]
            elif chosen != mark and custom != mark and (mark == "," or "," in evidence):
                doubt |= column.doubtful[mark]
            elif chosen is None and mark == "," and column.doubtful[mark].any():
                assumed = str(column.words[column.doubtful[mark]].iloc[0])
            words = words.mask(groups, words[groups].str.replace(mark, "", regex=False))
        words = words.str.replace(r"(?<![A-Za-z]),(?=\d)", ".", regex=True)
        rewritten[number] = pd.Series(np.r_[words.to_numpy(dtype=object), None][column.codes], dtype=object)
        unclear[number] = np.r_[doubt, False][column.codes]
    return rewritten, unclear, assumed


def _survey(cells: pd.Series) -> _MarkedColumn:
    codes, distinct = pd.factorize(cells)
    words = pd.Series(distinct, dtype=object).astype(str)

    def matching(pattern: str | re.Pattern[str]) -> Mask:
        found: Mask = words.str.contains(pattern).to_numpy(dtype=bool)
        return found

    spaced = matching(_SPACED)
    words = words.mask(spaced, words[spaced].str.replace(r"[\s'’]", "", regex=True))
    grouping, doubtful, decimal = {}, {}, set()
    for mark, other in _OTHER.items():
        first = rf"{_START}[1-9]\d{{0,2}}[{mark}]\d{{3}}"
        grouping[mark] = matching(rf"{first}(?:(?:[{mark}]\d{{3}})+{_END}|(?:[{mark}]\d{{3}})*[{other}]\d+{_END})")
        doubtful[mark] = matching(first + _END)
        if np.any(matching(rf"[{mark}]\d") & ~grouping[mark] & ~doubtful[mark]):
            decimal.add(mark)
    return _MarkedColumn(codes, words, grouping, doubtful, decimal)
