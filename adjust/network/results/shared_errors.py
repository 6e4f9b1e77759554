"""What the readings say of the shared errors.

The sources are unknowns of unit variance. So the estimate ŝ of one has the variance q after the adjustment, and it
scatters about zero with the variance 1 − q. Its test is w = ŝ / √(1 − q), which equals uᵀD⁻¹V over its own sigma.
"""

import numpy as np
import pandas as pd

from adjust.arrays import Floats, Integers
from adjust.core.statistics import critical_value
from adjust.core.system import UNCONTROLLED
from adjust.network.model.errors import EVERYWHERE, Basis, Named
from adjust.network.model.survey import Survey
from adjust.network.quality.adjustment import Adjustment
from adjust.network.solver.equations import Equations
from adjust.network.solver.gauss_newton import Solution
from adjust.tables.labels import frame_of, labels


def shared_error_table(adjustment: Adjustment) -> pd.DataFrame:
    """Every named error, and then the errors of set-ups that are suspect, the worst first."""
    equations, solution = adjustment.solver.equations, adjustment.gls
    sources = equations.model.sources
    if not len(sources.label):
        return pd.DataFrame()
    columns = np.arange(equations.unknowns, equations.size)
    estimates, variances = solution.state[columns], solution.factor.entries(columns, columns)
    tests = _tests(estimates, variances)
    count = max(adjustment.screening.level.count, int(np.count_nonzero(~np.isnan(tests))))
    critical = critical_value(count, equations.model.survey.settings.confidence)
    suspects = np.flatnonzero((sources.point != EVERYWHERE) & (np.abs(tests) > critical))
    errors = {name: error for name, error in sources.named.items() if error.sizes.any()}
    errors |= _setup_errors(equations, suspects[np.argsort(-np.abs(tests[suspects]).round(6), kind="stable")])

    stated = np.array([np.linalg.norm(error.sizes) for error in errors.values()])
    value, variance = np.reshape(
        [_estimate(error, variances, equations, solution) for error in errors.values()], (-1, 2)
    ).T
    w = _tests(value / stated, variance / stated**2)
    return frame_of(
        {
            "shared_error": np.array(list(errors), dtype=object),
            "shared_error_value": value,
            "shared_error_sigma": np.sqrt(np.maximum(variance, 0)),
            "shared_error_stated_sigma": stated,
            "shared_error_unit": labels(np.arange(len(errors)), (error.unit for error in errors.values())),
            "shared_error_w": w,
            "shared_error_suspect": np.abs(w) > critical,
        }
    )


def _tests(estimates: Floats, variances: Floats) -> Floats:
    """NaN where the readings say nothing of an error."""
    return np.asarray(estimates / np.sqrt(np.where(1 - variances > UNCONTROLLED, 1 - variances, np.nan)))


def _estimate(error: Named, variances: Floats, equations: Equations, solution: Solution) -> tuple[float, float]:
    """Its value and variance, with all that a control has learnt of it."""
    offsets, functions = equations.shared_errors(error.errors)
    value = float(error.sizes @ (offsets + functions @ solution.state))
    if functions.nnz == len(error.errors) == 1:
        variance = variances[functions.indices[0] - equations.unknowns]
        return value, float((error.sizes[0] * functions.data[0]) ** 2 * variance)
    function = error.sizes @ functions
    return value, float(function @ solution.factor.solve(function))


def _setup_errors(equations: Equations, chosen: Integers) -> dict[str, Named]:
    """These local sources, each named after the first reading in use that it reaches."""
    survey, sources = equations.model.survey, equations.model.sources
    first: dict[int, tuple[int, float, Basis]] = {}
    for effect in sources.effects if len(chosen) else ():
        places = np.flatnonzero(np.isin(effect.error, chosen) & np.isin(effect.rows, equations.rows))
        for place in places[np.unique(effect.error[places], return_index=True)[1]].tolist():
            error, row = int(effect.error[place]), int(effect.rows[place])
            if error not in first or row < first[error][0]:
                first[error] = (row, float(effect.factor[place]), effect.basis)
    found: dict[str, Named] = {}
    for error in (error for error in chosen.tolist() if error in first):
        row, sigma, basis = first[error]
        name = f"{sources.names[sources.label[error]]} {_whereabouts(survey, row, basis)}"
        while name in found:
            name += "′"
        if isinstance(basis, tuple):
            # The source is the tripod's true place less the given one.
            found[name] = Named(np.array([error]), np.array([-sigma]), "m")
        else:
            unit = "rad" if survey.kinds.angular[survey.kind[row]] else "m"
            found[name] = Named(np.array([error]), np.array([sigma]), unit)
    return found


def _whereabouts(survey: Survey, row: int, basis: Basis) -> str:
    observations, ends = survey.observations, survey.points.id[survey.ends[:, row]]
    place = f"({observations.file[row]}:{observations.line[row]})"
    if not isinstance(basis, tuple):
        return f"in the {survey.kinds[survey.kind[row]].name} from {ends[0]} to {ends[1]} {place}"
    end, axis = basis
    return f"{('east ', 'north ', '')[axis]}at {ends[end]}{f' seen from {ends[0]}' * (end > 0)} {place}"
