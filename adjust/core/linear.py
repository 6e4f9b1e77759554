"""The solution of a linear problem, or the refusal of one whose digits cannot be trusted."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from adjust.arrays import Floats, Integers, Mask, Sparse
from adjust.core.backends import choose_backend
from adjust.core.covariance import Covariance, Datum
from adjust.core.error_model import OWN_ERRORS, StatedErrors
from adjust.core.factor import Factor
from adjust.core.refinement import refined
from adjust.core.sequential import Memory, check_same
from adjust.core.symbolic import Analysis, compact
from adjust.core.system import System, reading_redundancy
from adjust.core.threads import one_thread
from adjust.core.whitening import Whitening, scale_rows
from adjust.exceptions import SolveError, listing

# Singular values of the equilibrated design. Below the first, the rounding of its own entries reaches the seventh
# digit of Y. A rank defect is believed only if all other values are above the second: in a high power of a distant
# abscissa they fall steadily to nothing, with no such gap.
_LEAST, _GAP = 1e-10, 1e-6
# Nor is it believed between columns that differ in size by this much: the larger has rounded away what set them apart.
_DISPARITY = 1e12
# The squares of whitened numbers beyond this, or its inverse, leave the range of a double.
_TINIEST = 1e-140


@dataclass(frozen=True)
class LinearProblem:
    """New readings, and what is remembered of earlier ones. With no `errors`, all have one unknown sigma."""

    design: Sparse
    readings: Floats
    errors: StatedErrors | None
    memory: Memory
    estimator: str
    datum: Integers
    backend: str | None
    # Where a nonlinear model was linearised. The unknowns are then changes from there.
    about: Floats | None = None

    @property
    def model(self) -> StatedErrors:
        return self.errors or StatedErrors(Whitening(np.array(1.0)))

    @property
    def right(self) -> Floats:
        return np.concatenate([self.memory.right, self.readings])

    @property
    def relative(self) -> bool:
        return any(source.relative for source in self.model.sources) or any(
            source.relative for source in self.memory.sources.values()
        )

    def effects(self, values: Floats) -> dict[str, Sparse]:
        """Each source's columns, over the remembered rows and then the readings."""
        model, kept = self.model, self.memory.sources
        new = model.effects(self.design @ values)
        if not self.memory.count:
            return new
        for source in model.sources:
            if source.name in kept:
                check_same(source.name, kept[source.name], source.sigma, source.relative, new[source.name].shape[1])
        effects = {}
        for name in kept | new:
            above = kept[name].at(values) if name in kept else (len(self.memory.right), new[name].shape[1])
            above = sparse.csr_array(above)
            below = new.get(name, (len(self.readings), above.shape[1]))
            effects[name] = sparse.vstack([above, sparse.csr_array(below)], format="csr")
        return effects

    def system_at(self, values: Floats) -> System:
        design, whitening = self.design, self.model.whitening(len(self.readings))
        if self.memory.count:
            design = sparse.vstack([self.memory.design, design], format="csr")
            whitening = whitening.after(len(self.memory.right))
        whole = sparse.hstack([design, *self.effects(values).values()], format="csr")
        return System(compact(whole), design.shape[1], whitening)


@dataclass(frozen=True)
class LinearSolution:
    values: Floats
    covariance: Covariance
    dof: int
    # The rest is of `gls`, whatever the estimator: Y and then the sources, and the residuals less those sources.
    system: System
    factor: Factor
    state: Floats
    own_residuals: Floats
    squares: float

    @property
    def own_squares(self) -> float:
        """The weighted squares of the readings' own errors, without the sources' share."""
        return float(np.sum(self.system.whitening.vector(self.own_residuals) ** 2))

    @cached_property
    def own_redundancy(self) -> float:
        with one_thread():
            return reading_redundancy(self.system, self.factor, self.dof)

    def loadings(self) -> Floats:
        """Each value's error for one standard deviation of each reading and then of each source."""
        unknowns = sparse.eye_array(len(self.values), self.covariance.size, format="csr")
        return self.covariance.loadings(unknowns, np.arange(len(self.covariance.labels)))


def solve_linear(problem: LinearProblem) -> LinearSolution:
    system, factor, state = _generalised(problem)
    unknowns, readings, estimator = system.unknowns, problem.right, problem.estimator
    own_residuals = readings - system.design @ state
    squares = float(np.sum(system.whitening.vector(own_residuals) ** 2) + np.sum(state[unknowns:] ** 2))
    frame = _least_norm(factor, unknowns, problem.datum)
    widths = {name: block.shape[1] for name, block in problem.effects(state[:unknowns]).items()}
    labels, names = np.repeat(np.arange(1 + len(widths)), [len(readings), *widths.values()]), (OWN_ERRORS, *widths)
    if estimator == "gls":
        found, covariance = state, Covariance(factor, frame, labels, names)
    else:
        right = system.right_side(readings)
        if estimator == "ols":
            right[: len(readings)] = readings
        found = _solved(_simple(system, estimator, frame, problem.backend), right)
        propagated = problem.system_at(found[:unknowns]).simple_errors(estimator)
        # F is known only now, and the pattern has to hold it.
        simple = _simple(system, estimator, frame, problem.backend, propagated)
        covariance = Covariance(simple, frame, labels, names, propagated)
    values = frame.transform(found)
    # A change of datum must not change what is computed.
    if np.linalg.norm(system.whitened @ (values - found)) > 1e-8 * np.linalg.norm(system.right_side(readings)):
        raise _ill_conditioned(factor)
    dof = problem.memory.count + len(problem.readings) - unknowns + frame.defect.shape[1]
    if problem.errors is None:
        covariance = covariance.scaled(squares / dof if dof else float("nan"))
    return LinearSolution(values[:unknowns], covariance, dof, system, factor, state, own_residuals, squares)


