"""Control from an earlier result: its coordinates, and their errors as identified sources.

A control coordinate is `given − loadings·errors`, so it needs no unknown of its own and its
covariance may be singular.
"""

from dataclasses import dataclass

import numpy as np

from adjust.arrays import Floats, Integers


@dataclass(frozen=True)
class Control:
    # 3·point + axis, for each coordinate that has an error.
    components: Integers
    errors: Integers
    loadings: Floats

    @classmethod
    def none(cls) -> "Control":
        return cls(np.zeros(0, dtype=int), np.zeros(0, dtype=int), np.zeros((0, 0)))
