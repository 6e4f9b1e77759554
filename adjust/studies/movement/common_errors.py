"""The errors that two epochs have in common, as the same independent errors of unit variance in both.

An epoch's errors are combinations of its own ε, one for each reading and source. Three things are common:

- a source that has one identity in both;
- the whole error of a weighted coordinate that both give with one value, whatever that error is made of;
- the error of a coordinate that both take from one earlier result.

Each is freed of those before it, and whitened. What is left of an epoch is independent of the other. That is exact,
unless each has control of its own that is correlated with the other's: neither result holds that covariance.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from adjust.arrays import Integers, Sparse
from adjust.core.whitening import Whitening, scale_rows
from adjust.studies.movement.epoch import Epoch


@dataclass(frozen=True)
class CommonErrors:
    # For each epoch, a row for each common error over the epoch's ε. The rows are orthonormal.
    combinations: tuple[Sparse, Sparse]
    # What the first epoch's budgets call them.
    names: list[str]
    exact: bool


def common_errors(first: Epoch, second: Epoch) -> CommonErrors:
    epochs = first, second
    keys = [key for key in first.sources if key in second.sources]
    named = [_units(epoch, [epoch.sources[key] for key in keys]) for epoch in epochs]
    given, given_exact = _given(first, second, set(keys))
    held, held_exact = _held(first, second, set(keys))
    ours, theirs = (sparse.vstack(parts, format="csr") for parts in zip(named, given, held, strict=True))
    precision = first.data.precision
    names = list(dict.fromkeys(precision.names[label] for label in precision.labels[ours.indices]))
    return CommonErrors((ours, theirs), names, given_exact and held_exact)


def _units(epoch: Epoch, rows: list[int] | Integers) -> Sparse:
    """These of an epoch's ε, one in each row."""
    shape = len(rows), len(epoch.data.precision.labels)
    return sparse.csr_array((np.ones(len(rows)), np.array(rows, dtype=int), np.arange(len(rows) + 1)), shape)


def _given(first: Epoch, second: Epoch, shared: set[str]) -> tuple[list[Sparse], bool]:
    """The weighted coordinates that both give, and whether no more than one epoch has others that go with them."""
    keys = [key for key in first.given if key in second.given]
    if not keys:
        return [_units(epoch, []) for epoch in (first, second)], True
    found, beyond = [], []
    for epoch, other in ((first, second), (second, first)):
        errors = _reading_errors(epoch, [epoch.given[key] for key in keys], shared)
        others = _reading_errors(epoch, [row for key, row in epoch.given.items() if key not in other.given], shared)
        covariance = sparse.csr_array(errors @ errors.T)
        sigma = np.sqrt(covariance.diagonal())
        correlation = scale_rows(sparse.csr_array(scale_rows(covariance, 1 / sigma).T), 1 / sigma)
        found.append(Whitening.from_correlation(sigma, correlation).rows(errors))
        beyond.append(bool((others @ errors.T).count_nonzero()))
    return found, not all(beyond)


def _reading_errors(epoch: Epoch, rows: list[int], shared: set[str]) -> Sparse:
    """The errors of these readings, less the sources that are common already and those of an earlier result."""
    precision = epoch.data.precision
    count = precision.root.shape[0]
    own = sparse.csr_array(precision.root.tocsr()[rows])
    if precision.loadings is not None:
        loadings = precision.loadings.tocsr()[rows]
    else:
        loadings = (own @ precision.design[:count])[:, precision.unknowns :]
    kept = np.ones(len(precision.labels) - count)
    kept[[row - count for key, row in precision.identities.items() if key in shared or key.startswith("job ")]] = 0
    errors = sparse.hstack([own, loadings @ sparse.diags_array(kept)], format="csr")
    errors.eliminate_zeros()
    return sparse.csr_array(errors)


def _held(first: Epoch, second: Epoch, shared: set[str]) -> tuple[list[Sparse], bool]:
    """What the shared identities lack, where the epochs hold different points of a large earlier result."""
    epochs, job = (first, second), first.lineage[1:2]
    nothing = [_units(epoch, []) for epoch in epochs]
    if not job or job != second.lineage[1:2]:
        return nothing, True
    loadings, units = [], []
    for epoch in epochs:
        precision = epoch.data.precision
        own = [row for key, row in epoch.sources.items() if key.startswith(f"job {job[0]}/") and key not in shared]
        columns = precision.unknowns + np.array(own, dtype=int) - precision.root.shape[0]
        loadings.append(sparse.csr_array(precision.functions[: 3 * len(epoch.data.ids)][:, columns]))
        units.append(_units(epoch, own))
    held = [np.flatnonzero(np.diff(matrix.indptr)) for matrix in loadings]
    match = second.data.ids.get_indexer(first.data.ids[held[0] // 3])
    theirs = 3 * match + held[0] % 3
    both = (match >= 0) & np.isin(theirs, held[1])
    exact = bool(np.count_nonzero(both) == min(map(len, held)))
    if not both.any():
        return nothing, exact
    # The covariance may be singular. For loadings U S Vᵀ, the errors U Vᵀ ε are the same however they were split.
    parts = [
        np.linalg.svd(matrix[rows].toarray(), full_matrices=False)
        for matrix, rows in zip(loadings, (held[0][both], theirs[both]), strict=True)
    ]
    rank = min(np.count_nonzero(sizes > 1e-6 * sizes[0]) for _, sizes, _ in parts)
    basis = parts[0][0][:, :rank]
    return [
        sparse.csr_array(basis.T @ left[:, :rank] @ right[:rank]) @ unit
        for (left, _, right), unit in zip(parts, units, strict=True)
    ], exact
