"""The header of a table whose columns may have any names, or none. Only the shape of its rows can show it."""

import re
from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass

from adjust.exceptions import InputError
from adjust.formats.delimited import COMMENT, SPACES, WORD, Heading, is_number, lines_of, split
from adjust.metrology.quantities import is_known_unit
from adjust.network.table import NO_NUMBER

# A number, perhaps in groups, and perhaps with a unit.
_QUANTITY = re.compile(r"[+−-]?[.,]?\d(?:[\d.,'’\xa0\u202f]| \d{3})*(?:[eE][+-]?\d+)?\s*(?:[^\s\d:/.,+-]\S{0,9})?")
# What is a reading and not a header, even where it is faulty.
_READING = re.compile(r"[+−-]?[.,]?\d.*|[+-]?(?:nan|inf|ol|ovld|overload|err|error|#.*)|\ufffe.*", re.IGNORECASE)
# Stands in for the separator of a single column.
_ALONE = "\t"


@dataclass(frozen=True)
class OpenHeading:
    heading: Heading
    numeric: list[bool]
    has_header: bool


def _cells(line: str, separator: str) -> list[str]:
    return [word.strip('"') for word in WORD.findall(line)] if separator == SPACES else split(line, separator)


def _separator(lines: list[str], name: str, separators: Collection[str], decimal: str | None) -> str:
    rows = [line.strip(" ") for line in lines[len(lines) // 2 :]]
    for separator in (mark for mark in "\t;|" if mark in separators):
        if len(separators) == 1 or any(separator in row for row in rows):
            return separator
    words = [row.split() for row in rows]
    titles = [line for line in lines if not _READING.fullmatch(line.strip(' "'))]
    if all(len(row) > 1 and all(is_number(word) and word[-1] != "," for word in row) for row in words):
        return SPACES
    if any(len(split(row, ",")) > 1 for row in rows):
        # `1,5` is one number if the header has one name.
        halves = all(_QUANTITY.fullmatch(row) and re.search(r"^[^,]*,\d[^,.]*$|^[^,]*$", row) for row in rows)
        if not halves or any("." in row for row in rows) or (titles and len(split(titles[-1], ",")) == 2):
            return ","
        if not titles and not decimal:
            raise InputError(
                f"'{rows[-1]}' is ambiguous: it could be one number or two. Add a header, or pass --decimal", name
            )
        return "," if decimal == "point" and not titles else _ALONE
    alone = all(len(row) == 1 or (len(row) == 2 and is_known_unit(row[1])) for row in words)
    return _ALONE if alone else SPACES


def find_open_heading(text: str, name: str, separators: Collection[str], decimal: str | None) -> OpenHeading:
    found = list(lines_of(text))
    lines = [entry for entry in found if not COMMENT.match(entry[1])]
    if not lines:
        raise InputError("the file is empty; expected readings", name)
    # The ends of the rows that a title cannot reach decide the table's shape.
    first = next((row for row, entry in enumerate(lines) if re.search(r"(^|[\s,;|])\"?[+−-]?\.?\d", entry[1])), 0)
    separator = _separator([line for _, line, _ in lines[max(first - 1, 0) :]], name, separators, decimal)
    rows = [_cells(line, separator) for _, line, _ in lines]
    tail = rows[max(first, len(rows) // 2) :]
    width = Counter(map(len, reversed(tail))).most_common(1)[0][0]
    numbers = list(map(max, _numeric(tail, width), _numeric(rows[first + 1 :], width)))
    if not any(numbers):
        raise InputError("no column holds numbers; expected readings, one to a row", name)

    def is_data(cells: list[str]) -> bool:
        seen = [cell for cell, numeric in zip(cells, numbers, strict=False) if numeric and cell]
        return bool(seen) and all(cell in NO_NUMBER or _READING.fullmatch(cell) for cell in seen)

    def is_header(row: int) -> bool:
        return len(split(lines[row][1], separator)) >= width

    start = next((row for row, cells in enumerate(rows) if is_data(cells)), len(rows))
    # A row with a slip in it, or with a gap, is not a second header.
    while start > 1 and is_header(start - 2) and width > 1 and any(map(is_number, rows[start - 1])):
        start -= 1
    above = lines[:start]
    if not above:
        return _from_comment(found, lines[0], separator, width, numbers)
    cells = split(above[-1][1], separator)
    if len(above) > 1 and len(names := split(above[-2][1], separator)) == len(cells) and _are_units(cells):
        units = [cell.strip("[]() -") for cell in cells]
        cells = [f"{header} [{unit}]" if unit else header for header, unit in zip(names, units, strict=True)]
        above = [*above[:-2], above[-1]]
    if separator == SPACES and len(cells) > width:
        cells = wide if len(wide := re.split(r"\s{2,}", above[-1][1].strip())) == width else cells
    if len(cells) < width and not any(cell for row in tail for cell in row[len(cells) :]):
        width = len(cells)
    if len(cells) < width:
        return _unnamed(above[-1][0], above[-1][2], separator, width, numbers, [entry[:2] for entry in above])
    number, line, end = above[-1]
    heading = Heading(number, line, separator, cells, end, [entry[:2] for entry in above[:-1]])
    return OpenHeading(heading, _numeric(rows[start:], len(cells)), True)


def _numeric(rows: list[list[str]], width: int) -> list[bool]:
    """The columns in which at least half of the filled cells are numbers."""
    columns = ([row[at] for row in rows if at < len(row) and row[at] not in ("", *NO_NUMBER)] for at in range(width))
    return [2 * sum(bool(_QUANTITY.fullmatch(cell)) for cell in cells) >= max(len(cells), 1) for cells in columns]


def _are_units(cells: list[str]) -> bool:
    return all(cell in ("", "-") or cell[0] in "[(" or is_known_unit(cell) for cell in cells)


def _from_comment(
    found: list[tuple[int, str, int]], first: tuple[int, str, int], separator: str, width: int, numeric: list[bool]
) -> OpenHeading:
    """Programs often write their header as the last comment."""
    number, line, end = first
    start = end - len(line) - 1
    if comments := [text for at, text, _ in found if at < number]:
        cells = split(comments[-1].lstrip("#/ \t"), separator if width > 1 else SPACES)
        if len(cells) == width and not any(map(is_number, cells)):
            return OpenHeading(Heading(number - 1, "", separator, cells, start, []), numeric, True)
    return _unnamed(number - 1, start, separator, width, numeric, [])


def _unnamed(
    line: int, start: int, separator: str, width: int, numeric: list[bool], titles: list[tuple[int, str]]
) -> OpenHeading:
    cells = ["value"] if width == 1 else [f"column {number}" for number in range(1, width + 1)]
    return OpenHeading(Heading(line, "", separator, cells, start, titles), numeric, False)
