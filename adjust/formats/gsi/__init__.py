"""Leica GSI-8 and GSI-16 files from total stations."""

from typing import Any

from adjust.formats.gsi.checks import check_corrections, check_zeniths
from adjust.formats.gsi.setups import read_field_book
from adjust.formats.gsi.words import read_blocks
from adjust.formats.recorded_points import add_points, with_project_ids
from adjust.formats.source import InputFile


def read(source: InputFile) -> dict[str, Any]:
    """Add the file's points and observations. Returns its settings, which only shape the report."""
    blocks = read_blocks(source)
    book, records = with_project_ids(*read_field_book(blocks, source), source)
    book = add_points(book.with_turned_circles().with_distinct_ids(), records, source)
    check_zeniths(book)
    source.content.observations.append(book.observations(source.settings))
    check_corrections(blocks.table, source)
    return {"title": source.name, "units": {"angle": blocks.angle_unit}}
