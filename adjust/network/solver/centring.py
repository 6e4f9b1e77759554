"""The sigmas of independent centring, which depend on the lengths of the lines and so need positions first."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from adjust.arrays import Floats
from adjust.core.threads import one_thread
from adjust.exceptions import AdjustError, counted
from adjust.network.model.independent import enlarged, on_tripods, total_sigmas
from adjust.network.model.model import Model
from adjust.network.solver.driver import GROSS, solve_network
from adjust.network.solver.initial import approximate


def with_independent_centring(model: Model, *, planned: bool) -> Model:
    """The model with the total sigmas. Given coordinates may be rough, so a first solution gives the lines."""
    survey = model.survey
    if survey.settings.centring != "independent" or not on_tripods(survey).any():
        return model
    note = "Centring and measured heights enlarge each reading's own sigma, and are not shared (centring)."
    if spared := np.count_nonzero(on_tripods(survey) & ~enlarged(survey)):
        note += f" A sigma that a row states gets none added: {counted(spared, 'reading')}."
    model = replace(model, notes=(*model.notes, note), own_sigma=survey.sigma)

    def at(coordinates: Floats) -> Model:
        return replace(model, survey=replace(survey, sigma=total_sigmas(survey, coordinates)))

    found = at(survey.points.given)
    if planned or not enlarged(survey).any():
        return found
    # What fails here fails again in the adjustment, which explains it.
    with suppress(AdjustError), one_thread():
        found = at(approximate(model, np.flatnonzero(survey.observations.reason.codes < 0)).coordinates)
        _, solver, solution, _ = solve_network(found, None)
        # A gross mistake distorts the figure more than the start values do.
        if solution.weighted_squares <= GROSS**2 * max(solver.dof, 1):
            equations = solver.equations
            sigma = found.survey.sigma.copy()
            sigma[equations.rows] = total_sigmas(survey, equations.coordinates(solution.state))[equations.rows]
            found = replace(model, survey=replace(survey, sigma=sigma))
    return found
