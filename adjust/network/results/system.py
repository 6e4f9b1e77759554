"""The matrices of a result's final linearisation, in the readings' own units.

A result keeps the whitened rows [W·A  W·U] and the `root` W⁻¹, so A and U are products with that root.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse

from adjust.arrays import Floats, Integers, Sparse
from adjust.exceptions import InputError
from adjust.network.results.result_data import ResultData


@dataclass(frozen=True, eq=False)
class LinearSystem:
    """The model V = X − A·Y with D(ΔX) = C + U Uᵀ, for n readings, u unknowns and s sources. Made by `Result.system`.

    The rows are the readings that are used, in the order of `Result.observations`. Units are metres and radians.

    Attributes
    ----------
    design : scipy.sparse.csr_array, shape (n, u)
        A, the derivative of each reading by each unknown.
    own_covariance : scipy.sparse.csr_array, shape (n, n)
        C, the covariance of the readings' own errors as it was used: with their correlations, robust weights and
        variance components, and times the variance factor if the sigmas are a posteriori.
    loadings : scipy.sparse.csr_array, shape (n, s)
        U, the error of each reading when a source errs by its standard deviation. The errors of control from an
        earlier result are sources too, so its coordinates are not among the unknowns.
    unknowns : list of str
        The labels that `Result.covariance` has for the columns of A, such as ``B.e``. A height that is solved for
        but not reported, because nothing ties it to a datum, is ``floating[0]`` and so on. The motions that a free
        control leaves open are ``motion[0]`` and so on.
    sources : list of str
        The labels of the columns of U. These are the names in budgets, numbered where several sources have one
        name: ``edm.scale``, ``edm.centring[0]``, ``edm.centring[1]``.
    rows : ndarray of int, shape (n,)
        The position of each row's reading in `Result.observations`.
    datum_conditions : ndarray, shape (u, defect)
        The E of the conditions Eᵀ·ΔY = 0 that settle a free network's datum. It has no column if control does that.
    """

    design: Sparse
    own_covariance: Sparse
    loadings: Sparse
    unknowns: list[str]
    sources: list[str]
    rows: Integers
    datum_conditions: Floats


def system_of(data: ResultData) -> LinearSystem:
    precision = data.precision
    root, count, unknowns = precision.root, precision.root.shape[0], precision.unknowns
    if precision.errors is not None and precision.loadings is None:
        raise InputError(
            "this file of the weighted estimator does not hold the loadings of its shared errors; adjust the network "
            "again, and ask that result for its system"
        )
    both = sparse.csr_array(root @ precision.design[:count])
    names = pd.Series(np.array(precision.names, dtype=object)[precision.labels[count:]], dtype=object)
    numbered = names + "[" + names.groupby(names).cumcount().astype(str).astype(object) + "]"
    return LinearSystem(
        design=both[:, :unknowns],
        # A posteriori, `scale` has the variance factor if there is no source, and `root` has it if there is one.
        own_covariance=sparse.csr_array(precision.scale * (root @ root.T)),
        loadings=both[:, unknowns:] if precision.loadings is None else precision.loadings.copy(),
        unknowns=_unknown_names(data),
        sources=names.where(~names.duplicated(keep=False), numbered).tolist(),
        rows=np.flatnonzero(data.observations["used"]),
        datum_conditions=precision.datum.conditions[:unknowns].copy(),
    )


def _unknown_names(data: ResultData) -> list[str]:
    """Each unknown that is reported is one of the result's functions, on its own."""
    functions = data.precision.functions
    reported = functions[:, : data.precision.unknowns].tocoo()
    names = np.empty(reported.shape[1], dtype=object)
    names[reported.col] = data.names(reported.row)
    # But a motion of a free control is a part of several, or comes with the control's errors.
    mixed = (np.diff(functions.indptr)[reported.row] > 1) | (np.bincount(reported.col)[reported.col] > 1)
    motions = np.unique(reported.col[mixed])
    names[motions] = [f"motion[{number}]" for number in range(len(motions))]
    floating = np.flatnonzero(pd.isna(names))
    names[floating] = [f"floating[{number}]" for number in range(len(floating))]
    return list(names)
