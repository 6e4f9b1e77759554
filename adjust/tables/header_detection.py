"""The header of a table whose columns may have any names, or none. Only the shape of its rows can show it."""

import re
from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass, replace

from adjust.exceptions import InputError
from adjust.tables.delimited import COMMENT, SPACES, WORD, Heading, is_number, lines_of, split
from adjust.tables.headers import split_header
from adjust.tables.table import NO_NUMBER
from adjust.units import is_known_unit

# A number, perhaps in groups, and perhaps with a unit.
_QUANTITY = re.compile(
    r"(?!\d\d?\.\d\d?\.\d\d)"  # and not a date
    r"[+−-]?[.,]?\d(?:[\d.,'’\xa0\u202f\u2009]| \d{3})*(?:[eE][+-]?\d+)?\s*(?:[^\s\d:/.,+-]\S{0,9})?"
)
_GROUPED = re.compile(r"([+−-]?\d{1,3})(?:(?: \d{3})+(?:[.,]\d+)?|(?:,\d{3})+\.\d+)")
# What instruments and people write in place of a reading.
_FAILED = r"[+-]?(?:nan|inf|o\.?l\.?|ovld|over(?:load|flow|range)?|err|fail(?:ed)?|invalid|missing|null|timeout)"
# What is a reading and not a header, even where it is faulty.
_READING = re.compile(
    rf"[<>=~≈≤≥±+−–—'*?-]{{0,2}} ?[.,]?\d.*|{_FAILED}|error|#.*|\ufffe.*"
    r"|(?:[(a-z]|(?:about|approx|circa|ca)\.? ?)?\d*[.,]\d+\)?",
    re.IGNORECASE,
)
# Stands in for the separator of a single column.
_ALONE = "\t"


@dataclass(frozen=True)
class OpenHeading:
    heading: Heading
    numeric: list[bool]
    has_header: bool
    # A warning, where the rows allow another header.
    doubt: str = ""


def _cells(line: str, separator: str) -> list[str]:
    return [word.strip('"') for word in WORD.findall(line)] if separator == SPACES else split(line, separator)


