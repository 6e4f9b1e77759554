"""The M5 format of Trimble's and Zeiss's total stations and digital levels."""

from typing import Any

from adjust.exceptions import InputError
from adjust.formats.m5.levelling import add_levelling, levelling_records
from adjust.formats.m5.records import read_records
from adjust.formats.m5.total_station import add_pointings, is_pointing
from adjust.formats.source import InputFile


def read(source: InputFile) -> dict[str, Any]:
    """Add the file's points and observations. Returns its title and its units."""
    records, units, damage = read_records(source)
    levelled, sighted = levelling_records(records), any(map(is_pointing, records))
    try:
        if not levelled and not sighted:
            raise InputError("there are no observations: no record has an angle or a staff reading", source.name)
        if sighted:
            own = {record.line for record in levelled}
            add_pointings([record for record in records if record.line not in own], source)
        if levelled:
            add_levelling(levelled, source)
    except InputError as error:
        raise InputError([*error.problems, *damage]) from None
    return {"title": source.name} | ({"units": units} if units else {})
