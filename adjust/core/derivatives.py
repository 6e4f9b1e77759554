"""Derivatives of a caller's model by finite differences, with a step that is found for each unknown.

The size of an unknown says little about the step that suits it: a coordinate of 5,000 km may matter within metres, and
a phase of 1e-12 within radians. So the step is judged by what it does to the computed values.
"""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from adjust.arrays import Floats, Sparse

EPSILON = float(np.finfo(float).eps)
# Bounds on a derivative's relative error. The search ends at the first; above the second, a derivative is only noise.
_GOOD, _USELESS = 1e-8, 1e-2
# The outer points lie this many steps away. At a ratio of 2, a coarsely rounded model could look exactly straight.
_RATIO = 1657 / 1024


def differenced(model: Callable[[Floats], Floats], values: Floats) -> Sparse:
    """The Jacobian of a model whose values have like weights. A column that no step can find is zero."""
    here = model(values)
    columns = (_column(model, values, here, unknown) for unknown in range(len(values)))
    return sparse.vstack([sparse.csr_array(column[None]) for column in columns]).T.tocsr()


def _column(model: Callable[[Floats], Floats], values: Floats, here: Floats, unknown: int) -> Floats:
    direction = np.arange(len(values)) == unknown
    # Powers of two are added to the unknown without rounding.
    first_step = np.ldexp(1.0, int(np.frexp(values[unknown])[1]) - 18)
    best, least, best_step = np.zeros(len(here)), _USELESS, first_step
    rounding = 100 * EPSILON * np.abs(here).max()
    # Shorter steps come first, as a long one may pass over the model's detail and look sound.
    for factor in (1 / 8, 8.0):
        for step in first_step * factor ** np.arange(factor > 1, 24):
            shifts = step * np.array([-_RATIO, -1, 1, _RATIO])
            far_back, back, ahead, far_ahead = (model(values + shift * direction) - here for shift in shifts)
            near, far = ahead - back, far_ahead - far_back
            change, second, third = (np.abs(part).max() for part in (near, ahead + back, far - _RATIO * near))
            error = (third + second**2 / change + rounding) / change
            if error < least:
                # A five-point formula, whose own error is of the order step⁴.
                best, least, best_step = (_RATIO**3 * near - far) / (2 * step * (_RATIO**3 - _RATIO)), error, step
            too_short, too_long = least * (change + second) <= rounding, least < min(_USELESS, error / 100)
            if least < _GOOD or (too_short if factor < 1 else too_long):
                break
        if least < _GOOD or best_step < first_step / 8:
            break
    return best
