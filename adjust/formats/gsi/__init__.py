"""Leica GSI-8 and GSI-16 files from total stations."""

from typing import Any

from adjust.formats.gsi.coordinates import add_points, with_project_ids
from adjust.formats.gsi.readings import check_corrections, observations_of
from adjust.formats.gsi.repeats import with_direction_sets, with_distinct_ids
from adjust.formats.gsi.setups import read_pointings
from adjust.formats.gsi.words import read_blocks
from adjust.formats.source import InputFile


def read(source: InputFile) -> dict[str, Any]:
    """Add the file's points and observations. Returns its settings, which only shape the report."""
    blocks = read_blocks(source)
    pointings, records = with_project_ids(*read_pointings(blocks, source), source)
    pointings = with_distinct_ids(with_direction_sets(pointings, source), source)
    source.content.observations.append(observations_of(add_points(pointings, records, source), source))
    check_corrections(blocks.table, source)
    return {"title": source.name, "units": {"angle": blocks.angle_unit}}
