"""Leica GSI-8 and GSI-16 files from total stations and digital levels."""

from dataclasses import replace
from typing import Any

from adjust.exceptions import InputError
from adjust.formats.gsi.checks import check_zeniths, with_corrections
from adjust.formats.gsi.levelling import add_levelling, levelling_blocks
from adjust.formats.gsi.setups import read_field_book
from adjust.formats.gsi.words import Blocks, read_blocks
from adjust.formats.recorded_points import add_field_book, with_project_ids
from adjust.formats.source import InputFile


def read(source: InputFile) -> dict[str, Any]:
    """Add the file's points and observations. Returns its settings, which only shape the report."""
    blocks = read_blocks(source)
    levelled = levelling_blocks(blocks.table)
    rest = blocks.table[~levelled].reset_index(drop=True)
    sighted = not levelled.any() or rest[["direction", "zenith", "slope"]].notna().any(axis=None)
    try:
        if sighted:
            _add_pointings(replace(blocks, table=with_corrections(rest)), source)
        if levelled.any():
            add_levelling(blocks.table[levelled], source)
    except InputError as error:
        raise InputError([*error.problems, *blocks.damage]) from None
    return {"title": source.name} | ({"units": {"angle": blocks.angle_unit}} if sighted else {})


def _add_pointings(blocks: Blocks, source: InputFile) -> None:
    book, records = with_project_ids(*read_field_book(blocks, source), source)
    check_zeniths(book)
    add_field_book(book, records, source)
