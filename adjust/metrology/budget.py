"""The law of propagation of uncertainty (GUM, clause 5), applied to a model's formulas."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import special

from adjust.arrays import Floats
from adjust.exceptions import listing
from adjust.metrology.formula import Formula
from adjust.metrology.model import MeasurementModel, finite_dof, statement
from adjust.metrology.options import Reporting


class FormulaFault(ValueError):
    def __init__(self, output: str, cause: str) -> None:
        super().__init__(cause)
        self.output = output


def linearise(model: MeasurementModel, formulas: Mapping[str, Formula]) -> tuple[Floats, Floats]:
    """The outputs' values, and their sensitivities to the inputs. An exact input may have none, which is NaN."""
    uncertain = model.traced().sigma > 0
    starts = zip(model.values.items(), np.eye(len(uncertain)), strict=True)
    known: dict[str, tuple[float, Floats]] = {name: (value, gradient) for (name, value), gradient in starts}
    for name, formula in formulas.items():
        try:
            known[name] = formula.linearised(known)
        except ValueError as error:
            raise FormulaFault(name, str(error)) from None
        if (broken := ~np.isfinite(known[name][1]) & uncertain).any():
            inputs = listing(np.array(list(model.values))[broken])
            raise FormulaFault(name, f"it has no finite derivative by {inputs} at these inputs, so no sensitivity")
    slopes = np.array([known[name][1] for name in formulas])
    return np.array([known[name][0] for name in formulas]), np.where(np.isfinite(slopes), slopes, np.nan)


def propagate(
    model: MeasurementModel, units: Mapping[str, str], values: Floats, sensitivities: Floats, options: Reporting
) -> dict[str, Any]:
    """`units` has an entry for each output, in the order of `values`."""
    inputs, slopes = model.traced(), np.nan_to_num(sensitivities)
    outputs = inputs.combined(slopes, list(units))
    worst = np.abs(slopes) @ np.array(list(model.limits.values()))
    entries = {}
    for row, (name, unit) in enumerate(units.items()):
        entry: dict[str, Any] = statement(outputs, row, options.confidence, options.coverage_factor)
        value, budget = float(values[row]), entry["budget"]
        largest = max(budget.values(), default=0.0)
        entries[name] = entry | {
            "value": value,
            "unit": unit or None,
            "confidence": 2 * float(special.stdtr(entry["dof"] or np.inf, entry["k"])) - 1,
            "relative": entry["u"] / abs(value) if value else None,
            "worst_case": float(worst[row]),
            "sensitivities": dict(zip(inputs.quantities, sensitivities[row].tolist(), strict=True)),
            "negligible": [source for source, share in budget.items() if share < largest / 3],
            "formula": None,
            "monte_carlo": None,
        }
    described = zip(inputs.quantities, inputs.sigma.tolist(), inputs.effective_dof().tolist(), strict=True)
    return {
        "outputs": entries,
        "covariance": outputs.covariance.tolist(),
        "inputs": {
            name: {"value": model.values[name], "unit": model.units[name] or None, "u": sigma, "dof": finite_dof(dof)}
            | {"given_as": model.kinds[name], "limit": model.limits[name]}
            for name, sigma, dof in described
        },
    }
