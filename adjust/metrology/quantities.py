"""Numbers in any unit, and limits of error as a data sheet gives them. Parsers raise ValueError."""

import math
import re
from dataclasses import dataclass
from typing import Any

from adjust import units

# Beyond these, squares and their products leave the range of a double.
SMALLEST, LARGEST = 1e-100, 1e100
RATIOS = units.UNITS["ratio"]
ANGLES = units.UNITS["angle"]
_TERM = re.compile(r"(.*?)\s*(?:\bof\s+(?:the\s+)?(.+)|\b(rdg|reading))?", re.DOTALL)


def factor(unit: str, wanted: str) -> float | None:
    """How many of `wanted` make one `unit`, or None if they are not known to convert."""
    if unit == wanted:
        return 1.0
    return next((sizes[unit] / sizes[wanted] for sizes in units.FAMILIES if unit in sizes and wanted in sizes), None)


def number_and_unit(text: str) -> tuple[float, str]:
    """Any word may be a unit, but not the rest of the number: `22l.5`, `1.5 x10^3`, `1.1D+01`, `4k7`, `1.50(3)`."""
    number, unit = units.split_quantity(text)
    if re.match(r"[±(]|[x×*·]\s*10|[dDeE][+-]?\d|°\s*\d|k\d*$|\S*[.,]\d", unit):
        raise ValueError(f"expected a number, found '{text[:40]}'")
    return number, unit


def coherent_size(unit: str) -> float:
    """In the SI's coherent units, or NaN if that is not known."""
    coherent = (
        "m",
        "rad",
        "°C",
        "1",
        "kg",
        *(base.split()[0] for base in units.BASE_UNITS if base not in ("g", "L l")),
    )
    return next(filter(None, (factor(unit, base) for base in (*coherent, "kL"))), math.nan)


def in_unit(value: Any, wanted: str) -> float:
    """A number, which is in `wanted` unless it names a unit of its own."""
    number, unit = units.split_quantity(str(value))
    size = factor(unit, wanted) if unit else 1.0
    if size is None and not wanted:
        raise ValueError(f"'{value}' has a unit, but the quantity has none. State its `unit`, or write a bare number")
    if size is None:
        raise ValueError(f"'{value}' cannot be converted to {wanted}. Write it as a bare number in {wanted}")
    return number * size


@dataclass(frozen=True)
class Size:
    """constant + ratio·|value|."""

    constant: float
    ratio: float

    def at(self, value: float) -> float:
        return self.constant + self.ratio * abs(value)


def size_of(given: Any, unit: str) -> Size:
    """`0.3`, `2 mV`, `0.06% + 0.3` or `0.06% of reading + 0.04% of 750`, for a quantity in `unit`."""
    constant, ratio = 0.0, 0.0
    for term in re.split(r"(?<![eE])\+", str(given).removeprefix("+/-").strip("± ()")):
        match = _TERM.fullmatch(term.strip()[:200])
        assert match
        number, own = units.split_quantity(match[1])
        whole = match[2] or match[3]
        if number < 0:
            raise ValueError(f"an uncertainty or a limit cannot be negative, as '{given}' is")
        if own not in RATIOS or (own == unit and not whole):
            if whole:
                raise ValueError(f"expected a share such as 0.04% before 'of' in '{term.strip()}'")
            # A size is a difference, and so the same in kelvins as in degrees Celsius.
            kelvins = unit in units.UNITS["temperature"] and factor(own, "K")
            constant += in_unit(match[1], "K" if kelvins else unit)
        elif whole and whole not in ("reading", "value", "rdg"):
            if not re.match(units.NUMBER, whole):
                raise ValueError(f"give the {whole} as a number, as in '{match[1]} of 750'")
            constant += number * RATIOS[own] * abs(in_unit(whole.removesuffix("range"), unit))
        elif unit in RATIOS and not whole:
            raise ValueError(f"'{match[1]}' is ambiguous for a quantity in {unit}. Add 'of reading', or use {unit}")
        else:
            ratio += number * RATIOS[own]
    if 0 < constant < SMALLEST:
        raise ValueError(f"'{given}' is too small to be squared; give it in other units")
    return Size(constant, ratio)


def ratio_of(value: Any) -> float:
    """`25%`, `2 ppm` or a plain fraction."""
    number, unit = units.split_quantity(str(value))
    if number < 0 or (unit and unit not in RATIOS):
        raise ValueError(f"expected a share that is not negative, such as 0.5% or 2 ppm; found '{value}'")
    return number * RATIOS.get(unit, 1.0)
