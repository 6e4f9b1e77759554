"""The readings' own covariance C, as the W that makes W C Wᵀ the identity."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from adjust.arrays import Floats, Integers, Mask, Sparse, ranges
from adjust.core import graphs
from adjust.core.symbolic import compact, structure_of
from adjust.core.threads import require_memory
from adjust.exceptions import InputError, listing


class NotPositiveDefinite(InputError):
    def __init__(self, rows: Integers) -> None:
        super().__init__(f"the covariance of readings {listing(rows)} is not positive definite")
        self.rows = rows


@dataclass(frozen=True)
class Whitening:
    """C = diag(sigma)·correlation·diag(sigma). `root` is the correlation's Cholesky factor, if any."""

    sigma: Floats
    root: Sparse | None = None
    inverse_root: Sparse | None = None

    @classmethod
    def from_correlation(cls, sigma: Floats, correlation: Sparse) -> "Whitening":
        """Factorise each group of correlated readings densely, all groups of one size at once."""
        entries = sparse.tril(correlation, k=-1, format="coo")
        entries.eliminate_zeros()
        if not entries.nnz:
            return cls(sigma)
        labels = graphs.connected_components(entries, directed=False)[1]
        sizes = np.bincount(labels)
        require_memory(
            100.0 * np.sum(sizes.astype(float) ** 2),
            f"a group of {sizes.max():,} correlated readings",
            "State what they have in common as shared sources.",
        )
        members = np.argsort(labels, kind="stable")
        starts = np.cumsum(sizes) - sizes
        place = np.argsort(members) - starts[labels]
        parts: list[list[Any]] = []
        for size in np.unique(sizes):
            groups = np.flatnonzero(sizes == size)
            rows = members[ranges(starts[groups], sizes[groups])].reshape(-1, size)
            blocks = np.tile(np.eye(size), (len(groups), 1, 1))
            inside = sizes[labels[entries.row]] == size
            row, column = entries.row[inside], entries.col[inside]
            blocks[groups.searchsorted(labels[row]), place[row], place[column]] = entries.data[inside]
            roots = _cholesky(blocks, rows)
            i, j = np.tril_indices(size)
            parts.append([part.ravel() for part in (roots[:, i, j], np.linalg.inv(roots)[:, i, j])])
            parts[-1] += [rows[:, i].ravel(), rows[:, j].ravel()]
        root, inverse, row, column = map(np.concatenate, zip(*parts, strict=True))
        root, inverse = (
            compact(sparse.csr_array((values, (row, column)), shape=entries.shape)) for values in (root, inverse)
        )
        return cls(sigma, root, inverse)

    def scaled(self, variance_factor: Floats | float) -> "Whitening":
        """By one factor, or by one for each reading. The correlations stay."""
        return Whitening(self.sigma * np.sqrt(variance_factor), self.root, self.inverse_root)

    def after(self, count: int) -> "Whitening":
        """With this many rows of unit weight in front."""
        roots = (
            None if root is None else compact(sparse.block_diag([sparse.eye_array(count), root], format="csr"))
            for root in (self.root, self.inverse_root)
        )
        return Whitening(np.r_[np.ones(count), self.sigma], *roots)

    def only(self, rows: Mask) -> "Whitening":
        if self.root is None or not rows.any():
            return Whitening(self.sigma[rows])
        return Whitening.from_correlation(self.sigma[rows], self.root[rows] @ self.root[rows].T)

    def vector(self, values: Floats) -> Floats:
        """W·values."""
        return values / self.sigma if self.inverse_root is None else self.inverse_root @ (values / self.sigma)

    def rows(self, matrix: Sparse) -> Sparse:
        """W·matrix."""
        scaled = scale_rows(matrix, 1 / self.sigma)
        return scaled if self.inverse_root is None else self.inverse_root @ scaled

    def structure(self, matrix: Sparse) -> Sparse:
        """Where W·matrix can be non-zero."""
        own = structure_of(matrix)
        return own if self.inverse_root is None else structure_of(self.inverse_root) @ own

    @cached_property
    def transposed(self) -> Sparse:
        """Wᵀ."""
        return self.rows(sparse.eye_array(len(self.sigma), format="csr")).T.tocsr()

    @cached_property
    def weights(self) -> Floats:
        """The diagonal of C⁻¹."""
        return self.sigma**-2.0 if self.root is None else np.asarray(self.transposed.power(2).sum(axis=1))

    def weighted(self, values: Floats) -> Floats:
        """C⁻¹·values."""
        return values * self.weights if self.root is None else np.asarray(self.transposed @ self.vector(values))

    def coloured(self, values: Floats) -> Floats:
        """C·values."""
        scaled = values * self.sigma
        return self.sigma * (scaled if self.root is None else self.root @ (self.root.T @ scaled))

    def spread(self, matrix: Sparse) -> Sparse:
        """W⁻ᵀ·matrix."""
        scaled = scale_rows(matrix, self.sigma)
        return scaled if self.root is None else (self.root.T @ scaled).tocsr()


def scale_rows(matrix: Sparse, factors: Floats) -> Sparse:
    """diag(factors)·matrix for CSR, with stored zeros kept."""
    values = matrix.data * np.repeat(factors, np.diff(matrix.indptr))
    return sparse.csr_array((values, matrix.indices, matrix.indptr), shape=matrix.shape)


def _cholesky(blocks: Floats, rows: Integers) -> Floats:
    try:
        roots = np.linalg.cholesky(blocks)
        # A pivot at rounding level is a singular block that slipped through.
        if np.einsum("kii->ki", roots).min() > 1e-7:
            return roots
    except np.linalg.LinAlgError:
        pass
    raise NotPositiveDefinite(rows[np.argmin(np.linalg.eigvalsh(blocks)[:, 0])])
