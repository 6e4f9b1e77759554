"""The `gls` solution after the quality control that was asked for."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from adjust.exceptions import SolveError
from adjust.network.model.model import Model
from adjust.network.model.projection import OffGrid
from adjust.network.quality.mistakes import without
from adjust.network.quality.outlier_tests import Screening
from adjust.network.quality.robust import Reweighting, reweight
from adjust.network.quality.snooping import Snooping
from adjust.network.quality.unit_trials import misread_values
from adjust.network.quality.variance_components import VarianceEstimate, estimate_components
from adjust.network.quality.wording import likeliest
from adjust.network.solver.driver import Attempt, solve_again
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
    mend = checks.snoop or checks.robust
    with phase("diagnosis"):
        try:
            attempt = snooping.begin(mend=mend)
        except (Divergence, OffGrid) as failure:
            raise _explained(failure, snooping, mend=mend) from None
    screening = Screening(attempt.solver, attempt.solution, by_tau)
    if mend:
        # No weight helps where a blunder has bent the figure out of shape, or where it lies in many readings.
        attempt, screening = snooping.clean(attempt, screening, before_weights=checks.robust)
    if checks.robust:
        attempt, screening, reweighting = _reweighted(attempt, screening, snooping)
    # New sigmas may show more blunders, or clear some. A few turns settle that.
    for turns_left in (2, 1, 0) if checks.components_by else ():
        spared = reweighting.rows if reweighting else np.zeros(0, dtype=int)
        screening, estimate = estimate_components(screening, model.survey, checks.components_by, spared)
        if not (checks.snoop and turns_left):
            break
        before = list(snooping.found)
        attempt, screening = snooping.clean(_at(attempt, screening), screening)
        if snooping.found == before:
            break
    if not mend:
        snooping.look(_at(attempt, screening), screening)
    return _at(attempt, screening), screening, Quality(checks, snooping, reweighting, estimate)


def _reweighted(attempt: Attempt, screening: Screening, snooping: Snooping) -> tuple[Attempt, Screening, Reweighting]:
    """A mistake that cannot be located is out while the weights are found, or its neighbours would pay for it."""
    if not snooping.left_in:
        return attempt, *reweight(screening)
    model = without(attempt.solver.equations.model, snooping.original, [*snooping.found, *snooping.left_in])
    apart = solve_again(attempt, model, snooping.backend)
    screening, reweighting = reweight(Screening(apart.solver, apart.solution, snooping.by_tau))
    model = without(screening.solver.equations.model, snooping.original, snooping.found)
    attempt = solve_again(attempt, model, snooping.backend)
    return attempt, Screening(attempt.solver, attempt.solution, snooping.by_tau), reweighting


def _explained(failure: SolveError, snooping: Snooping, *, mend: bool) -> SolveError:
    """The likeliest mistake says more than the misclosures at the start, which it has spread to sound readings."""
    survey = snooping.original.survey
    if snooping.left_in:
        (mistake,) = snooping.left_in
        advice = "Check them against the field book" if mistake.tied else "Mend it, or let --snoop adjust without it"
        points = np.setdiff1d(survey.ends[:, list(mistake.rows)] if mistake.point < 0 else [mistake.point], [-1])
        return SolveError(
            f"the adjustment does not converge. {likeliest(survey, mistake)} {advice}.", survey.points.id[points]
        )
    lines = [str(failure)]
    if isinstance(failure, Divergence) and failure.misfits is not None:
        lines += misread_values(snooping.original) or ([] if mend else ["--snoop may find it."])
    return SolveError("\n".join(lines), failure.points)


def _at(attempt: Attempt, screening: Screening) -> Attempt:
    return attempt._replace(solver=screening.solver, solution=screening.solution)
