"""Leica GSI-8 and GSI-16 files from total stations."""

from typing import Any

from adjust.formats.gsi.checks import check_corrections, check_zeniths
from adjust.formats.gsi.setups import read_field_book
from adjust.formats.gsi.words import read_blocks
from adjust.formats.recorded_points import add_field_book, with_project_ids
from adjust.formats.source import InputFile


def read(source: InputFile) -> dict[str, Any]:
    """Add the file's points and observations. Returns its settings, which only shape the report."""
    blocks = read_blocks(source)
    book, records = with_project_ids(*read_field_book(blocks, source), source)
    check_zeniths(book)
    add_field_book(book, records, source)
    check_corrections(blocks.table, source)
    return {"title": source.name, "units": {"angle": blocks.angle_unit}}
