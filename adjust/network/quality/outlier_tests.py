"""The tests of one `gls` solution: each reading, each group, and the bound that they share."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from adjust.arrays import Floats, Integers, Mask, Sparse, row_numbers
from adjust.core.factor import row_products
from adjust.core.group_tests import GroupTests, group_tests
from adjust.core.statistics import critical_squares, detectable_shift, log_tail
from adjust.core.system import reading_tests
from adjust.network.solver.gauss_newton import Solution, Solver
from adjust.progress import phase


@dataclass(frozen=True)
class Level:
    """Judges sums of squares as one of `count` tests. `by_tau` divides them by the variance factor first."""

    count: int
    confidence: float
    weighted_squares: float
    dof: int
    by_tau: bool

    @property
    def scale(self) -> float:
        # Residuals of pure rounding have a τ too, which means nothing.
        return max(self.weighted_squares / self.dof, 1e-8) if self.by_tau and self.dof > 0 else 1.0

    def critical(self, rank: Any) -> Any:
        bounds = critical_squares(np.arange(4), self.count, self.confidence, self.dof if self.by_tau else None)
        return np.where(self.dof > 0, bounds, np.nan)[rank]

    def exceeds(self, squares: Floats, rank: Any) -> Mask:
        return np.asarray(squares > self.scale * self.critical(rank))

    def surprise(self, squares: Floats, rank: Integers) -> Floats:
        """Minus the logarithm of the chance, which ranks tests of different rank."""
        return -log_tail(squares / self.scale, rank, self.dof if self.by_tau else None)


class Screening:
    def __init__(self, solver: Solver, solution: Solution, by_tau: bool) -> None:
        self.solver, self.solution = solver, solution
        self.readings = reading_tests(solution.linearisation.system, solution.factor, solution.own_residuals)
        count = int(np.count_nonzero(~np.isnan(self.readings.variance)))
        confidence = solver.equations.model.survey.settings.confidence
        self.level = Level(count, confidence, solution.weighted_squares, solver.dof, by_tau and solver.dof > 0)

    @cached_property
    def suspects(self) -> Mask:
        return self.level.exceeds(self.readings.w**2, 1)

    @cached_property
    def effects(self) -> Sparse:
        return self.solver.groups.effects(self.solver.equations, self.solution.state)

    @cached_property
    def groups(self) -> GroupTests:
        solution = self.solution
        with phase("statistics"):
            system, narrow = solution.linearisation.system, self.solver.narrow_groups
            return group_tests(system, solution.factor, solution.own_residuals, self.effects, narrow)

    @cached_property
    def bulk(self) -> float:
        """How many times its stated sigma the typical reading errs, if that is beyond doubt; else 1."""
        return 1.0 if self.level.by_tau else typical_ratio(self.readings.w, self.level.dof)


def typical_ratio(w: Floats, dof: int | None = None) -> float:
    """The median |w| over that of a normal variate, which a few blunders do not change; 1 if it may be chance."""
    w = w[~np.isnan(w)]
    dof = len(w) if dof is None else dof
    if dof < 20:
        return 1.0
    ratio = float(np.median(np.abs(w))) / 0.6745
    return ratio if ratio > 1.2 + 3 / np.sqrt(dof) else 1.0


def reliability(screening: Screening) -> dict[str, Floats]:
    """Columns of the observations' table, for the readings in use. NaN where nothing checks a reading."""
    tests, level = screening.readings, screening.level
    power = screening.solver.equations.model.survey.settings.power
    shift = detectable_shift(level.count, level.confidence, power, level.dof if level.by_tau else None)
    bias = shift * np.sqrt(level.scale / tests.variance)
    factor = level.weighted_squares / level.dof if level.dof and level.weighted_squares else np.nan
    return {
        "redundancy": tests.redundancy,
        "w": tests.w,
        "tau": tests.w / np.sqrt(factor),
        "estimated_blunder": tests.blunder,
        "detectable_bias": bias,
        "bias_shift": bias * _largest_response(screening),
        # The length of the whole solution's change in the metric of N bounds that of any function in its own sigmas.
        "bias_to_noise": shift * np.sqrt(np.maximum(tests.weights / tests.variance - 1, 0)),
    }


def _largest_response(screening: Screening) -> Floats:
    """How far a unit error in each reading moves the one of its own points that it moves most."""
    equations, solution = screening.solver.equations, screening.solution
    responses, datum = screening.readings.responses, solution.datum
    values = responses.data
    if datum.defect.size:
        system = solution.linearisation.system
        along = system.design @ solution.factor.solve(datum.conditions)
        along = np.column_stack([system.whitening.weighted(column) for column in along.T])
        values = values - row_products(along, datum.defect, row_numbers(responses), responses.indices)
    squares = sparse.csr_array((values**2, responses.indices, responses.indptr), responses.shape)
    by_point = squares @ equations.point_rows().T.tocsr()
    largest = np.zeros(by_point.shape[0])
    filled = np.flatnonzero(np.diff(by_point.indptr))
    largest[filled] = np.maximum.reduceat(by_point.data, by_point.indptr[filled])
    return np.sqrt(largest)
