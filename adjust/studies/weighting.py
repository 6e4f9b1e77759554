"""The covariance of a planned network when its readings get other weights, and what repetition can achieve."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from adjust.arrays import Floats, Integers, Mask
from adjust.core.covariance import Covariance
from adjust.core.factor import Factor
from adjust.core.whitening import scale_rows
from adjust.network.model.errors import EVERYWHERE
from adjust.network.model.model import Model
from adjust.network.results.result import Result
from adjust.outcome import data_of

# The entries of a point's covariance that a target depends on: ee, nn, en and hh.
FIRST, SECOND = np.array([0, 1, 0, 2]), np.array([0, 1, 1, 2])
# This many repetitions stand for infinitely many: they leave a thousandth of the readings' own sigmas.
ENDLESS = 10**6


def axis_variances(entries: Floats) -> Floats:
    """From those four entries along the last axis: the variances of the major axis, the minor axis and the height."""
    ee, nn, en, hh = np.moveaxis(entries, -1, 0)
    mean, radius = (ee + nn) / 2, np.hypot((ee - nn) / 2, en)
    return np.stack([mean + radius, mean - radius, hh], axis=-1)


def unknown_columns(result: Result) -> Integers:
    """Each point's unknowns by axis; −1 for a coordinate that is absent, fixed or held by an earlier result."""
    precision = data_of(result).precision
    functions = precision.functions[: 3 * len(data_of(result).points)]
    first = np.r_[functions.indices, 0][functions.indptr[:-1]]
    return np.where((np.diff(functions.indptr) == 1) & (first < precision.unknowns), first, -1).reshape(-1, 3)


def point_sigmas(result: Result) -> Floats:
    """What a target bounds: the larger of each adjusted point's semi-major axis and height sigma."""
    adjusted, points = unknown_columns(result) >= 0, data_of(result).points
    plan = np.where(adjusted[:, 0] | adjusted[:, 1], points["ellipse_major"], 0)
    sigmas: Floats = np.maximum(plan, np.where(adjusted[:, 2], points["sigma_h"], 0))
    return sigmas


class Weighting:
    """A result's whitened design matrix B, with a row for each used reading and then each source."""

    def __init__(self, result: Result) -> None:
        self._covariance = data_of(result).precision.covariance
        self.design = self._covariance.factor.design
        self.rows: Integers = np.flatnonzero(data_of(result).observations["used"])
        self.columns = unknown_columns(result)

    def covariance(self, weights: Floats) -> Covariance:
        """With each row's weight times this. The pattern and the datum stay."""
        whole = self._covariance
        factor = Factor(whole.factor.analysis, scale_rows(self.design, np.sqrt(weights)), whole.datum.defect)
        return Covariance(factor, whole.datum, whole.labels, whole.names)

    def entries(self, covariance: Covariance) -> Floats:
        """(points, 4), by `FIRST` and `SECOND`."""
        first, second = self.columns[:, FIRST], self.columns[:, SECOND]
        both = (first >= 0) & (second >= 0)
        entries = np.zeros(both.shape)
        entries[both] = covariance.entries(first[both], second[both])
        return entries


@dataclass(frozen=True)
class Floor:
    """What is left at the worst point however often the lines are measured, and the largest source in it."""

    point: int
    sigma: float
    source: str
    source_sigma: float


class Repetition:
    """Measuring every line k times, each time from new set-ups, divides the variance of the readings' own errors,
    the centrings and the measured heights by k. The other sources and the control stay as they are.
    """

    def __init__(self, result: Result, model: Model) -> None:
        self._weighting = Weighting(result)
        readings = ~model.survey.kinds.named("coordinate")[model.survey.kind[self._weighting.rows]]
        self._fresh: Mask = np.r_[readings, model.sources.point != EVERYWHERE]

    def _covariance(self, times: int) -> Covariance:
        return self._weighting.covariance(np.where(self._fresh, float(times), 1.0))

    def floor(self) -> Floor | None:
        """None if every error averages away."""
        if self._fresh.all():
            return None
        weighting, covariance = self._weighting, self._covariance(ENDLESS)
        entries = weighting.entries(covariance)
        variances = axis_variances(entries)
        point, axis = np.unravel_index(np.argmax(variances), variances.shape)
        ee, nn, en, _ = entries[point]
        angle = np.arctan2(2 * en, ee - nn) / 2
        along = np.array([0, 0, 1.0] if axis == 2 else [np.cos(angle), np.sin(angle), 0])
        columns = weighting.columns[point]
        function = sparse.csr_array(
            (along[columns >= 0], columns[columns >= 0], [0, np.count_nonzero(columns >= 0)]), (1, covariance.size)
        )
        lasting = np.flatnonzero(~self._fresh)
        shares = np.bincount(covariance.labels[lasting], covariance.loadings(function, lasting)[0] ** 2)
        # Where the lines reveal the shared errors, these fall with the readings' own, and there is no floor.
        if shares.sum() < variances[point, axis] / 2:
            return None
        source = covariance.names[int(np.argmax(shares))]
        return Floor(int(point), float(np.sqrt(shares.sum())), source, float(np.sqrt(shares.max())))

    def needed(self, target: float, most: int = 1024) -> int | None:
        """The fewest times that reach a target which once does not; None if `most` do not."""

        def reaches(times: int) -> bool:
            return bool(axis_variances(self._weighting.entries(self._covariance(times))).max() <= target**2)

        low, high = 1, 2
        while not reaches(high):
            if high >= most:
                return None
            low, high = high, 2 * high
        while high - low > 1:
            middle = (low + high) // 2
            low, high = (low, middle) if reaches(middle) else (middle, high)
        return high
