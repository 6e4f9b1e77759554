"""Confidence regions from a covariance that is partly stated and partly estimated from residuals.

A region is "error² / variance ≤ limit". With a stated variance the limit is from χ², and with one that is wholly
estimated on ν degrees of freedom it is from F. A sum of both sorts is the Behrens–Fisher problem, which has no exact
limit. Satterthwaite's (1946) is too small at few degrees of freedom, as an estimate that comes out low also looks
unimportant. Banerjee's (1961) weighted mean of the parts' own limits is always too large. Both are exact where
all or none of the variance is estimated. A geometric mean of the two is used, and `benchmarks/regions.py` measures it.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from adjust.arrays import Floats
from adjust.core.statistics import ellipse

# So many degrees of freedom are as good as a known variance.
_KNOWN = 1e12
# The weight of Banerjee's limit. In simulations at 3 degrees of freedom, it keeps a 95 % region above 93 %.
_CAUTION = 0.4
# Axis ratios at which the circle is solved for, when there are more points than that. It is then good to 1e-6.
_RATIOS = 1025


class Variances(NamedTuple):
    """Of each point: the variances of east, north and height, and the covariance of east and north."""

    east: Floats
    north: Floats
    height: Floats
    cross: Floats


class Estimated(NamedTuple):
    """The part of the variances that rests on one estimated factor. None stands for the whole of them."""

    part: Variances | None
    dof: Floats | float


class Regions(NamedTuple):
    """The semi-axes along those of the standard ellipse, half the height's interval, and the circle's radius."""

    major: Floats
    minor: Floats
    h: Floats
    radius: Floats


def confidence_regions(whole: Variances, estimated: Sequence[Estimated], confidence: float) -> Regions:
    major, minor, azimuth = ellipse(whole.east, whole.north, whole.cross)
    totals = (major**2, minor**2, np.maximum(whole.height, 0))
    shares = [_shares(part, totals, azimuth) for part, _ in estimated]
    # Below one degree of freedom, F describes no survey.
    dofs = [np.maximum(dof, 1.0) for _, dof in estimated]
    sizes = [
        np.sqrt(totals[axis] * _limit([share[axis] for share in shares], dofs, dimensions, confidence))
        for axis, dimensions in enumerate((2, 2, 1))
    ]
    long, short, height = np.maximum(sizes[0], sizes[1]), sizes[1], sizes[2]
    ratio = np.divide(short, long, out=np.zeros(len(long)), where=long > 0)
    dof = _satterthwaite([share[0] for share in shares], dofs)
    radius = long * circle_factor(ratio, dof, confidence) / np.sqrt(_exact_limit(dof, 2, confidence))
    return Regions(long, short, height, radius)


def _shares(part: Variances | None, totals: Sequence[Floats], azimuth: Floats) -> list[Floats]:
    """Of the variance along the major axis, the minor axis and the height."""
    if part is None:
        return [np.ones(())] * 3
    along = part.east * np.sin(azimuth) ** 2 + part.north * np.cos(azimuth) ** 2 + part.cross * np.sin(2 * azimuth)
    return [
        np.clip(np.divide(variance, total, out=np.zeros(len(total)), where=total > 0), 0, 1)
        for variance, total in zip((along, part.east + part.north - along, part.height), totals, strict=True)
    ]


def _satterthwaite(shares: Sequence[Floats], dofs: Sequence[Floats]) -> Floats:
    return np.asarray(1 / sum((share**2 / dof for share, dof in zip(shares, dofs, strict=True)), 1 / _KNOWN))


def _exact_limit(dof: Floats | float, dimensions: int, confidence: float) -> Floats:
    """`dimensions` times the quantile of F, for one or two dimensions."""
    if dimensions == 2:
        return np.asarray(dof * np.expm1(-2 * np.log1p(-confidence) / dof))
    return np.asarray(special.stdtrit(dof, (1 + confidence) / 2) ** 2)


def _limit(shares: Sequence[Floats], dofs: Sequence[Floats], dimensions: int, confidence: float) -> Floats:
    known = special.chdtri(dimensions, 1 - confidence)
    banerjee = known + sum(
        share * (_exact_limit(dof, dimensions, confidence) - known) for share, dof in zip(shares, dofs, strict=True)
    )
    satterthwaite = _exact_limit(_satterthwaite(shares, dofs), dimensions, confidence)
    return np.asarray(banerjee**_CAUTION * satterthwaite ** (1 - _CAUTION))


def circle_factor(ratio: Floats, dof: Floats, confidence: float) -> Floats:
    """The radius that holds the truth, over the standard major semi-axis. `ratio` is minor over major.

    The error is ρ·(cos φ, ratio·sin φ) with φ uniform, and P(ρ² > x) = (1 + x/dof)^(−dof/2). So the chance of an
    error beyond r is the mean over φ of that at x = r² / (cos²φ + ratio²·sin²φ).
    """
    if not np.ndim(dof) and len(ratio) > _RATIOS:
        table = np.linspace(0, 1, _RATIOS)
        return np.asarray(np.interp(ratio, table, circle_factor(table, dof, confidence)))
    nodes, weights = np.polynomial.legendre.leggauss(40)
    angles = (nodes + 1) * np.pi / 4
    spread = np.cos(angles) ** 2 + np.outer(ratio**2, np.sin(angles) ** 2)
    degrees = np.asarray(dof)[..., None]
    # The logarithm of the chance is convex in r², so Newton's steps rise to the root from a flat ellipse's radius.
    squared = np.broadcast_to(_exact_limit(dof, 1, confidence), len(ratio))
    for _ in range(30):
        beyond = np.exp(-degrees / 2 * np.log1p(squared[:, None] / (spread * degrees)))
        chance, fall = beyond @ weights / 2, beyond / (spread + squared[:, None] / degrees) @ weights / 4
        step = np.log(chance / (1 - confidence)) * chance / fall
        squared = squared + step
        if not np.any(np.abs(step) > 1e-10 * squared):
            break
    return np.asarray(np.sqrt(squared))
