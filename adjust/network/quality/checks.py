"""The `gls` solution after the quality control that was asked for."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from adjust.exceptions import SolveError
from adjust.network.model.model import Model
from adjust.network.quality.outlier_tests import Screening
from adjust.network.quality.robust import Reweighting, reweight
from adjust.network.quality.snooping import Snooping
from adjust.network.quality.unit_trials import misread_values
from adjust.network.quality.variance_components import VarianceEstimate, estimate_components
from adjust.network.solver.driver import Attempt, solve_network
from adjust.network.solver.gauss_newton import Divergence
from adjust.progress import phase


@dataclass(frozen=True)
class Checks:
    snoop: bool = False
    robust: bool = False
    # What divides the readings into classes for variance components. With nothing, none are estimated.
    components_by: Sequence[str] = ()


@dataclass(frozen=True)
class Quality:
    checks: Checks
    snooping: Snooping
    reweighting: Reweighting | None
    estimate: VarianceEstimate | None


def solve_checked(
    model: Model, checks: Checks, by_tau: bool, backend: str | None
) -> tuple[Attempt, Screening, Quality]:
    snooping, reweighting, estimate = Snooping(model, backend, by_tau), None, None
    with phase("diagnosis"):
        try:
            attempt = snooping.begin() if checks.snoop or checks.robust else solve_network(model, backend)
        except Divergence as failure:
            advice = misread_values(model) or ["--snoop may find it."] * (not (checks.snoop or checks.robust))
            raise SolveError("\n".join([str(failure), *advice * bool(failure.worst)]), failure.points) from None
    screening = Screening(attempt.solver, attempt.solution, by_tau)
    if checks.snoop or checks.robust:
        # No weight helps where a blunder has bent the figure out of shape.
        attempt, screening = snooping.clean(attempt, screening, only_gross=checks.robust)
    if checks.robust:
        screening, reweighting = reweight(screening)
    # New sigmas may show more blunders, or clear some. A few turns settle that.
    for turns_left in (2, 1, 0) if checks.components_by else ():
        spared = reweighting.rows if reweighting else np.zeros(0, dtype=int)
        screening, estimate = estimate_components(screening, model.survey, checks.components_by, spared)
        if not (checks.snoop and turns_left):
            break
        before = list(snooping.removed)
        attempt, screening = snooping.clean(_at(attempt, screening), screening)
        if snooping.removed == before:
            break
    return _at(attempt, screening), screening, Quality(checks, snooping, reweighting, estimate)


def _at(attempt: Attempt, screening: Screening) -> Attempt:
    return attempt._replace(solver=screening.solver, solution=screening.solution)
