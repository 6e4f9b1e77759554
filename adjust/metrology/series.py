"""Repeated readings of one quantity: their mean, their scatter, and what stands out."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from adjust.arrays import Floats, Mask
from adjust.core.statistics import global_test
from adjust.exceptions import InputError, counted, listing
from adjust.metrology.budget import propagate
from adjust.metrology.columns import Columns, in_stated_unit, series_name
from adjust.metrology.model import LIMITS, MeasurementModel, Source, coverage_factor
from adjust.metrology.options import SeriesKeys
from adjust.metrology.quantities import size_of
from adjust.metrology.rounding import significant
from adjust.metrology.summaries import unlabelled_mean

RULES = {"grubbs": "Grubbs' test", "3sigma": "the 3σ rule"}


@dataclass(frozen=True)
class _Mean:
    value: float
    count: int
    weight: float
    # Of a reading of unit weight; NaN for one reading.
    scatter: float

    @classmethod
    def of(cls, values: Floats, weights: Floats) -> "_Mean":
        # Taking off the first reading keeps the digits of a small scatter about a large value.
        offsets, count = values - values[0], len(values)
        shift = float(np.average(offsets, weights=weights))
        scatter = math.sqrt(weights @ (offsets - shift) ** 2 / (count - 1)) if count > 1 else math.nan
        return cls(float(values[0]) + shift, count, float(weights.sum()), scatter)

    def deviations(self, values: Floats, weights: Floats) -> Floats:
        """|reading − mean| / s, and its counterpart for unequal weights."""
        spread = np.maximum(1 / weights - 1 / self.weight, 1e-300) * self.count / (self.count - 1)
        return np.asarray(np.abs(values - self.value) / (self.scatter * np.sqrt(spread)))


def grubbs_limit(count: int, confidence: float) -> float:
    """The two-sided bound on the largest |reading − mean| / s."""
    t = special.stdtrit(count - 2, (1 - confidence) / (2 * count))
    return float((count - 1) / math.sqrt(count) * math.sqrt(t * t / (count - 2 + t * t)))


def _screen(values: Floats, weights: Floats, options: SeriesKeys) -> tuple[Mask, dict[str, Any]]:
    """The outliers, found again and again among the rest; and the first test, of all the readings."""
    outliers, first = np.zeros(len(values), dtype=bool), {"statistic": math.nan, "critical_value": math.nan}
    while (rest := np.flatnonzero(~outliers)).size > 2 and (mean := _Mean.of(values[rest], weights[rest])).scatter:
        deviations = mean.deviations(values[rest], weights[rest])
        limit = grubbs_limit(len(rest), options.confidence) if options.screen == "grubbs" else 3.0
        if not outliers.any():
            first = {"statistic": float(deviations.max()), "critical_value": limit}
        # NaN, from squares that overflow, must end the search too.
        if not deviations.max() > limit:
            break
        # One that drags the mean makes others look off, so only those near the worst go at once.
        outliers[rest[deviations >= max(limit, 0.8 * deviations.max())]] = True
    return outliers, first


def runs_smoothly(residuals: Floats) -> bool:
    """Abbe's test, at about 0.5 %: neighbours differ less than independent errors would."""
    count, squares = len(residuals), float(residuals @ residuals)
    if count < 8 or not squares:
        return False
    serial = 1 - float(np.sum(np.diff(residuals) ** 2)) / (2 * squares)
    return serial * math.sqrt((count**2 - 1) / (count - 2)) > 2.576


