"""Formulas see numbers as they are written, so V / kΩ is not in A. This follows the size of the units through them."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from adjust.metrology.formula import Formula
from adjust.metrology.quantities import coherent_size
from adjust.metrology.rounding import significant

# Any other number in a formula may be the factor that converts its units.
_PLAIN = (*range(1, 10), 0.5, math.pi)
_DEGREE = math.pi / 180


class _Scale(NamedTuple):
    """The size of a term's unit in coherent SI units, or NaN; and the term itself, if it is a bare number."""

    size: float
    number: float | None = None


def _differ(one: float, other: float) -> bool:
    return bool(abs(one - other) > 1e-9 * abs(other))


def _size(formula: Formula, sizes: Mapping[str, float], faults: list[str]) -> float:
    def leaf(operand: Any) -> _Scale:
        return _Scale(sizes[operand]) if operand in sizes else _Scale(1 if operand in _PLAIN else math.nan, operand)

    def apply(name: str, text: str, operands: list[_Scale]) -> _Scale:
        first, last = operands[0], operands[-1]
        match name:
            case "(-)":
                return _Scale(first.size, first.number and -first.number)
            case "*" | "/":
                size = first.size * last.size if name == "*" else np.divide(first.size, last.size)
                # Such as 1/2, which takes the unit of what it is added to.
                return _Scale(size, None if None in (first.number, last.number) else math.nan)
            case "^" | "sqrt":
                power = 0.5 if name == "sqrt" else last.number
                return _Scale(np.power(first.size, power) if power and first.number is None else math.nan)
            case "+" | "-" | "hypot" | "atan2" | "abs":
                known = [it.size for it in operands if it.number is None and not math.isnan(it.size)]
                if known and _differ(known[0], known[-1]):
                    faults.append(f"the terms of '{text}' are in different units")
                return _Scale(1 if name == "atan2" else known[0] if known else math.nan)
            case "sin" | "cos" | "tan" | "degrees" | "radians":
                if first.number is None and _differ(first.size, _DEGREE if name == "radians" else 1):
                    faults.append(f"the argument of '{text}' is not in {'degrees' if name == 'radians' else 'radians'}")
                return _Scale(_DEGREE if name == "degrees" else 1)
        return _Scale(1 if name in ("asin", "acos", "atan") else math.nan)

    return float(formula.run(leaf, apply).size)


def missing_factors(formulas: Mapping[str, Formula], units: Mapping[str, str]) -> list[str]:
    """Warnings, and not refusals: a unit's symbol may mean something else to the user."""
    sizes, warnings = {name: coherent_size(unit) for name, unit in units.items()}, []
    for name, formula in formulas.items():
        faults: list[str] = []
        size = _size(formula, sizes, faults)
        if not units[name]:
            sizes[name] = size
        elif _differ(size, sizes[name]):
            ratio = significant(size / sizes[name], 6, zeros=False)
            faults.append(f"by its inputs' units it needs a factor of {ratio} to be in {units[name]}")
        warnings += [f"Check the formula of {name}: {fault}. Units are not converted." for fault in faults]
    return warnings
