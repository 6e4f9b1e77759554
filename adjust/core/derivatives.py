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


def differenced(model: Callable[[Floats], Floats], values: Floats) -> Sparse:
    """The Jacobian of a model whose values have like weights. A column that no step can find is zero."""
    here = model(values)
    columns = (_column(model, values, here, unknown) for unknown in range(len(values)))
    return sparse.vstack([sparse.csr_array(column[None]) for column in columns]).T.tocsr()


def _column(model: Callable[[Floats], Floats], values: Floats, here: Floats, unknown: int) -> Floats:
    direction = np.arange(len(values)) == unknown
    # Powers of two are added to the unknown without rounding.
    first_step = np.ldexp(1.0, int(np.frexp(values[unknown])[1]) - 18)
    best, least = np.zeros(len(here)), _USELESS
    # Shorter steps come first, as a long one may pass over the model's detail and look sound.
    for steps in (first_step / 8.0 ** np.arange(24), first_step * 8.0 ** np.arange(1, 24)):
        for step in steps:
            far_back, back, ahead, far_ahead = (model(values + k * step * direction) - here for k in (-2, -1, 1, 2))
            near, far = ahead - back, far_ahead - far_back
            change, second, third = (np.abs(part).max() for part in (near, ahead + back, far - 2 * near))
            rounding = 100 * EPSILON * np.abs(here).max()
            error = (third + second**2 / change + rounding) / change
            if error < least:
                # The five-point formula, whose own error is of the order step⁴.
                best, least = (8 * near - far) / (12 * step), error
            if least < _GOOD:
                return best
            # Go no further once the step is lost in rounding, or is well past the best one.
            if (change + second <= rounding and step <= first_step) or (least < _USELESS and error > 100 * least):
                break
    return best
