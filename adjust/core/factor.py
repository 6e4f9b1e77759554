"""The factorised normal matrix N = BᵀB, whatever its rank or condition.

Cholesky loses the digits of any direction in which N is nearly singular, and cannot tell such a
direction from a true rank defect. So each is pinned: one unknown that it moves gets a unit weight,
and the pinned matrix P factorises safely. The directions are then measured with B itself, which has
the square root of N's condition. If G is a P-orthonormal basis of them and B·G has singular values s,

    N⁻ = P⁻¹ + G diag(1/s² − 1) Gᵀ

takes the pins out again exactly. A direction with s = 0 is a rank defect, and its pin stays as a
minimal constraint.
"""

from functools import cached_property

import numpy as np
from scipy import linalg, sparse

from adjust.arrays import Floats, Integers, Sparse, row_numbers
from adjust.core.backends import Cholesky
from adjust.core.row_products import aligned, row_responses, row_sums
from adjust.core.selected_inverse import selected_inverse, selected_sandwich, whole_inverse
from adjust.core.symbolic import Analysis
from adjust.exceptions import SolveError
from adjust.progress import phase

# An eigenvalue of the equilibrated N below this would cost its variance all but six digits.
WEAK = 1e-10
# Singular values of the equilibrated B. Below the first, a direction is taken as undetermined; it is
# surely so only below the second, which is rounding.
UNRESOLVED, ROUNDING = 1e-11, 3e-14
# Entries of a dense work array.
WORK = 2**22


class TooManyDefects(SolveError):
    """More weak directions than fit in memory. `unknowns` are those pinned so far."""

    def __init__(self, unknowns: Integers) -> None:
        super().__init__(f"more than {len(unknowns):,} unknowns are undetermined, or nearly so")
        self.unknowns = unknowns


def independent_rows(matrix: Floats) -> Integers:
    """As many rows as the matrix has columns, chosen to be far from dependent."""
    if not matrix.size:
        return np.zeros(0, dtype=np.int64)
    rows: Integers = linalg.qr(matrix.T, mode="r", pivoting=True, check_finite=False)[1][: matrix.shape[1]]
    return rows


def _minimal_constraints(defect: Floats, scale: Floats) -> Integers:
    """The unknowns to hold: those that the defect moves most, with a leaning to those that are firmly observed.

    Across a line that runs along an axis, an unknown's column is rounding. Equilibrated, it would look as good as
    any, and to hold the one along the line instead would leave a huge variance for the datum to cancel.
    """
    firmness = np.sqrt(np.maximum(scale.min() / scale, 1e-12))
    return independent_rows(np.linalg.qr(defect)[0] * firmness[:, None])


