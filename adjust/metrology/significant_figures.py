"""Arithmetic that keeps track of significant figures."""

import math
import operator
import re
from collections.abc import Callable
from decimal import Decimal

from adjust import units
from adjust.exceptions import InputError
from adjust.metrology.rounding import as_decimal, at_place, last_place, to_figures, written


class Figures:
    """A number that is good to its last written digit. A plain number beside it is exact.

    Sums keep the coarsest place, and products and powers the fewest figures. All digits are carried along, and only
    the text is rounded.

    Parameters
    ----------
    text : str
        The digits as text, since a float has lost its final zeros. An angle such as 30°02′ becomes radians.

    Examples
    --------
    >>> print(Figures("10.1") - Figures("4.178"), Figures("225") ** 2)
    5.9 5.06e4
    """

    def __init__(self, text: str) -> None:
        if not isinstance(text, str):
            raise InputError(f'give the digits as text, such as "{text}", or their final zeros are lost')
        try:
            angle = units.sexagesimal(text)
        except ValueError as error:
            raise InputError(str(error)) from None
        self._value = as_decimal(text if angle is None else angle)
        self._step = Decimal(1).scaleb(last_place(self._value))
        if angle is not None:
            parts = re.findall(r"[\d.]+", text)
            self._step = as_decimal(math.radians(60.0 ** (1 - len(parts)))).scaleb(last_place(Decimal(parts[-1])))

    @staticmethod
    def _made(value: Decimal, step: Decimal) -> "Figures":
        result = Figures("0")
        result._value, result._step = value, step
        return result

    @property
    def _rounded(self) -> Decimal:
        return at_place(self._value, self._step.adjusted())

    def __str__(self) -> str:
        return written(self._rounded)

    def __repr__(self) -> str:
        return f"Figures('{self}')"

    def __float__(self) -> float:
        return float(self._value)

    def _with(self, other: "Figures | float", operation: Callable[..., Decimal], *, place: bool = False) -> "Figures":
        # An exact number limits nothing, so this one's own precision stands in for it.
        limit: Figures = other if isinstance(other, Figures) else self
        try:
            value = operation(self._value, limit._value if isinstance(other, Figures) else as_decimal(other))
        except ArithmeticError:
            raise InputError(f"that operation on {self} and {other} has no value") from None
        if place:
            return self._made(value, max(self._step, limit._step))
        figures = min(len(self._rounded.as_tuple().digits), len(limit._rounded.as_tuple().digits))
        return self._made(value, Decimal(1).scaleb(last_place(to_figures(value, figures))))

    def __add__(self, other: "Figures | float") -> "Figures":
        return self._with(other, operator.add, place=True)

    def __sub__(self, other: "Figures | float") -> "Figures":
        return self._with(other, operator.sub, place=True)

    def __rsub__(self, other: float) -> "Figures":
        return -self + other

    def __neg__(self) -> "Figures":
        return self._made(-self._value, self._step)

    def __mul__(self, other: "Figures | float") -> "Figures":
        return self._with(other, operator.mul)

    def __truediv__(self, other: "Figures | float") -> "Figures":
        return self._with(other, operator.truediv)

    def __rtruediv__(self, other: float) -> "Figures":
        return self._with(other, lambda own, exact: exact / own)

    def __pow__(self, exponent: float) -> "Figures":
        return self._with(exponent, operator.pow)

    __radd__, __rmul__ = __add__, __mul__

    def apply(self, function: Callable[[float], float]) -> "Figures":
        """Apply a function, and keep the digits that this number supports.

        Parameters
        ----------
        function : callable
            From a float to a float. An angle is passed in radians.

        Returns
        -------
        Figures
            The function's value. It ends at the first digit that moves when this number's last digit changes by one.

        Examples
        --------
        >>> print(Figures("30°02′").apply(math.sin))
        0.5005
        """
        here, step = float(self._value), float(self._step)
        value = _value_or_nan(function, here)
        changes = [abs(_value_or_nan(function, here + side) - value) for side in (step, -step)]
        change = next((change for change in changes if 0 < change < math.inf), None)
        if change is None:
            raise InputError(f"the function has no value at {self}, or none that changes with its last digit")
        return self._made(as_decimal(value), as_decimal(f"{change:.6g}"))


def _value_or_nan(function: Callable[[float], float], argument: float) -> float:
    try:
        return float(function(argument))
    except (ValueError, ArithmeticError):
        return math.nan
