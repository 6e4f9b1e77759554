"""One adjustment from end to end: its solution, its tests and the covariance that is reported."""

from dataclasses import dataclass, field

import numpy as np
from scipy.sparse import csgraph

from adjust.arrays import Integers
from adjust.core.covariance import Covariance
from adjust.core.factor import Factor
from adjust.network.model.model import Model
from adjust.network.quality.checks import Checks, Quality, solve_checked
from adjust.network.quality.outlier_tests import Screening
from adjust.network.solver.equations import Equations
from adjust.network.solver.gauss_newton import Solution, Solver
from adjust.network.solver.selection import Selection


@dataclass
class Adjustment:
    solver: Solver
    selection: Selection
    solution: Solution
    covariance: Covariance
    # These three are of the a priori `gls` solution, whatever is reported.
    screening: Screening
    weighted_squares: float
    iterations: int
    variance: str
    reading_variance_factor: float
    quality: Quality
    warnings: list[str] = field(default_factory=list)


def adjust_model(
    model: Model, estimator: str, variance: str, backend: str | None, checks: Checks | None = None
) -> Adjustment:
    attempt, screening, quality = solve_checked(model, checks or Checks(), variance == "aposteriori", backend)
    selection, solver, solution, warnings = attempt
    squares, iterations = solution.weighted_squares, solution.iterations

    # Without sources the factor only scales the covariance. With them it changes the weights.
    factor = scale = 1.0
    sources = solution.linearisation.system.sources
    if variance == "aposteriori" and not solver.dof:
        variance = "apriori"
        warnings.append("With no redundancy there is no a posteriori variance, so the sigmas are a priori.")
    elif variance == "aposteriori" and not sources:
        scale = squares / solver.dof
        if scale < 1e-8:
            warnings.append("The readings agree exactly, so their a posteriori sigmas are about zero and mean nothing.")
    elif variance == "aposteriori":
        rescaled, factor = solver.rescale(solution)
        if np.isnan(factor):
            variance, factor = "apriori", 1.0
            warnings.append(
                "The shared errors explain the residuals entirely, which leaves nothing to scale the readings by. "
                "The sigmas are a priori."
            )
        else:
            solution = rescaled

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
        screening,
        squares,
        iterations,
        variance,
        reading_factor,
        quality,
        warnings,
    )


def _budget_labels(equations: Equations) -> tuple[Integers, tuple[str, ...]]:
    """What each reading and each source counts under in budgets."""
    survey, sources = equations.model.survey, equations.model.sources
    words = [*(kind.name for kind in survey.kinds), "cluster"]
    names = ["control" if word == "coordinate" else f"{name}.{word}" for name in survey.instruments for word in words]
    word: Integers = np.array([words.index(name) for name in words])[survey.kind[equations.rows]]
    labels = survey.instrument[equations.rows] * len(words) + word
    if equations.whitening.root is not None:
        # Correlated readings of different kinds have no separate shares.
        cluster = csgraph.connected_components(equations.whitening.root, directed=False)[1]
        first = labels[np.unique(cluster, return_index=True)[1]][cluster]
        mixed = np.isin(cluster, cluster[labels != first])
        labels[mixed] = first[mixed] // len(words) * len(words) + len(words) - 1
    labels = np.r_[labels, len(names) + sources.label]
    names += sources.names
    present = list(dict.fromkeys(names[label] for label in np.flatnonzero(np.bincount(labels))))
    renumbered = np.array([present.index(name) if name in present else -1 for name in names], dtype=np.int32)
    return renumbered[labels], tuple(present)
