"""D(ΔY), held as a factor and never formed: any block, function or budget on request.

Each estimator's error is S N⁻ Fᵀ ε. The ε are independent and of unit variance, one for each reading
and each source, and S is the S-transformation to the datum. For `gls`, FᵀF = N.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from adjust.arrays import Floats, Integers, Sparse
from adjust.core.factor import WORK, Factor, row_products
from adjust.core.threads import one_thread, require_memory

# Rows of F up to this many entries are put on the factor's pattern. Wider ones are solved for.
NARROW = 256
# Up to this many solves are cheaper than differentiating the selected inverse.
FEW = 48
# Rows of a dense matrix that are worked on at once.
_STRIP = 64


@dataclass(frozen=True)
class Datum:
    """S = I − G Eᵀ, for a basis G of the rank defect and conditions Eᵀ·y = 0 with EᵀG = I."""

    defect: Floats
    conditions: Floats

    @classmethod
    def from_conditions(cls, defect: Floats, conditions: Floats) -> "Datum":
        return cls(defect, conditions @ np.linalg.inv(defect.T @ conditions))

    @classmethod
    def none(cls, size: int) -> "Datum":
        return cls(np.zeros((size, 0)), np.zeros((size, 0)))

    def transform(self, values: Floats) -> Floats:
        """S·values."""
        return values - self.defect @ (self.conditions.T @ values) if self.defect.size else values

    def transposed(self, values: Floats) -> Floats:
        """Sᵀ·values."""
        return values - self.conditions @ (self.defect.T @ values) if self.defect.size else values


@dataclass(frozen=True)
class Covariance:
    """`errors` is F, or None for `gls`. Row i of F counts under `names[labels[i]]` in budgets."""

    factor: Factor
    datum: Datum
    labels: Integers
    names: tuple[str, ...]
    errors: Sparse | None = None
    scale: float = 1.0

    @property
    def size(self) -> int:
        return self.factor.analysis.size

    @property
    def error_rows(self) -> Sparse:
        """F."""
        return self.factor.design if self.errors is None else self.errors

    def scaled(self, variance_factor: float) -> "Covariance":
        return replace(self, scale=self.scale * variance_factor)

    def spread(self, columns: Floats, rows: Sparse | None) -> Floats:
        """N⁻·columns, or N⁻ FᵀF N⁻·columns for these `rows` of F."""
        solved = self.factor.solve(columns)
        return solved if rows is None else self.factor.solve(rows.T @ (rows @ solved))

    def _batches(self, functions: Sparse) -> Iterator[tuple[slice, Floats]]:
        """A few functions at a time, as the dense columns Sᵀ·Kᵀ."""
        width = max(4, WORK // max(self.error_rows.shape))
        for start in range(0, functions.shape[0], width):
            span = slice(start, start + width)
            yield span, self.datum.transposed(functions[span].T.toarray())

    def strips(self, functions: Sparse) -> Iterator[tuple[slice, Floats]]:
        """K·D·Kᵀ for the functions K, a few rows at a time."""
        for span, columns in self._batches(functions):
            with one_thread():
                strip = functions @ self.datum.transform(self.spread(columns, self.errors))
            yield span, self.scale * strip.T

    def of(self, functions: Sparse) -> Floats:
        """K·D·Kᵀ."""
        count = functions.shape[0]
        whole = self.errors is None and self.size < 1.5 * count
        size = 8.0 * (count**2 + whole * self.size**2)
        require_memory(size, f"a covariance matrix of {count:,} rows", "Ask for a block of it.")
        if whole:
            with one_thread():
                matrix = self.factor.congruence(functions)
                defect, half = functions @ self.datum.defect, functions @ self._half(None)
                for start in range(0, count if defect.size else 0, _STRIP):
                    rows = slice(start, start + _STRIP)
                    matrix[rows] -= np.hstack([defect[rows], half[rows]]) @ np.hstack([half, defect]).T
            matrix *= self.scale
        else:
            matrix = np.empty((count, count))
            for span, strip in self.strips(functions):
                matrix[span] = strip
        for start in range(0, count, _STRIP):
            rows = slice(start, start + _STRIP)
            mean = (matrix[rows, start:] + matrix[start:, rows].T) / 2
            matrix[rows, start:], matrix[start:, rows] = mean, mean.T
        return matrix

    def _half(self, rows: Sparse | None) -> Floats:
        """The H with S D Sᵀ = D − G Hᵀ − H Gᵀ, which is D E − G EᵀD E / 2."""
        conditions = self.datum.conditions
        half = self.spread(conditions, rows)
        return half - self.datum.defect @ (conditions.T @ half) / 2

    def entries(self, first: Integers, second: Integers, rows: Sparse | None = None) -> Floats:
        """Entries of D for pairs on the pattern; with `rows` of F, the share of those errors alone."""
        rows = self.errors if rows is None else rows
        with one_thread():
            values = self.factor.entries(first, second) if rows is None else self._share(rows, first, second)
            if (defect := self.datum.defect).size and len(first):
                half = self._half(rows)
                values -= row_products(defect, half, first, second) + row_products(half, defect, first, second)
        return self.scale * values

    def _share(self, rows: Sparse, first: Integers, second: Integers) -> Floats:
        by_solves = (np.diff(rows.indptr) > NARROW) & (self.errors is not None) | (rows.shape[0] <= FEW)
        values = np.zeros(len(first))
        if not by_solves.all():
            values += self.factor.sandwich_entries(rows[~by_solves], first, second)
        solved = rows[by_solves]
        width = max(1, WORK // self.size)
        for start in range(0, solved.shape[0], width):
            loadings = self.factor.solve(solved[start : start + width].T.toarray())
            values += row_products(loadings, loadings, first, second)
        return values

    def reading_variances(self, rows: Sparse) -> Floats:
        """The variances of computed readings: functions that are on the pattern and need no datum."""
        if self.errors is not None:
            return np.asarray(self.budget(rows).sum(axis=0))
        with one_thread():
            return self.scale * np.maximum(self.factor.row_forms([rows], rows)[0][0], 0)

    def loadings(self, functions: Sparse, rows: Integers) -> Floats:
        """How much each function errs when one of these rows' ε is one."""
        loadings = np.empty((functions.shape[0], len(rows)))
        with one_thread():
            for span, columns in self._batches(functions):
                loadings[span] = (self.error_rows[rows] @ self.factor.solve(columns)).T
        scaled: Floats = loadings * np.sqrt(self.scale)
        return scaled

    def budget(self, functions: Sparse) -> Floats:
        """The variance of each function (columns) by name (rows)."""
        shares = np.zeros((len(self.names), functions.shape[0]))
        counts = np.diff(functions.indptr)
        single = np.flatnonzero(counts == 1)
        if len(single) > FEW * len(self.names):
            entry = functions.indptr[single]
            unknowns, squares = functions.indices[entry], functions.data[entry] ** 2
            for label in range(len(self.names)):
                shares[label, single] = squares * self.entries(
                    unknowns, unknowns, self.error_rows[self.labels == label]
                )
            rest = np.flatnonzero(counts > 1)
        else:
            rest = np.flatnonzero(counts)
        totals = sparse.csr_array(
            (np.full(len(self.labels), self.scale), (self.labels, np.arange(len(self.labels)))),
            shape=(len(self.names), len(self.labels)),
        )
        with one_thread():
            for span, columns in self._batches(functions[rest]):
                shares[:, rest[span]] = totals @ (self.error_rows @ self.factor.solve(columns)) ** 2
        return np.maximum(shares, 0)
