"""Units, which live at the edges. Inside, everything is metres, radians and plain ratios."""

import math
import re

import numpy as np

from adjust.arrays import Floats
from adjust.exceptions import suggest

_LENGTH = {"m": 1.0, "mm": 1e-3, "cm": 1e-2, "km": 1e3, "um": 1e-6, "µm": 1e-6, "μm": 1e-6, "nm": 1e-9}
_LENGTH |= {"ft": 0.3048, "us-ft": 1200 / 3937}
_ARCSECOND = math.pi / 648_000

UNITS: dict[str, dict[str, float]] = {
    "length": _LENGTH,
    "angle": {
        "rad": 1.0,
        "mrad": 1e-3,
        "deg": math.pi / 180,
        "°": math.pi / 180,
        "gon": math.pi / 200,
        "mgon": math.pi / 2e5,
        "cc": math.pi / 2e6,
        "arcsec": _ARCSECOND,
        '"': _ARCSECOND,
        "″": _ARCSECOND,
        "arcmin": 60 * _ARCSECOND,
    },
    "area": {name + power: size**2 for name, size in _LENGTH.items() for power in ("2", "²")},
    "ratio": {"ppm": 1e-6, "ppb": 1e-9, "mm/km": 1e-6, "%": 1e-2},
    "temperature": {"°C": 1.0, "C": 1.0, "degC": 1.0},
    "temperature difference": {"K": 1.0, "°C": 1.0, "C": 1.0, "degC": 1.0},
    "pressure": {"hPa": 1.0, "mbar": 1.0, "kPa": 10.0, "Pa": 0.01, "mmHg": 1.333224, "inHg": 33.86389},
    "humidity": {"%": 1.0},
    "number": {},
}
# Other spellings, in lower case.
_SPELLINGS = {
    spelling: unit
    for unit, spellings in {
        "m": "metre metres meter meters",
        "mm": "millimetre millimetres millimeter millimeters",
        "ft": "feet foot ift",
        "us-ft": "usft us_ft ftus sft usfeet ussurveyfeet",
        "deg": "dd degree degrees º",
        "dms": "d.ms d.mmss dd.mmss ddd.mmss d-m-s °'\" °′″",
        "gon": "g gons grad grads",
        "rad": "radian radians",
        "arcsec": "sec secs seconds arcsecs arcseconds '' ”",
        "arcmin": "' ′",
        "°C": "℃ ºc celsius",
        "mbar": "mb",
    }.items()
    for spelling in (unit.lower(), *spellings.split())
} | {unit.lower(): unit for sizes in UNITS.values() for unit in sizes}
_EXAMPLES = {
    "length": "2 mm",
    "angle": "0.3 mgon",
    "ratio": "1 ppm",
    "temperature difference": "0.5 K",
    "pressure": "1 hPa",
    "humidity": "5 %",
}

# The direction of x, then of y, as east and north.
_COMPASS = {"e": (1, 0), "n": (0, 1), "w": (-1, 0), "s": (0, -1)}
AXES_CONVENTIONS = ("ne", "sw", "es", "wn", "en", "nw", "se", "ws")

NUMBER = r"[+-]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?"
_QUANTITY = re.compile(rf"\s*({NUMBER})\s*([^\s0-9.,+-].*?)?\s*")
_FRACTION = r"[0-9]+(?:\.[0-9]*)?"
_SEXAGESIMAL = (
    re.compile(rf"([+-]?)([0-9]+)(?:-|:| +)([0-9]+)(?:-|:| +)({_FRACTION})"),
    re.compile(rf"([+-]?)([0-9]+) *[°º˚d] *({_FRACTION}) *['′’´m](?: *({_FRACTION}) *(?:[\"″”s]|''|′′|’’|´´)?)?"),
)
_QUADRANT = re.compile(r"([NS]) *([0-9].*?) *([EW])", re.IGNORECASE)


def _plain(unit: str) -> str:
    return unit.lower().replace(" ", "")


def is_unit(word: str) -> bool:
    return _plain(word) in _SPELLINGS


def spelt(unit: str) -> str:
    """Our spelling of a unit, such as `m` for `Metres`."""
    return _SPELLINGS.get(_plain(unit), unit)


def size_of(unit: str, dimension: str) -> float:
    """One of this unit in the internal unit. Raises ValueError with a message for the user."""
    if dimension == "number":
        raise ValueError(f"expected a plain number, with no unit '{unit}'")
    if spelt(unit) not in UNITS[dimension]:
        raise ValueError(f"unknown unit '{unit}' for {dimension}; {suggest(unit, UNITS[dimension])}")
    return UNITS[dimension][spelt(unit)]


