"""The one place where numbers are rounded for people: half to even, on decimal digits, in one step."""

import math
from decimal import ROUND_HALF_EVEN, Context, Decimal, InvalidOperation
from numbers import Integral
from typing import Literal, TypeAlias

from adjust.exceptions import InputError, suggest

Number: TypeAlias = float | str | Decimal
DIGITS = ("gum", "laboratory")
_EXACT = Context(prec=2000, rounding=ROUND_HALF_EVEN)


def as_decimal(value: Number) -> Decimal:
    """The digits as written. A float is written in the fewest digits that give it back."""
    try:
        text = str(value if isinstance(value, str | Decimal | Integral) else float(value))
        number = Decimal(text.replace("−", "-"))
    except (InvalidOperation, TypeError, ValueError):
        raise InputError(f"expected a number, found {value!r}") from None
    if not number.is_finite() or abs(number.adjusted()) > 400:
        raise InputError(f"expected a finite number, found {value!r}")
    return number


def at_place(number: Decimal, place: int) -> Decimal:
    """Rounded so that its last digit counts 10 to the power `place`."""
    result = number.quantize(Decimal(1).scaleb(place), context=_EXACT)
    return result if result else result.copy_abs()


def to_figures(number: Decimal, figures: int) -> Decimal:
    result = at_place(number, (number.adjusted() if number else 0) - figures + 1)
    # 9.96 has become 10.0, which is one figure too many.
    return at_place(result, result.adjusted() - figures + 1) if result else result


def last_place(number: Decimal) -> int:
    return int(number.as_tuple().exponent)


def _power(*numbers: Decimal) -> int:
    """The power of ten to write apart, so that no zero before the point stands in for an unknown digit."""
    leading = max(number.adjusted() for number in numbers)
    return leading if last_place(numbers[0]) > 0 or (leading < -5 and any(numbers)) else 0


def written(number: Decimal) -> str:
    power = _power(number)
    return f"{number.scaleb(-power, _EXACT):f}" + f"e{power}" * bool(power)


def rounded(value: Number, *, figures: int | None = None, decimals: int | None = None) -> str:
    """Round a number on its decimal digits, in one step and half to even.

    Parameters
    ----------
    value : float, str or Decimal
        A float is taken in the fewest digits that give it back.
    figures : int, optional
        The significant figures to keep. Give either this or `decimals`.
    decimals : int, optional
        The decimals to keep. −1 rounds to tens.

    Returns
    -------
    str
        The digits, with an exponent where a zero would otherwise stand for an unknown digit.

    Examples
    --------
    >>> rounded("4.32850", figures=4), rounded(2.675, decimals=2), rounded(50625, figures=3)
    ('4.328', '2.68', '5.06e4')
    """
    if figures is None and decimals is not None and decimals in range(-400, 401):
        return written(at_place(as_decimal(value), -int(decimals)))
    if decimals is None and figures is not None and figures in range(1, 401):
        return written(to_figures(as_decimal(value), int(figures)))
    raise InputError("give either figures, from 1 up, or decimals, as a whole number")


def uncertainty_digits(uncertainty: Number, digits: str = "gum") -> Decimal:
    """Two digits, as the GUM has it; or by the laboratory rule, one if it leads with 3 or more."""
    if digits not in DIGITS:
        raise InputError(f"unknown digits '{digits}'; {suggest(str(digits), DIGITS)}")
    size = as_decimal(uncertainty)
    if size < 0:
        raise InputError(f"an uncertainty cannot be negative, as {uncertainty} is")
    if not size:
        return Decimal(0)
    one = digits == "laboratory" and size.as_tuple().digits[0] >= 3
    return at_place(size, size.adjusted()) if one else to_figures(size, 2)


def stated(
    value: Number, uncertainty: Number, *, digits: Literal["gum", "laboratory"] = "gum", concise: bool = False
) -> str:
    """Write a value with its uncertainty, so that both end at the same place.

    Parameters
    ----------
    value, uncertainty : float, str or Decimal
        Both in the same unit.
    digits : {"gum", "laboratory"}
        `gum` keeps two digits of the uncertainty. `laboratory` keeps one if the first is 3 or more, and else two.
    concise : bool
        Whether to put the uncertainty's digits in brackets, in place of ±.

    Returns
    -------
    str

    Examples
    --------
    >>> stated(220.88833, 0.257324), stated(220.88833, 0.257324, concise=True)
    ('220.89 ± 0.26', '220.89(26)')
    """
    size = uncertainty_digits(uncertainty, digits)
    if not size:
        return written(as_decimal(value)) + ("(0)" if concise else " ± 0")
    number = at_place(as_decimal(value), last_place(size))
    power = _power(size, number)
    first, second = (f"{part.scaleb(-power, _EXACT):f}" for part in (number, size))
    if concise:
        return f"{first}({size.scaleb(-last_place(size)):f})" + f"e{power}" * bool(power)
    return f"({first} ± {second})e{power}" if power else f"{first} ± {second}"


def computed(value: float, uncertainty: float | None = None) -> Decimal:
    """Without the noise that arithmetic leaves in a float's last digits, unless the uncertainty reaches them."""
    return as_decimal(value if uncertainty and uncertainty < 1e-12 * abs(value) else f"{value:.15g}")


def beside(value: float, uncertainty: float) -> str:
    """A computed value, to the place of its uncertainty's second digit."""
    if not uncertainty > 0:
        return significant(value, 15, zeros=False)
    place = last_place(uncertainty_digits(uncertainty))
    number = at_place(computed(value, uncertainty), place)
    return written(number) if number else f"{number:f}" if -12 < place <= 0 else "0"


def fixed(value: float | None, decimals: int, grouping: str = "") -> str:
    """A computed value for a table, and nothing for an absent one."""
    if value is None or math.isnan(value):
        return ""
    decimals = max(decimals, 0)
    scaled = abs(value) * 10.0**decimals
    # Binary and decimal rounding differ only at a tie, which a change of unit may have moved by a bit or two.
    if scaled < 1e14 and abs(scaled % 1 - 0.5) <= 1e-14 * scaled:
        return f"{at_place(computed(value), -decimals):{grouping}f}"
    return f"{value:z{grouping}.{decimals}f}"


def significant(value: float | None, figures: int, *, zeros: bool = True) -> str:
    """Likewise to significant figures. Without `zeros`, those that end the decimals are left off."""
    if value is None or not math.isfinite(value):
        return "" if value is None or math.isnan(value) else "∞"
    number = to_figures(computed(value), figures) if value else Decimal(0)
    number = number if zeros else number.normalize()
    return f"{number:f}" if not zeros and 0 <= number.adjusted() < max(figures, 6) else written(number)
