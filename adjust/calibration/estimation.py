"""The linear adjustment behind every procedure, with its errors traced to their sources."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

from adjust.arrays import Floats
from adjust.core.error_model import ErrorModel
from adjust.core.fit import Fit, solution_of, solve
from adjust.core.statistics import settled_variance_factor
from adjust.core.uncertain_values import UncertainValues, trace
from adjust.exceptions import SolveError


@dataclass(frozen=True)
class LineEquations:
    """observed = design·values + effects·sources + own errors. `names[0]` is for the own errors."""

    quantities: tuple[str, ...]
    design: Floats
    observed: Floats
    sigma: Floats
    effects: Floats
    identities: tuple[str | None, ...]
    names: tuple[str, ...]
    # What identifies the job's own errors, what their names begin with, and the sources' degrees of freedom.
    job: str
    prefix: str
    dofs: dict[str, float]

    def only(self, quantities: Sequence[str]) -> "LineEquations":
        columns = [self.quantities.index(name) for name in quantities]
        return replace(self, quantities=tuple(quantities), design=self.design[:, columns])

    def fit(self, variance_factor: float = 1.0) -> Fit:
        errors = ErrorModel(self.sigma * np.sqrt(variance_factor))
        if self.effects.size:
            errors = errors.shared("sources", 1.0, effect=self.effects)
        fit = solve(self.design, self.observed, errors)
        if fit.defect:
            raise SolveError(
                "the lines do not determine the result. All pillars must be connected; an additive correction needs "
                "a line that is also measured in parts, or known lengths; and a scale needs lines of different length"
            )
        return fit


@dataclass(frozen=True)
class Estimate:
    """`stated` is the fit with the sigmas as stated, which the tests of the readings use."""

    problem: LineEquations
    stated: Fit
    final: Fit
    # Of the readings' own variances: what the residuals give, and whether the errors are scaled by it.
    reading_factor: float
    rescaled: bool

    @cached_property
    def errors(self) -> UncertainValues:
        problem, count = self.problem, len(self.problem.observed)
        loadings = solution_of(self.final).loadings()
        if self.rescaled and self.final is self.stated:
            loadings = loadings * np.sqrt(self.reading_factor)
        identities, names = (None,) * count + problem.identities, problem.names[:1] * count + problem.names[1:]
        own = {problem.names[0]: max(solution_of(self.final).own_redundancy, 1.0)} if self.rescaled else {}
        traced = trace(problem.quantities, self.final.values, loadings, identities, names, problem.job, problem.prefix)
        return replace(traced, dofs=problem.dofs | own)

    @property
    def s(self) -> float:
        """The experimental standard deviation of one line."""
        return float(np.sqrt(self.reading_factor * np.mean(self.problem.sigma**2)))


def coverage_factor(derived: UncertainValues, confidence: float) -> Floats:
    return np.asarray(special.stdtrit(derived.effective_dof(), (1 + confidence) / 2))


def estimate(problem: LineEquations, *, rescale: bool) -> Estimate:
    """With `rescale`, the readings' own variances are scaled until they fit, if the residuals allow that."""
    fits = [problem.fit()]
    if not fits[0].dof:
        return Estimate(problem, fits[0], fits[0], np.nan, False)
    if not (rescale and problem.effects.size):
        factor = solution_of(fits[0]).own_squares / max(solution_of(fits[0]).own_redundancy, 1e-12)
        return Estimate(problem, fits[0], fits[0], factor, rescale)

    def excess(factor: float) -> float:
        if factor != 1:
            fits.append(problem.fit(factor))
        return solution_of(fits[-1]).own_squares / max(solution_of(fits[-1]).own_redundancy, 1e-12)

    factor = settled_variance_factor(excess, tolerance=1e-5)
    if np.isnan(factor):
        return estimate(problem, rescale=False)
    return Estimate(problem, fits[0], fits[-1], factor, True)
