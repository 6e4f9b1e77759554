"""The linear model as an ordinary least-squares problem, and the tests of its readings.

Generalised least squares under C + U Uᵀ equals a sparse adjustment with one more unknown for each
source, scaled to unit variance, and the pseudo-observation "source = 0 ± 1":

    B = [ W·A  W·U ]        right side = [ W·x ]
        [  0   −I  ]                     [  0  ]

Its sum of squares is VᵀD(ΔX)⁻¹V, and the block of (BᵀB)⁻¹ for Y is D(ΔY).
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from adjust.arrays import Floats, Sparse
from adjust.core.covariance import NARROW
from adjust.core.factor import Factor
from adjust.core.symbolic import compact, structure_of
from adjust.core.whitening import Whitening, scale_rows
from adjust.progress import phase

# A reading whose own share of redundancy is below this is checked by nothing.
UNCONTROLLED = 1e-7


@dataclass(frozen=True)
class System:
    """`design` is [A U] in CSR, with a stored entry wherever one can ever be non-zero."""

    design: Sparse
    unknowns: int
    whitening: Whitening

    @property
    def sources(self) -> int:
        return int(self.design.shape[1]) - self.unknowns

    def _with_priors(self, rows: Sparse) -> Sparse:
        count = self.sources
        if not count:
            return rows
        priors = sparse.eye_array(count, self.design.shape[1], k=self.unknowns, format="csr", dtype=rows.dtype)
        return compact(sparse.vstack([rows, -priors], format="csr"))

    def _without_sources(self, rows: Sparse) -> Sparse:
        own = rows[:, : self.unknowns]
        return sparse.csr_array((own.data, own.indices, own.indptr), shape=rows.shape)

    @cached_property
    def whitened(self) -> Sparse:
        """B."""
        return self._with_priors(self.whitening.rows(self.design))

    def structure(self) -> Sparse:
        """Where B can be non-zero."""
        return self.whitening.structure(self.design)

    def right_side(self, values: Floats) -> Floats:
        return np.concatenate([self.whitening.vector(values), np.zeros(self.sources)])

    def simple(self, estimator: str) -> Sparse:
        """What `weighted` or `ols` has in place of B. Both leave every source at zero."""
        rows = self._without_sources(self.design)
        return self._with_priors(self.whitening.rows(rows) if estimator == "weighted" else rows)

    def simple_errors(self, estimator: str) -> Sparse:
        """The F with which that estimator's error is N⁻ Fᵀ ε: one row for each reading and each source."""
        rows = self.simple(estimator)[: self.design.shape[0]]
        effects = self.design[:, self.unknowns :]
        if estimator == "weighted":
            own, effects = rows, self.whitening.rows(effects)
        else:
            own = self.whitening.spread(rows)
        shared = effects.T @ rows + self._with_priors(own)[self.design.shape[0] :]
        return compact(sparse.vstack([own, shared], format="csr"))

    def simple_structure(self, errors: Sparse | None = None) -> Sparse:
        """A pattern for either estimator's normal matrix, which also holds the narrow rows of its F."""
        own = self._without_sources(self.structure())
        if errors is None:
            return own
        return sparse.vstack([own, structure_of(errors[np.diff(errors.indptr) <= NARROW])], format="csr")


@dataclass(frozen=True)
class ReadingTests:
    """With D = D(ΔX) and Q the covariance of V, the diagonals of Q D⁻¹, D⁻¹ Q D⁻¹ and C⁻¹, and D⁻¹V."""

    redundancy: Floats
    # NaN where nothing checks the reading.
    variance: Floats
    weights: Floats
    scores: Floats
    # diag(C D⁻¹ Q D⁻¹): what is left of the redundancy when the sources have taken their share.
    own_redundancy: Floats
    # How a unit error in each reading moves the unknowns in its own row.
    responses: Sparse

    @cached_property
    def w(self) -> Floats:
        return self.scores / np.sqrt(self.variance)

    @property
    def blunder(self) -> Floats:
        """The error of each reading, as all the others estimate it. Its variance is 1 / `variance`."""
        return self.scores / self.variance


def reading_tests(system: System, factor: Factor, own_residuals: Floats) -> ReadingTests:
    """Test each reading. `own_residuals` are V less the estimated sources, so D⁻¹V = C⁻¹·own_residuals."""
    with phase("statistics"):
        whitening, design = system.whitening, system.design
        weights = whitening.weights
        own = np.where(design.indices < system.unknowns, design.data, 0)
        lefts = [sparse.csr_array((own, design.indices, design.indptr), design.shape), design]
        # D⁻¹ Q D⁻¹ = C⁻¹ − C⁻¹ [A U] N⁻ [A U]ᵀ C⁻¹, and Q D⁻¹ = I − [A 0] N⁻ [A U]ᵀ C⁻¹
        if whitening.root is None:
            forms, responses = factor.row_forms(lefts, scale_rows(design, weights))
            variance = weights * (1 - forms[1])
        else:
            weighted = whitening.transposed @ system.whitened[: design.shape[0]]
            forms, responses = factor.row_forms([*lefts, weighted], weighted)
            variance = weights - forms[2]
        variance[variance <= UNCONTROLLED * weights] = np.nan
        redundancy = np.where(np.abs(1 - forms[0]) < 1e-12, 0.0, 1 - forms[0])
        return ReadingTests(redundancy, variance, weights, whitening.weighted(own_residuals), 1 - forms[1], responses)


def reading_redundancy(system: System, factor: Factor, dof: int) -> float:
    """Σr_c: what is left of the degrees of freedom when the sources have taken their share."""
    sources = np.arange(system.unknowns, system.design.shape[1])
    if len(sources) > 16 and system.design.shape[1] > 200:
        variances = factor.entries(sources, sources)
    else:
        units = np.zeros((system.design.shape[1], len(sources)))
        units[sources, np.arange(len(sources))] = 1
        variances = np.diag(factor.solve(units)[sources])
    return dof - float(np.sum(1 - variances))
