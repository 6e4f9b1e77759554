"""What shared centring would change, for a STAR*NET project, whose user has not chosen independent centring."""

import copy
from dataclasses import replace

import numpy as np

from adjust.core.covariance import Covariance
from adjust.core.factor import TooManyDefects
from adjust.exceptions import Log, SolveError
from adjust.network.model.errors import Sources, add_setups
from adjust.network.quality.adjustment import Adjustment
from adjust.network.results.regions import PAIRS, point_blocks
from adjust.network.solver.equations import Equations
from adjust.network.solver.gauss_newton import Solver, Undetermined

# The comparison is one more adjustment, which a large network does not get unasked.
MOST_READINGS = 50_000
_VARIANCES = [PAIRS.index((axis, axis)) for axis in range(3)]


def shared_centring_note(adjustment: Adjustment) -> list[str]:
    own, quality = adjustment.solver.equations, adjustment.quality
    model, survey = own.model, own.model.survey
    file = survey.settings.locate(("centring",))[0] or ""
    if model.own_sigma is None or model.passed_over is not None or not file.lower().endswith((".snproj", ".prj")):
        return []
    opening = "The weights are STAR*NET's. In the field, the readings of a set-up share its centring"
    fallback = [f"{opening}: --centring shared shows what that changes."]
    refitted = adjustment.variance != "apriori" or quality.estimate or quality.reweighting
    if refitted or len(own.rows) > MOST_READINGS or len(model.own_sigma) != len(survey.sigma):
        return fallback

    sources = Sources(**{name: copy.copy(value) for name, value in vars(model.sources).items()})
    add_setups(survey, sources, Log())
    model = replace(model, survey=replace(survey, sigma=model.own_sigma), sources=sources)
    shared = Equations(model, own.rows, own.start, own.origin)
    try:
        solver = Solver(shared, adjustment.covariance.factor.analysis.backend.name)
        solution = solver.solve()
    except (SolveError, Undetermined, TooManyDefects):
        return fallback
    labels = np.zeros(len(own.rows) + len(sources.label), dtype=np.int32)
    covariance = Covariance(solution.factor, solution.datum, labels, ("all",))
    before, after = (
        1e3 * np.sqrt(np.maximum(point_blocks(*arguments)[_VARIANCES].T, 0))
        for arguments in ((own, adjustment.solution.state, adjustment.covariance), (shared, solution.state, covariance))
    )
    moved = 1e3 * np.linalg.norm(shared.moved(solution.state) - own.moved(adjustment.solution.state), axis=1)
    point, axis = divmod(int(np.argmax(np.abs(after - before))), 3)
    ids, dof = survey.points.id, solver.dof
    fit = f" The variance factor would be {solution.weighted_squares / dof:,.2f}." if dof else ""
    return [
        f"{opening}. With --centring shared, no point would move by more than {moved.max():.1f} mm "
        f"({ids[np.argmax(moved)]}), and the sigma that changes most would go from {before[point, axis]:.2f} to "
        f"{after[point, axis]:.2f} mm ({ids[point]}, {'enh'[axis]}).{fit}"
    ]
