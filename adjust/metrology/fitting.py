"""One fit, from its table and keys to its findings."""

import math
from typing import Any

import numpy as np

from adjust.arrays import Floats
from adjust.core.fit import solution_of
from adjust.core.statistics import critical_value, global_test
from adjust.core.uncertain_values import UncertainValues
from adjust.exceptions import InputError, counted, listing
from adjust.metrology import channels
from adjust.metrology.basis import Basis
from adjust.metrology.columns import Columns
from adjust.metrology.model import statement
from adjust.metrology.options import FitKeys
from adjust.metrology.quantities import in_unit, size_of
from adjust.metrology.regression import Regression, cycles_of, errors_of, least_squares, successive_differences
from adjust.metrology.rounding import significant
from adjust.metrology.sample import sample_of
from adjust.metrology.series import runs_smoothly

_OF_ONE_X = ("degree", "period", "origin", "inverse")
_ABSENT = dict.fromkeys(("dof", "variance", "variance_factor", "correlation", "cross_validated_error", "components"))


class Fitting:
    """`regression`, `record` and `readings` are the findings."""

    def __init__(self, columns: Columns, options: FitKeys) -> None:
        self._options, self._warnings = options, columns.warnings
        self.sample = self._offered = sample_of(columns, options)
        self._check_keys()
        self._summary: dict[str, Any] = _ABSENT | {"global_test": "none", "confidence": options.confidence}
        self.record: dict[str, Any] = {"summary": self._summary, "coefficients": {}, "covariance": None, "cycles": []}
        self.record |= {"successive_differences": None, "predictions": [], "inverse_predictions": [], "validation": []}
        if options.choose:
            self._choose(options.choose)
        sample, basis = self.sample, self._basis()
        self._span = np.array([sample.x.min(axis=0), sample.x.max(axis=0)])
        self.regression, w = self._partial(basis) if options.pls else self._ordinary(basis)
        fitted = basis.rows(sample.x) @ self.regression.errors.values
        self._describe(basis, sample.y - fitted)
        self.readings: dict[str, Any] = {"y": sample.y, "fitted": fitted, "residual": sample.y - fitted, "w": w}
        self.readings |= {"suspect": self._judge(sample.y - fitted, w), "line": sample.lines}
        wanted = [*(self.place(point, "predict") for point in options.predict), *sample.wanted]
        self.record["predictions"] = [self.regression.predict(x) for x in wanted]
        self.record["inverse_predictions"] = [root for point in options.inverse for root in self._inverse(point)]
        if any(row["extrapolated"] for key in ("predictions", "inverse_predictions") for row in self.record[key]):
            self._warnings.append("A prediction is outside the readings' range, where nothing shows the model to hold.")

    def _check_keys(self) -> None:
        options, several = self._options, len(self.sample.names) > 1
        stated = {key for key, value in options.given.items() if value is not False} - {"intercept"}
        stated |= {"intercept"} if not options.intercept else set()
        unweighted = ("sigma", "additive_sigma", "scale_sigma", "variance", "choose")
        for keys, clash, cause in (
            (
                _OF_ONE_X,
                several,
                f"this needs a single x; name one of {listing(self.sample.names)} with --x",
            ),
            (("pls", "choose"), not several, "this needs several channels, and there is one x"),
            (("harmonics",), not options.period, "this goes with a period"),
            (("components",), not options.pls, "this goes with pls"),
            (unweighted, options.pls, "partial least squares takes its error from cross-validation alone"),
            (("intercept",), options.pls or options.choose, "a model of many channels always has an intercept"),
        ):
            for key in stated.intersection(keys) if clash else ():
                raise options.error((key,), cause)
        if (options.pls or options.choose) and self.sample.sigma is not None and np.ptp(self.sample.sigma):
            raise InputError("--pls and --choose take readings of equal weight, with no 'sigma'", self.sample.file)
        if options.variance == "apriori" and self.sample.sigma is None:
            raise options.error(("variance",), "a priori needs the readings' sigma, as a flag or a column")

    def _basis(self) -> Basis:
        options, sample = self._options, self.sample
        period = options.quantity("period", sample.units[0]) if options.period else None
        if period is not None and period <= 0:
            raise options.error(("period",), "it must be positive")
        degree = options.degree if options.degree is not None else 0 if period else 1
        shape = {"degree": degree, "period": period, "harmonics": options.harmonics if period else 0}
        origin = options.quantity("origin", sample.units[0])
        basis = Basis.around(sample.names, sample.x, intercept=options.intercept, origin=origin, **shape)
        if not basis.terms or len(set(basis.terms)) < len(basis.terms):
            raise InputError("the model has no terms, or a column has the name of one of its terms", sample.file)
        flat = [name for name, x in zip(sample.names, sample.x.T, strict=True) if not np.ptp(x)]
        if flat and len(sample.y) > 1 and len(basis.terms) > 1 and not options.pls:
            raise InputError("it is the same in every row, so nothing shows its effect", sample.file, column=flat[0])
        return basis

    def _need_rows(self, least: int, what: str) -> None:
        if (count := len(self.sample.y)) < least:
            raise InputError(f"{what} needs at least {least} readings, and has {count}", self.sample.file)

    def _choose(self, count: int) -> None:
        sample = self.sample
        if count > len(sample.names):
            raise self._options.error(("choose",), f"there are only {len(sample.names)} channels")
        self._need_rows(math.ceil((count + 3) / 0.9), f"a choice of {counted(count, 'channel')}")
        chosen = channels.choose(sample.x, sample.y, count)
        if len(chosen) < count:
            raise self._options.error(("choose",), f"only {len(chosen)} of the channels are independent")
        self._summary["cross_validated_error"] = channels.validate_choice(sample.x, sample.y, count)
        self.sample = sample.only(chosen)

    def _partial(self, basis: Basis) -> tuple[Regression, Floats]:
        sample, asked = self.sample, self._options.components
        self._need_rows(4, "partial least squares")
        possible = min(len(sample.names), channels.learning_rows(len(sample.y)) - 1)
        if asked and asked > possible:
            raise self._options.error(("components",), f"these readings and channels allow at most {possible}")
        most = max(min(possible, channels.MOST_COMPONENTS), asked or 1)
        errors = channels.validate_components(sample.x, sample.y, most)
        # A further component must earn its place by more than chance would give it.
        count = asked or 1 + int(np.argmax(errors <= 1.02 * errors.min() + 1e-12 * sample.y.std()))
        values = channels.partial_least_squares(sample.x, sample.y, count)[:, -1]
        self._summary |= {"components": count, "cross_validated_error": float(errors[count - 1])}
        self.record["validation"] = [{"components": k, "error": error} for k, error in enumerate(errors.tolist(), 1)]
        self.record["coefficients"] = {
            name: {"value": value, **dict.fromkeys(("u", "dof", "k", "U")), "budget": {}}
            for name, value in zip(basis.terms, values.tolist(), strict=True)
        }
        scaled = np.r_[values[0] + values[1:] @ basis.centre, values[1:] * basis.scale]
        exact = UncertainValues((), scaled, np.zeros((len(values), 0)), (), (), {"readings": len(sample.y)})
        regression = Regression(basis, exact, self._options, self._span, float(errors[count - 1]))
        return regression, np.full(len(sample.y), np.nan)

    def _ordinary(self, basis: Basis) -> tuple[Regression, Floats]:
        sample, options, summary = self.sample, self._options, self._summary
        apriori = sample.sigma is not None and options.variance != "aposteriori"
        count, advice = len(basis.terms), "" if apriori else " and their scatter"
        self._need_rows(count + (not apriori), f"a fit of {counted(count, 'coefficient')}{advice}")
        sigma, design = np.ones(len(sample.y)) if sample.sigma is None else sample.sigma, basis.rows(sample.x)
        if basis.period and np.abs(design[:, -2 * basis.harmonics :]).max(axis=0).min() < 1e-9:
            raise options.error(("period",), "every x falls on a node of this cycle or of a harmonic, so it is unseen")
        fit = least_squares(design, sample.y, sigma)
        scatter, scale = None if apriori else math.sqrt(fit.variance_factor), options.scale_sigma or 0.0
        additive = options.quantity("additive_sigma", sample.unit, size_of)
        if additive.ratio:
            raise options.error(("additive_sigma",), "expected a size in the readings' unit; a share is scale_sigma")
        errors = errors_of(fit, design, sigma, scatter, additive.constant, scale)
        terms = errors.combined(basis.to_terms(), basis.terms)
        self.record["coefficients"] = {
            name: statement(terms, row, options.confidence, options.coverage_factor)
            for row, name in enumerate(basis.terms)
        }
        self.record |= {"covariance": terms.covariance.tolist(), "cycles": cycles_of(terms, basis.harmonics)}
        summary |= {"dof": fit.dof, "variance": "apriori" if apriori else "aposteriori"}
        if sample.sigma is not None and fit.dof:
            test, _, _ = global_test(fit.variance_factor, fit.dof, options.confidence)
            summary |= {"variance_factor": fit.variance_factor, "global_test": test}
        own = sigma * (1.0 if scatter is None else scatter)
        if basis.terms == ["intercept", sample.names[0]]:
            self.record["successive_differences"] = successive_differences(sample.x[:, 0], sample.y, own, scale)
            if np.ptp(sample.y):
                summary["correlation"] = float(np.corrcoef(sample.x[:, 0], sample.y)[0, 1])
        reading_sigma = float(own[0]) if not np.ptp(sigma) else math.nan
        offset = None
        if additive.constant and not basis.intercept:
            offset = additive.constant, solution_of(fit).loadings() @ (additive.constant / sigma)
        return Regression(basis, errors, options, self._span, reading_sigma, offset), fit.w / (scatter or 1.0)

    def _describe(self, basis: Basis, residuals: Floats) -> None:
        sample, dof = self.sample, self._summary["dof"]
        weights = np.ones(len(residuals)) if sample.sigma is None else sample.sigma**-2
        centred = sample.y - np.average(sample.y, weights=weights) * basis.intercept
        whole, left = float(weights @ centred**2), float(weights @ residuals**2)
        kinds = {
            "partial least squares": self._options.pls,
            "multiple linear": len(sample.names) > 1,
            "cyclic": basis.period,
            "line": basis.degree == 1,
        }
        self._summary |= {
            "model": next((kind for kind, chosen in kinds.items() if chosen), "polynomial"),
            "x": list(sample.names),
            "x_units": [unit or None for unit in sample.units],
            "y": sample.name,
            "unit": sample.unit or None,
            "origin": basis.origin,
            "period": basis.period,
            "readings": len(residuals),
            "residual_sigma": math.sqrt(residuals @ residuals / dof) if dof else None,
            "r_squared": 1 - left / whole if np.ptp(sample.y) else None,
        }

    def _judge(self, residuals: Floats, w: Floats) -> Any:
        sample, summary, warn = self.sample, self._summary, self._warnings.append
        apriori, dof, validated = summary["variance"] == "apriori", summary["dof"], summary["cross_validated_error"]
        if dof == 0:
            warn("There are as many coefficients as readings, so nothing checks the fit.")
        elif np.abs(residuals).max() <= 1e-13 * np.abs(sample.y).max():
            if not apriori:
                how = "are all the same" if not np.ptp(sample.y) else "fit exactly"
                warn(f"The readings {how}, so their scatter gives no uncertainty. State theirs with --sigma.")
            w[:] = np.nan
            return np.zeros(len(w), dtype=bool)
        limit = critical_value(len(w), self._options.confidence, None if apriori else dof) if (dof or 0) > 1 else np.inf
        if (suspect := np.abs(w) > limit).any():
            warn(f"Lines of {sample.file} that stand out: {listing(sample.lines[suspect])}. Nothing is removed.")
        if summary["global_test"] == "too large" and apriori:
            warn(
                f"The residuals are {significant(summary['variance_factor'] ** 0.5, 2)} times what the sigmas allow "
                "for, so the uncertainties are too small. Change the model, or use --variance aposteriori."
            )
        if len(sample.names) == 1 and runs_smoothly(np.nan_to_num(w)[np.argsort(sample.x[:, 0], kind="stable")]):
            warn("The residuals follow a pattern (Abbe's test): the model is too simple for its uncertainties.")
        if validated and summary["residual_sigma"] and validated > 1.5 * summary["residual_sigma"]:
            warn(
                f"The cross-validated error is {significant(validated / summary['residual_sigma'], 2)} times the "
                "residual σ: the choice has fitted noise. Trust that error, and not the smaller uncertainties."
            )
        return suspect

    def place(self, point: tuple[str, ...], key: str) -> Floats:
        """A point's x. After a choice of channels, it may have those or all that were offered."""
        sample = self._offered if len(point) == len(self._offered.names) else self.sample
        try:
            if len(point) != len(sample.names):
                raise ValueError(f"expected a value for each of {listing(sample.names)}, and found {len(point)}")
            values = dict(zip(sample.names, map(in_unit, point, sample.units), strict=True))
        except ValueError as error:
            raise self._options.error((key,), str(error)) from None
        return np.array([values[name] for name in self.sample.names])

    def roots(self, value: Any) -> list[dict[str, Any]]:
        try:
            if len(self.sample.names) > 1:
                raise ValueError("this needs a single x")
            if not (roots := self.regression.inverse(in_unit(value, self.sample.unit))):
                raise ValueError(f"the curve does not reach {value} in or near the readings' range")
        except ValueError as error:
            raise self._options.error(("inverse",), str(error)) from None
        return roots

    def _inverse(self, point: tuple[str, ...]) -> list[dict[str, Any]]:
        roots = self.roots(",".join(point))
        if len(roots) > 1:
            self._warnings.append(f"The curve reaches {point[0]} at {len(roots)} places, and all are listed.")
        if not all(root["linear"] for root in roots):
            self._warnings.append(f"The slope is poorly known at {point[0]}, so x is less sure than stated.")
        return roots
