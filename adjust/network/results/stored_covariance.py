"""What a result keeps in order to give any covariance or budget, now or after it is reopened."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from adjust.arrays import Floats, Integers, Sparse
from adjust.core.backends import choose_backend
from adjust.core.covariance import NARROW, Covariance, Datum
from adjust.core.factor import WORK, Factor
from adjust.core.symbolic import Analysis, structure_of
from adjust.core.threads import one_thread


@dataclass(frozen=True)
class Precision:
    """The final linearisation. The fields that `Covariance` has too mean the same here."""

    design: Sparse
    errors: Sparse | None
    datum: Datum
    labels: Integers
    names: tuple[str, ...]
    scale: float
    # Unknowns before the sources, and where each lies for the ordering.
    unknowns: int
    positions: Floats | None
    # Each point's east, north and height and then each parameter, as functions of the unknowns.
    functions: Sparse
    # Takes whitened rows back to the readings' own units.
    root: Sparse
    # The rows of F for errors that other jobs can share.
    identities: dict[str, int]
    factor: Factor | None = None
    # U, where `design` does not hold it: under the `weighted` estimator.
    loadings: Sparse | None = None
    # The estimate of each error that other jobs can share, and the same as functions of the unknowns.
    # A file of the first release has neither.
    estimates: dict[str, float] | None = None
    estimated: Sparse | None = None
    # `OpenMotions.anchors` of a free control, where this job has put them.
    anchors: Floats | None = None

    @cached_property
    def covariance(self) -> Covariance:
        factor = self.factor
        if factor is None:
            rows = [self.design]
            if self.errors is not None:
                rows.append(self.errors[np.diff(self.errors.indptr) <= NARROW])
            with one_thread():
                analysis = Analysis(
                    structure_of(sparse.vstack(rows, format="csr")), choose_backend(None), self.positions
                )
                factor = Factor(analysis, self.design, self.datum.defect)
        return Covariance(factor, self.datum, self.labels, self.names, self.errors, self.scale)

    def computed_sigmas(self) -> Floats:
        """The standard deviation of each used reading's computed value."""
        rows = (self.root @ self.design[: self.root.shape[0], : self.unknowns]).tocsr()
        rows.resize((rows.shape[0], self.design.shape[1]))
        return np.sqrt(self.covariance.reading_variances(rows))

    def times(self, chosen: Integers, columns: Floats) -> Floats:
        """The covariance of the chosen functions, times columns."""
        functions, product = self.functions[chosen], np.empty(columns.shape)
        for span in self._spans(columns.shape[1]):
            spread = self.covariance.spread(self.datum.transposed(functions.T @ columns[:, span]), self.errors)
            product[:, span] = self.scale * (functions @ self.datum.transform(spread))
        return product

    def responses(self, chosen: Integers, rows: Integers) -> Floats:
        """`Covariance.loadings` of the chosen functions, by one solve for each row of F and not for each function."""
        functions, loadings = self.functions[chosen], np.empty((len(chosen), len(rows)))
        for span in self._spans(len(rows)):
            solved = self.covariance.factor.solve(self.covariance.error_rows[rows[span]].T.toarray())
            loadings[:, span] = np.sqrt(self.scale) * (functions @ self.datum.transform(solved))
        return loadings

    def _spans(self, count: int) -> list[slice]:
        """As many solves at a time as the work space holds."""
        width = max(4, WORK // max(self.design.shape))
        return [slice(start, start + width) for start in range(0, count, width)]
