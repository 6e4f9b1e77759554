"""The records of a digital level, such as the DiNi, in English or in German."""

import re
from math import isnan

from adjust.exceptions import counted, listing
from adjust.formats.digital_level import SINGLE, DigitalLevel
from adjust.formats.m5.records import BACKSIGHTS, FORESIGHTS, INTERMEDIATES, SINGLES, SUMS, M5Record
from adjust.formats.source import InputFile
from adjust.network.input.turning_points import BACK, FORE, INTERMEDIATE

_ROLES = {
    name: role
    for role, names in ((BACK, BACKSIGHTS), (FORE, FORESIGHTS), (INTERMEDIATE, INTERMEDIATES), (SINGLE, SINGLES))
    for name in names
}
# In any language, the beginning of a line names its order of readings and its number.
_BEGINS = re.compile(r"(?i:start.line|zugbeginn|zuganfang)|\sa?(?:(?:BF|FB|RV|VR){1,2}|BBFF|RRVV) *[0-9]+ *$")
_SETUP_AGAIN = re.compile(r"(?i)(?:station|standp).*(?:repeat|wiederh)|wiederh.*standp")
_READING_AGAIN = re.compile(r"(?i)(?:meas|mess).*(?:repeat|wiederh)|wiederh.*mess")


def levelling_records(records: list[M5Record]) -> list[M5Record]:
    """In a file that a total station also wrote to, only those of a level's own kinds."""
    if not any(record.has(*_ROLES) for record in records):
        return []
    if not any(record.has("Hz") and record.kind == "PI" for record in records):
        return records
    return [record for record in records if record.kind in ("KD", "TO") or record.has(*_ROLES)]


def add_levelling(records: list[M5Record], source: InputFile) -> None:
    level, rejected, again, struck = DigitalLevel(source), list[int](), False, False
    for record in records:
        if not record.is_point:
            if _BEGINS.search(record.text):
                level.start_line()
            # A reading that is struck out has gone already.
            elif _SETUP_AGAIN.search(record.text) and not struck:
                level.end_setup()
            elif _READING_AGAIN.search(record.text) and not struck:
                again = True
            continue
        staff = [name for name in record.values if name in _ROLES]
        if struck := record.rejected:
            rejected += [record.line] * len(staff)
            continue
        point, description = _point(record)
        for name in staff:
            if again:
                level.repeat_reading(_ROLES[name], point)
            level.staff(record.line, _ROLES[name], point, record.values[name], record.first("HD", "E"))
            again = False
        if not isnan(height := record.first("Z")) and not record.has(*SUMS):
            level.height(record.line, point, height)
        if description and point and point not in source.content.descriptions:
            source.content.descriptions[point] = description
    if rejected:
        source.content.log.note(
            f"{source.name}: not used, as marked in the file: {counted(len(rejected), 'staff reading')} "
            f"(line {listing(rejected)})."
        )
    level.finish()


def _point(record: M5Record) -> tuple[str | None, str]:
    """A level writes eight characters of point number and five of code, and then the time and the line's number."""
    if record.kind == "PI":
        *code, point = record.text.split() or [""]
        return point or None, " ".join(code)
    return record.text[:8].strip() or None, record.text[8:13].strip()
