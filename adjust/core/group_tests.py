"""Tests of up to three errors at once, such as the components of a vector or the shift of a fixed point.

With E the errors' effects on the readings, the scores are s = E D⁻¹V and their covariance is
M = E D⁻¹ Q D⁻¹ Eᵀ. The errors are estimated as M⁺s, and sᵀM⁺s is χ² on the rank of M.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from adjust.arrays import Floats, Integers, Mask, Sparse
from adjust.core.covariance import NARROW
from adjust.core.factor import WORK, Factor
from adjust.core.symbolic import structure_of
from adjust.core.system import UNCONTROLLED, System
from adjust.core.whitening import Whitening


@dataclass(frozen=True)
class GroupTests:
    """s and M for each group, padded with zeros to three errors. `scale` is the trace of E C⁻¹ Eᵀ."""

    scores: Floats
    blocks: Floats
    scale: Floats

    @cached_property
    def root(self) -> Floats:
        """R with R·Rᵀ = M⁺, and a column of zeros for each direction that nothing checks."""
        variances, directions = np.linalg.eigh(self.blocks)
        checked = variances > UNCONTROLLED * self.scale[:, None]
        return np.asarray(directions / np.sqrt(np.where(checked, variances, np.inf))[:, None, :])

    @property
    def rank(self) -> Integers:
        return np.asarray(np.count_nonzero(self.root.any(axis=1), axis=1))

    @cached_property
    def standardised(self) -> Floats:
        return np.asarray(np.einsum("gij,gi->gj", self.root, self.scores))

    @property
    def squares(self) -> Floats:
        return np.asarray(np.sum(self.standardised**2, axis=1))

    @property
    def errors(self) -> Floats:
        return np.asarray(np.einsum("gij,gj->gi", self.root, self.standardised))


def group_structure(structure: Sparse, whitening: Whitening, members: Sparse) -> tuple[Sparse, Mask]:
    """Rows that put the narrow groups' unknowns on the pattern, and which groups those are."""
    if whitening.inverse_root is not None:
        members = members @ structure_of(whitening.inverse_root).T
    coupled = sparse.csr_array(members @ structure)
    narrow = np.diff(coupled.indptr) <= NARROW
    return structure_of(coupled[narrow]), narrow


def group_tests(system: System, factor: Factor, own_residuals: Floats, effects: Sparse, narrow: Mask) -> GroupTests:
    """Row 3g + k of `effects` is what error k of group g does to the readings."""
    if not len(narrow):
        return GroupTests(np.zeros((0, 3)), np.zeros((0, 3, 3)), np.zeros(0))
    whitened, rows = pulled_back(system, effects)
    own = cross_blocks(whitened)
    taken = np.zeros_like(own)
    if narrow.any():
        parts = [rows[3 * np.flatnonzero(narrow) + k] for k in range(3)]
        for k, part in enumerate(parts):
            if part.nnz:
                taken[narrow, k] = np.column_stack(factor.row_forms(parts, part)[0])
    wide = np.flatnonzero(~narrow)
    taken[wide] = solved_blocks(factor, rows[triples(wide)])
    scores = whitened @ system.whitening.vector(own_residuals)
    return GroupTests(scores.reshape(-1, 3), own - taken, np.einsum("gii->g", own))


def pulled_back(system: System, effects: Sparse) -> tuple[Sparse, Sparse]:
    """E Wᵀ, and E C⁻¹ [A U]: what the errors add to the right side of the normal equations."""
    whitened = sparse.csr_array(effects @ system.whitening.transposed)
    padded = sparse.csr_array(
        (whitened.data, whitened.indices, whitened.indptr), (whitened.shape[0], system.whitened.shape[0])
    )
    return whitened, sparse.csr_array(padded @ system.whitened)


def triples(groups: Integers) -> Integers:
    return np.asarray((3 * groups[:, None] + np.arange(3)).ravel())


def cross_blocks(rows: Sparse) -> Floats:
    """The 3 × 3 blocks on the diagonal of rows·rowsᵀ."""
    parts = [rows[k::3] for k in range(3)]
    return np.array([[one.multiply(other).sum(axis=1) for one in parts] for other in parts]).T


def solved_blocks(factor: Factor, rows: Sparse) -> Floats:
    """The 3 × 3 blocks on the diagonal of rows·N⁻·rowsᵀ, by one solve for each row that is not empty."""
    blocks = np.zeros((rows.shape[0], 3))
    filled = np.flatnonzero(np.diff(rows.indptr))
    width = max(4, WORK // rows.shape[1])
    for start in range(0, len(filled), width):
        chosen = filled[start : start + width]
        products = rows[triples(chosen // 3)] @ factor.solve(rows[chosen].T.toarray())
        blocks[chosen] = np.einsum("iki->ik", products.reshape(len(chosen), 3, -1))
    return blocks.reshape(-1, 3, 3)
