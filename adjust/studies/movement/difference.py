"""The difference d of two epochs' coordinates, and D(d) = D_A + D_B − L_A L_Bᵀ − L_B L_Aᵀ.

L holds the loadings on the errors that both have. D(d) is kept as point blocks and as a product with columns.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from adjust.arrays import Floats, Integers, Mask, Sparse
from adjust.exceptions import InputError
from adjust.network.model.motions import SHIFTS
from adjust.studies.movement import motions
from adjust.studies.movement.common_errors import common_errors
from adjust.studies.movement.epoch import Epoch

# Up to this many coordinates the whole of D(d) is formed.
DENSE = 600


@dataclass(frozen=True)
class _Side:
    """One epoch's errors at the common points. Rows are 3·point + axis."""

    epoch: Epoch
    points: Integers
    # The common errors, over its own ε.
    common: Sparse

    @cached_property
    def _rows(self) -> Integers:
        return (3 * self.points[:, None] + np.arange(3)).ravel()

    @cached_property
    def loadings(self) -> Floats:
        rows = np.unique(self.common.indices)
        loadings: Floats = self.epoch.data.precision.responses(self._rows, rows) @ self.common[:, rows].T
        return loadings.reshape(len(self.points), 3, self.common.shape[0])

    def times(self, columns: Floats) -> Floats:
        product = self.epoch.data.precision.times(self._rows, columns.reshape(len(self._rows), -1))
        return product.reshape(columns.shape)


