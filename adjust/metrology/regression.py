"""A curve through readings: its coefficients, their errors, and what it predicts in both directions."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from adjust.arrays import Floats
from adjust.core.error_model import ErrorModel
from adjust.core.fit import Fit, solution_of, solve
from adjust.core.uncertain_values import UncertainValues, trace
from adjust.exceptions import SolveError
from adjust.metrology.basis import Basis
from adjust.metrology.model import statement
from adjust.metrology.options import FitKeys

OWN = "readings"


@dataclass(frozen=True)
class Regression:
    """`errors` are of the coefficients of `basis.rows`. Partial least squares has none, and only `reading_sigma`."""

    basis: Basis
    errors: UncertainValues
    options: FitKeys
    # The least and the greatest of each x.
    span: Floats
    # Of one more reading like the others; NaN if their sigmas differ.
    reading_sigma: float
    # With no intercept: an offset's sigma, and what it does to the coefficients.
    offset: tuple[float, Floats] | None = None

    @property
    def has_errors(self) -> bool:
        return bool(self.errors.names)

    def at(self, x: Floats) -> UncertainValues:
        return self.errors.combined(self.basis.rows(x))

    def _uncertainties(self, x: Floats, slope: float = 1.0) -> dict[str, Any]:
        """Of the curve at one point, and of a new reading against it. That shares the table's errors, which cancel."""
        curve = self.at(x)
        own = np.c_[curve.loadings[:, np.array(curve.names, dtype=str) == OWN], np.nan_to_num(self.reading_sigma)]
        # A curve that is held to the origin follows an offset only in part, and the rest does not cancel.
        rest = self.offset[0] - self.basis.rows(x) @ self.offset[1] if self.offset else 0.0
        reading = replace(curve, loadings=np.c_[own, rest], names=(*[OWN] * own.shape[1], "additive"))
        found: dict[str, Any] = {}
        for name, errors, known in (("curve", curve, self.has_errors), ("reading", reading, self.reading_sigma >= 0)):
            stated: Any = statement(errors, 0, self.options.confidence, self.options.coverage_factor)
            found |= {f"{key}_{name}": stated[key] / abs(slope) if known and slope else None for key in ("u", "U")}
        return found

    def _outside(self, x: Floats) -> bool:
        return bool(np.any(np.abs(x - self.span.mean(axis=0)) > np.ptp(self.span, axis=0) * (0.5 + 1e-9)))

    def predict(self, x: Floats) -> dict[str, Any]:
        curve = self.at(x[None])
        place = {"x": x.tolist(), "y": float(curve.values[0]), "extrapolated": self._outside(x)}
        return place | self._uncertainties(x[None])

    def inverse(self, y: float) -> list[dict[str, Any]]:
        found = []
        for root in self._roots(y):
            x = np.array([[root]])
            slope = self.errors.combined(self.basis.slopes(x))
            stated: Any = statement(slope, 0, self.options.confidence, self.options.coverage_factor)
            # Fieller's g: below 0.05, the exact interval is the linearised one to within a few per cent.
            linear = stated["U"] ** 2 < 0.05 * stated["value"] ** 2
            place = {"x": [root], "y": y, "extrapolated": self._outside(x[0]), "linear": linear}
            found.append(place | self._uncertainties(x, stated["value"]))
        return found

    def _roots(self, y: float) -> list[float]:
        """All within the readings' range; or else the nearest outside it."""
        from scipy.optimize import brentq

        def excess(x: Any) -> Floats:
            return np.asarray(self.basis.rows(np.reshape(x, (-1, 1))) @ self.errors.values - y)

        low, high = self.span[:, 0]
        cycles = (high - low) * self.basis.harmonics / (self.basis.period or math.inf)
        for reach in (1e-9, 1, 30, 1000)[: 2 if self.basis.period else None]:
            margin = reach * ((high - low) or abs(high))
            grid = np.linspace(low - margin, high + margin, int(min(4001 + 100 * cycles, 1e6)))
            above = excess(grid) > 0
            roots = [
                float(brentq(lambda x: excess(x)[0], grid[start], grid[start + 1], xtol=1e-15 * margin))
                for start in np.flatnonzero(above[1:] != above[:-1])[:200]
            ]
            if roots:
                return roots if reach < 1 else [min(roots, key=lambda root: abs(root - (low + high) / 2))]
        return []


def least_squares(design: Floats, y: Floats, sigma: Floats) -> Fit:
    cause = "the terms of this model are dependent, or nearly so, at these x. Use fewer terms or more distinct x"
    try:
        fit = solve(design, y, ErrorModel(sigma))
    except SolveError:
        raise SolveError(f"{cause}; or for collinear channels, --pls or --choose") from None
    if fit.defect:
        raise SolveError(f"{cause}; or for collinear channels, --pls or --choose")
    return fit


def errors_of(
    fit: Fit, design: Floats, sigma: Floats, scatter: float | None, additive: float, scale: float
) -> UncertainValues:
    """The coefficients' errors: the readings' own, times `scatter` if that was estimated, and those they share."""
    own = solution_of(fit).loadings()
    effects = {"additive": np.full(len(sigma), additive), "scale": scale * (design @ fit.values)}
    shared = {name: own @ (effect / sigma) for name, effect in effects.items() if effect.any()}
    loadings = np.column_stack([own * (1.0 if scatter is None else scatter), *shared.values()])
    names = [OWN] * len(sigma) + list(shared)
    errors = trace([""] * len(fit.values), fit.values, loadings, [None] * len(names), names, "", "")
    return replace(errors, dofs={} if scatter is None else {OWN: fit.dof})


def successive_differences(x: Floats, y: Floats, sigma: Floats, scale: float) -> dict[str, float]:
    """The slope from pairing each point of the lower half with its partner in the upper. A middle one is left over."""
    order, half = np.argsort(x, kind="stable"), len(x) // 2
    lower, upper = order[:half], order[-half:]
    run = float(np.sum(x[upper] - x[lower]))
    slope = float(np.sum(y[upper] - y[lower])) / run
    return {"slope": slope, "u": math.hypot(float(np.linalg.norm(sigma[np.r_[lower, upper]])) / run, scale * slope)}


def cycles_of(terms: UncertainValues, harmonics: int) -> list[dict[str, Any]]:
    """Each pair of sine and cosine as amplitude·sin(angle + phase)."""
    found = []
    for order in range(1, harmonics + 1):
        pair = terms.only([f"sine_{order}", f"cosine_{order}"])
        (sine, cosine), amplitude = pair.values.tolist(), float(np.hypot(*pair.values))
        size = amplitude or math.nan
        sigma = pair.combined(np.array([[sine, cosine], [-cosine / size, sine / size]]) / size).sigma.tolist()
        stated = {"order": order, "amplitude": amplitude, "u_amplitude": sigma[0]}
        found.append(stated | {"phase": math.atan2(cosine, sine), "u_phase": sigma[1]})
    return found