def _generalised(problem: LinearProblem) -> tuple[System, Factor, Floats]:
    """The `gls` solution, iterated while a relative source's column still changes.

    That column is built from computed values. Observed ones would correlate it with the noise, which
    shrinks the result by about σ²·χ².
    """
    values, computed = np.zeros(problem.design.shape[1]), np.zeros(len(problem.right))
    analysis = None
    previous = np.inf
    for iteration in range(100):
        system = problem.system_at(values)
        _check_range(system, problem)
        analysis = analysis or Analysis(system.structure(), choose_backend(problem.backend))
        factor = Factor(analysis, system.whitened)
        solution = _solved(factor, system.right_side(problem.right))
        values = solution[: system.unknowns]
        fitted = system.design[:, : system.unknowns] @ values
        change = float(np.abs(fitted - computed).max()) / (float(np.abs(fitted).max()) or 1.0)
        if not problem.relative or change <= 1e-13 or (iteration > 1 and previous <= change < 1e-8):
            return system, factor, solution
        computed, previous = fitted, change
    raise SolveError("the relative sources do not settle: they are too large for these readings")


def _check_range(system: System, problem: LinearProblem) -> None:
    """A column whose squares vanish would pass for a rank defect, and such residuals for an exact fit."""
    design, largest = system.whitened, np.abs(system.right_side(problem.right)).max()
    sizes = np.bincount(design.indices, np.abs(design.data))[: system.unknowns]
    # Beside a stated sigma a tiny reading is zero, and a filter's state may well decay to one.
    sizes = np.r_[sizes, largest if problem.errors is None else 0]
    if np.any((sizes > 0) & (sizes < _TINIEST)) or largest > 1 / _TINIEST:
        raise SolveError("the numbers are too large or too small to be squared: check the units of values and sigmas")


def _has_gap(factor: Factor) -> bool:
    """A chain of n unknowns bends with a singular value near 1/n², however sound it is."""
    spread = involved_unknowns(factor, factor.weak).sum(axis=0)
    return not spread.size or factor.weakest >= min(_GAP, 0.1 / max(float(spread.min()), 1.0) ** 2)


def _defect_is_sure(factor: Factor) -> bool:
    """Weights change no rank, so a gap that they have closed is sought again without them."""
    if _has_gap(factor):
        return True
    largest = abs(factor.design).max(axis=1).toarray().ravel()
    even = Factor(factor.analysis, scale_rows(factor.design, 1 / np.where(largest > 0, largest, 1)))
    return not even.doubtful and even.null.shape == factor.null.shape and _has_gap(even)


def _solved(factor: Factor, right: Floats) -> Floats:
    if factor.doubtful or factor.weakest < _LEAST or (factor.null.size and not _defect_is_sure(factor)):
        raise _ill_conditioned(factor)
    for involved in involved_unknowns(factor, factor.null).T:
        if factor.scale[involved].max() > _DISPARITY * factor.scale[involved].min():
            raise _ill_conditioned(factor)
    solution, change = refined(factor, right, factor.least_squares(right))
    if not change < 1e-9:
        raise _ill_conditioned(factor)
    return solution


def involved_unknowns(factor: Factor, directions: Floats) -> Mask:
    sizes = np.abs(directions / factor.scale[:, None])
    return np.asarray(sizes > 1e-3 * sizes.max(axis=0, initial=0))


def _ill_conditioned(factor: Factor) -> SolveError:
    involved = np.flatnonzero(involved_unknowns(factor, np.hstack([factor.null, factor.weak])).any(axis=1))
    which = f"unknowns {listing(involved)}" if len(involved) else "its unknowns"
    return SolveError(
        f"the problem is too ill-conditioned to solve in double precision: {which} are almost dependent. "
        "Centre and scale the columns of the design matrix, or use fewer"
    )


def _simple(system: System, estimator: str, datum: Datum, backend: str | None, errors: Sparse | None = None) -> Factor:
    analysis = Analysis(system.simple_structure(errors), choose_backend(backend))
    factor = Factor(analysis, system.simple(estimator), datum.defect)
    if factor.null.size:
        raise SolveError(f"the problem is too ill-conditioned for the estimator '{estimator}'")
    return factor


def _least_norm(factor: Factor, unknowns: int, chosen: Any) -> Datum:
    defect = factor.null.copy()
    if not defect.size:
        return Datum.none(len(defect))
    defect[unknowns:] = 0
    defect = np.linalg.qr(defect)[0]
    conditions = np.zeros_like(defect)
    conditions[chosen] = defect[chosen]
    if np.linalg.matrix_rank(conditions, tol=1e-8) < defect.shape[1]:
        raise SolveError(f"the datum unknowns do not settle the rank defect of {defect.shape[1]}")
    return Datum.from_conditions(defect, conditions)