class Series:
    """`record` and `readings` are the findings."""

    def __init__(self, columns: Columns, options: SeriesKeys) -> None:
        self._options, self._file = options, columns.file
        self._model = model = MeasurementModel(notes=columns.notes, warnings=columns.warnings)
        name = series_name(columns, options.column, "--column")
        column = in_stated_unit(columns.read(name), options.unit, columns.file)
        filled = ~np.isnan(column.values)
        if not filled.any():
            raise InputError("there are no readings", columns.file, column=name)
        if not filled.all():
            model.warnings.append(f"Lines of {columns.file} with no reading: {listing(columns.lines[~filled])}.")
        sigma, weight = columns.sigma_name([name]), columns.weight_name([name])
        if sigma and weight:
            raise InputError(f"give either '{sigma}' or '{weight}', as each follows from the other", columns.file)
        columns.list_ignored([name, sigma, weight])
        values, lines = column.values[filled], columns.lines[filled]
        model.warnings += unlabelled_mean(values, lines, columns.file)
        sigmas = columns.sigmas(sigma, column, filled) if sigma else np.full(len(values), np.nan)
        weights = sigmas**-2 if sigma else np.ones(len(values))
        if weight:
            weights = columns.sigmas(weight, columns.read(weight), filled)
        if sigma or weight:
            model.notes.append(f"The readings are weighted by the column '{sigma or weight}'.")

        outliers, test = _screen(values, weights, options)
        used = ~outliers if options.remove_outliers else np.ones(len(values), dtype=bool)
        mean = _Mean.of(values[used], weights[used])
        self._name, self._unit = name, column.unit
        summary = self._statistics(mean, stated=bool(sigma), equal=not (sigma or weight))
        self._add_errors(mean, summary)
        self._judge((values - mean.value)[used] * np.sqrt(weights[used]), lines[outliers].tolist(), summary)
        bins = options.bins or int(np.clip(round(math.sqrt(mean.count)), 1, 50))
        summary |= test | {"screen": options.screen, "outliers": int(outliers.sum()), "removed": int((~used).sum())}
        found = propagate(model, {name: column.unit}, np.array([model.values[name]]), np.eye(1), options)
        self.record = {"summary": summary, **found, "histogram": _histogram(values[used], bins)}
        self.readings = {"value": values, "sigma": sigmas, "residual": values - mean.value, "outlier": outliers}
        self.readings |= {"used": used, "line": lines}

    def _statistics(self, mean: _Mean, *, stated: bool, equal: bool) -> dict[str, Any]:
        options, dof = self._options, mean.count - 1
        if options.variance == "apriori" and not stated:
            raise options.error(("variance",), "a priori needs a column 'sigma' with each reading's own")
        external, internal = mean.scatter / math.sqrt(mean.weight), mean.weight**-0.5 if stated else math.nan
        apriori = stated and options.variance != "aposteriori"
        sigma = internal if apriori else external
        half = sigma * coverage_factor(math.inf if apriori else max(dof, 1), options.confidence)
        s = mean.scatter if equal else math.nan
        factor = mean.scatter**2 if stated else math.nan
        verdict, low, high = global_test(factor, dof if stated else 0, options.confidence)
        return {
            "readings": mean.count,
            "mean": mean.value,
            "s": s,
            "u_mean": sigma,
            "dof": dof,
            "confidence": options.confidence,
            "interval": [mean.value - half, mean.value + half],
            "mean_error": s * math.sqrt(2 / math.pi),
            "probable_error": s * float(special.ndtri(0.75)),
            "precision": 1 / (s * math.sqrt(2)) if s else math.nan,
            "variance": "apriori" if apriori else "aposteriori",
            "sigma_internal": internal,
            "sigma_external": math.nan if equal else external,
            "sigma_unit_weight": math.nan if equal else mean.scatter,
            "variance_factor": factor,
            "variance_factor_lower": low,
            "variance_factor_upper": high,
            "global_test": verdict,
        }

    def _add_errors(self, mean: _Mean, summary: dict[str, Any]) -> None:
        model, options, name = self._model, self._options, self._name
        correction = options.quantity("correction", self._unit)
        limit = options.quantity("limit", self._unit, size_of).at(mean.value)
        summary |= {"correction": correction, "limit": limit if options.limit else math.nan}
        model.add_input(name, mean.value + correction, self._unit)
        sources = {}
        if summary["u_mean"] > 0:
            dof = math.inf if summary["variance"] == "apriori" else summary["dof"]
            sources["readings"] = Source("readings", {name: summary["u_mean"]}, dof=dof)
        else:
            cause = "one reading" if mean.count == 1 else f"{mean.count:,} readings that are all the same"
            cause += f" give{'s' * (mean.count == 1)} no scatter"
            if not limit:
                raise InputError(
                    f"{cause}, and so no uncertainty. Give the instrument's limit of error, or half its resolution, "
                    "with --limit",
                    self._file,
                )
            model.warnings.append(f"{cause.capitalize()}, so the uncertainty is from the limit of error alone.")
        if limit:
            sources["uniform"] = Source("limit", {name: limit / LIMITS["uniform"]}, "uniform")
        else:
            model.notes.append("No limit of error is given, so the instrument's own error is not in the uncertainty.")
        if options.correction_sigma:
            size = options.quantity("correction_sigma", self._unit, size_of)
            sources["u"] = Source("correction", {name: size.at(mean.value)})
        elif correction:
            model.notes.append("The correction is taken as exact; --correction-sigma gives its uncertainty.")
        for kind, source in sources.items():
            model.add_errors([source], kind, options.confidence)

    def _judge(self, residuals: Floats, outliers: list[int], summary: dict[str, Any]) -> None:
        options, warnings = self._options, self._model.warnings
        if outliers:
            fate = "Removed, as asked" if options.remove_outliers else "Nothing is removed without --remove-outliers"
            warnings.append(
                f"By {RULES[options.screen]}, {self._file} has {counted(len(outliers), 'outlier')}, at "
                f"line{'s' * (len(outliers) > 1)} {listing(outliers)}. {fate}."
            )
        elif options.screen == "3sigma" and len(residuals) <= 10:
            warnings.append("The 3σ rule cannot find an outlier among ten readings or fewer. Use --screen grubbs.")
        if summary["global_test"] == "too large" and summary["variance"] == "apriori":
            warnings.append(
                f"The readings scatter {significant(summary['sigma_unit_weight'], 2)} times as much as their sigmas "
                "allow for, so the uncertainty is too small. Find the cause, or use --variance aposteriori."
            )
        if runs_smoothly(residuals):
            warnings.append(
                "The readings drift, or each follows the last (Abbe's test), so the uncertainty of their mean is too "
                "small. Look at the run chart."
            )


def _histogram(values: Floats, bins: int) -> dict[str, Any]:
    """A reading on an edge goes to the upper bin, whichever way its binary digits fall."""
    low, span = float(values.min()), float(np.ptp(values))
    bins = bins if span else 1
    places = np.minimum(np.round((values - low) / (span or 1) * bins, 6).astype(int), bins - 1)
    return {"edges": np.linspace(low, low + span, bins + 1).tolist(), "counts": np.bincount(places).tolist()}
