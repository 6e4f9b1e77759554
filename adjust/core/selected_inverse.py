"""Selected inversion: the entries of Z = N⁻¹ on the pattern of N, and their derivative.

Takahashi's recurrence, by fronts. With D = L₁₁L₁₁ᵀ and T = L₂₁L₁₁⁻¹ for a front's own columns,

    Z₂₁ = −Z₂₂ T        Z₁₁ = D⁻¹ − Tᵀ Z₂₁

and Z₂₂, on the rows below, is part of the parent's front. So the sweep runs from the root down and
holds only the fronts on the way there.
"""

from collections import Counter
from collections.abc import Iterator

import numpy as np
from scipy.linalg import lapack

from adjust.arrays import Floats, Integers, Sparse
from adjust.core.symbolic import Analysis, Front


class _Sweep:
    """Moves values between compressed columns and the dense fronts."""

    def __init__(self, analysis: Analysis) -> None:
        self.fronts = analysis.fronts
        self.pattern = analysis.lower
        self._place = np.full(analysis.size, -1)
        self._children = Counter(front.parent for front in self.fronts)
        self._open: dict[int, list[Floats]] = {}

    def visit(self, order: range) -> Iterator[tuple[int, Front]]:
        """The fronts in turn. While one is current, `read` and `write` address it."""
        for number in order:
            front = self.fronts[number]
            width = front.stop - front.start
            self._place[front.start : front.stop] = np.arange(width)
            self._place[front.below] = np.arange(width, width + len(front.below))
            yield number, front
            self._place[front.start : front.stop] = self._place[front.below] = -1

    def _cells(self, matrix: Sparse, front: Front, stride: int) -> tuple[slice, Integers]:
        pointers = matrix.indptr[front.start : front.stop + 1]
        span = slice(pointers[0], pointers[-1])
        cells = self._place.take(matrix.indices[span])
        cells += np.arange(0, (len(pointers) - 1) * stride, stride).repeat(pointers[1:] - pointers[:-1])
        return span, cells

    def read(self, matrix: Sparse, front: Front) -> Floats:
        """The front's columns of a lower triangle, as the rows of a dense block."""
        width = front.stop - front.start
        # CHOLMOD pads L with zeros outside the front. Their place of −1 is a spare cell that ends each row.
        block = np.zeros((width, width + len(front.below) + 1))
        span, cells = self._cells(matrix, front, block.shape[1])
        block.ravel()[cells] = matrix.data[span]
        return block[:, :-1]

    def write(self, values: Floats, front: Front, rows: Floats) -> None:
        span, cells = self._cells(self.pattern, front, rows.shape[1])
        values[span] = rows.take(cells)

    def eliminate(self, factor: Sparse, front: Front) -> tuple[Floats, Floats]:
        """D⁻¹ and Tᵀ."""
        block = self.read(factor, front)
        width = len(block)
        root = lapack.dtrtri(block[:, :width].T, lower=1)[0]
        return root.T @ root, root.T @ block[:, width:]

    def within_parent(self, front: Front) -> Integers:
        parent = self.fronts[front.parent]
        own = int(front.below.searchsorted(parent.stop))
        outer = parent.below.searchsorted(front.below[own:]) + (parent.stop - parent.start)
        return np.concatenate([front.below[:own] - parent.start, outer])

    def inherit(self, front: Front, count: int) -> list[Floats]:
        """The part of the parent's matrices on this front's rows below."""
        if front.parent < 0:
            return [np.zeros((0, 0))] * count
        places = self.within_parent(front)
        self._children[front.parent] -= 1
        wholes = self._open[front.parent] if self._children[front.parent] else self._open.pop(front.parent)
        return [whole.take(places, axis=0).take(places, axis=1) for whole in wholes]

    def bequeath(self, number: int, parts: list[tuple[Floats, Floats]]) -> None:
        """Keep, for the children, symmetric matrices given by their first rows and their trailing block."""
        if not self._children[number]:
            return
        self._open[number] = []
        for rows, trailing in parts:
            width, size = rows.shape
            whole = np.empty((size, size))
            whole[:width] = rows
            whole[width:, :width] = rows[:, width:].T
            whole[width:, width:] = trailing
            self._open[number].append(whole)


