"""The cells of a table's text: where its header is, what separates them, and which line each row has."""

import csv
import io
import re
import warnings
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import dropwhile, islice, takewhile

import numpy as np
import pandas as pd

from adjust.arrays import Integers
from adjust.exceptions import InputError
from adjust.tables import limits

SPACES = " "
SEPARATORS = (",", ";", "\t", "|", SPACES)
NO_HEADER = "the table has no header; add a first line that names its columns"
SURPLUS = "the row has more cells than the header. Is a decimal comma or a comma in a name unquoted?"
# A spreadsheet quotes a comment that holds the separator.
COMMENT = re.compile(r'^[ \t]*(?:(?:#|//).*|"#[^"\n]*"[,;\t ]*$)', re.MULTILINE)
WORD = re.compile(r'"[^"]*"(?!\S)|\S+')
_HEADER_WORD = re.compile(r'(?:"[^"]*"|[^\s[(]+|[\[(])(?:\s*(?:\[[^][]*\]|\([^()]*\)))?')
_QUOTED = re.compile(r'"[^"\n]*"')
_NUMBER = re.compile(r"[+−-]?[.,]?\d[\d.,]*(?:[eE][+-]?\d+)?")
# The header is sought in this many lines that are not blank.
_SEARCHED, _WIDEST = 200, 500


@dataclass(frozen=True)
class Heading:
    """A header's line and text. `start` is where the rows begin, and `titles` are the lines above it."""

    line: int
    text: str
    separator: str
    cells: list[str]
    start: int
    titles: list[tuple[int, str]]
    # Whether the table has no header, and the user has stated its columns.
    stated: bool = False

    @property
    def surplus(self) -> str:
        """What to say of a row that has too many cells."""
        columns = f"the stated order has ({', '.join(self.cells)})"
        return SURPLUS.replace("the header", columns) if self.stated else SURPLUS


def is_number(cell: str) -> bool:
    return len(cell) < 100 and bool(_NUMBER.fullmatch(cell))


def lines_of(text: str) -> Iterator[tuple[int, str, int]]:
    """The first lines that hold anything, each with its number and its end."""
    number, seen = 1, 0
    for match in islice(re.finditer(r"^[ \t,;|]*[^\s,;|].*", text, re.MULTILINE), _SEARCHED):
        number, seen = number + text.count("\n", seen, match.start()), match.start()
        yield number, match[0], match.end() + 1


def split(line: str, separator: str) -> list[str]:
    if separator == SPACES:
        return [word.replace('"', "") for word in _HEADER_WORD.findall(line)]
    return [cell.strip() for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])]


def find_heading(text: str, name: str, known: Callable[[list[str]], int], separators: Collection[str]) -> Heading:
    """The line, and its separator, with the most `known` cells and no number. One that is a comment comes last."""
    best: tuple[tuple[int, bool, int], Heading] | None = None
    above: list[tuple[int, str]] = []
    for number, line, end in lines_of(text):
        comment = bool(COMMENT.match(line))
        # Spaces stand in for the mark, so that aligned columns keep their places.
        bare = re.sub(r"^\s*(?:#+|//)", lambda mark: " " * len(mark[0]), line)
        ways = [(separator, split(bare, separator)) for separator in separators if separator in bare] or [(",", [bare])]
        numeric = [any(map(is_number, cells)) for _, cells in ways]
        if best and best[0][0] > 1 and any(numeric) and not comment:
            break
        for (separator, cells), has_number in zip(ways, numeric, strict=True):
            if len(cells) > _WIDEST or (has_number and not _has_note_beside(cells, known)):
                continue
            count = known(cells)
            if comment and (count < 2 or count < len(cells) / 2):
                continue
            # With nothing known, the widest line above the numbers is the likeliest header.
            merit = count, not comment, 0 if count > 1 or separator == SPACES else len(cells)
            if (best is None or merit > best[0]) and not (count < 2 and any(numeric)):
                best = merit, Heading(number, bare, separator, cells, end, list(above))
        if not comment:
            above.append((number, line))
    if best is None:
        if above:
            raise InputError(NO_HEADER, name, above[0][0])
        raise InputError("the file is empty; expected a header and rows", name)
    return best[1]