class Factor:
    """A generalised inverse of BᵀB. `defect` spans the rank defect that is known beforehand.

    `null` spans any further defect, and `doubtful` says whether that may be mere ill-conditioning. `weakest` is
    the least singular value among the weak directions, with the unknowns divided by `scale`.
    """

    def __init__(self, analysis: Analysis, design: Sparse, defect: Floats | None = None) -> None:
        self.analysis, self.design = analysis, design
        with phase("assembly"):
            values = analysis.normal_values(design)
            diagonal = values[analysis.lower.indptr[:-1]]
            if not np.all(np.isfinite(diagonal)):
                raise SolveError("the normal equations overflow: check the units of the values and sigmas")
            scale = 1 / np.sqrt(np.where(diagonal > 0, diagonal, 1))
            self._held: Integers = np.zeros(0, dtype=np.int64)
            if defect is not None and defect.size:
                self._held = _minimal_constraints(defect, scale[analysis.rank])
                # Their pins' variances must cancel in the datum, and may be as small as we like.
                scale[analysis.rank[self._held]] = scale.min()
            values = analysis.scaled(values, scale)
        self.scale = scale[analysis.rank]
        with phase("factorisation"):
            pins = self._factorise(values, np.setdiff1d(analysis.permutation[diagonal == 0], self._held))
            self._release(pins)

    def _factorise(self, values: Floats, pins: Integers) -> Integers:
        """Factorise, pinning unknowns until no weak direction is left. Returns those pins."""
        analysis = self.analysis
        diagonal = analysis.lower.indptr[:-1]
        unpinned = values[diagonal]
        random = np.random.default_rng(0)
        probes, shift = 4, 0.0
        while True:
            if len(pins) * analysis.size > 32 * WORK:
                raise TooManyDefects(pins)
            values[diagonal] = unpinned + shift
            values[diagonal[analysis.rank[np.r_[self._held, pins]]]] += 1
            cholesky = analysis.backend.factorise(analysis.matrix(values))
            if cholesky is None:
                shift = max(100 * shift, 1e-13)
                continue
            self._cholesky: Cholesky = cholesky
            # One step of inverse iteration: a weak direction swamps all the others.
            probe = random.standard_normal((analysis.size, 1))
            response = self._pinned(probe)
            if not shift and np.vdot(probe, response) > WEAK * np.vdot(response, response):
                return pins
            probes = min(2 * probes, analysis.size, max(8, 8 * WORK // analysis.size))
            basis = np.linalg.qr(self._pinned(random.standard_normal((analysis.size, probes))))[0]
            inverse_eigenvalues, turn = np.linalg.eigh(basis.T @ self._pinned(basis))
            weak = max(1, np.count_nonzero(np.abs(inverse_eigenvalues) * 10 * max(WEAK, shift) > 1))
            strongest = np.argsort(-np.abs(inverse_eigenvalues))[:weak]
            more = np.setdiff1d(independent_rows(basis @ turn[:, strongest]), np.r_[self._held, pins])
            if not len(more):
                raise SolveError("the normal equations cannot be factorised: they are too ill-conditioned")
            pins, shift = np.r_[pins, more], 0.0
            del self._cholesky, cholesky

    def _release(self, pins: Integers) -> None:
        """Sort the pinned directions into weak ones, which are freed again, and undetermined ones."""
        size = self.analysis.size
        self.weak: Floats = np.zeros((size, 0))
        self.null: Floats = np.zeros((size, 0))
        self.doubtful, self.weakest = False, np.inf
        if not len(pins):
            return
        scale = self.scale[:, None]
        basis: Floats = np.zeros((size, len(pins)))
        basis[pins, np.arange(len(pins))] = 1
        basis = self._pinned(basis)
        for _ in range(3):
            # Refinement: P·G vanishes everywhere but at the pins.
            excess = scale * (self.design.T @ (self.design @ (scale * basis)))
            excess[self._held] += basis[self._held]
            excess[pins] = 0
            basis -= self._pinned(excess)
            strain = np.linalg.qr(np.vstack([self.design @ (scale * basis), basis[self._held]]), mode="r")
            unit = np.linalg.inv(np.linalg.qr(np.vstack([strain, basis[pins]]), mode="r"))
            _, found, turn = np.linalg.svd(strain @ unit)
            basis = basis @ (unit @ turn.T)
        singular = np.r_[found, np.zeros(len(pins) - len(found))]
        relative = singular / np.linalg.norm(basis, axis=0)
        firm = relative > UNRESOLVED
        self.weak = scale * basis[:, firm] * np.sqrt(np.maximum(singular[firm] ** -2 - 1, 0))
        self.null = scale * basis[:, ~firm]
        self.weakest = float(relative[firm].min(initial=np.inf))
        self.doubtful = bool(np.any(relative[~firm] > ROUNDING))

    def _pinned(self, right: Floats) -> Floats:
        """P⁻¹·right, equilibrated."""
        solution: Floats = self._cholesky.solve(right[self.analysis.permutation])[self.analysis.rank]
        return solution

    def _solve_pinned(self, right: Floats) -> Floats:
        scale = self.scale if right.ndim == 1 else self.scale[:, None]
        return scale * self._pinned(scale * right) if right.size else right

    def solve(self, right: Floats) -> Floats:
        """N⁻·right, for a vector or for columns."""
        solution = self._solve_pinned(right)
        if self.weak.size:
            solution += self.weak @ (self.weak.T @ right)
        return solution

    def least_squares(self, right: Floats) -> Floats:
        """The z that minimises |right − B·z|, refined until rounding stops the gain."""
        solution = np.zeros(self.analysis.size)
        previous = np.inf
        for _ in range(6):
            residuals = right - self.design @ solution
            step = self._solve_pinned(self.design.T @ residuals)
            step += self.weak @ ((self.design @ self.weak).T @ residuals)
            size = float(np.linalg.norm(step / self.scale))
            if size > previous / 2:
                break
            solution += step
            previous = size
            if size <= 1e-15 * np.linalg.norm(solution / self.scale):
                break
        return solution

    @cached_property
    def _selected(self) -> Floats:
        with phase("inversion"):
            values = selected_inverse(self.analysis, self._cholesky.lower())
            return self.analysis.scaled(values, self.scale[self.analysis.permutation])

    def entries(self, first: Integers, second: Integers) -> Floats:
        """Entries of N⁻ for pairs of unknowns on the pattern."""
        pinned = self._selected[self.analysis.slots(first, second)]
        return pinned + row_products(self.weak, self.weak, first, second)

    def congruence(self, functions: Sparse) -> Floats:
        """K·N⁻·Kᵀ by way of the whole inverse, for about as many functions as unknowns."""
        inverse = whole_inverse(self.analysis, self._cholesky.lower())
        scaled = (functions @ sparse.diags_array(self.scale)).tocsr()[:, self.analysis.permutation]
        seen = functions @ self.weak
        product = np.empty((functions.shape[0],) * 2)
        for start in range(0, len(product), 32):
            rows = slice(start, start + 32)
            product[rows] = (scaled @ (scaled[rows] @ inverse).T).T
            if seen.size:
                product[rows] += seen[rows] @ seen.T
        return product

    def sandwich_entries(self, rows: Sparse, first: Integers, second: Integers) -> Floats:
        """Entries of N⁻ (rowsᵀ·rows) N⁻ for pairs on the pattern, which must hold rowsᵀ·rows."""
        analysis = self.analysis
        scale = self.scale[analysis.permutation]
        middle = analysis.scaled(analysis.normal_values(rows), scale)
        values = analysis.scaled(selected_sandwich(analysis, self._cholesky.lower(), middle), scale)
        seen = rows @ self.weak
        half = self._solve_pinned(rows.T @ seen) + self.weak @ (seen.T @ seen) / 2
        crossed = row_products(half, self.weak, first, second) + row_products(self.weak, half, first, second)
        return values[analysis.slots(first, second)] + crossed

    def row_forms(self, lefts: list[Sparse], right: Sparse) -> tuple[list[Floats], Sparse]:
        """The diagonal of left·N⁻·rightᵀ for each left, and right·N⁻ at the entries that any of them stores.

        Each row's pairs of unknowns must be on the pattern.
        """
        *lefts, right = aligned([*lefts, right])
        values = row_responses(self.analysis, self._selected, right)
        forms = [row_sums(right, left.data * values) for left in lefts]
        if self.weak.size:
            # Apart from the rest: these terms are large, and cancel along a row.
            seen = right @ self.weak
            forms = [
                form + np.einsum("ij,ij->i", left @ self.weak, seen) for form, left in zip(forms, lefts, strict=True)
            ]
            values += row_products(seen, self.weak, row_numbers(right), right.indices)
        return forms, sparse.csr_array((values, right.indices, right.indptr), right.shape)


def row_products(left: Floats, right: Floats, first: Integers, second: Integers) -> Floats:
    """Entries of the low-rank matrix left·rightᵀ."""
    products = np.zeros(len(first))
    for one, other in zip(left.T, right.T, strict=True):
        products += one[first] * other[second]
    return products
