"""`solve_nonlinear`: V = X − f(Y), by Gauss-Newton steps with Levenberg and Marquardt's damping.

Each step solves the linear problem of `system.py` for a change of Y and for the sources. A step that raises the
weighted squares is tried again with the pseudo-observations "change = 0", ever more heavily weighted.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from adjust.arrays import Floats, Sparse
from adjust.core.backends import choose_backend
from adjust.core.derivatives import EPSILON, differenced
from adjust.core.error_model import ErrorModel, as_matrix, as_numbers, stated_errors
from adjust.core.factor import Factor
from adjust.core.fit import Fit
from adjust.core.linear import LinearProblem, involved_unknowns
from adjust.core.sequential import Memory
from adjust.core.symbolic import Analysis, compact
from adjust.core.system import System
from adjust.core.threads import one_thread
from adjust.core.whitening import scale_rows
from adjust.exceptions import InputError, SolveError, listing

_MOST_STEPS = 1000
# A singular value of the equilibrated Jacobian below this may be nothing but the error of its finite differences.
_LEAST_DIFFERENCED = 1e-8


def solve_nonlinear(
    model: Callable[[Floats], ArrayLike],
    start: ArrayLike,
    observed: ArrayLike,
    errors: ErrorModel | None,
    jacobian: Callable[[Floats], ArrayLike | Sparse] | None = None,
) -> Fit:
    """Solve V = X − f(Y) for Y, weighted by the full D(ΔX).

    Parameters
    ----------
    model : callable
        f. It takes the unknowns, of shape (n,), and returns the computed values, of shape (m,). Where it has no
        value it may return NaN, or raise `ValueError` or `ArithmeticError`, and a shorter step is tried. At `start`,
        what it raises is passed on.
    start : array_like, shape (n,)
        Approximate unknowns, in any units. The minimum that is found is the one downhill from here.
    observed : array_like, shape (m,)
        X, in the units of the computed values.
    errors : ErrorModel or None
        The readings' errors. Relative sources follow the computed values. With None, all readings get
        Bessel's σ = √(VᵀV / dof).
    jacobian : callable, optional
        It takes the unknowns and returns ∂f/∂Y, dense or sparse, of shape (m, n). By default this is found by
        finite differences, with at least 4·n calls of `model` for each step.

    Returns
    -------
    Fit
        Its covariances and tests are those of the model linearised at the solution. It cannot be updated.

    Raises
    ------
    InputError
        If `model` or `jacobian` returns the wrong shape, or NaN at `start`.
    SolveError
        If the steps do not converge, or the readings do not determine every unknown.

    Examples
    --------
    The side of a square, from two readings of its area:

    >>> fit = solve_nonlinear(lambda y: [y[0] ** 2] * 2, [1.0], [8.9, 9.1], ErrorModel(sigma=0.1))
    >>> print(fit.values.round(6), fit.sigma.round(6))
    [3.] [0.011785]
    """
    values, readings = _vector(start, "start"), _vector(observed, "observed")
    if not callable(model) or not (jacobian is None or callable(jacobian)):
        raise InputError("model and jacobian must be functions of the unknowns")
    stated, count = None if errors is None else stated_errors(errors), len(values)
    blank = sparse.csr_array((len(readings), count))
    problem = LinearProblem(blank, readings, stated, Memory.empty(count), "gls", np.arange(count), None)
    functions = _Functions(model, jacobian, problem.model.whitening(len(readings)).sigma)
    with one_thread(), np.errstate(all="ignore"):
        as_numbers(functions.shaped(model(values.copy())), "the model's value at the start")
        problem = _converged(functions, problem, values)
    return Fit(problem, np.zeros(len(readings), dtype=bool))


@dataclass(frozen=True)
class _Functions:
    """The caller's functions, with their results checked. `sigma` is each reading's own."""

    model: Callable[[Floats], Any]
    jacobian: Callable[[Floats], Any] | None
    sigma: Floats

    def shaped(self, computed: Any) -> Any:
        if (shape := np.shape(computed)) != self.sigma.shape:
            raise InputError(f"the model returns shape {shape}, but the observed values have shape {self.sigma.shape}")
        return computed

    def computed(self, values: Floats) -> Floats:
        """NaN outside the model's domain."""
        try:
            computed = self.shaped(self.model(values.copy()))
        except (ValueError, ArithmeticError):
            return np.full(len(self.sigma), np.nan)
        return np.where(np.iscomplex(computed) | np.ma.getmask(computed), np.nan, np.real(computed)).astype(float)

    def design(self, values: Floats) -> Sparse:
        if self.jacobian is None:
            return scale_rows(differenced(lambda at: self.computed(at) / self.sigma, values), self.sigma)
        design, shape = as_matrix(self.jacobian(values.copy()), "the jacobian"), (len(self.sigma), len(values))
        if design.shape != shape:
            raise InputError(f"the jacobian has shape {design.shape}, but the readings and unknowns make {shape}")
        return design

    def check_determined(self, factor: Factor, values: Floats) -> None:
        doubtful = self.jacobian is None and factor.weakest < _LEAST_DIFFERENCED
        loose = np.hstack([factor.null, factor.weak]) if doubtful else factor.null
        if loose.size:
            which = listing(np.flatnonzero(involved_unknowns(factor, loose)[: len(values)].any(axis=1)))
            raise SolveError(
                f"the readings do not determine unknowns {which} at Y = {listing(values)}. "
                "Hold one of them fixed, or try another start; the model must also be smooth there"
            )