def _has_note_beside(cells: list[str], known: Callable[[list[str]], int]) -> bool:
    """Whether a line is a header whose only numbers stand apart from it, past an empty cell."""
    header = list(takewhile(bool, dropwhile(lambda cell: not cell, cells)))
    return not any(map(is_number, header)) and known(header) > 2


def widths(body: str, separator: str) -> Integers:
    """The number of cells in each line that has several. A quoted separator is not counted."""
    letters = np.frombuffer(f"{_QUOTED.sub('', body)}\n".encode(errors="replace"), np.uint8)
    ends = np.flatnonzero(letters == ord("\n"))
    counts = np.diff(np.flatnonzero(letters == ord(separator)).searchsorted(ends), prepend=0)
    return np.asarray(counts[counts > 0] + 1)


def read_cells(
    body: str, separator: str, name: str, header_line: int, width: int, texts: Collection[int]
) -> tuple[pd.DataFrame, Integers]:
    """The rows that are not blank, and their lines. Only an empty cell is absent: `NA` is a name, and `NaN` a fault."""
    if body.count("\n") * width > limits.CELLS:
        raise InputError(f"the table has more than the limit of {limits.CELLS:,} cells", name)
    frame = _parse(body, separator, name, header_line, width, texts)
    lines = header_line + _line_numbers(body, separator, len(frame))
    blank = np.logical_and.reduce([frame[column].isna().to_numpy() for column in frame])
    return (frame[~blank], lines[~blank]) if blank.any() else (frame, lines)


def _parse(body: str, separator: str, name: str, header_line: int, width: int, texts: Collection[int]) -> pd.DataFrame:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error", pd.errors.ParserWarning)
            return pd.read_csv(
                io.BytesIO(body.encode(errors="replace")),
                sep=separator,
                header=None,
                names=range(width),
                index_col=False,
                dtype=dict.fromkeys(texts, object),
                keep_default_na=False,
                na_values=[""],
                skip_blank_lines=False,
                skipinitialspace=True,
                low_memory=False,
            )
    except pd.errors.EmptyDataError:
        return pd.DataFrame(columns=range(width))
    except pd.errors.ParserWarning:
        raise InputError(SURPLUS, name, header_line + 1) from None
    except (pd.errors.ParserError, OverflowError) as error:
        if found := re.search(r"fields in line (\d+)", str(error)):
            raise InputError(SURPLUS, name, header_line + int(found[1])) from None
        if found := re.search(r"starting at row (\d+)", str(error)):
            raise InputError("a quotation mark is never closed", name, header_line + int(found[1]) + 1) from None
        raise InputError(f"the table cannot be read: {error}", name) from None


def _line_numbers(body: str, separator: str, rows: int) -> Integers:
    """Each row's line in the body. They differ from the row numbers only if a quoted cell holds a line break."""
    if '"' not in body or body.count("\n") + (not body.endswith("\n")) == rows:
        return np.arange(1, rows + 1)
    reader = csv.reader(io.StringIO(body), delimiter=separator, skipinitialspace=True)
    try:
        ends = [0, *(reader.line_num for _ in reader)]
    except csv.Error:
        ends = []
    return np.array(ends[:rows]) + 1 if len(ends) > rows else np.arange(1, rows + 1)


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
    under the header. With `remark`, the last column is free text, and takes any surplus words.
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
    aligned = bool(heading.text) and all(places is not None for places in sample)
    for row in irregular.tolist():
        words = WORD.findall(given[row])
        if len(words) > width and not remark:
            cause = "the row has more cells than the header. Put quotes round a name or an angle that has spaces"
            cause = heading.surplus if heading.stated else cause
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
        if len(words) > width:
            words[width - 1 :] = ['"{}"'.format(" ".join(words[width - 1 :]).replace('"', '""'))]
        rows[row] = "\t".join(words)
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