class Difference:
    """Second less first, by common point and axis. A component that is not in both is zero throughout.

    The epoch with the larger defect is turned to the axes of the other; the second, if they are equal.
    """

    def __init__(self, first: Epoch, second: Epoch) -> None:
        self.epochs = first, second
        match = second.data.ids.get_indexer(first.data.ids)
        both = first.observed & second.observed[match] & (match >= 0)[:, None]
        found = np.flatnonzero(both.any(axis=1))
        if not len(found):
            raise InputError(f"{first.name} and {second.name} have no measured coordinate of any point in common")
        self.points, self.components = (found, match[found]), both[found]
        self.ids = first.data.ids[found]
        self.common = common_errors(first, second)
        self._sides = [_Side(*side) for side in zip(self.epochs, self.points, self.common.combinations, strict=True)]
        self._moving = int(first.result.summary["defect"] <= second.result.summary["defect"])
        self.reference = self._sides[1 - self._moving]
        self.same_control = self._same_control()

        # Positions are reduced to a centre and to units of the network's extent.
        known = [np.where(epoch.observed, epoch.data.coordinates, 0) for epoch in self.epochs]
        centres = [
            side[points].sum(axis=0) / np.maximum(epoch.observed[points].sum(axis=0), 1)
            for side, points, epoch in zip(known, self.points, self.epochs, strict=True)
        ]
        if self.same_control:
            shared = self.components.any(axis=0)
            centres[1] = np.where(shared, centres[0], centres[1])
        reduced = [(known[k] - centres[k]) * self.epochs[k].observed for k in range(2)]
        self._extent = max(float(np.abs(reduced[1 - self._moving][self.reference.points]).max()), 1.0)
        self._source, self.positions = (
            reduced[k][self.points[k]] / self._extent for k in (self._moving, 1 - self._moving)
        )

        opened = [] if self.same_control else list(SHIFTS)
        for k in (self._moving, 1 - self._moving):
            opened += [] if self.same_control else motions.settled_by_control(self.epochs[k])
            opened += motions.defect_of(self.epochs[k], reduced[k] / self._extent)
        self.motions = motions.independent(opened, self._source, self.components)
        self._transformation = motions.rough_fit(self.motions, self._source, self.positions, self.components)

    def _same_control(self) -> bool:
        first, second = self.epochs
        fixed = [side.epoch.fixed[side.points] & self.components for side in self._sides]
        values = [side.epoch.data.coordinates[side.points][fixed[0]] for side in self._sides]
        return bool(
            first.has_control
            and second.has_control
            and first.lineage[1:] == second.lineage[1:]
            # One epoch's readings may settle a motion that a free control leaves open in the other.
            and first.data.record.summary["defect"] == second.data.record.summary["defect"]
            and ("coordinate" in first.kinds) == ("coordinate" in second.kinds)
            and np.array_equal(*fixed)
            # One earlier result is one control, whichever of its fixed points each epoch reaches.
            and (len(first.lineage) > 1 or fixed[0].any() == first.fixed.any() == second.fixed.any())
            and np.allclose(values[0], values[1], rtol=0, atol=1e-6)
        )

    def is_mirrored(self) -> bool:
        """Whether a reflection of the plan fits well, and far better than any rotation."""
        plan = self.components[:, :2].all(axis=1)
        if plan.sum() < 3 or np.abs(self.motions[:, 2, :2]).max(initial=0) > 1e-6:
            return False
        ours, theirs = (side[plan, :2] @ np.array([1, 1j]) for side in (self._source, self.positions))
        ours, theirs = ours - ours.mean(), theirs - theirs.mean()
        size = np.linalg.norm(ours) * np.linalg.norm(theirs)
        turned, mirrored = size - abs(np.vdot(ours, theirs)), size - abs(ours @ theirs)
        return bool(turned > 1e-4 * size and mirrored < 1e-3 * turned)

    def settles(self, stable: Mask) -> bool:
        """Whether these points determine every open motion."""
        moves = motions.effects(self.motions, self._source[stable])[self.components[stable]]
        return not len(self.motions) or (
            len(moves) >= len(self.motions) and np.linalg.matrix_rank(moves, rtol=1e-7) == len(self.motions)
        )

    def _fit(self, stable: Mask) -> Floats:
        if not len(self.motions):
            return self._transformation
        chosen = self.components & stable[:, None]
        return motions.fit(self.motions, self._source, self.positions, chosen, self._transformation)

    def align(self, stable: Mask) -> float:
        """Turn the covariance as the fit on these points turns the coordinates. Returns the change of the turn."""
        before, self._transformation = self._transformation, self._fit(stable)
        turns: list[Floats] = [np.eye(3), np.eye(3)]
        turns[self._moving] = self._transformation[:3, :3]
        self._turns = [self.components[:, :, None] * turn for turn in turns]
        self._loadings = [turn @ side.loadings for turn, side in zip(self._turns, self._sides, strict=True)]
        own = sum(
            turn @ side.epoch.blocks[side.points] @ turn.mT for turn, side in zip(self._turns, self._sides, strict=True)
        )
        cross = self._loadings[0] @ self._loadings[1].mT
        self.blocks: Floats = own - cross - cross.mT
        # A variance below this is rounding.
        self.negligible = max(1e-11 * float(np.max(own)), 1e-18)
        self.matrix: Floats | None = None
        if (count := int(np.count_nonzero(self.components))) <= DENSE:
            unit = np.zeros((*self.components.shape, count))
            unit[self.components] = np.eye(count)
            self.matrix = self.times(unit)[self.components]
        return float(np.abs(self._transformation - before)[:3, :3].max() / np.abs(before[:3, :3]).max())

    def times(self, columns: Floats) -> Floats:
        """D(d)·columns, both by point, axis and column."""
        product = np.zeros_like(columns)
        if self.matrix is not None:
            product[self.components] = self.matrix @ columns[self.components]
        elif columns.size:
            for k, (turn, side) in enumerate(zip(self._turns, self._sides, strict=True)):
                product += turn @ side.times(turn.mT @ columns)
                product -= self._loadings[k] @ np.tensordot(self._loadings[1 - k], columns, ((0, 1), (0, 1)))
        return product

    def on(self, stable: Mask) -> "Displacements":
        """In the datum of least change of these points: S = I − G Eᵀ, and S D Sᵀ = D − G Hᵀ − H Gᵀ."""
        moved = motions.transformed(self._fit(stable), self._source)
        values = (moved - self.positions) * self.components * self._extent * (1 if self._moving else -1)
        defect = motions.effects(self.motions, moved) * self.components[:, :, None]
        conditions = np.zeros_like(defect)
        chosen = self.components & stable[:, None]
        conditions[chosen] = np.linalg.pinv(defect[chosen]).T
        half = self.times(conditions)
        half -= defect @ np.tensordot(conditions, half, ((0, 1), (0, 1))) / 2
        cross = defect @ half.mT
        matrix = self.matrix
        if matrix is not None:
            whole = defect[self.components] @ half[self.components].T
            matrix = matrix - whole - whole.T
        return Displacements(values, self.blocks - cross - cross.mT, matrix)


@dataclass(frozen=True)
class Displacements:
    values: Floats
    blocks: Floats
    # The covariance of all the common components, in a small network.
    matrix: Floats | None
