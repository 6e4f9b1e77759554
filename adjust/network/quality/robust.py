"""Robust adjustment: a reading that the others contradict gets the square of its blunder as extra variance.

That is the variance-inflation model of an outlier. Each such reading then adds about one to the weighted
squares, as a sound one does, so the variance factor and the sigmas keep their meaning. Which readings
they are is found by Huber's weights, whose solution is unique, and then by weights that fall as 1/w².
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse, special

from adjust.arrays import Floats, Integers, Mask
from adjust.network.quality.outlier_tests import Level, Screening
from adjust.network.solver.gauss_newton import Solver
from adjust.progress import phase

# Each stage: the |w| beyond which weights fall, and the power of their fall.
_STAGES = ((1.0, 1), (2.0, 2))
_MOST_STEPS = 30


@dataclass(frozen=True)
class Reweighting:
    """`rows` are the survey's readings with reduced weight, and `stated` the sigmas before."""

    rows: Integers
    stated: Floats
    # Readings that only those rows checked, any of which could hold the blunder instead.
    rivals: Integers
    settled: bool


def reweight(screening: Screening) -> tuple[Screening, Reweighting]:
    """Returns the tests of the robust solution, which hold its solver too."""
    plain, first = screening.solver, screening.readings
    equations, by_tau = plain.equations, screening.level.by_tau
    checked = ~np.isnan(first.variance)
    extra: Floats = np.zeros(len(checked))
    solution = screening.solution
    for bound, power in _STAGES if checked.any() else ():
        for _ in range(_MOST_STEPS):
            with phase("reweighting"):
                scores = solution.linearisation.system.whitening.weighted(solution.own_residuals)
                # The residual, given those of its correlated fellows, over its sigma in the plain adjustment.
                size = np.nan_to_num(np.abs(scores * (1 + extra * first.weights)) / np.sqrt(first.variance))
                scale = max(float(np.median(size[checked])) / 0.6745, 1e-4 if by_tau else 1.0)
                inflation = np.clip(size / (bound * scale), 1, 1e6) ** power
                if np.abs(np.log(inflation / (1 + extra * first.weights))).max() < 0.05:
                    break
                extra = (inflation - 1) / first.weights
                solution = _inflated(plain, extra).step(solution)

    restored = np.zeros_like(checked)
    settled = False
    for _ in range(_MOST_STEPS):
        solver = _inflated(plain, extra)
        screening = Screening(solver, solver.solve(solution), by_tau)
        solution = screening.solution
        wanted = _judge(screening, extra, first.weights, restored)
        if settled := np.array_equal(wanted > 0, extra > 0) and np.allclose(wanted, extra, rtol=0.2, atol=0):
            break
        restored |= (extra > 0) & (wanted == 0)
        extra, down = wanted, extra
    else:
        extra = down
    lost = checked & ~(screening.readings.variance > 0.1 * first.variance) & (extra == 0)
    lost &= screening.level.exceeds(first.w**2, 1) if not by_tau else True
    return screening, Reweighting(
        equations.rows[extra > 0], equations.model.survey.sigma, equations.rows[lost], settled
    )


def _inflated(plain: Solver, extra: Floats) -> Solver:
    """C + diag(extra). The covariances stay, so the correlations shrink."""
    survey, rows = plain.equations.model.survey, plain.equations.rows
    sigma, stated = survey.sigma.copy(), survey.observations.correlation
    sigma[rows] = np.sqrt(sigma[rows] ** 2 + extra)
    ratio = np.nan_to_num(survey.sigma / sigma, nan=1.0)
    values = stated.data * ratio[stated.row] * ratio[stated.col]
    return plain.reweighted(sigma, sparse.coo_array((values, (stated.row, stated.col)), stated.shape))


def _judge(screening: Screening, extra: Floats, weights: Floats, restored: Mask) -> Floats:
    """The extra variances, from each reading's test as it would be at its full weight."""
    tests, level, down = screening.readings, screening.level, extra > 0
    blunder = np.nan_to_num(tests.blunder)
    variance = np.fmax(1 / tests.variance - extra, 1 / weights)
    squares = blunder**2 / variance
    total = max(level.weighted_squares - float(np.nansum(tests.w[down] ** 2)), 0.0)
    sound = replace(level, weighted_squares=total, dof=max(level.dof - int(down.sum()), 1))
    scale = sound.scale * screening.bulk**2
    bad = sound.exceeds(squares / screening.bulk**2, 1)
    if level.by_tau:
        # The variance factor that tests a reading contains that reading.
        back = replace(sound, dof=sound.dof + 1)
        bad[down] = (squares * back.dof > back.critical(1) * (total + squares))[down]
        chance = _by_chance(squares, down, total, level)
        if chance.any():
            # The other tests have a scale that is too small until these are back.
            return np.where(chance, 0.0, extra)
    # A blunder spreads to its neighbours, so only the worst reading at each point is newly blamed.
    survey = screening.solver.equations.model.survey
    new = np.flatnonzero(bad & ~down)
    rank = np.argsort(np.argsort(squares[new], kind="stable"))
    ends = survey.ends[:, screening.solver.equations.rows[new]]
    worst = np.full(len(survey.points) + 1, -1)
    np.maximum.at(worst, ends, np.broadcast_to(rank, ends.shape))
    bad[new] = np.all((worst[ends] == rank) | (ends < 0), axis=0)
    # One second chance each, or two readings that check only each other would take turns for ever.
    kept = down & restored & ~bad
    return np.where(bad, np.maximum(blunder**2 / scale - variance, variance), np.where(kept, extra, 0.0))


def _by_chance(squares: Floats, down: Mask, total: float, level: Level) -> Mask:
    """The down-weighted readings that stand out only because the rest were picked for agreeing.

    With no stated scale, the best-fitting few of any small network make all others look like blunders. So the
    j weakest must be significant together, as the worst of all choices of j readings. For j = 1 that is the τ test.
    """
    places = np.flatnonzero(down)
    places = places[np.argsort(squares[places], kind="stable")]
    chance, left = np.zeros_like(down), level.dof - len(places)
    if left < 1:
        chance[places[: 1 - left]] = True
        return chance
    size, sound, total = np.arange(1, len(places) + 1), level.count - len(places), max(total, 1e-8 * left)
    tail = special.betainc(left / 2, size / 2, total / (total + np.cumsum(squares[places])))
    log_choices = -np.log(sound + size + 1) - special.betaln(size + 1, sound + 1)
    likely = special.xlogy(1, tail) + log_choices > np.log(-np.log(level.confidence))
    chance[places[: size[likely & (size > 1)].max(initial=0)]] = True
    return chance
