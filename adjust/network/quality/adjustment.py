"""One adjustment from end to end: its solution, its tests and the covariance that is reported."""

from dataclasses import dataclass, field, replace

import numpy as np

from adjust.arrays import Integers
from adjust.core import graphs
from adjust.core.covariance import Covariance
from adjust.core.factor import Factor
from adjust.network.model.model import Model
from adjust.network.quality.checks import Checks, Quality, solve_checked
from adjust.network.quality.estimable import solve_estimable
from adjust.network.quality.outlier_tests import Screening
from adjust.network.solver.driver import Attempt
from adjust.network.solver.equations import Equations
from adjust.network.solver.gauss_newton import Solution, Solver
from adjust.network.solver.selection import Selection


@dataclass
class Adjustment:
    solver: Solver
    selection: Selection
    solution: Solution
    covariance: Covariance
    # The `gls` solution under the reported sigmas. No other estimates the shared errors.
    gls: Solution
    # These three are of the a priori `gls` solution, whatever is reported.
    screening: Screening
    weighted_squares: float
    iterations: int
    variance: str
    reading_variance_factor: float
    # The degrees of freedom that this factor rests on.
    reading_dof: float
    quality: Quality
    warnings: list[str] = field(default_factory=list)


def adjust_model(
    model: Model, estimator: str, variance: str, backend: str | None, checks: Checks | None = None
) -> Adjustment:
    attempt, screening, quality = solve_estimable(
        model, lambda kept: _tested(kept, checks or Checks(), variance == "aposteriori", backend)
    )
    selection, solver, solution, warnings = attempt
    squares, iterations = solution.weighted_squares, solution.iterations

    # If all errors are the readings' own, the factor only scales the covariance. Otherwise it changes the weights.
    factor, scale, reading_dof = 1.0, 1.0, float(solver.dof)
    sources = solution.linearisation.system.sources
    if variance == "aposteriori" and not solver.dof:
        variance = "apriori"
        warnings.append("With no redundancy there is no a posteriori variance, so the sigmas are a priori.")
    elif variance == "aposteriori" and not sources and solver.rescaled.all():
        scale = squares / solver.dof
        if scale < 1e-8:
            warnings.append("The readings agree exactly, so their a posteriori sigmas are about zero and mean nothing.")
    elif variance == "aposteriori":
        rescaled, factor, reading_dof = solver.rescale(solution)
        if np.isnan(factor):
            variance, factor = "apriori", 1.0
            stated = ["shared errors"] * bool(sources) + ["errors of the control"] * (not solver.rescaled.all())
            warnings.append(
                f"The {' and the '.join(stated)} explain the residuals entirely, which leaves nothing to scale the "
                "readings by. The sigmas are a priori."
            )
        else:
            solution = rescaled

    gls = solution
    labels, names = _budget_labels(solver.equations)
    if estimator == "gls" or not sources:
        covariance = Covariance(solution.factor, solution.datum, labels, names, scale=scale)
    else:
        solution = solver.solve(solution, estimator=estimator, variance_factor=factor)
        system = solution.linearisation.system
        errors = system.simple_errors(estimator)
        simple = Factor(
            solver.analyse(system.simple_structure(errors)), system.simple(estimator), solution.datum.defect
        )
        covariance = Covariance(simple, solution.datum, labels, names, errors)
    reading_factor = factor * scale if variance == "aposteriori" else float("nan")
    return Adjustment(
        solver,
        selection,
        solution,
        covariance,
        gls,
        screening,
        squares,
        iterations,
        variance,
        reading_factor,
        reading_dof,
        quality,
        warnings,
    )


def _tested(model: Model, checks: Checks, by_tau: bool, backend: str | None) -> tuple[Attempt, Screening, Quality]:
    """The solution under the stated sigmas, and its tests.

    τ takes all variances as wrong by one factor, which would make sound control suspect wherever the readings beat
    their sigmas. So the control's variances are divided by the readings' factor while the tests are made.
    """
    attempt, screening, quality = solve_checked(model, checks, by_tau, backend)
    control = model.survey.kinds.named("coordinate")[model.survey.kind]
    if not by_tau or model.survey.settings.rescale_control or not control.any() or quality.estimate:
        return attempt, screening, quality
    factor = attempt.solver.rescale(attempt.solution)[1] if attempt.solver.dof else np.nan
    if np.isnan(factor):
        return attempt, screening, quality
    ratio = np.sqrt(np.clip(factor, 1e-4, 1e4)) ** control
    levelled = replace(model, survey=replace(model.survey, sigma=model.survey.sigma / ratio))
    attempt, screening, quality = solve_checked(levelled, checks, by_tau, backend)
    solver = attempt.solver.reweighted(attempt.solver.equations.model.survey.sigma * ratio)
    solution = replace(solver.solve(attempt.solution), iterations=attempt.solution.iterations)
    return attempt._replace(solver=solver, solution=solution), screening, quality


def _budget_labels(equations: Equations) -> tuple[Integers, tuple[str, ...]]:
    """What each reading and each source counts under in budgets."""
    survey, sources = equations.model.survey, equations.model.sources
    words = [*(kind.name for kind in survey.kinds), "cluster"]
    names = ["control" if word == "coordinate" else f"{name}.{word}" for name in survey.instruments for word in words]
    word: Integers = np.array([words.index(name) for name in words])[survey.kind[equations.rows]]
    labels = survey.instrument[equations.rows] * len(words) + word
    if equations.whitening.root is not None:
        # Correlated readings of different kinds have no separate shares.
        cluster = graphs.connected_components(equations.whitening.root, directed=False)[1]
        first = labels[np.unique(cluster, return_index=True)[1]][cluster]
        mixed = np.isin(cluster, cluster[labels != first])
        labels[mixed] = first[mixed] // len(words) * len(words) + len(words) - 1
    labels = np.r_[labels, len(names) + sources.label]
    names += sources.names
    present = list(dict.fromkeys(names[label] for label in np.flatnonzero(np.bincount(labels))))
    renumbered = np.array([present.index(name) if name in present else -1 for name in names], dtype=np.int32)
    return renumbered[labels], tuple(present)
