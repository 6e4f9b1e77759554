"""`solve`: the linear problem V = X − AY, from arrays to a `Fit`."""

from dataclasses import replace
from functools import cached_property
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from adjust.arrays import Floats, Mask, Sparse
from adjust.core import sequential
from adjust.core.error_model import ErrorModel, StatedErrors, as_matrix, as_numbers, stated_errors
from adjust.core.linear import LinearProblem, LinearSolution, solve_linear
from adjust.core.system import ReadingTests, reading_tests
from adjust.core.threads import one_thread
from adjust.exceptions import InputError, SolveError, suggest

ESTIMATORS = ("gls", "weighted", "ols")


class Fit:
    """The solution that `solve` or `solve_nonlinear` returns, for n unknowns and m readings.

    `weighted_squares`, `variance_factor`, `redundancy` and `w` come from the `gls` solution, whatever the estimator.

    Attributes
    ----------
    values : ndarray, shape (n,)
        The unknowns Y.
    residuals : ndarray, shape (m,)
        V, the observed less the computed values, in the readings' units.
    defect : int
        The rank defect of A.
    dof : int
        The degrees of freedom: readings less unknowns, plus the defect.
    weighted_squares : float
        VᵀD(ΔX)⁻¹V.
    variance_factor : float
        `weighted_squares` over `dof`, or NaN with none. It is near 1 if the errors are as stated.
    rejected : ndarray of bool, shape (m,)
        The readings that `update` left out.

    Examples
    --------
    >>> fit = solve([[1], [1]], [9.0, 11.0], ErrorModel(sigma=1.0))
    >>> print(fit.values, fit.residuals.round(9), fit.dof, round(fit.variance_factor, 9))
    [10.] [-1.  1.] 1 2.0
    """

    def __init__(self, problem: LinearProblem, rejected: Mask) -> None:
        self._used, self.rejected = problem, rejected
        if rejected.any():
            kept = ~rejected
            errors = problem.model.only(kept)
            self._used = replace(problem, design=problem.design[kept], readings=problem.readings[kept], errors=errors)
        with one_thread():
            self._solution = solution = solve_linear(self._used)
        self._covariance = solution.covariance
        self.values = solution.values if problem.about is None else problem.about + solution.values
        self.residuals = problem.readings - problem.design @ solution.values
        self.defect = int(solution.covariance.datum.defect.shape[1])
        self.dof = solution.dof
        self.weighted_squares = solution.squares
        self.variance_factor = solution.squares / self.dof if self.dof else float("nan")

    def __repr__(self) -> str:
        return (
            f"<Fit: {len(self.values)} unknowns, {self._used.memory.count + len(self._used.readings)} readings, "
            f"defect {self.defect}, variance factor {self.variance_factor:.4g}>"
        )

    @cached_property
    def sigma(self) -> Floats:
        """The standard deviation of each unknown, in its own units. The shape is (n,)."""
        unknowns = np.arange(len(self.values))
        return np.sqrt(np.maximum(self._covariance.entries(unknowns, unknowns), 0))

    @cached_property
    def _tests(self) -> ReadingTests:
        with one_thread():
            return reading_tests(self._solution.system, self._solution.factor, self._solution.own_residuals)

    def _by_reading(self, values: Floats) -> Floats:
        """From a value for each row of the system to one for each of the latest readings."""
        spread = np.full(len(self.rejected), np.nan)
        spread[~self.rejected] = values[len(self._used.memory.right) :]
        return spread

    @property
    def redundancy(self) -> Floats:
        """Each reading's share of the degrees of freedom, or NaN if it was rejected. The shape is (m,)."""
        return self._by_reading(self._tests.redundancy)

    @property
    def w(self) -> Floats:
        """Each reading's standardised residual, or NaN if it is unchecked or rejected. The shape is (m,)."""
        return self._by_reading(self._tests.w) / float(np.sqrt(self._covariance.scale or np.nan))

    def covariance(self, of: ArrayLike | Sparse | None = None) -> Floats:
        """The covariance D(ΔY) of the unknowns, or K·D(ΔY)·Kᵀ of linear functions of them.

        Parameters
        ----------
        of : array_like or sparse matrix, optional
            The indices of k unknowns, or a matrix K of shape (k, n) for the functions K·Y. By default, all unknowns.

        Returns
        -------
        ndarray, shape (k, k)
            In the products of the unknowns' units.

        Examples
        --------
        A shared offset cancels in a difference:

        >>> fit = solve([[1, 0], [0, 1]], [5.0, 7.0], ErrorModel(sigma=1.0).shared("offset", sigma=2.0))
        >>> fit.covariance().round(9).tolist(), fit.covariance([[-1, 1]]).round(9).tolist()
        ([[5.0, 4.0], [4.0, 5.0]], [[2.0]])
        """
        return self._covariance.of(self._functions(of))

    def budget(self, of: ArrayLike | Sparse | None = None) -> dict[str, Floats]:
        """Split the uncertainty by source.

        Parameters
        ----------
        of : array_like or sparse matrix, optional
            The indices of k unknowns, or a matrix K of shape (k, n) for the functions K·Y. By default, all unknowns.

        Returns
        -------
        dict of str to ndarray of shape (k,)
            Standard deviations by source, whose squares sum to the variance. "reading" has the readings' own errors.

        Examples
        --------
        >>> fit = solve([[1]] * 4, [9.0, 11.0, 10.0, 10.0], ErrorModel(sigma=2.0).shared("offset", sigma=0.5))
        >>> {name: sigma.round(9).tolist() for name, sigma in fit.budget().items()}
        {'reading': [1.0], 'offset': [0.5]}
        """
        shares = self._covariance.budget(self._functions(of))
        return dict(zip(self._covariance.names, np.sqrt(shares), strict=True))

    def update(
        self,
        design: ArrayLike | Sparse,
        observed: ArrayLike,
        errors: ErrorModel | None = None,
        *,
        drift: ArrayLike | None = None,
        reject: float | None = None,
    ) -> "Fit":
        """Add readings to a linear `gls` fit. The result equals that of solving all at once.

        Parameters
        ----------
        design : array_like or sparse matrix, shape (k, n)
            The new readings' rows of A.
        observed : array_like, shape (k,)
            The new readings.
        errors : ErrorModel, optional
            Their errors, if the earlier readings had any. A source of the same name is the same error.
        drift : float or array_like of shape (n,) or (n, n), optional
            Process noise: the sigma, or the covariance, of the unknowns' change since the last readings.
        reject : float, optional
            New readings whose |w| is above this are left out, the worst first.

        Returns
        -------
        Fit
            A new fit. Its `residuals`, `redundancy`, `w` and `rejected` are for the new readings alone.

        Examples
        --------
        >>> first = solve([[1.0]], [10.0], ErrorModel(sigma=3.0))
        >>> fused = first.update([[1.0]], [15.0], ErrorModel(sigma=4.0))
        >>> print(fused.values.round(9), fused.sigma.round(9))
        [11.8] [2.4]
        """
        matrix, readings, stated = _checked(design, observed, errors)
        used = self._used
        if used.about is not None:
            raise InputError("a nonlinear fit cannot be updated: solve again with all readings, starting at its values")
        if matrix.shape[1] != len(self.values):
            raise InputError(f"the design matrix has {matrix.shape[1]} columns for {len(self.values)} unknowns")
        if used.estimator != "gls":
            raise InputError(f"only a 'gls' fit can be updated, and this one is '{used.estimator}'")
        if (errors is None) != (used.errors is None):
            raise InputError("give errors with all of the readings or with none, or their weights cannot be compared")
        if errors is None and (drift is not None or reject is not None):
            raise InputError("drift and reject need the readings' errors, such as ErrorModel(sigma=0.001)")
        if reject is not None and (np.ndim(reject) or isinstance(reject, bool) or as_numbers(reject, "reject") <= 0):
            raise InputError("reject is a positive bound on |w|, such as 3")
        with one_thread():
            memory = used.memory.with_readings(used.design, used.readings, used.model).folded()
            if drift is not None:
                memory = memory.drifted(sequential.drift_root(drift, len(self.values)), self.values)
        problem = replace(used, design=matrix, readings=readings, errors=stated, memory=memory)
        fit = Fit(problem, np.zeros(len(readings), dtype=bool))
        while reject is not None and (size := np.nan_to_num(np.abs(fit.w))).max() > reject:
            fit = Fit(problem, fit.rejected | (np.arange(len(size)) == size.argmax()))
        return fit

    def smoothed(self) -> tuple[Floats, Floats]:
        """Estimate the unknowns at each epoch from all readings, the later ones too.

        Returns
        -------
        values, sigmas : ndarray, shape (epochs, n)
            There is a row for the first solution, and one for each update that was given a `drift`.

        Examples
        --------
        >>> errors = ErrorModel(sigma=1.0)
        >>> values, sigmas = solve([[1]], [0.0], errors).update([[1]], [3.0], errors, drift=1.0).smoothed()
        >>> values.round(9).tolist()
        [[1.0], [2.0]]
        """
        step, solution = self._used.memory.last_step, self._solution
        if step is None:
            return self.values[None].copy(), self.sigma[None].copy()
        if self.defect:
            raise SolveError(f"the readings leave a rank defect of {self.defect}, so their past cannot be smoothed")
        with one_thread():
            covariance = solution.factor.solve(np.eye(len(solution.state)))
            return sequential.smoothed(step, solution.state, covariance, len(self.values))

    def _functions(self, of: Any) -> Sparse:
        count, size = len(self.values), self._covariance.size
        if sparse.issparse(of) or np.ndim(of) == 2:
            functions = as_matrix(of, "the matrix of functions")
            if functions.shape[1] != count:
                raise InputError(f"the functions have {functions.shape[1]} columns for {count} unknowns")
            functions.resize((functions.shape[0], size))
            return functions
        return sparse.eye_array(count, size, format="csr")[_indices(of, count)]


