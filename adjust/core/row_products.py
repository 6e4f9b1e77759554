"""Z·bᵢᵀ on each row's own unknowns, with a symmetric Z that is known only on the pattern."""

import numpy as np
from scipy import sparse

from adjust.arrays import Floats, Sparse, ranges, row_numbers
from adjust.core.symbolic import Analysis, structure_of

# Rows up to this many entries look up their pairs one by one.
_NARROW = 40
# Pairs looked up at once: few enough to stay in the cache.
_BATCH = 2**17


def row_responses(analysis: Analysis, values: Floats, right: Sparse) -> Floats:
    """right·Z at the entries that `right` stores, where `values` are Z on the pattern."""
    responses = np.zeros(len(right.data))
    lower = analysis.matrix(values)
    diagonal = values[lower.indptr[:-1]]
    counts = np.diff(right.indptr)
    for count in np.flatnonzero(np.bincount(counts[(counts > 0) & (counts <= _NARROW)])).tolist():
        first, second = np.triu_indices(count, 1)
        alike = np.flatnonzero(counts == count)
        for rows in np.array_split(alike, 1 + len(alike) * len(first) // _BATCH):
            entries = np.arange(count)[:, None] + right.indptr[rows]
            rank = analysis.rank.take(right.indices.take(entries))
            block = np.empty((count, count, len(rows)))
            block[np.arange(count), np.arange(count)] = diagonal.take(rank)
            if count > 1:
                one, other = rank[first], rank[second]
                found = values.take(analysis.find(np.maximum(one, other).T.ravel(), np.minimum(one, other).T.ravel()))
                block[first, second] = block[second, first] = found.reshape(len(rows), -1).T
            responses[entries] = np.einsum("ijk,jk->ik", block, right.data.take(entries))

    wide = np.flatnonzero(counts > _NARROW)
    if len(wide):
        symmetric = (lower + sparse.tril(lower, k=-1).T).tocsr()
        for rows in np.array_split(wide, 1 + len(wide) // 256):
            columns = np.unique(right[rows].indices)
            part = symmetric[analysis.rank[columns]][:, analysis.rank[columns]]
            product = right[rows][:, columns].toarray() @ (part.toarray() if len(columns) < 2048 else part)
            entries = ranges(right.indptr[rows], counts[rows])
            place = np.repeat(np.arange(len(rows)), counts[rows])
            responses[entries] = product[place, columns.searchsorted(right.indices[entries])]
    return responses


def row_sums(structure: Sparse, values: Floats) -> Floats:
    """Each row's sum of values that lie on this CSR structure."""
    sums = np.zeros(structure.shape[0])
    filled = np.flatnonzero(np.diff(structure.indptr))
    sums[filled] = np.add.reduceat(values, structure.indptr[filled])
    return sums


def aligned(matrices: list[Sparse]) -> list[Sparse]:
    """The same CSR matrices, all stored on one structure."""
    last = matrices[-1]
    if all(np.array_equal(one.indptr, last.indptr) and np.array_equal(one.indices, last.indices) for one in matrices):
        return matrices
    union = sum(map(structure_of, matrices[:-1]), structure_of(last))
    rows = row_numbers(union)
    return [
        sparse.csr_array((matrix.sorted_indices()[rows, union.indices], union.indices, union.indptr), union.shape)
        for matrix in matrices
    ]
