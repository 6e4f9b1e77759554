"""What `evaluate` and `fit` return. Values are in the units that they were given in."""

import copy
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from adjust.arrays import Floats
from adjust.exceptions import InputError, counted, listing
from adjust.metrology.fitting import Fitting
from adjust.metrology.rounding import stated
from adjust.outcome import Outcome, OutcomeData


class _Measured(Outcome):
    @property
    def readings(self) -> pd.DataFrame:
        """A row for each reading of a series or a fit, as in the JSON output."""
        return self._data.tables["reading"].copy()


class Evaluation(_Measured):
    """Made by `evaluate`."""

    def __repr__(self) -> str:
        outputs = (f"{name} = {stated(entry['value'], entry['u'])}" for name, entry in self.outputs.items())
        return f"<Evaluation: {listing(outputs)}>"

    @property
    def outputs(self) -> dict[str, dict[str, Any]]:
        """By name, as in the JSON output: `value`, `u`, `dof`, `k`, `U`, `budget` and more."""
        return copy.deepcopy(dict(self._data.record.findings["outputs"]))

    def covariance(self) -> Floats:
        """Of the outputs, in their order."""
        return np.array(self._data.record.findings["covariance"])


@dataclass(frozen=True, eq=False, kw_only=True)
class CurveData(OutcomeData):
    fitting: Fitting


class Curve(_Measured):
    """Made by `fit`."""

    _data: CurveData

    def __repr__(self) -> str:
        summary = self._data.record.summary
        return f"<Curve: {summary['model']}, {summary['y']} from {counted(summary['readings'], 'reading')}>"

    @property
    def coefficients(self) -> dict[str, dict[str, Any]]:
        """By term, as in the JSON output: `value`, `u`, `dof`, `k`, `U` and `budget`."""
        return copy.deepcopy(dict(self._data.record.findings["coefficients"]))

    def covariance(self) -> Floats:
        """Of the coefficients, in their order."""
        if self._data.record.findings["covariance"] is None:
            raise InputError("partial least squares gives no covariance; its error is the cross-validated one")
        return np.array(self._data.record.findings["covariance"])

    def predict(self, x: float | Iterable[float]) -> dict[str, Any]:
        """The curve at one point, as an entry of `predictions`. With several channels, give a value for each."""
        point = tuple(map(str, np.atleast_1d(np.asarray(x, dtype=object))))
        return self._data.fitting.regression.predict(self._data.fitting.place(point, "predict"))

    def inverse(self, y: float) -> list[dict[str, Any]]:
        """Each place where the curve has this value, as entries of `inverse_predictions`."""
        return self._data.fitting.roots(y)