def split_quantity(text: str) -> tuple[float, str]:
    """The number in a text and its unit, which may be empty."""
    match = _QUANTITY.fullmatch(text.replace("−", "-"))
    if not match or not math.isfinite(float(match[1])):
        hint = " with a decimal point and no commas" if re.fullmatch(r"[+-]?[\d.]*\d,[\d.,]+", text.strip()) else ""
        raise ValueError(f"expected a number{hint}, found '{text[:40]}'")
    return float(match[1]), match[2] or ""


def quantity(value: object, dimension: str) -> float:
    """A setting such as "2 mm". Only zero may go without a unit."""
    number, unit = split_quantity(str(value))
    if not unit and number:
        raise ValueError(f"'{value}' needs a unit, as in \"{_EXAMPLES[dimension]}\"")
    size = number * size_of(unit, dimension) if unit else 0.0
    if size and not 1e-15 <= abs(size) <= (1 if dimension == "ratio" else 1e6):
        raise ValueError(f"'{value}' is too {'small' if abs(size) < 1 else 'large'} to be meant")
    return size


def sexagesimal(text: str) -> float | None:
    """Radians from `12-34-56.7`, `12 34 56.7`, `12:34:56.7` or `12°34′56.7″`, or None if the text has another form."""
    tidy = text.strip().replace("−", "-")
    match = _SEXAGESIMAL[0].fullmatch(tidy) or _SEXAGESIMAL[1].fullmatch(tidy)
    if not match or (match[4] and "." in match[3]):
        return None
    degrees, minutes, seconds = float(match[2]), float(match[3]), float(match[4] or 0)
    # Rounding writes 59.996″ as 60.00″.
    if minutes >= 60 or seconds > 60:
        raise ValueError(f"minutes and seconds must be below 60 in '{text.strip()}'")
    return (-1 if match[1] == "-" else 1) * (3600 * degrees + 60 * minutes + seconds) * _ARCSECOND


def quadrant_bearing(text: str, unit: str | None) -> float | None:
    """The azimuth of a bearing such as `N 12-34-56 E`, or None if the text has another form."""
    match = _QUADRANT.fullmatch(text.strip()) if len(text) < 100 else None
    if not match:
        return None
    if (angle := sexagesimal(match[2])) is None:
        number, own = split_quantity(match[2])
        if not (stated := own or unit):
            raise ValueError(f"the unit of the angle in '{text}' is not stated. Set angle under units")
        packed = spelt(stated) == "dms"
        angle = float(unpack_sexagesimal(np.array(number))) if packed else number * size_of(stated, "angle")
    if not angle <= math.pi / 2 + 1e-12:
        raise ValueError(f"a quadrant bearing is at most a right angle, with minutes and seconds below 60: '{text}'")
    east = angle if match[1].upper() == "N" else math.pi - angle
    return east if match[3].upper() == "E" else -east % (2 * math.pi)


def unpack_sexagesimal(packed: Floats) -> Floats:
    """Radians from numbers written d.mmss; NaN where the minutes or seconds reach 60."""
    degrees, rest = np.divmod(np.rint(np.abs(packed) * 1e11), 1e11)
    minutes, seconds = np.divmod(rest, 1e9)
    total = np.copysign(3600 * degrees + 60 * minutes + seconds / 1e7, packed) * _ARCSECOND
    return np.where((minutes < 60) & (seconds < 6e8), total, np.nan)


def axes_matrix(convention: str) -> Floats:
    """The M with (x, y) = M·(east, north). It is orthogonal."""
    return np.array([_COMPASS[letter] for letter in convention], dtype=float)


_PREFIXES = {"": 1.0, "G": 1e9, "M": 1e6, "k": 1e3, "m": 1e-3, "u": 1e-6, "µ": 1e-6, "μ": 1e-6, "n": 1e-9, "p": 1e-12}
BASE_UNITS = ("V", "A", "Ω Ω ohm Ohm", "Hz", "s", "g", "W", "N", "Pa", "K", "F", "H", "J", "T", "L l", "mol")
# Units that convert into each other. Case matters: Nm is not nm.
FAMILIES = [
    *(UNITS[dimension] for dimension in ("length", "angle", "pressure", "temperature")),
    UNITS["ratio"] | {"1": 1.0},
    *({prefix + name: size for prefix, size in _PREFIXES.items() for name in base.split()} for base in BASE_UNITS),
]


def is_known_unit(word: str) -> bool:
    return word != "1" and any(word in family for family in FAMILIES)
