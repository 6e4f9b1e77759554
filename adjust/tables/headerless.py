"""A table with no header, whose columns are in an order that the user has stated."""

import re
from collections.abc import Collection, Sequence

from adjust.exceptions import InputError
from adjust.tables.delimited import COMMENT, SPACES, WORD, Heading, is_number, lines_of, split


def may_be_title(text: str, heading: Heading, separators: Collection[str], *, stated: bool) -> bool:
    """Whether a line with hardly a known header is rather a title, or a row with no numbers, of a table with none."""
    below = next((line for _, line, _ in lines_of(text[heading.start :])), "")
    if stated:
        return any(map(_has_numbers, [below, *(line for _, line in heading.titles)]))
    width = max(len(split(below, separator)) for separator in separators)
    return _has_numbers(below) and len(list(filter(None, heading.cells))) < min(width, 3)


def _has_numbers(line: str) -> bool:
    return any(map(is_number, re.split(r"[\s,;|]+", line.strip())[1:]))


def stated_heading(
    text: str, name: str, columns: Sequence[str], numeric: Sequence[int], separators: Collection[str]
) -> Heading:
    """`numeric` are the places of the columns that hold numbers. Lines above the first that has one are a title."""
    lines = [entry for entry in lines_of(text) if not COMMENT.match(entry[1])]

    def numbers_in(line: str, separator: str) -> int:
        cells = WORD.findall(line) if separator == SPACES else split(line, separator)
        # `1, 10.5, 20.5` is separated by its commas, and `1 10,5 20,5` by its spaces.
        cells = [cell.replace(" ", "") if separator in ";\t|" else cell for cell in cells]
        return sum(is_number(cells[place]) and cells[place][-1] != "," for place in numeric if place < len(cells))

    def merit(separator: str) -> int:
        return sum(numbers_in(line, separator) for _, line, _ in lines)

    # At a tie the comma comes last, since it may be decimal.
    separator = max(sorted(separators, key=lambda mark: (mark == ",", mark == SPACES)), key=merit)
    first = next((row for row, (_, line, _) in enumerate(lines) if numbers_in(line, separator)), None)
    if first is None:
        raise InputError(f"no row has numbers where the stated order puts them: {', '.join(columns)}", name)
    number, line, end = lines[first]
    titles = [entry[:2] for entry in lines[:first]]
    return Heading(number - 1, "", separator, list(columns), end - len(line) - 1, titles, stated=True)
