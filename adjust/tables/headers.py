"""What a table's headers mean: our names, the usual ones, and those that `[columns]` maps."""

import re
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

from adjust import units

IGNORE = "ignore"
_BRACKETS = re.compile(r"(.*?)\s*(?:\[\s*([^][]*?)\s*\]|\(\s*([^()]*?)\s*\))")
_LAST_WORD = re.compile(r"(.+?)(?:\s+in\s+|\s*/\s*|,\s*|[\s_]+)([^\s_]+)")


class Header(NamedTuple):
    """`name` is our column, or None. `word` is the header as `plain` spells it, without its unit."""

    written: str
    word: str
    name: str | None
    unit: str | None
    # The entry of `[columns]` that named it.
    entry: tuple[str, str] | None = None
    # Whether it is known only as one of the layout's `fallbacks`.
    fallback: bool = False


class Ambiguous(ValueError):
    """A header with two meanings."""

    def __init__(self, header: Header, meanings: Mapping[str, str], cause: str = "") -> None:
        choices = " or ".join(f'{name} = "{header.written}"' for name in meanings)
        super().__init__(
            cause or f"this could be {' or '.join(meanings.values())}. Say which under [columns]: {choices}"
        )
        self.header = header


def plain(header: str) -> str:
    """A header without its case, spaces and punctuation."""
    return re.sub(r"[\s_.#:-]+", "", header.casefold())


@dataclass(frozen=True)
class Layout:
    """The columns of one sort of table. `aliases` gives for each the other headers that mean it, split by spaces."""

    subject: str
    columns: Collection[str]
    text: Collection[str]
    aliases: Mapping[str, str] = field(default_factory=dict)
    # Whether a sheet with these columns is such a table.
    fits: Callable[[set[Any]], bool] = lambda names: len(names) > 1
    # Settles the headers whose meaning depends on the others.
    settle: Callable[[list[Header]], list[Header]] = list
    # Columns whose names are a letter away from other words, as `round` is from `ground`. No slip is seen in those.
    common_words: Collection[str] = ()
    # More headers, the likeliest first. One is read only if no better header gives its column.
    fallbacks: Mapping[str, str] = field(default_factory=dict)
    # Columns of free text. They do not tell what a table is, and nothing in them is a fault.
    remarks: Collection[str] = ()
    # The setting that gives the columns of such a table with no header, and what to tell a user who has not set it.
    order_key: str = ""
    order_advice: str = ""

    @cached_property
    def _names(self) -> dict[str, str]:
        usual = {plain(alias): name for name in self.columns for alias in self.aliases.get(name, "").split()}
        return usual | {plain(name): name for name in self.columns}

    def recognise(self, written: Sequence[str], mapping: Mapping[str, Sequence[str]]) -> list[Header]:
        """Each header by itself. Where two mean one column, the user's word comes first, and then our own name."""
        mapped = {
            plain(header): (name, header)
            for name, headers in mapping.items()
            for header in headers
            if name in self.columns or name == IGNORE
        }
        found = [_header(str(text).strip(), self._names, mapped) for text in written]

        found = [header if header.name or header.entry else self._as_fallback(header) for header in found]

        def rank(position: int, header: Header) -> tuple[int, int, int]:
            """Two headers of one rank are both kept, and so refused."""
            if header.fallback:
                return 3, list(self._fallbacks).index(header.word), position
            order = 0 if header.entry else 1 if header.word == plain(header.name or "") else 2
            return order, 0, position * (header.name in self.remarks)

        ranks = [rank(position, header) for position, header in enumerate(found)]
        best: dict[str | None, tuple[int, int, int]] = {}
        for header, own in zip(found, ranks, strict=True):
            best[header.name] = min(own, best.get(header.name, own))
        return [
            header if own == best[header.name] else header._replace(name=None)
            for header, own in zip(found, ranks, strict=True)
        ]

    @cached_property
    def _fallbacks(self) -> dict[str, str]:
        return {plain(alias): name for name in self.columns for alias in self.fallbacks.get(name, "").split()}

    def _as_fallback(self, header: Header) -> Header:
        other = _header(header.written, self._fallbacks, {})
        fits = other.name and (other.name in self.text or not other.unit or units.is_unit(other.unit))
        return other._replace(fallback=True) if fits else header


def split_header(written: str) -> tuple[str, str | None]:
    """`Sigma [mm]` and `Sigma (mm)` as ("Sigma", "mm")."""
    match = _BRACKETS.fullmatch(written) if len(written) < 200 else None
    return (match[1], match[2] or match[3] or None) if match and match[1] else (written, None)


def _header(written: str, names: Mapping[str, str], mapped: Mapping[str, tuple[str, str]]) -> Header:
    base, unit = split_header(written)
    readings = [(written, None), (base, unit)]
    if len(written) < 200 and (match := _LAST_WORD.fullmatch(written)) and units.is_unit(match[2]):
        readings.append((match[1], match[2]))
    for text, _ in readings:
        if entry := mapped.get(plain(text)):
            stated = next((stated for _, stated in readings if stated and units.is_unit(stated)), None)
            return Header(written, plain(text), None if entry[0] == IGNORE else entry[0], stated, entry)
    for text, stated in readings:
        if name := names.get(plain(text)):
            # Brackets may hold a second name, as in `X (Easting)`. That which tells the direction wins.
            if stated and not units.is_unit(stated) and (other := names.get(plain(stated))):
                return Header(written, plain(text), other if name in ("x", "y") else name, None)
            return Header(written, plain(text), name, stated)
    return Header(written, plain(base), None, unit)
