"""D(ΔX) = C + U S Uᵀ, as the caller states it."""

import copy
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from adjust.arrays import Floats, Mask, Sparse
from adjust.core.whitening import Whitening, scale_rows
from adjust.exceptions import InputError, listing

OWN_ERRORS = "reading"


@dataclass(frozen=True)
class SharedSource:
    name: str
    sigma: float
    effect: Sparse | None
    relative: bool


@dataclass(frozen=True)
class StatedErrors:
    """The readings' own errors C, and the sources that make up U S Uᵀ."""

    own: Whitening
    sources: tuple[SharedSource, ...] = ()

    def only(self, rows: Mask) -> "StatedErrors":
        sources = (each if each.effect is None else replace(each, effect=each.effect[rows]) for each in self.sources)
        return StatedErrors(self.whitening(len(rows)).only(rows), tuple(sources))

    def held_at(self, computed: Floats) -> "StatedErrors":
        """With each relative source given the size that it has at these computed values."""
        blocks = self.effects(computed)
        return StatedErrors(self.own, tuple(SharedSource(name, 1.0, block, False) for name, block in blocks.items()))

    def whitening(self, count: int) -> Whitening:
        if not self.own.sigma.ndim:
            return Whitening(np.full(count, self.own.sigma))
        if len(self.own.sigma) != count:
            raise InputError(f"the error model is for {len(self.own.sigma)} readings, but there are {count}")
        return self.own

    def effects(self, computed: Floats) -> dict[str, Sparse]:
        """U·√S, as a block of columns for each source."""
        blocks, ones = {}, np.ones(len(computed))
        for source in self.sources:
            effect = sparse.csr_array(ones[:, None]) if source.effect is None else source.effect
            if effect.shape[0] != len(computed):
                raise InputError(
                    f"source '{source.name}' has an effect on {effect.shape[0]} readings, but there are {len(computed)}"
                )
            blocks[source.name] = scale_rows(effect, source.sigma * (computed if source.relative else ones))
        return blocks


