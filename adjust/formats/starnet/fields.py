"""The fields of a line: numbers, angles, bearings and flags. A fault is a ValueError with a message for the user."""

import math
import re
from collections.abc import Iterable

import numpy as np

from adjust import units
from adjust.exceptions import listing

FIXED, FREE, DEFAULT, MISSING = "!*&?"
FLAGS = (FIXED, FREE, DEFAULT)
TURN = 2 * math.pi
_QUADRANT = re.compile(r"([NS])([0-9][0-9.-]*)([EW])", re.IGNORECASE)
_ITEM = re.compile(r"[!*&]|[^!*&\s]+")


def items_of(text: str) -> list[str]:
    """What follows the stations. Flags need no spaces between them, and HI/HT may have some."""
    if "/ " in text or " /" in text:
        text = "/".join(part.strip() for part in text.split("/"))
    return _ITEM.findall(text)


def number(text: str) -> float:
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if abs(value) < 1e12 and "_" not in text:
        return value
    value, unit = units.split_quantity(text)
    if unit or abs(value) >= 1e12:
        raise ValueError(f"expected a number{'' if unit else ' below 10¹²'}, found '{text[:40]}'")
    return value


def angle(text: str, unit: str, *, zenith: bool = False) -> tuple[float, bool]:
    """Radians, and whether it is written in gon. `unit` is that of a bare number; `dms` allows only 0."""
    value, in_gon = units.sexagesimal(text), False
    if value is None:
        try:
            bare = number(text)
        except ValueError:
            raise ValueError(f"expected an angle such as 12-34-56.7, found '{text[:40]}'") from None
        if unit == "packed":
            value = float(units.unpack_sexagesimal(np.array(bare)))
            if math.isnan(value):
                raise ValueError(f"minutes and seconds must be below 60 in '{text}'")
        elif unit != "dms":
            value, in_gon = bare * units.size_of(unit, "angle"), unit == "gon"
        elif bare == 0 and not zenith:
            value = 0.0
        else:
            raise ValueError(
                f"expected {'a zenith' if zenith else 'an'} angle such as 92-34-56.7, found '{text}'. "
                + ("For a height difference put .DELTA ON above it. " if zenith else "")
                + "For gon pass --angle-unit gon or put .UNITS GONS above it; for d.mmss, .PACKED ON"
            )
    if abs(value) > 1.005 * TURN:
        raise ValueError(f"the angle '{text[:40]}' is more than one turn")
    return value, in_gon


def bearing(text: str, unit: str) -> tuple[float, bool]:
    """An azimuth, or a quadrant bearing such as N12-34-56E."""
    match = _QUADRANT.fullmatch(text)
    if not match:
        return angle(text, unit)
    value, in_gon = angle(match[2], unit)
    if value > TURN / 4 + 1e-12:
        raise ValueError(f"the bearing '{text}' is more than a right angle")
    if match[1] in "Ss":
        value = math.pi - value
    return (value if match[3] in "Ee" else -value), in_gon


def is_bearing(text: str) -> bool:
    """Where a station may stand as well."""
    return bool(re.fullmatch(r"[NS]?\d+-\d+-[\d.]+[EW]?|[NS]\d+\.\d+[EW]", text, re.IGNORECASE))


def is_decimal_bearing(text: str) -> bool:
    """In gon or packed degrees. A station's name, such as 100.1, has fewer decimals."""
    return bool(re.fullmatch(r"\d{1,3}\.\d{3,}|[NS]\d{1,3}[EW]", text, re.IGNORECASE))


def keyword(word: str, choices: Iterable[str]) -> str:
    """The choice that a word abbreviates, in any case."""
    names = list(choices)
    found = [name for name in names if name == word.upper()] or [
        name for name in names if name.startswith(word.upper())
    ]
    if len(found) == 1:
        return found[0]
    if found:
        raise ValueError(f"'{word}' may stand for {listing(found)}; write more of it")
    raise ValueError(f"'{word[:40]}' is not supported; expected one of {listing(names, 30)}")