def _converged(functions: _Functions, given: LinearProblem, values: Floats) -> LinearProblem:
    """The problem linearised where no step can lower the weighted squares."""
    count, computed = len(values), functions.computed(values)
    # As in `System`: no change of Y, and then the sources.
    state = np.zeros(given.system_at(values).design.shape[1])
    damping, stiffness = 0.0, np.zeros(count)
    # An unknown whose solution is exactly zero would otherwise shrink for ever.
    negligible = EPSILON * np.abs(values)
    for _ in range(_MOST_STEPS):
        errors = given.errors and given.errors.held_at(computed)
        design = functions.design(values)
        problem = replace(given, design=design, readings=given.readings - computed, errors=errors, about=values)
        system = problem.system_at(values)
        analysis = Analysis(system.structure(), choose_backend(None))
        factor, misfit = Factor(analysis, system.whitened), _misfit(system, problem.readings, state)
        step, squares = factor.least_squares(misfit), misfit @ misfit
        # What the full step would take off the squares, and how much of them is mere rounding.
        gain = np.sum((system.whitened @ step) ** 2)
        noise = EPSILON * (np.abs(computed) + abs(design) @ np.maximum(np.abs(values), negligible)) / functions.sigma
        rounding = np.linalg.norm(noise * misfit[: len(noise)]) + noise @ noise + EPSILON * squares
        if gain <= rounding:
            functions.check_determined(factor, values)
            return problem
        # Damping in proportion to each column's largest size so far does not depend on the unknowns' units.
        stiffness = np.maximum(stiffness, np.sqrt(system.whitened.power(2).sum(axis=0))[:count])
        while damping < 1e16:
            if damping:
                holds = sparse.diags_array(np.sqrt(damping) * stiffness, shape=(count, len(state)))
                damped = Factor(analysis, compact(sparse.vstack([system.whitened, holds], format="csr")))
                step = damped.least_squares(np.r_[misfit, np.zeros(count)])
            moved, sources = values + step[:count], np.r_[np.zeros(count), (state + step)[count:]]
            trial = functions.computed(moved)
            if np.sum(_misfit(system, given.readings - trial, sources) ** 2) < squares:
                break
            damping = max(4 * damping, 1e-12)
        else:
            functions.check_determined(factor, values)
            # A model's own rounding can hide the last gain. A step of a thousandth of a sigma does not matter.
            variance = max(float(squares) / len(noise), 1.0 if errors else 0.0)
            if gain <= max(1e-6 * variance, 1e4 * float(rounding)):
                return problem
            doubt = "the jacobian is right" if functions.jacobian else "the model is smooth"
            raise SolveError(f"no step from Y = {listing(values)} fits better. Try another start; check that {doubt}")
        values, computed, state, damping = moved, trial, sources, damping / 5 if damping > 1e-12 else 0.0
    raise SolveError(
        f"no convergence in {_MOST_STEPS:,} steps, which ended at Y = {listing(values)}. Try another start"
    )


def _misfit(system: System, residuals: Floats, state: Floats) -> Floats:
    """The whitened own errors and sources that would explain these residuals."""
    return np.asarray(system.right_side(residuals) - system.whitened @ state)


def _vector(given: Any, name: str) -> Floats:
    numbers = as_numbers(given, name)
    if numbers.ndim != 1 or not numbers.size:
        raise InputError(f"{name} must be a list of numbers, not of shape {numbers.shape}")
    return numbers