class ErrorModel:
    """The errors of some readings: their own, and those that they share.

    Together they make D(ΔX) = C + U S Uᵀ. The constructor states C, by exactly one of `sigma` and `covariance`, and
    `shared` adds the sources.

    Parameters
    ----------
    sigma : float or array_like of shape (m,), optional
        The standard deviation of all readings, or of each, in the readings' units.
    covariance : array_like or sparse matrix, shape (m, m), optional
        C itself, symmetric and positive definite, in the squares of the readings' units.

    Examples
    --------
    An EDM with Δx = K + R·x + c, in metres:

    >>> ErrorModel(sigma=1e-3).shared("K", sigma=2e-3).shared("R", sigma=1e-6, relative=True)
    <ErrorModel: reading, K, R>
    """

    def __init__(self, sigma: ArrayLike | None = None, *, covariance: ArrayLike | Sparse | None = None) -> None:
        if (sigma is None) == (covariance is None):
            raise InputError("give the readings' own errors as either sigma or covariance")
        if covariance is None:
            values = as_numbers(sigma, "sigma")
            if values.ndim > 1:
                raise InputError("sigma must be one value or one for each reading; a matrix is a covariance")
            self._stated = StatedErrors(Whitening(_positive(values, "sigma")))
            return
        matrix = as_matrix(covariance, "covariance")
        if matrix.shape[0] != matrix.shape[1]:
            raise InputError(f"covariance must be square, not {matrix.shape[0]} × {matrix.shape[1]}")
        deviations = np.sqrt(_positive(matrix.diagonal(), "the diagonal of covariance"))
        correlation = scale_rows(matrix, 1 / deviations) @ sparse.diags_array(1 / deviations)
        if abs(correlation - correlation.T).max() > 1e-9:
            raise InputError("covariance must be symmetric")
        self._stated = StatedErrors(Whitening.from_correlation(deviations, correlation))

    def shared(
        self,
        name: str,
        sigma: float | None = None,
        *,
        uniform: float | None = None,
        cyclic: float | None = None,
        phase: ArrayLike | None = None,
        effect: ArrayLike | Sparse | None = None,
        relative: bool = False,
    ) -> "ErrorModel":
        """Add a source: a single error that is common to the readings.

        Its size is exactly one of `sigma`, `uniform` and `cyclic`. The size times `effect` is in the readings' units,
        or is a pure ratio if the source is `relative`.

        Parameters
        ----------
        name : str
            What budgets call it. In `Fit.update`, a source of the same name is the same error.
        sigma : float, optional
            Its standard deviation.
        uniform : float, optional
            The a of an error that lies anywhere within ±a. Its variance is a²/3.
        cyclic : float, optional
            The amplitude A of a cyclic error at an unknown phase. Its variance is A²/2.
        phase : array_like of shape (m,), optional
            With `cyclic`, each reading's place in the cycle, in radians. Two readings then have the covariance
            A²/2 · cos(phaseᵢ − phaseⱼ).
        effect : array_like or sparse matrix, shape (m,) or (m, k), optional
            A factor for each reading, 1 by default. A matrix gives k independent sources, all under this name.
        relative : bool
            Whether the factor is multiplied by the reading's computed value, as for a scale error.

        Returns
        -------
        ErrorModel
            A new model. This one is unchanged.

        Examples
        --------
        An offset in the first two of three readings:

        >>> ErrorModel(sigma=0.1).shared("offset", uniform=0.5, effect=[1, 1, 0])
        <ErrorModel: reading, offset>
        """
        if name == OWN_ERRORS or any(source.name == name for source in self._stated.sources):
            raise InputError(f"the name '{name}' is taken; each source needs its own")
        sizes = [(size, share) for size, share in ((sigma, 1), (uniform, 3), (cyclic, 2)) if size is not None]
        if len(sizes) != 1:
            raise InputError(f"source '{name}' needs exactly one of sigma, uniform and cyclic")
        size = as_numbers(sizes[0][0], f"the size of '{name}'")
        if size.ndim or size < 0:
            raise InputError(f"the size of '{name}' must be one number, not negative; effect= varies it")
        columns = None if effect is None else as_matrix(effect, f"the effect of '{name}'", column=True)
        if phase is not None:
            angles = as_numbers(phase, f"the phase of '{name}'")
            if cyclic is None or angles.ndim != 1 or (columns is not None and columns.shape != (len(angles), 1)):
                raise InputError(f"the phase of '{name}' goes with cyclic=, and has one value for each reading")
            factors = 1.0 if columns is None else columns.toarray()
            columns = sparse.csr_array(np.column_stack([np.sin(angles), np.cos(angles)]) * factors)
        added = SharedSource(name, float(size) / sizes[0][1] ** 0.5, columns, relative)
        model: ErrorModel = copy.copy(self)
        model._stated = StatedErrors(self._stated.own, (*self._stated.sources, added))
        return model

    def __repr__(self) -> str:
        return f"<ErrorModel: {listing([OWN_ERRORS, *(source.name for source in self._stated.sources)])}>"


def stated_errors(model: ErrorModel) -> StatedErrors:
    """What an `ErrorModel` holds. This is the solver's only way into it."""
    if not isinstance(model, ErrorModel):
        raise InputError("errors must be an ErrorModel, such as ErrorModel(sigma=0.001)")
    return model._stated  # noqa: SLF001


def as_numbers(values: Any, what: str) -> Floats:
    """A copy as real, finite numbers."""
    if np.ma.is_masked(values):
        raise InputError(f"{what} has masked values; leave those readings out")
    try:
        if np.iscomplexobj(values):
            raise TypeError
        numbers = np.array(values, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{what} must be real numbers") from None
    if not np.all(np.isfinite(numbers)):
        places = f" at index {listing(np.unique(np.nonzero(~np.isfinite(numbers))[0]))}" if numbers.ndim else ""
        raise InputError(f"{what} is not a finite number{places}")
    return numbers


def as_matrix(values: Any, what: str, *, column: bool = False) -> Sparse:
    """A copy as CSR. With `column`, a vector is taken as one column."""
    if not sparse.issparse(values):
        values = as_numbers(values, what)
    if column and values.ndim == 1:
        values = values.reshape((-1, 1))
    if values.ndim != 2 or 0 in values.shape:
        raise InputError(f"{what} must be a matrix with rows and columns, not of shape {values.shape}")
    matrix = sparse.csr_array(values, copy=True)
    if np.iscomplexobj(matrix.data) or not np.all(np.isfinite(matrix.data)):
        raise InputError(f"{what} must be real, finite numbers")
    matrix = matrix.astype(float)
    matrix.sum_duplicates()
    return matrix


def _positive(values: Floats, what: str) -> Floats:
    if np.any(values <= 0):
        places = f", and is not at index {listing(np.flatnonzero(values <= 0))}" if values.ndim else ""
        raise InputError(f"{what} must be positive{places}")
    return values