def solve(
    design: ArrayLike | Sparse,
    observed: ArrayLike,
    errors: ErrorModel | None = None,
    *,
    estimator: Literal["gls", "weighted", "ols"] = "gls",
    datum: ArrayLike | None = None,
    backend: Literal["cholmod", "scipy"] | None = None,
) -> Fit:
    """Solve the linear problem V = X − AY for Y.

    Parameters
    ----------
    design : array_like or sparse matrix, shape (m, n)
        A. Any units serve in which A·Y has the units of the readings.
    observed : array_like, shape (m,)
        The readings X.
    errors : ErrorModel, optional
        The readings' errors D(ΔX). Without it, all readings get Bessel's σ = √(VᵀV / dof).
    estimator : {"gls", "weighted", "ols"}
        `gls` weights by the full D(ΔX), `weighted` by the readings' own errors alone, and `ols` not at all.
        Each propagates the full D(ΔX).
    datum : array_like of int, optional
        If A has a rank defect, the unknowns at these indices get the least sum of squares. By default, all do.
    backend : {"cholmod", "scipy"}, optional
        The sparse factorisation. The default is CHOLMOD where it is installed.

    Returns
    -------
    Fit
        The unknowns, their covariance, and the tests of the readings.

    Raises
    ------
    InputError
        If the shapes disagree, or a number is not finite.
    SolveError
        If the problem is too ill-conditioned for about seven digits.

    Examples
    --------
    >>> fit = solve([[1.0], [1.0]], [9.0, 11.0], ErrorModel(sigma=2.0).shared("offset", sigma=0.5))
    >>> print(fit.values.round(9), fit.sigma.round(9))
    [10.] [1.5]
    """
    if estimator not in ESTIMATORS:
        raise InputError(f"unknown estimator '{estimator}'; {suggest(str(estimator), ESTIMATORS)}")
    matrix, readings, stated = _checked(design, observed, errors)
    memory, chosen = sequential.Memory.empty(matrix.shape[1]), _indices(datum, matrix.shape[1])
    problem = LinearProblem(matrix, readings, stated, memory, estimator, chosen, backend)
    return Fit(problem, np.zeros(len(readings), dtype=bool))


def solution_of(fit: Fit) -> LinearSolution:
    """What a `Fit` holds. This is the other packages' only way into it."""
    return fit._solution  # noqa: SLF001


def _checked(design: Any, observed: Any, errors: Any) -> tuple[Sparse, Floats, StatedErrors | None]:
    stated = None if errors is None else stated_errors(errors)
    matrix, readings = as_matrix(design, "the design matrix"), as_numbers(observed, "an observed value")
    if readings.shape != matrix.shape[:1]:
        raise InputError(
            f"the design matrix has {matrix.shape[0]} rows, but the observed values have shape {readings.shape}"
        )
    return matrix, readings, stated


def _indices(chosen: Any, count: int) -> Any:
    try:
        return np.atleast_1d(np.arange(count)[slice(None) if chosen is None else np.asarray(chosen)])
    except IndexError:
        raise InputError(f"unknowns are chosen by whole numbers from 0 to {count - 1}") from None
