"""M5 text as records, in metres and radians.

A line has the format's name, an address, 27 characters of information, three values and an error flag, divided by
`|`. Each value has its type and its unit. See "Data Formats" in the user guide of the Trimble M3.
"""

import math
import re
from collections import Counter
from typing import NamedTuple

from adjust import units
from adjust.exceptions import Cause, InputError, Problem, counted, listing
from adjust.formats.source import InputFile

_OPENING = re.compile(r"\s*For[ _]?M5\s*", re.IGNORECASE)
_VALUE = re.compile(r"([-+]?(?:[0-9]{1,12}(?:[.,][0-9]*)?|[.,][0-9]+))\s*(\S*)")
BACKSIGHTS, FORESIGHTS, INTERMEDIATES, SINGLES = ("Rb", "Lr"), ("Rf", "Lv"), ("Rz", "Lz"), ("R", "L")
VERTICALS, OFFSETS = ("V1", "V2", "V3", "V4"), ("Tv", "Th", "Tr", "Tl")
_LENGTHS = {"SD", "D", "HD", "E", "N", "h", "X", "Y", "Z", "th", "ih", "PC", *OFFSETS}
_LENGTHS |= {*BACKSIGHTS, *FORESIGHTS, *INTERMEDIATES, *SINGLES}
_ANGLES = {"Hz", "Om", *VERTICALS}
# The scale, the order of the axes, and the places of the information, the code and the point number.
_NUMBERS = {"m", "05", "20", "21", "22"}
# The sums at the end of a levelling line.
SUMS = ("Sh", "Db", "Df", "Sr", "Sv")
# What the instrument has applied or computed, and what describes it.
_PASSED_OVER = re.compile(r"[0-9]{2}|T_|P|A|i|c|c_|SZ|SK|O|[xyen]|[dvs][A-Za-z]|m[0-9a-z]|rk|Lx|Di|TR")
_ANGLE_UNITS = {"gon": "gon", "grd": "gon", "grad": "gon", "deg": "deg", "dms": "dms", "mil": "deg"}
_MOST_NAMED = 10


class M5Record(NamedTuple):
    """`kind` is PI or KD for a point, and TI or TO for a text. A damaged value is NaN, as is one that is not used."""

    line: int
    kind: str
    text: str
    values: dict[str, float]
    # Struck out by the surveyor, or marked as faulty by the instrument.
    rejected: bool

    def first(self, *names: str) -> float:
        return next((self.values[name] for name in names if name in self.values), math.nan)

    def has(self, *names: str) -> bool:
        return not self.values.keys().isdisjoint(names)

    @property
    def is_point(self) -> bool:
        return self.kind not in ("TI", "TO")


def read_records(source: InputFile) -> tuple[list[M5Record], dict[str, str], list[Problem]]:
    """Also returns the units that the file is written in, and what was damaged."""
    name, log = source.name, source.content.log
    foot = "us-ft" if source.settings.units.length == "us-ft" else "ft"
    lengths = {"m": 1.0, "mm": 1e-3, "ft": units.size_of(foot, "length"), "in": units.size_of(foot, "length") / 12}
    records, damage, seen, unknown = list[M5Record](), list[Problem](), Counter[str](), dict[str, int]()
    for line, text in enumerate(source.text().split("\n"), 1):
        fields = text.split("|")
        if len(fields) < 3 or (not _OPENING.fullmatch(fields[0]) and not fields[1].startswith("Adr")):
            if text.strip(" \t\x1a") not in ("", "END"):
                damage.append(Problem(f"'{text.strip()[:40]}' is no M5 record", name, line))
            continue
        values = {}
        for field in filter(str.strip, fields[3:6]):
            key, rest = field.lstrip()[:2].strip(), field.lstrip()[2:].strip()
            values[key] = math.nan
            if key in _LENGTHS or key in _ANGLES or key in _NUMBERS:
                try:
                    values[key], unit = _value(key, rest, lengths)
                    seen[unit] += 1
                except ValueError as error:
                    damage.append(Problem(f"{key}, '{rest[:24]}': {error}", name, line))
            elif key not in SUMS and not _PASSED_OVER.fullmatch(key):
                if re.fullmatch("T[a-z]", key):
                    cause = f"the offset {key} is not supported; those that are read are {listing(OFFSETS)}"
                    raise InputError(cause, name, line)
                unknown.setdefault(key, line)
        if len(fields) < 6:
            damage.append(Problem("the record ends before its third value", name, line))
        faulty = len(fields) > 6 and bool(fields[6].strip())
        if faulty:
            damage.append(Problem(f"the record ends with the error mark '{fields[6].strip()[:8]}'", name, line))
        records.append(M5Record(line, fields[2][:2].upper(), fields[2][4:], values, faulty or "#####" in fields[2]))
    if not records:
        raise InputError("there are no M5 records, which begin with 'For M5|Adr', and so no observations", name)
    for problem in damage[:_MOST_NAMED]:
        log.doubt(f"{problem}. That is left out.", Cause.NOT_READ, f"{name}:{problem.line}")
    if more := damage[_MOST_NAMED:]:
        lines = listing(problem.line for problem in more)
        log.doubt(f"{name}: left out {counted(len(more), 'more damaged value')} (line {lines}).", Cause.NOT_READ, name)
    if unknown:
        types = listing(f"'{key}' (line {line})" for key, line in unknown.items())
        log.doubt(f"{name}: values of an unknown type are not read: {types}.", Cause.NOT_READ, name)
    if seen["ft"]:
        which = "US survey feet" if foot == "us-ft" else "international feet; --length-unit us-ft changes that"
        log.note(f"{name} does not say which foot it uses. Its feet are taken as {which}.")
    angle = max(_ANGLE_UNITS, key=seen.__getitem__)
    usual = {"angle": _ANGLE_UNITS[angle]} if seen[angle] else {}
    return records, usual | ({"length": foot} if seen["ft"] > seen["m"] else {}), damage


def _value(key: str, text: str, lengths: dict[str, float]) -> tuple[float, str]:
    """With its unit. Dashes stand for what was not measured."""
    if not text.split(" ")[0].strip("-."):
        return math.nan, ""
    if not (match := _VALUE.fullmatch(text)):
        raise ValueError("expected a number and its unit")
    number, unit = float(match[1].replace(",", ".")), match[2].lower()
    if key in _NUMBERS:
        return number, ""
    if key in _LENGTHS:
        if unit not in lengths:
            raise ValueError(f"expected a unit of length ({listing(lengths)})")
        return number * lengths[unit], unit
    if key == "V4" and unit == "%":
        return math.atan(number / 100), unit
    if unit not in _ANGLE_UNITS:
        raise ValueError("expected a unit of angle (gon, grd, DEG, DMS, mil)")
    if unit == "dms":
        degrees, rest = divmod(round(abs(number) * 1e8), 10**8)
        minutes, seconds = rest // 10**6, rest % 10**6 / 1e4
        # An instrument may round up to 60″, and not carry the minute.
        if seconds > 60 or 60 * minutes + seconds > 3600:
            raise ValueError("minutes and seconds must be below 60")
        number = math.copysign(degrees + minutes / 60 + seconds / 3600, number)
    turns = number / (6400 if unit == "mil" else 400 if _ANGLE_UNITS[unit] == "gon" else 360)
    if abs(turns) > 1:
        raise ValueError("the angle is more than a full turn")
    return turns * math.tau, unit
