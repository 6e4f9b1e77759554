"""Iterative refinement with sums in twice the working precision, which wins back what conditioning costs."""

import numpy as np

from adjust.arrays import Floats, Integers, row_numbers
from adjust.core.factor import Factor

# Dekker's constant, which splits a double into two halves whose products are exact.
_SPLITTER = 2.0**27 + 1


def _halves(values: Floats) -> tuple[Floats, Floats]:
    spread = _SPLITTER * values
    high = spread - (spread - values)
    return high, values - high


def _sums_of_products(groups: Integers, left: Floats, right: Floats, count: int) -> tuple[Floats, Floats]:
    """Σ left·right in each group, as an exact leading part and a small rest."""
    products = left * right
    (left_high, left_low), (right_high, right_low) = _halves(left), _halves(right)
    lost = left_high * right_high - products + left_high * right_low + left_low * right_high + left_low * right_low
    # Adding a large power of two rounds the terms to one grid, on which they sum without error.
    grid = np.ldexp(2.0, np.frexp(np.bincount(groups, np.abs(products), count))[1])[groups]
    leading = (grid + products) - grid
    whole, rest = (np.bincount(groups, part, count).astype(float) for part in (leading, products - leading + lost))
    return whole, rest


def refined(factor: Factor, right: Floats, solution: Floats) -> tuple[Floats, float]:
    """The z that minimises |right − B·z|, from a first solution; and the size of the last step beside z's."""
    design = factor.design
    rows, (count, size) = row_numbers(design), design.shape
    previous = np.inf
    for _ in range(30):
        leading, rest = _sums_of_products(rows, design.data, solution[design.indices], count)
        residuals = right - leading - rest
        step = factor.solve(np.add(*_sums_of_products(design.indices, design.data, residuals[rows], size)))
        solution = solution + step
        whole = max(float(np.linalg.norm(solution / factor.scale)), 1e-3 * float(np.linalg.norm(right)))
        change = float(np.linalg.norm(step / factor.scale)) / (whole or 1.0)
        if change < 1e-13 or previous / 2 < change < 1e-9:
            break
        previous = change
    return solution, change
