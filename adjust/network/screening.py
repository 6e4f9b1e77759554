"""The tests of one `gls` solution: each reading, each group, and the bound that they share."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from adjust.arrays import Floats, Integers, Mask, Sparse
from adjust.core.groups import GroupTests, group_tests
from adjust.core.statistics import critical_squares, log_tail
from adjust.core.system import reading_tests
from adjust.network.iteration import Solution, Solver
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
        """How many times its stated sigma the typical reading errs, if that is beyond doubt; else 1.

        It is the median |w| over that of a normal variate, so a few blunders do not change it.
        """
        w = self.readings.w[~np.isnan(self.readings.w)]
        if self.level.by_tau or self.level.dof < 20:
            return 1.0
        ratio = float(np.median(np.abs(w))) / 0.6745
        return ratio if ratio > 1.2 + 3 / np.sqrt(self.level.dof) else 1.0
