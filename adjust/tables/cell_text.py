"""Columns of numbers and names as text, for files that people will edit. Each distinct value is spelt once."""

import re
from collections.abc import Callable

import numpy as np
import pandas as pd

from adjust import units
from adjust.arrays import Floats, Mask, Names

# Text that has apostrophes in front already gets one more, so that taking one off always restores it.
_FORMULA = re.compile(r"'*\s*[=+\-@]")
_UNPRINTABLE = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")


def decimals(values: Floats, places: int = 10, digits: int = 15) -> Names:
    """At most so many places and significant digits, which hides the noise of converted units. NaN is empty."""
    codes, distinct = pd.factorize(values)
    rounded = np.where(np.abs(distinct) < 10.0 ** (digits - places), np.round(distinct, places), distinct) + 0.0
    words = np.array([*map(f"%.{digits}g".__mod__, rounded.tolist()), ""], dtype=object)
    tiny = np.flatnonzero((np.abs(rounded) < 1e-4) & (rounded != 0))
    words[tiny] = [np.format_float_positional(float(word)) for word in words[tiny]]
    return np.asarray(words.take(codes))


def figures(values: Floats) -> Names:
    """For sigmas and covariances, where only the relative error matters."""
    return decimals(values, places=30, digits=12)


def angles(radians: Floats, unit: str) -> Names:
    """`dms` is written d-m-s, which cannot be taken for decimal degrees."""
    if unit != "dms":
        return decimals(radians / units.size_of(unit, "angle"), 13 if unit == "rad" else 11)
    ticks = np.rint(np.abs(np.nan_to_num(radians)) / units.size_of("arcsec", "angle") * 1e7).astype(np.int64)
    minutes, seconds = np.divmod(ticks, 60 * 10**7)
    padded = np.array([f"-{minute:02}-" for minute in range(60)], dtype=object)[minutes % 60]
    words = _either(radians < 0, "-") + decimals(minutes // 60 * 1.0) + padded
    words += _either(seconds < 10**8, "0") + decimals(seconds / 1e7)
    return np.where(np.isnan(radians), "", words)


def _either(chosen: Mask, word: str) -> Names:
    return np.array(["", word], dtype=object).take(chosen * 1)


def angle_unit(radians: Floats, stated: str | None) -> str:
    """The unit that the readings were made in, which is one that makes them round. Cells may overrule `stated`."""
    sample = radians[:: len(radians) // 1000 + 1]
    for unit in (stated or "gon", "gon", "dms", "deg"):
        size, places = ("arcsec", 4) if unit == "dms" else (unit, 8)
        scaled = sample / units.size_of(size, "angle") * 10**places
        if np.all(np.abs(scaled - np.rint(scaled)) < 1e-4):
            return unit
    return stated or "gon"


def guarded(text: str) -> str:
    """With an apostrophe in front, if a spreadsheet would take it as a formula."""
    return f"'{text}" if _FORMULA.match(text) else text


def printable(text: str) -> str:
    """With a mark in place of each character that XML cannot hold, or that would steer a terminal."""
    return _UNPRINTABLE.sub("\ufffd", text)


def names(column: pd.Categorical, escape: Callable[[str], str]) -> Names:
    words = np.array([*map(escape, column.categories.tolist()), ""], dtype=object)
    return np.asarray(words.take(column.codes))