def _symmetric(matrix: Floats) -> Floats:
    """The recurrence damps symmetric rounding errors, but multiplies skew ones from front to front."""
    mean: Floats = matrix + matrix.T
    mean *= 0.5
    return mean


def _inverse_rows(pivot_inverse: Floats, multipliers: Floats, trailing: Floats) -> Floats:
    across = multipliers @ trailing
    own = across @ multipliers.T
    own += pivot_inverse
    return np.concatenate([_symmetric(own), np.negative(across, out=across)], axis=1)


def selected_inverse(analysis: Analysis, factor: Sparse) -> Floats:
    """N⁻¹ as values on the analysed pattern, from the factor L of N."""
    sweep = _Sweep(analysis)
    values = np.empty(analysis.lower.nnz)
    for number, front in sweep.visit(range(len(sweep.fronts) - 1, -1, -1)):
        (trailing,) = sweep.inherit(front, 1)
        rows = _inverse_rows(*sweep.eliminate(factor, front), trailing)
        sweep.write(values, front, rows)
        sweep.bequeath(number, [(rows, trailing)])
    return values


def whole_inverse(analysis: Analysis, factor: Sparse) -> Floats:
    """All of N⁻¹, in elimination order. The same recurrence takes a quarter of the work of solving for it."""
    sweep = _Sweep(analysis)
    inverse = np.empty((analysis.size,) * 2)
    for _, front in sweep.visit(range(len(sweep.fronts) - 1, -1, -1)):
        pivot_inverse, multipliers = sweep.eliminate(factor, front)
        own, later = slice(front.start, front.stop), slice(front.stop, None)
        across = -multipliers @ inverse[front.below, later]
        inverse[own, later], inverse[later, own] = across, across.T
        inverse[own, own] = _symmetric(pivot_inverse - across[:, front.below - front.stop] @ multipliers.T)
    return inverse


def selected_sandwich(analysis: Analysis, factor: Sparse, middle: Floats) -> Floats:
    """N⁻¹ H N⁻¹ on the pattern, for H given on it: the derivative of −(N + t·H)⁻¹ at t = 0.

    One sweep up differentiates the elimination, and one sweep down the recurrence.
    """
    sweep = _Sweep(analysis)
    matrix = analysis.matrix(middle)
    updates: dict[int, Floats] = {}
    changes: list[tuple[Floats, Floats]] = []
    for number, front in sweep.visit(range(len(sweep.fronts))):
        pivot_inverse, multipliers = sweep.eliminate(factor, front)
        rows = sweep.read(matrix, front)
        width, size = rows.shape
        rows[:, :width] += np.triu(rows[:, :width], 1).T
        whole = updates.pop(number) if number in updates else np.zeros((size, size))
        rows += whole[:width]
        pivot_change, across = rows[:, :width], rows[:, width:]
        moved = pivot_change @ multipliers
        changes.append((pivot_inverse @ pivot_change @ pivot_inverse, pivot_inverse @ (across - moved)))
        if front.parent >= 0:
            half = multipliers.T @ (across - moved / 2)
            parent = sweep.fronts[front.parent]
            if front.parent not in updates:
                updates[front.parent] = np.zeros((parent.stop - parent.start + len(parent.below),) * 2)
            places = sweep.within_parent(front)
            updates[front.parent][np.ix_(places, places)] += whole[width:, width:] - (half + half.T)

    values = np.empty(analysis.lower.nnz)
    for number, front in sweep.visit(range(len(sweep.fronts) - 1, -1, -1)):
        pivot_inverse, multipliers = sweep.eliminate(factor, front)
        pivot_sandwich, multiplier_change = changes.pop()
        trailing, trailing_sandwich = sweep.inherit(front, 2)
        rows = _inverse_rows(pivot_inverse, multipliers, trailing)
        across = multiplier_change @ trailing - multipliers @ trailing_sandwich
        own = pivot_sandwich + multiplier_change @ rows[:, len(rows) :].T - across @ multipliers.T
        sandwich = np.concatenate([_symmetric(own), across], axis=1)
        sweep.write(values, front, sandwich)
        sweep.bequeath(number, [(rows, trailing), (sandwich, trailing_sandwich)])
    return values
