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
        """The readings of a series or a fit, with their residuals.

        Returns
        -------
        pandas.DataFrame
            A copy, with a row for each reading and the columns of `readings` in the JSON output.

        Examples
        --------
        >>> from adjust import metrology
        >>> metrology.evaluate([1.0, 2.0, 3.0]).readings["residual"].tolist()
        [-1.0, 0.0, 1.0]
        """
        return self._data.tables["reading"].copy()


class Evaluation(_Measured):
    """The values and uncertainties of a series or a model, in the units that were given. Made by `evaluate`.

    Examples
    --------
    >>> from adjust import metrology
    >>> metrology.evaluate([10.1, 10.3, 10.2]).summary["outliers"]
    0
    """

    def __repr__(self) -> str:
        outputs = (f"{name} = {stated(entry['value'], entry['u'])}" for name, entry in self.outputs.items())
        return f"<Evaluation: {listing(outputs)}>"

    @property
    def outputs(self) -> dict[str, dict[str, Any]]:
        """Each output with its uncertainty.

        Returns
        -------
        dict
            By name, as in the JSON output: `value`, the standard uncertainty `u`, its `dof`, the coverage factor `k`,
            the expanded uncertainty `U`, the `budget` and more.

        Examples
        --------
        >>> from adjust import metrology
        >>> inputs = {"a": {"value": 3, "u": 0.03}, "b": {"value": 4, "u": 0.03}}
        >>> evaluation = metrology.evaluate({"outputs": {"area": "a * b"}, "inputs": inputs})
        >>> round(evaluation.outputs["area"]["u"], 6)
        0.15
        """
        return copy.deepcopy(dict(self._data.record.findings["outputs"]))

    def covariance(self) -> Floats:
        """The covariance of the outputs.

        Returns
        -------
        ndarray, shape (outputs, outputs)
            In the order of `outputs`, and in products of their units.

        Examples
        --------
        >>> from adjust import metrology
        >>> inputs = {"a": {"value": 3, "u": 0.03}, "b": {"value": 4, "u": 0.03}}
        >>> evaluation = metrology.evaluate({"outputs": {"area": "a * b"}, "inputs": inputs})
        >>> evaluation.covariance().round(6).tolist()
        [[0.0225]]
        """
        return np.array(self._data.record.findings["covariance"])


@dataclass(frozen=True, eq=False, kw_only=True)
class CurveData(OutcomeData):
    fitting: Fitting


class Curve(_Measured):
    """A curve fitted to readings, in the units of their table. Made by `fit`.

    Examples
    --------
    >>> from adjust import metrology
    >>> curve = metrology.fit({"x": [0, 1, 2], "y": [1.0, 3.1, 4.9]})
    >>> curve.summary["readings"]
    3
    """

    _data: CurveData

    def __repr__(self) -> str:
        summary = self._data.record.summary
        return f"<Curve: {summary['model']}, {summary['y']} from {counted(summary['readings'], 'reading')}>"

    @property
    def coefficients(self) -> dict[str, dict[str, Any]]:
        """Each coefficient with its uncertainty.

        Returns
        -------
        dict
            By term, as in the JSON output: `value`, `u`, `dof`, `k`, `U` and `budget`.

        Examples
        --------
        >>> from adjust import metrology
        >>> curve = metrology.fit({"x": [0, 1, 2], "y": [1.0, 3.1, 4.9]})
        >>> round(curve.coefficients["intercept"]["value"], 6)
        1.05
        """
        return copy.deepcopy(dict(self._data.record.findings["coefficients"]))

    def covariance(self) -> Floats:
        """The covariance of the coefficients. Partial least squares has none, and raises an `InputError`.

        Returns
        -------
        ndarray, shape (terms, terms)
            In the order of `coefficients`, and in products of their units.

        Examples
        --------
        >>> from adjust import metrology
        >>> curve = metrology.fit({"x": [0, 1, 2], "y": [1.0, 3.1, 4.9]})
        >>> curve.covariance().shape
        (2, 2)
        """
        if self._data.record.findings["covariance"] is None:
            raise InputError("partial least squares gives no covariance; its error is the cross-validated one")
        return np.array(self._data.record.findings["covariance"])

    def predict(self, x: float | Iterable[float]) -> dict[str, Any]:
        """The curve's value at one point, with its uncertainty.

        Parameters
        ----------
        x : float or iterable of float
            In the unit of the table. With several channels, give a value for each.

        Returns
        -------
        dict
            An entry of `predictions` in the JSON output: `y`, `U_curve`, `U_reading` and more.

        Examples
        --------
        >>> from adjust import metrology
        >>> curve = metrology.fit({"x": [0, 1, 2], "y": [1.0, 3.1, 4.9]})
        >>> round(curve.predict(1)["y"], 6)
        3.0
        """
        point = tuple(map(str, np.atleast_1d(np.asarray(x, dtype=object))))
        return self._data.fitting.regression.predict(self._data.fitting.place(point, "predict"))

    def inverse(self, y: float) -> list[dict[str, Any]]:
        """Each place where the curve has a given value, with its uncertainty.

        Parameters
        ----------
        y : float
            In the unit of the table.

        Returns
        -------
        list of dict
            Entries of `inverse_predictions` in the JSON output.

        Examples
        --------
        >>> from adjust import metrology
        >>> curve = metrology.fit({"x": [0, 1, 2], "y": [1.0, 3.1, 4.9]})
        >>> len(curve.inverse(3.0))
        1
        """
        return self._data.fitting.roots(y)
