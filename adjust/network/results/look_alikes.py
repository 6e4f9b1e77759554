"""Ids that a person would take for the same."""

import re
import unicodedata
from collections.abc import Container, Sequence

import numpy as np
import pandas as pd

# All ids are worked on as one text, so that a million of them need no loop.
_BETWEEN = "\0"
_SPACES = " \t\r\n\u00ad\u200b\u200c\u200d\u200e\u200f\u2060\ufeff"
# By plain character, those that are drawn like it: Latin, Cyrillic, Greek and punctuation. NFKC leaves them apart.
_TWINS = {
    "0": "Oo\u041e\u043e\u039f\u03bf",
    "1": "Il|\u0406\u04c0\u0399",
    "3": "\u0417",
    "A": "\u0410\u0430\u0391",
    "B": "\u0412\u0392",
    "C": "\u0421\u0441",
    "E": "\u0415\u0435\u0395",
    "H": "\u041d\u0397",
    "i": "\u0456\u0131",
    "J": "\u0408\u0458",
    "K": "\u041a\u043a\u039a\u03ba",
    "M": "\u041c\u043c\u039c",
    "N": "\u039d",
    "P": "\u0420\u0440\u03a1\u03c1",
    "S": "\u0405\u0455",
    "T": "\u0422\u0442\u03a4",
    "v": "\u03bd",
    "X": "\u0425\u0445\u03a7",
    "Y": "\u0423\u0443\u03a5",
    "Z": "\u0396",
    "-": "\u2010\u2012\u2013\u2014\u2212",
    "'": "`\u2018\u2019\u2032",
}
_UNSPACED = str.maketrans("", "", _SPACES)
_SHAPES = str.maketrans({twin: plain for plain, twins in _TWINS.items() for twin in twins})
# Only at the start or after a letter: 1.01 and 1.1 are two names.
_LEADING_ZEROS = re.compile(r"0(?<![^\0a-z]0)0*(?=\d)")


def look_alikes(ids: Sequence[str]) -> list[tuple[str, ...]]:
    """Groups of distinct ids that differ only in case, spacing, leading zeros or characters that are drawn alike.

    Case and shape are compared apart. `Pl` is like both `PL` and `P1`, but those two are not like each other.
    """
    text = _BETWEEN.join(ids)
    if text.count(_BETWEEN) >= len(ids):
        text = _BETWEEN.join(name.replace(_BETWEEN, "") for name in ids)
    text = unicodedata.normalize("NFKC", text).translate(_UNSPACED)
    groups = _sharing(ids, _LEADING_ZEROS.sub("", text.casefold()))
    if by_shape := _sharing(ids, text.translate(_SHAPES).casefold()):
        present = set(ids)
        groups += [tuple(name for name in group if not _in_series(name, present)) for group in by_shape]
    groups = [group for group in dict.fromkeys(groups) if len(group) > 1]
    inner = {(first, second) for group in groups if len(group) > 2 for first in group[:9] for second in group[:9]}
    return [group for group in groups if group not in inner]


def _sharing(ids: Sequence[str], text: str) -> list[tuple[str, ...]]:
    keys = text.split(_BETWEEN)
    if len(set(keys)) >= len(ids):
        return []
    groups: dict[str, list[str]] = {}
    for row in np.flatnonzero(pd.Index(keys, dtype=object).duplicated(keep=False)).tolist():
        groups.setdefault(keys[row], []).append(ids[row])
    return [tuple(group) for group in groups.values()]


def _in_series(name: str, present: Container[str]) -> bool:
    """Whether its last letter is meant as one: the I of G, H, I, or of the Roman I, II, III."""
    stem, last = name[:-1], name[-1:]
    if last not in ("I", "l", "O", "o"):
        return False
    roman = last == "I" and (name + "I" in present or (stem.endswith("I") and stem in present))
    return roman or stem + chr(ord(last) - 1) in present
