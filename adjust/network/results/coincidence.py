"""Distinct points that the adjustment cannot tell apart."""

import numpy as np
import pandas as pd
from scipy import sparse, special

from adjust.arrays import Floats, Integers, Mask
from adjust.network.quality.adjustment import Adjustment

# Two names of one mark are missed once in a thousand times. By the number of axes compared:
_CRITICAL = {axes: float(special.chdtri(axes, 1e-3)) for axes in (2, 3)}
_REACH = np.sqrt(_CRITICAL[3])
# Held coordinates have no sigma, but are rounded: this is the sigma of a whole millimetre.
_ROUNDING = 0.3e-3
_NEIGHBOURS = 3
# So few pairs are all tried in less time than the tree takes to import.
_WITHOUT_TREE = 10_000
# Each pair costs three solves. The closest pairs are tested, as many as these bounds allow.
_FEWEST_PAIRS, _MOST_PAIRS, _PAIRS_TIMES_UNKNOWNS = 4, 200, 500_000


def coincident(adjustment: Adjustment, points: pd.DataFrame, shown: Mask) -> list[tuple[str, str, float]]:
    """Pairs whose difference is within its own confidence region, with their distance, the closest first.

    Heights count where both points have one. Points that have only heights are never alike.
    """
    equations = adjustment.solver.equations
    index = np.flatnonzero(shown)
    places = np.column_stack([points[axis] for axis in "enh"])
    # Heights that nothing ties down are not reported, but still tell a point from one above it.
    floating = np.isnan(places[:, 2]) & equations.observed[index, 2]
    if floating.any():
        places[floating, 2] = equations.coordinates(adjustment.solution.state)[index[floating], 2]
    sigmas = np.column_stack([points["ellipse_major"], points["sigma_h"]]) + _ROUNDING
    pairs = _candidates(places, sigmas, equations.observed[index, 0])
    pairs = pairs[: np.clip(_PAIRS_TIMES_UNKNOWNS // equations.size, _FEWEST_PAIRS, _MOST_PAIRS)]
    if not len(pairs):
        return []

    mapping = equations.mapping_at(adjustment.solution.state)
    first, second = (mapping[(3 * index[end, None] + np.arange(3)).ravel()] for end in pairs.T)
    each = np.arange(len(pairs))
    covariance = adjustment.covariance.of(sparse.csr_array(first - second)).reshape(len(pairs), 3, len(pairs), 3)
    blocks = covariance[each, :, each] + _ROUNDING**2 * np.eye(3)
    difference = places[pairs[:, 0]] - places[pairs[:, 1]]
    flat = np.isnan(difference[:, 2])
    difference[flat, 2], blocks[flat, 2, :2], blocks[flat, :2, 2] = 0, 0, 0
    squares = np.einsum("ki,kij,kj->k", difference, np.linalg.pinv(blocks, hermitian=True), difference)
    alike = squares <= np.where(flat, _CRITICAL[2], _CRITICAL[3])
    ids = points["point"].to_numpy()[pairs[alike]]
    return list(zip(*ids.T.tolist(), np.linalg.norm(difference[alike], axis=1).tolist(), strict=True))


def _candidates(places: Floats, sigmas: Floats, observed: Mask) -> Integers:
    """Neighbours that may coincide. The sigma of a difference is at most the sum of the two sigmas."""
    placed = ~np.isnan(places[:, 0] + places[:, 1])
    if not (placed & observed).any():
        return np.zeros((0, 2), dtype=int)
    spatial = placed & ~np.isnan(places[:, 2])
    reach = 2 * _REACH * float(np.nanmax(sigmas[placed], initial=_ROUNDING))
    pairs = np.vstack(
        [_neighbours(places, spatial, spatial, 2 * reach), _neighbours(places[:, :2], placed & ~spatial, placed, reach)]
    )
    first, second = pairs.T
    difference, bound = places[first] - places[second], _REACH * (sigmas[first] + sigmas[second])
    apart = (np.hypot(*difference[:, :2].T) > bound[:, 0]) | (np.abs(difference[:, 2]) > bound[:, 1])
    pairs = np.unique(np.sort(pairs[~apart & (observed[first] | observed[second])], axis=1), axis=0)
    distance = np.nansum((places[pairs[:, 0]] - places[pairs[:, 1]]) ** 2, axis=1)
    return pairs[np.argsort(distance, kind="stable")]


def _neighbours(places: Floats, asking: Mask, among: Mask, reach: float) -> Integers:
    askers, others = np.flatnonzero(asking), np.flatnonzero(among)
    if len(askers) * len(others) <= _WITHOUT_TREE:
        row, column = np.nonzero(askers[:, None] != others)
        return np.column_stack([askers[row], others[column]])
    from scipy.spatial import KDTree

    tree = KDTree(places[others], balanced_tree=False, compact_nodes=False)
    nearest = tree.query(places[askers], _NEIGHBOURS + 1, distance_upper_bound=reach)[1]
    row, rank = np.nonzero(nearest < len(others))
    pairs = np.column_stack([askers[row], others[nearest[row, rank]]])
    distinct: Integers = pairs[pairs[:, 0] != pairs[:, 1]]
    return distinct
