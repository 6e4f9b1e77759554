"""What the reports of series, budgets and fits share: numbers beside their uncertainties."""

from collections.abc import Mapping
from typing import Any

from adjust.metrology.rounding import computed, fixed, stated, uncertainty_digits, written
from adjust.report.parts import Correlations, Section


class Stating:
    """In the digits and the form that the user chose."""

    def __init__(self, settings: Mapping[str, Any]) -> None:
        self.digits, self.concise = settings.get("digits", "gum"), settings.get("concise", False)
        self.header = "value(u)" if self.concise else "value ± u"

    def __call__(self, value: float, uncertainty: float) -> str:
        return stated(computed(value, uncertainty), computed(uncertainty), digits=self.digits, concise=self.concise)

    def uncertainty(self, size: float | None) -> str:
        return "" if size is None else written(uncertainty_digits(computed(size), self.digits))

    def with_unit(self, value: float, expanded: float, unit: str | None) -> str:
        """Always with ±, as digits in brackets mean a standard uncertainty."""
        text = stated(computed(value, expanded), computed(expanded), digits=self.digits)
        return text if not unit else f"{text} {unit}" if text.startswith("(") else f"({text}) {unit}"


def labelled(name: str, unit: str | None) -> str:
    return f"{name} in {unit}" if unit else name


def dof_text(dof: float | None) -> str:
    return "∞" if dof is None else fixed(dof, 0 if dof >= 100 or float(dof).is_integer() else 1, ",")


def correlation_table(heading: str, correlations: Correlations | None) -> Section:
    """The lower triangle, where it is small enough to read."""
    if correlations is None or len(correlations.names) > 9:
        return Section(heading)
    names, values = correlations.names, correlations.values
    rows = [
        [names[row], *(fixed(values[row, column], 3) * (column < row) for column in range(len(names)))]
        for row in range(1, len(names))
    ]
    return Section(heading, ["", *names], rows)
