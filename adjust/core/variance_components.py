"""Variance components by restricted maximum likelihood, with the average information of Gilmour and others (1995).

Each reading's own sigma is σ = Σ θₖ·tₖ, and correlations and shared errors stay as stated. With the shares
gₖ = θₖ·tₖ / σ, the own residuals v, the scores s = C⁻¹v and the own redundancies r, the likelihood's gradient
in ln θₖ is Σ gₖ·s·v − Σ gₖ·r. Its information is ½ uₖᵀ D⁻¹ Q D⁻¹ uₗ for uₖ = gₖ·v + C (gₖ·s): a solve each.
"""

from dataclasses import dataclass

import numpy as np

from adjust.arrays import Floats, Sparse
from adjust.core.factor import WORK, Factor
from adjust.core.system import ReadingTests, System


@dataclass(frozen=True)
class Likelihood:
    """For each component: its part of the weighted squares, and of the redundancy. They agree at the maximum."""

    squares: Floats
    redundancy: Floats
    information: Floats


def likelihood(
    system: System, factor: Factor, own_residuals: Floats, tests: ReadingTests, shares: Sparse
) -> Likelihood:
    """`shares` has a row gₖ for each component."""
    whitening, count = system.whitening, shares.shape[0]
    information = np.empty((count, count))
    width = max(1, WORK // len(own_residuals))
    for start in range(0, count, width):
        part = shares[start : start + width].toarray()
        variates = [share * own_residuals + whitening.coloured(share * tests.scores) for share in part]
        right = system.design.T @ np.column_stack([whitening.weighted(variate) for variate in variates])
        for number, (variate, fitted) in enumerate(zip(variates, (system.design @ factor.solve(right)).T, strict=True)):
            left = variate - fitted
            information[start + number] = shares @ (own_residuals * whitening.weighted(left) + tests.scores * left) / 2
    return Likelihood(
        shares @ (tests.scores * own_residuals), shares @ tests.own_redundancy, (information + information.T) / 2
    )
