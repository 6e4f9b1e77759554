"""The blocks of a digital level."""

import re
from math import isnan

import pandas as pd

from adjust.formats.digital_level import SINGLE, DigitalLevel
from adjust.formats.gsi.words import STAFF
from adjust.formats.source import InputFile
from adjust.network.input.turning_points import BACK, FORE, INTERMEDIATE
from adjust.network.model.points import Points

# Word 334 is the reading to a point that is set out, and 335 and 336 are second readings.
_ROLES = {330: SINGLE, 331: BACK, 332: FORE, 333: INTERMEDIATE, 334: INTERMEDIATE, 335: BACK, 336: FORE}
# The code block that begins a line holds the number of its method.
_METHOD = r"\?\.*([0-9]*)"
_TEST_OF_THE_LEVEL = "10"


def levelling_blocks(table: pd.DataFrame) -> pd.Series:
    """The staff readings, with the heights and the beginnings of lines that stand among them."""
    staff = table[list(STAFF.values())].notna().any(axis=1)
    sighted = table[["direction", "zenith", "slope", "e", "station_e", "hi"]].notna().any(axis=1)
    if not staff.any() or not sighted.any():
        return pd.Series(staff.any(), table.index)
    begins = table.code.astype(str).str.fullmatch(_METHOD)
    return staff | ~sighted & (begins | table.closes | table.h.notna())


def add_levelling(table: pd.DataFrame, source: InputFile) -> None:
    level, log, testing = DigitalLevel(source), source.content.log, False
    ids = pd.Series(Points.concatenate(source.content.points).id, dtype=object)
    # Padding hides an id's own leading zeros.
    padded = dict(zip(ids.str.lstrip("0"), ids, strict=True)) | dict(zip(ids, ids, strict=True))
    for block in table.to_dict("records"):
        line, point = block["line"], padded.get(block["id"], block["id"])
        if isinstance(block["code"], str) and (method := re.fullmatch(_METHOD, block["code"])):
            level.start_line()
            if testing := method[1] == _TEST_OF_THE_LEVEL:
                log.note(f"{source.name}: the test of the level from line {line} on is passed over.")
        if testing:
            continue
        for index, column in STAFF.items():
            if not isnan(block[column]):
                level.staff(line, _ROLES[index], point, block[column], block["distance"], key=index)
        if not isnan(block["h"]):
            level.height(line, point, block["h"])
        if block["closes"] and not isnan(block["h"]):
            level.end_setup()
    level.finish()
