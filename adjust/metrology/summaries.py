"""Rows that a spreadsheet adds under its readings, such as their mean. Taken as readings, they falsify the scatter."""

import re

import numpy as np
import pandas as pd

from adjust.arrays import Floats, Integers, Mask
from adjust.metrology.rounding import as_decimal, last_place

# Labels in lower case, with their letters alone.
_SURE = re.compile(
    r"(?:arithmetic|sample|overall|grand)?(?:mean|average|avg|total)(?:value)?|median|sum|variance"
    r"|st(?:an)?d(?:ard)?(?:dev(?:iation)?[sp]?|err(?:or)?)|stdev[sp]?|mittel(?:wert)?|summe|standardabweichung|stabw"
    r"|moyenne|somme|[ée]carttype|m[eé]dia|promedio|gemiddelde|среднее|平均值?|标准差|合计"
)
# These may also name a person, a unit or a sample.
_POSSIBLE = re.compile(
    r"m(?:in|ax)(?:imum)?|range|count|n|s|sd|std|se|sem|rsd|cv|var|σ|sigma|u|uncertainty|anzahl|varianz|spannweite"
)


def summary_rows(table: pd.DataFrame) -> Mask:
    """Those with a label such as `mean` beside other cells."""
    found = np.zeros(len(table), dtype=bool)
    for _, cells in table.items():
        if cells.dtype.kind == "O":
            found |= _labelled(cells)
    return np.asarray(found & (table.notna().sum(axis=1) > 1))


def _labelled(cells: pd.Series) -> Mask:
    codes, texts = pd.factorize(cells.astype(str))
    counts = np.bincount(codes[codes >= 0], minlength=len(texts))
    # A unit in brackets may follow, but a number may not: `mean 2` is one of several readings.
    words = [re.sub(r"[\[(].*|[\W_]", "", text[:60].casefold()) for text in texts.tolist()]
    sure, possible = (np.array([bool(form.fullmatch(word)) for word in words], bool) for form in (_SURE, _POSSIBLE))
    # A word in most rows is an instrument's mode.
    rows: Mask = np.r_[sure & (2 * counts < len(cells)), False][codes]
    labels = rows | np.r_[possible & (counts == 1), False][codes]
    foot = np.logical_and.accumulate(labels[::-1])[::-1]
    # The less sure labels count below a sure one, or in a block at the foot that has one or both extremes.
    block = (rows & foot).any() or {"min", "max"} <= {words[code][:3] for code in codes[foot]}
    return np.asarray((labels & np.logical_or.accumulate(rows)) | (foot & block & ~foot.all()))


def unlabelled_mean(values: Floats, lines: Integers, file: str) -> list[str]:
    """A warning of a last row that stands apart, by a blank line or by its digits, and is the mean of those above."""
    for row in range(max(len(values) - 4, 3), len(values)):
        above = values[:row]
        if not abs(values[row] - above.mean()) < 0.05 * above.std():
            continue
        places = [last_place(as_decimal(f"{value:.14g}")) for value in values[max(row - 50, 0) : row + 1]]
        apart = lines[row] - lines[row - 1] > np.diff(lines[:row]).max() or places[-1] < min(places[:-1])
        if apart and abs(values[row] - above.mean()) <= 0.51 * 10.0 ** places[-1]:
            return [f"{file}:{lines[row]} is the mean of the rows above it. If it is no reading, delete it."]
    return []