def _separator(lines: list[str], name: str, separators: Collection[str], decimal: str | None) -> str:
    rows = [line.strip(" ") for line in lines[len(lines) // 2 :]]
    for separator in (mark for mark in "\t;|" if mark in separators):
        if len(separators) == 1 or any(separator in row for row in rows):
            return separator
    # A no-break space joins the groups of a number.
    words = [re.split(r"[ \t]+", row) for row in rows]
    titles = [line for line in lines if not _READING.fullmatch(line.strip(' "'))]
    one_name = bool(titles) and len(split(titles[-1], SPACES)) == len(split(titles[-1], ",")) == 1
    # Repeated readings agree in their thousands, and a first column would not.
    leads = {match and match[1] for match in (_GROUPED.fullmatch(line.strip()) for line in lines if line not in titles)}
    if one_name and None not in leads and len(leads) <= 2:
        return _ALONE
    if all(len(row) > 1 and all(is_number(word) and word[-1] != "," for word in row) for row in words):
        return SPACES
    if any(len(split(row, ",")) > 1 for row in rows):
        # `1,5` is one number if the header has one name.
        halves = all(_QUANTITY.fullmatch(row) and re.search(r"^[^,]*,\d[^,.]*$|^[^,]*$", row) for row in rows)
        names = split(titles[-1], ",") if titles else []
        # `Length, mm` may be one name.
        unclear = not titles or (len(names) == 2 and ", " in titles[-1] and is_known_unit(names[1]))
        if not halves or any("." in row for row in rows) or (len(names) == 2 and not unclear):
            return ","
        if unclear and not decimal:
            advice = "Pass --decimal" if titles else "Add a header, or pass --decimal"
            raise InputError(f"'{rows[-1]}' is ambiguous: it could be one number or two. {advice}", name)
        return "," if decimal == "point" and unclear else _ALONE

    def is_one(row: list[str]) -> bool:
        """A number with its unit, or with its sign apart."""
        if len(row) != 2:
            return len(row) == 1
        return is_known_unit(row[1]) or row[0] in "+-−–" or (one_name and not is_number(row[1]))

    return _ALONE if all(map(is_one, words)) else SPACES


def _first_row(rows: list[list[str]], tail: list[list[str]], numbers: list[bool], wide: list[bool]) -> int:
    """Where the readings begin, faulty ones too. `wide` marks the rows that have a cell for each column."""
    dated = [2 * sum("".join(row[at : at + 1])[:1].isdigit() for row in tail) > len(tail) for at in range(len(numbers))]

    def seen(cells: list[str]) -> list[str]:
        return [cell for cell, numeric in zip(cells, numbers, strict=False) if numeric and cell]

    def is_data(cells: list[str]) -> bool:
        return bool(seen(cells)) and all(cell in NO_NUMBER or _READING.fullmatch(cell) for cell in seen(cells))

    def is_typical(cells: list[str]) -> bool:
        alike = all(re.search(r"\d", cell) for cell, digits in zip(cells, dated, strict=False) if digits)
        return len(cells) >= len(numbers) and alike and any(map(_QUANTITY.fullmatch, seen(cells)))

    start = next((row for row, cells in enumerate(rows) if is_data(cells)), len(rows))
    # A logger's preamble has lines such as `Range,10`, and its header comes after them.
    for row in range(start, next((row for row, cells in enumerate(rows) if is_typical(cells)), 0)):
        if wide[row] and all(rows[row]) and not any(c in NO_NUMBER or _READING.fullmatch(c) for c in rows[row]):
            start = row + 1
    # A row with a slip in it, or with a gap, is not a second header.
    while start > 1 and wide[start - 2] and len(numbers) > 1:
        if seen(rows[start - 1]) and not any(map(is_number, rows[start - 1])):
            break
        start -= 1
    return start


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

    start = _first_row(rows, tail, numbers, [len(split(line, separator)) >= width for _, line, _ in lines])
    above = lines[:start]
    if not above:
        return _from_comment(found, lines[0], separator, width, numbers)
    cells = split(above[-1][1], separator)
    if len(above) > 1 and len(names := split(above[-2][1], separator)) == len(cells) and _are_units(cells):
        units = [cell.strip("[]() -") for cell in cells]
        cells = [
            header if split_header(header)[1] == unit or not unit else f"{header} [{unit}]"
            for header, unit in zip(names, units, strict=True)
        ]
        above = [*above[:-2], above[-1]]
    if separator == SPACES and len(cells) > width:
        cells = wide if len(wide := re.split(r"\s{2,}", above[-1][1].strip())) == width else cells
    if len(cells) < width and not any(cell for row in tail for cell in row[len(cells) :]):
        width = len(cells)
    if len(cells) < width:
        unnamed = _unnamed(above[-1][0], above[-1][2], separator, width, numbers, [entry[:2] for entry in above])
        doubt = f"has too few cells to be the header of {width} columns. Check that no comma or space splits a number"
        return replace(unnamed, doubt=f"{name}:{above[-1][0]} {doubt}." * (separator in (",", SPACES)))
    number, line, end = above[-1]
    heading = Heading(number, line, separator, cells, end, [entry[:2] for entry in above[:-1]])
    return OpenHeading(heading, _numeric(rows[start:], len(cells)), True, _doubt(heading, name))


def _doubt(heading: Heading, name: str) -> str:
    """Whether the header may be a faulty row of readings."""
    taken, cells = f"{name}:{heading.line} is taken as the header", heading.cells
    if (len(cells) < 5 and any(map(is_number, cells))) or (len(cells) == 1 and re.search(r" \d+[.,]\d+$", cells[0])):
        return f"{taken}, though it holds a number."
    for line, text in heading.titles[-1:] if len(cells) > 1 and heading.separator != SPACES else ():
        over = list(filter(None, split(text, heading.separator)))
        if line == heading.line - 1 and len(over) == len(cells) and not any(map(_READING.fullmatch, over)):
            return f"{taken}, though the line above it could be. If it holds readings or units, they are not read."
    return ""


def _numeric(rows: list[list[str]], width: int) -> list[bool]:
    """The columns in which at least half of the filled cells are numbers, or stand for readings that failed."""
    columns = ([row[at] for row in rows if at < len(row) and row[at] not in ("", *NO_NUMBER)] for at in range(width))
    return [_holds_numbers(cells) for cells in columns]


def _holds_numbers(cells: list[str]) -> bool:
    numbers = sum(bool(_QUANTITY.fullmatch(cell)) for cell in cells)
    failed = sum(bool(re.fullmatch(rf"{_FAILED}|[<>–] ?[\d.,]+", cell, re.IGNORECASE)) for cell in cells)
    return numbers > 0 and 2 * (numbers + failed) >= len(cells)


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
