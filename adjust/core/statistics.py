"""Test statistics and their critical values."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special

from adjust.arrays import Floats, Integers


def variance_factor_bounds(dof: int, confidence: float) -> tuple[float, float]:
    """The range that holds the variance factor with this probability when the error model is right."""
    tail = (1 - confidence) / 2
    return float(special.chdtri(dof, 1 - tail)) / dof, float(special.chdtri(dof, tail)) / dof


def global_test(variance_factor: float, dof: int, confidence: float) -> tuple[str, float, float]:
    """The χ² test's outcome, and the bounds on the variance factor."""
    if not dof:
        return "none", np.nan, np.nan
    lower, upper = variance_factor_bounds(dof, confidence)
    return (
        "too large" if variance_factor > upper else "too small" if variance_factor < lower else "passed",
        lower,
        upper,
    )


def critical_value(count: int, confidence: float, dof: int | None = None) -> float:
    """The |w| that none of `count` sound readings passes, with this probability; |τ| when `dof` is given."""
    return float(np.sqrt(critical_squares(1, count, confidence, dof)))


def single_level(count: int, confidence: float) -> float:
    """Šidák's level for each of `count` tests."""
    return float(-np.expm1(np.log(confidence) / max(count, 1)))


def critical_squares(rank: Any, count: int, confidence: float, dof: int | None = None) -> Any:
    """The bound on a sum of `rank` squares, as one of `count` tests. NaN if the test has no degrees of freedom.

    With `dof`, the sum has been divided by a variance factor that contains it, and is dof times a beta variate.
    For one square that is Pope's τ².
    """
    level, rank = single_level(count, confidence), np.where(rank > 0, rank, np.nan)
    return special.chdtri(rank, level) if dof is None else dof * special.betainccinv(rank / 2, (dof - rank) / 2, level)


def log_tail(squares: Floats, rank: Integers, dof: int | None = None) -> Floats:
    """The logarithm of the chance of so large a sum of one to three squares, far past where the chance underflows.

    With `dof`, as in `critical_squares`, by Bartlett's approximation. It serves to rank tests, not to decide them.
    """
    if dof is not None:
        squares = -np.maximum(dof - rank / 2 - 1, 0.5) * np.log(np.maximum(1 - squares / dof, 1e-12))
    one = np.log(2) + special.log_ndtr(-np.sqrt(squares))
    three = np.logaddexp(one, np.log(np.maximum(2 * squares / np.pi, 1e-300)) / 2 - squares / 2)
    return np.choose(rank, [np.zeros(len(squares)), one, -squares / 2, three])


def detectable_shift(count: int, confidence: float, power: float, dof: int | None = None) -> float:
    """Baarda's δ₀: the mean of w that the test of `critical_value` finds with this power.

    The τ test is a t test on dof − 1 degrees, which needs a larger shift.
    """
    tail = single_level(count, confidence) / 2
    if dof is None or dof > 1e5:
        return float(special.ndtri(power) - special.ndtri(tail))
    return float(special.nctdtrinc(dof - 1, 1 - power, -special.stdtrit(dof - 1, tail))) if dof > 1 else float("nan")


def settled_variance_factor(excess: Callable[[float], float], tolerance: float) -> float:
    """The factor of the readings' variances at which `excess`, their squares over their redundancy, is one.

    The last call of `excess` is at that factor. NaN if the factor falls to nothing, or does not settle.
    """
    factor, history = 1.0, []
    for _ in range(100):
        change = float(np.log(max(excess(factor), 1e-300)))
        if abs(change) < tolerance:
            return factor
        history.append((np.log(factor), change))
        # The secant's step, where it goes the same way as the plain one and not absurdly further.
        if len(history) > 1 and history[-2][1] != change:
            change *= float(np.clip((history[-1][0] - history[-2][0]) / (history[-2][1] - change), 0.5, 10))
        factor *= float(np.exp(np.clip(change, -12, 30)))
        if factor < 1e-8:
            break
    return float("nan")


def ellipse(east: Floats, north: Floats, cross: Floats) -> tuple[Floats, Floats, Floats]:
    """Semi-axes and azimuth of the standard ellipse, from two variances and their covariance."""
    mean, radius = (east + north) / 2, np.hypot((north - east) / 2, cross)
    azimuth = np.arctan2(2 * cross, north - east) / 2 % np.pi
    return np.sqrt(np.maximum(mean + radius, 0)), np.sqrt(np.maximum(mean - radius, 0)), azimuth
