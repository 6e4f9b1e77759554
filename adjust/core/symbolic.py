"""Symbolic analysis: the normal matrix's pattern, its elimination order and its fronts."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from adjust.arrays import Floats, Integers, Sparse, distinct
from adjust.core.backends import Backend
from adjust.core.dissection import dissect
from adjust.core.ordering import BLOCK, Ordering, block_order
from adjust.core.threads import require_memory
from adjust.progress import phase


@dataclass(frozen=True)
class Front:
    """Columns `start … stop − 1` of L, and the rows below them that can be non-zero."""

    start: int
    stop: int
    below: Integers
    parent: int

    @property
    def entries(self) -> int:
        width = self.stop - self.start
        return width * (width + 1) // 2 + width * len(self.below)


def structure_of(matrix: Sparse) -> Sparse:
    """Ones wherever a CSR matrix stores an entry, even a zero."""
    ones = np.ones(len(matrix.indices), dtype=np.float32)
    return sparse.csr_array((ones, matrix.indices, matrix.indptr), shape=matrix.shape)


class Analysis:
    """What all factorisations of one pattern share.

    Two unknowns are coupled when a row of `structure` holds both. The pattern comes from that, never
    from values: a product that is zero at round start coordinates is not zero at the next iteration.
    """

    def __init__(self, structure: Sparse, backend: Backend, positions: Floats | None = None) -> None:
        self.backend = backend
        self.size = size = int(structure.shape[1])
        with phase("ordering"):
            if size <= BLOCK:
                self._adopt(Ordering(np.arange(size), np.array([0, size])), structure)
            elif positions is not None and np.count_nonzero(np.isfinite(positions[:, 0])) > BLOCK:
                self._adopt(dissected := dissect(structure, positions), structure)
                # Past the n log n of a planar mesh, position says little about who sees whom.
                if self.entries > 20 * size * np.log2(size) + 10 * self.lower.nnz:
                    entries = self.entries
                    self._adopt(self._minimum_degree(structure), structure)
                    if self.entries > entries:
                        self._adopt(dissected, structure)
            else:
                self._adopt(self._minimum_degree(structure), structure)
        require_memory(
            (self.entries - 0.75 * _leaf_entries(self.fronts)) * backend.bytes_per_entry,
            f"the factor of {size:,} unknowns",
            "Adjust the network in parts, passing the first result on as `control`.",
        )
        if self.entries >= 2**30 and backend.name == "cholmod":
            # CHOLMOD takes the width of its own indices from the matrix.
            self.lower.indices = self.lower.indices.astype(np.int64)
            self.lower.indptr = self.lower.indptr.astype(np.int64)

    def _minimum_degree(self, structure: Sparse) -> Ordering:
        pattern = (_gram(structure) + sparse.eye_array(self.size, dtype=np.float32)).tocsr()
        # A source shared by all readings would make the ordering quadratic.
        crowded = np.diff(pattern.indptr) > max(200, 10 * np.sqrt(self.size))
        rest = np.flatnonzero(~crowded)
        if len(rest):
            rest = rest[self.backend.minimum_degree(compact(pattern[rest][:, rest].tocsc()))]
        return block_order(pattern, np.concatenate([rest, np.flatnonzero(crowded)]))

    def _adopt(self, ordering: Ordering, structure: Sparse) -> None:
        self.permutation = ordering.permutation
        self.rank = np.empty(self.size, dtype=np.int32)
        self.rank[self.permutation] = np.arange(self.size)
        column, row, _ = self._lower_product(structure)
        diagonal = np.arange(self.size, dtype=np.int32)
        marks = np.ones(len(row) + self.size, dtype=bool)
        lower = sparse.csc_array((marks, (np.r_[row, diagonal], np.r_[column, diagonal])), (self.size,) * 2)
        # Each entry holds its own place in the data, plus one, so that a look-up finds where it is stored.
        lower.data = np.arange(1, lower.nnz + 1, dtype=np.int32)
        self.lower = compact(lower)
        self.fronts = _fronts(self.lower, ordering.boundaries)
        self.entries = sum(front.entries for front in self.fronts)

    def _lower_product(self, rows: Sparse) -> tuple[Integers, Integers, Floats]:
        """Column, row and value of the lower triangle of rowsᵀ·rows, in elimination order."""
        product = _gram(rows)
        column, row = np.repeat(self.rank, np.diff(product.indptr)), self.rank[product.indices]
        keep = row >= column
        return column[keep], row[keep], product.data[keep]

    def find(self, row: Integers, column: Integers) -> Integers:
        """Where these entries of the lower triangle, in elimination order, lie among values on the pattern."""
        if not len(row):
            return np.zeros(0, dtype=np.int32)
        slots: Integers = self.lower[row, column] - 1
        if slots.min() < 0:
            raise AssertionError("an entry lies outside the analysed pattern")
        return slots

    def slots(self, first: Integers, second: Integers) -> Integers:
        """Where the entries for these pairs of unknowns lie among values on the pattern."""
        first, second = self.rank[first], self.rank[second]
        return self.find(np.maximum(first, second), np.minimum(first, second))

    def normal_values(self, rows: Sparse) -> Floats:
        """rowsᵀ·rows as values on the pattern."""
        column, row, product = self._lower_product(rows)
        values = np.zeros(self.lower.nnz)
        values[self.find(row, column)] = product
        return values

    def matrix(self, values: Floats) -> Sparse:
        """The lower triangle with these values on the pattern."""
        return sparse.csc_array((values, self.lower.indices, self.lower.indptr), shape=self.lower.shape)

    def scaled(self, values: Floats, scale: Floats) -> Floats:
        """Values on the pattern, scaled on both sides by a diagonal given in elimination order."""
        product: Floats = values * scale[self.lower.indices] * np.repeat(scale, np.diff(self.lower.indptr))
        return product


def compact(matrix: Sparse) -> Sparse:
    """The same matrix with 32-bit indices where they suffice: SciPy keeps whatever width it was given."""
    if max(matrix.nnz, *matrix.shape) < 2**31:
        matrix.indices = matrix.indices.astype(np.int32, copy=False)
        matrix.indptr = matrix.indptr.astype(np.int32, copy=False)
    return matrix


def _leaf_entries(fronts: list[Front]) -> int:
    """Entries in the small fronts that have no children. About three in four of these stay zero in L."""
    parents = {front.parent for front in fronts}
    return sum(
        front.entries
        for number, front in enumerate(fronts)
        if number not in parents and front.stop - front.start <= 4 * BLOCK
    )


def _gram(rows: Sparse) -> Sparse:
    """rowsᵀ·rows. The columns that many wide rows share, such as a control's errors, go through dense BLAS."""
    wide = np.diff(rows.indptr) > 64
    if np.count_nonzero(wide) < 16:
        return rows.T.tocsr() @ rows
    narrow, rows = rows[~wide], rows[wide]
    common = np.bincount(rows.indices, minlength=rows.shape[1]) > rows.shape[0] / 8
    dense, spread = rows[:, common].toarray(), sparse.eye_array(len(common), format="csr", dtype=rows.dtype)[common]
    rest = rows @ sparse.diags_array((~common).astype(rows.dtype))
    touched = np.flatnonzero(np.bincount(rest.indices, minlength=len(common)))
    across = (
        sparse.eye_array(len(common), format="csr", dtype=rows.dtype)[touched].T
        @ sparse.csr_array(rest[:, touched].T @ dense)
        @ spread
    )
    narrow = sparse.vstack([narrow, rest], format="csr")
    return sparse.csr_array(
        narrow.T.tocsr() @ narrow + across + across.T + spread.T @ sparse.csr_array(dense.T @ dense) @ spread
    )


def _fronts(lower: Sparse, boundaries: Integers) -> list[Front]:
    """Symbolic elimination by blocks. It is valid for any cut into blocks, and tight for a good one."""
    inherited: list[list[Integers]] = [[] for _ in boundaries[1:]]
    fronts = []
    for block, (start, stop) in enumerate(zip(boundaries[:-1].tolist(), boundaries[1:].tolist(), strict=True)):
        rows = np.concatenate([lower.indices[lower.indptr[start] : lower.indptr[stop]], *inherited[block]])
        below = distinct(rows[rows >= stop])
        parent = int(boundaries.searchsorted(below[0], "right")) - 1 if len(below) else -1
        if parent >= 0:
            inherited[parent].append(below)
        fronts.append(Front(start, stop, below, parent))
    return fronts
