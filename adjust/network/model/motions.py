"""The motions of a whole network. Each is a 4 × 4 generator M, which displaces a point x by M·(x, 1)."""

import numpy as np

from adjust.arrays import Floats


def _generator(*entries: tuple[int, int, int]) -> Floats:
    matrix = np.zeros((4, 4))
    for row, column, value in entries:
        matrix[row, column] = value
    return matrix


SHIFTS = [_generator((axis, 3, 1)) for axis in range(3)]
ROTATION = _generator((0, 1, 1), (1, 0, -1))
TILTS = [_generator((2, axis, 1), (axis, 2, -1)) for axis in range(2)]
PLAN_SCALE, HEIGHT_SCALE = _generator((0, 0, 1), (1, 1, 1)), _generator((2, 2, 1))
GENERATORS = np.array([*SHIFTS, ROTATION, PLAN_SCALE, *TILTS, HEIGHT_SCALE])
MOTIONS = ("shift east", "shift north", "shift in height", "rotation", "scale", "tilt", "tilt", "scale")
