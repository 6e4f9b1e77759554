"""A report as plain text: the verdict first, then the evidence."""

import textwrap
import unicodedata
from collections.abc import Iterable, Sequence

from adjust.outcome import Outcome, data_of
from adjust.report import report_of
from adjust.report.parts import Extent, Section
from adjust.tables.cell_text import printable

WIDTH = 100


def text_report(outcome: Outcome, budgets: Sequence[str] | None = None, *, whole: bool = False) -> str:
    """With `whole`, no table is cut short and the warnings are in the text."""
    report = report_of(outcome, Extent.WHOLE if whole else Extent.TERMINAL, budgets)
    record = data_of(outcome).record
    return joined(
        [
            [": ".join(filter(None, [report.kind, record.title]))],
            [line for part in report.verdict.split("\n") for line in _paragraph(part, "", "")],
            _bullets("Warnings", record.warnings if whole else []),
            _bullets("What to do next", report.advice),
            *map(section_lines, report.sections),
            _bullets("Defaults taken", record.notes),
        ]
    )


def joined(parts: Iterable[Sequence[str]]) -> str:
    """With a blank line between those that are not empty. Text from an input file must not steer the terminal."""
    text = "\n\n".join("\n".join(part) for part in parts if part)
    return printable(text) + "\n"


def section_lines(section: Section) -> list[str]:
    if not section:
        return []
    width = max([15, *map(len, section.facts)]) + 2
    facts = (_paragraph(text, f"  {name:<{width}}", " " * (width + 2)) for name, text in section.facts.items())
    remarks = map(_paragraph, section.remarks)
    return [section.heading, *_table(section), *(line for lines in (*facts, *remarks) for line in lines)]


def _columns_taken(text: str) -> int:
    if text.isascii():
        return len(text)
    return sum(
        0 if unicodedata.combining(letter) else 1 + (unicodedata.east_asian_width(letter) in "WF") for letter in text
    )


def _table(section: Section) -> list[str]:
    rows, kept = (section.header, *section.rows), section.filled
    widths = {number: max(_columns_taken(row[number]) for row in rows) for number in kept}

    def cell(text: str, number: int) -> str:
        padding = " " * (widths[number] - _columns_taken(text))
        return text + padding if number in section.left else padding + text

    return ["  " + "  ".join(cell(row[number], number) for number in kept).rstrip() for row in rows] if kept else []


def _bullets(heading: str, items: Sequence[str]) -> list[str]:
    return [heading, *(line for item in items for line in _paragraph(item, "  - ", "    "))] if items else []


def _paragraph(text: str, first: str = "  ", rest: str = "  ") -> list[str]:
    return textwrap.wrap(
        text, WIDTH, initial_indent=first, subsequent_indent=rest, break_long_words=False, break_on_hyphens=False
    )
