"""The keys of a series, a budget and a fit. Sizes stay as they were written until their unit is known."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

from adjust.keys import Keys, choice, file_name, key, number, text, truth, whole_number
from adjust.metrology.quantities import in_unit, ratio_of
from adjust.metrology.rounding import DIGITS
from adjust.units import split_quantity


def _quantity(value: Any) -> str:
    if isinstance(value, bool | list | Mapping):
        raise ValueError(f'expected a number, or text such as "2 mV"; found {value!r}')
    return str(value)


def _names(value: Any) -> tuple[str, ...]:
    return tuple(map(text, value if isinstance(value, list | tuple) else [value]))


def _readings(value: Any) -> str | tuple[str, ...]:
    if isinstance(value, str | Mapping) or not isinstance(value, Iterable):
        try:
            return file_name(value if not isinstance(value, int) else None)
        except ValueError:
            raise ValueError(f"expected a list of numbers or a file name, found {value!r}") from None
    if not (listed := tuple(map(_quantity, value))):
        raise ValueError("the list is empty")
    return listed


def _reliability(value: Any) -> float:
    if not 1e-6 <= (share := ratio_of(value)) <= 0.7:
        raise ValueError(f'expected how uncertain the uncertainty is, up to 70 %, such as "25%"; found {value!r}')
    return share


def _effects(value: Any) -> dict[str, float]:
    if isinstance(value, Mapping):
        return {str(name): number(-1e100, 1e100)(factor) for name, factor in value.items()}
    return dict.fromkeys(_names(value), 1.0)


def _correlations(value: Any) -> dict[tuple[str, str], float]:
    if not isinstance(value, Mapping) or not all(isinstance(row, Mapping) for row in value.values()):
        raise ValueError("expected a table [correlations] with lines such as V.I = -0.36")
    found: dict[tuple[str, str], float] = {}
    for first, row in value.items():
        for second, coefficient in row.items():
            if first == second or (second, first) in found:
                raise ValueError(f"{first}.{second} {'names one input twice' if first == second else 'is given twice'}")
            try:
                found[first, second] = number(-1, 1)(coefficient)
            except ValueError as error:
                raise ValueError(f"{first}.{second}: {error}") from None
    return found


def _places(value: Any) -> tuple[tuple[str, ...], ...]:
    """A list of points, each one number or a list of them."""

    def listed(entry: Any) -> list[Any]:
        return list(entry) if isinstance(entry, Iterable) and not isinstance(entry, str) else [entry]

    found = tuple(tuple(map(_quantity, listed(point))) for point in listed(value))
    for part in (part for point in found for part in point):
        split_quantity(part)
    return found


@dataclass(frozen=True)
class Reporting(Keys):
    coverage_factor: float | None = key(number(0.5, 20))
    digits: str = key(choice(*DIGITS), "gum")
    concise: bool = key(truth, False)

    def __post_init__(self) -> None:
        if {"confidence", "coverage_factor"} <= set(self.given):
            raise self.error(("coverage_factor",), "give this or a confidence, as each follows from the other")

    def quantity(self, name: str, unit: str, parse: Callable[[Any, str], Any] = in_unit) -> Any:
        """A key's value, now that its unit is known. Zero if it is not given."""
        try:
            return parse(getattr(self, name) or 0, unit)
        except ValueError as error:
            raise self.error((name,), str(error)) from None


@dataclass(frozen=True)
class SeriesKeys(Reporting):
    column: str | None = key(text)
    unit: str | None = key(text)
    limit: str | None = key(_quantity)
    correction: str | None = key(_quantity)
    correction_sigma: str | None = key(_quantity)
    screen: str = key(choice("grubbs", "3sigma"), "grubbs")
    remove_outliers: bool = key(truth, False)
    variance: str | None = key(choice("apriori", "aposteriori"))
    bins: int | None = key(whole_number(1, 1000))


@dataclass(frozen=True)
class ErrorKeys:
    """The ways to state an error's size."""

    u: str | None = key(_quantity)
    U: str | None = key(_quantity)
    k: float | None = key(number(0.1, 20))
    confidence: float | None = key(number(0.1, 0.999999))
    uniform: str | None = key(_quantity)
    triangular: str | None = key(_quantity)
    arcsine: str | None = key(_quantity)
    dof: float | None = key(lambda value: value if value == math.inf else number(1, 1e12)(value))
    reliability: float | None = key(_reliability)


@dataclass(frozen=True)
class InputKeys(ErrorKeys):
    value: str | None = key(_quantity)
    unit: str | None = key(text)
    readings: str | tuple[str, ...] | None = key(_readings)
    column: str | None = key(text)
    group: str | None = key(text)
    file: str | None = key(file_name)
    quantity: str | None = key(text)


@dataclass(frozen=True)
class SharedKeys(ErrorKeys):
    inputs: Mapping[str, float] | None = key(_effects)


@dataclass(frozen=True)
class OutputKeys:
    formula: str | None = key(text)
    unit: str | None = key(text)


@dataclass(frozen=True)
class BudgetKeys(Reporting):
    outputs: Mapping[str, OutputKeys] = field(default_factory=dict, metadata={"sections": OutputKeys})
    inputs: Mapping[str, InputKeys] = field(default_factory=dict, metadata={"sections": InputKeys})
    shared: Mapping[str, SharedKeys] = field(default_factory=dict, metadata={"sections": SharedKeys})
    correlations: Mapping[tuple[str, str], float] = field(default_factory=dict, metadata={"parser": _correlations})
    draws: int = key(whole_number(0, 10**7), 200_000)
    seed: int = key(whole_number(0, 2**53), 0)


@dataclass(frozen=True)
class FitKeys(Reporting):
    x: tuple[str, ...] = key(_names, ())
    y: str | None = key(text)
    degree: int | None = key(whole_number(0, 30))
    period: str | None = key(_quantity)
    harmonics: int = key(whole_number(1, 50), 1)
    intercept: bool = key(truth, True)
    origin: str | None = key(_quantity)
    sigma: str | None = key(_quantity)
    additive_sigma: str | None = key(_quantity)
    scale_sigma: float | None = key(ratio_of)
    variance: str | None = key(choice("apriori", "aposteriori"))
    predict: tuple[tuple[str, ...], ...] = key(_places, ())
    inverse: tuple[tuple[str, ...], ...] = key(_places, ())
    pls: bool = key(truth, False)
    components: int | None = key(whole_number(1, 100))
    choose: int | None = key(whole_number(1, 50))
