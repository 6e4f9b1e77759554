"""Tables whose cells are separated by spaces. An empty cell leaves no trace there, so a short row needs care."""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from adjust.exceptions import InputError
from adjust.formats.delimited import WORD, Heading, lines_of

_Span = tuple[int, int]
_RULE = re.compile(r"^(?=.*(?:---|===))[ \t=-]+$", re.MULTILINE)
_DASH = re.compile(r"-(?<![^\t\n]-)(?![^\t\n])")


def with_whole_names(heading: Heading, body: str, known: Callable[[list[str]], int]) -> Heading:
    """Names may hold single spaces, as in `Slope distance`, where wider gaps give as many columns as the rows have."""
    wide = re.split(r"\s{2,}|\t", heading.text.strip())
    most = max((len(WORD.findall(line)) for _, line, _ in lines_of(body)), default=0)
    # `from to` is two columns, however close.
    joins = any(" " in cell and not known([cell]) and known(cell.split()) > 1 for cell in wide)
    spaced = len(wide) > 1 and most <= len(wide) < len(heading.cells) and not joins
    return replace(heading, cells=wide) if spaced else heading


def to_tabs(body: str, heading: Heading, name: str, optional: Sequence[bool], remark: bool) -> str:
    """One tab between cells. A short row may lack `optional` columns at its end; otherwise it must be aligned
    under the header. With `remark`, the last column is not read, and takes any surplus words.
    """
    width = len(heading.cells)
    body = re.sub(r"[ \t]#[ \t].*", "", body) if "#" in body else body
    body = _RULE.sub("", body) if "---" in body or "===" in body else body
    tabbed = re.sub(r"[^\S\n]+", "\t", body).replace("\t\n", "\n").replace("\n\t", "\n").strip("\t")
    letters = np.frombuffer(f"{tabbed}\n".encode(errors="replace"), np.uint8)
    ends = np.flatnonzero(letters == ord("\n"))
    counts, quotes = (np.diff(np.flatnonzero(letters == ord(mark)).searchsorted(ends), prepend=0) for mark in '\t"')
    irregular = np.flatnonzero((np.diff(ends, prepend=-1) > 1) & ((counts + 1 != width) | (quotes > 0)))
    if not len(irregular):
        return _DASH.sub("", tabbed)
    given, rows, spans = body.split("\n"), tabbed.split("\n"), _spans(heading)
    sample = [_places(line, spans) for _, line, _ in lines_of(body) if len(WORD.findall(line)) <= width]
    aligned = all(places is not None for places in sample)
    for row in irregular.tolist():
        words = WORD.findall(given[row])
        if len(words) > width and not remark:
            cause = "the row has more cells than the header. Put quotes round a name or an angle that has spaces"
            raise InputError(cause, name, heading.line + row + 1)
        if len(words) < width and aligned and (places := _places(given[row], spans)):
            placed = dict(zip(places, words, strict=True))
            words = [placed.get(column, "") for column in range(width)]
        elif not all(optional[len(words) :]):
            cause = (
                f"the row has {len(words)} cells for {width} columns, and spaces do not show which are empty. "
                "Write - in an empty cell, or align the cells under the header"
            )
            raise InputError(cause, name, heading.line + row + 1)
        rows[row] = "\t".join(words[:width])
    return _DASH.sub("", "\n".join(rows))


def _spans(heading: Heading) -> list[_Span]:
    spans, end, text = [], 0, heading.text.expandtabs()
    for cell in heading.cells:
        start = max(text.find(cell, end), end)
        spans.append((start, end := start + len(cell)))
    return spans


def _places(line: str, spans: list[_Span]) -> list[int] | None:
    """The column of each word, if each stands under one header and shares its left or right edge."""
    places = []
    for word in WORD.finditer(line.expandtabs()):
        under = [column for column, (start, end) in enumerate(spans) if word.start() < end and start < word.end()]
        if len(under) != 1 or under[0] in places or not set(word.span()) & set(spans[under[0]]):
            return None
        places += under
    return places
