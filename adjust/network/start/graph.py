"""Sums, medians and interpolation along the lines of a network."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.linalg import splu

from adjust.arrays import Floats, Integers, Mask, Sparse, distinct, ranges, wrap
from adjust.core import graphs
from adjust.core.ordering import components
from adjust.network.start.records import Flip

# Plan positions are north + i·east, so that the argument of a line is its azimuth.
Complexes: TypeAlias = NDArray[np.complexfloating[Any, Any]]
Values: TypeAlias = NDArray[Any]


def as_positions(grid: Floats) -> Complexes:
    """Rows of north and east as plan positions, NaN unless both are known."""
    return np.where(np.isfinite(grid).all(axis=1), grid[:, 0] + 1j * grid[:, 1], np.nan)


class Lookup:
    """The entries filed under each of `count` keys; by default, the keys' own row numbers."""

    def __init__(self, keys: Integers, count: int, entries: Integers | None = None) -> None:
        order = np.argsort(keys, kind="stable")
        self.entries = order if entries is None else entries[order]
        self.counts = np.bincount(keys, minlength=count)
        self.starts = np.cumsum(self.counts) - self.counts

    def __call__(self, keys: Integers, limit: int | None = None) -> tuple[Integers, Integers]:
        """For every entry of these keys: its key's position in `keys`, and the entry."""
        counts = self.counts[keys] if limit is None else np.minimum(self.counts[keys], limit)
        return np.repeat(np.arange(len(keys)), counts), self.entries[ranges(self.starts[keys], counts)]


def pair_keys(first: Integers, second: Integers) -> Integers:
    """One number for a line, whichever way it runs."""
    keys: Integers = np.minimum(first, second).astype(np.int64) << 32 | np.maximum(first, second)
    return keys


def find(keys: Integers, values: Floats, wanted: Integers) -> Floats:
    """The values filed under sorted keys, NaN where there is none."""
    if not len(keys):
        return np.full(len(wanted), np.nan)
    at = np.minimum(np.searchsorted(keys, wanted), len(keys) - 1)
    return np.where(keys[at] == wanted, values[at], np.nan)


def runs(ordered: Integers) -> tuple[Integers, Integers]:
    """The start and length of each run of equal values."""
    first = np.ones(len(ordered) + 1, dtype=bool)
    first[1:-1] = ordered[1:] != ordered[:-1]
    bounds = np.flatnonzero(first)
    return bounds[:-1], bounds[1:] - bounds[:-1]


def median_rows(keys: Integers, values: Floats) -> Integers:
    """The row of each key's lower median, in the order of the keys."""
    order = np.argsort(keys, kind="stable")
    starts, counts = runs(keys[order])
    repeated = np.repeat(counts > 1, counts)
    rows = order[repeated]
    order[repeated] = rows[np.lexsort((values[rows], keys[rows]))]
    return np.asarray(order[starts + (counts - 1) // 2])


def sums(groups: Integers, values: Complexes, count: int) -> Complexes:
    """The sum of each group's complex values."""
    total: Complexes = np.bincount(groups, values.real, count) + 1j * np.bincount(groups, values.imag, count)
    return total


def median_angles(groups: Integers, angles: Floats, count: int) -> Floats:
    """Each group's median on the circle, NaN for an empty group."""
    mean = np.angle(sums(groups, np.exp(1j * angles), count))
    rows = median_rows(groups, wrap(angles - mean[groups]))
    medians = np.full(count, np.nan)
    medians[groups[rows]] = angles[rows]
    return medians


def name_flips(doubtful: Mask, placed: Mask, first: Integers, second: Integers) -> list[Flip]:
    """One flip for each connected group of doubtful points, hinged on its placed neighbours."""
    if not doubtful.any():
        return []
    inside = doubtful[first] & doubtful[second]
    labels = components(len(doubtful), first[inside], second[inside])
    near, far = np.concatenate([first, second]), np.concatenate([second, first])
    crossing = doubtful[near] & placed[far] & ~doubtful[far]
    hinges = Lookup(labels[near[crossing]], len(doubtful), far[crossing])
    members = Lookup(labels, len(doubtful))
    return [Flip(members(label)[1], distinct(hinges(label)[1])) for label in distinct(labels[doubtful])[:, None]]


def accumulate(
    labels: Integers, first: Integers, second: Integers, steps: Values, tolerance: Floats, *, turns: bool
) -> Values:
    """Values whose differences, second − first, are the steps; 0 at the first node of each part.

    A bad step in the spanning tree spoils many others and one outside it only itself, so of several
    trees the one with the fewest misclosures is taken. With `turns`, steps count modulo 2π.
    """
    count = len(labels)
    roots = np.unique(labels, return_index=True)[1]
    random = np.random.default_rng(0)
    keys = pair_keys(first, second)
    best, fewest = np.zeros(count, steps.dtype), len(steps) + 1
    weights, failures = 1 + tolerance, 0
    while len(steps) and fewest > 1 and failures < (12 if len(steps) < 20_000 else 3):
        order = np.lexsort((weights, keys))
        rows = order[runs(keys[order])[0]]
        graph = sparse.csr_array((weights[rows], (first[rows], second[rows])), shape=(count, count))
        tree = graphs.minimum_spanning_tree(graph).tocoo()
        # One extra node above all the roots lets a single search cover every part.
        ends = np.append(tree.row, np.full(len(roots), count)), np.append(tree.col, roots)
        forest = sparse.csr_array((np.ones(len(ends[0])), ends), shape=(count + 1, count + 1))
        parent = graphs.breadth_first_order(forest, count, directed=False)[1][:count].astype(np.int64)
        children = np.flatnonzero(parent != count)
        parent[roots] = roots
        used = rows[np.searchsorted(keys[rows], pair_keys(children, parent[children]))]
        values = np.zeros(count, steps.dtype)
        values[children] = np.where(second[used] == children, steps[used], -steps[used])
        while (parent != parent[parent]).any():
            values, parent = values + values[parent], parent[parent]
        misclosure = values[second] - values[first] - steps
        bad = np.abs(wrap(misclosure) if turns else misclosure) > tolerance
        if bad.sum() < fewest:
            best, fewest = values, int(bad.sum())
        failures += 1
        # The next tree prefers the lines that misclosed, and shuns the others at their ends.
        near = np.zeros(count, dtype=bool)
        near[first[bad]] = near[second[bad]] = True
        weights = np.where(bad, 0.5, 1 + random.random(len(steps)) + 0.3 * (near[first] | near[second]))
    return best


def solve_symmetric(matrix: Sparse, right: Floats) -> Floats:
    """Solve a sparse positive definite system."""
    factor = splu(matrix.tocsc(), permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options={"SymmetricMode": True})
    solution: Floats = factor.solve(right)
    return solution


def spread(shifts: Floats, first: Integers, second: Integers, weights: Floats) -> Floats:
    """Fill the NaN rows of `shifts` so that each is the weighted mean of its neighbours.

    This shares out misclosures at control points as Bowditch's rule does along a traverse.
    """
    count = len(shifts)
    free = np.isnan(shifts[:, 0])
    filled = np.where(free[:, None], 0, shifts)
    if free.any():
        links = sparse.csr_array((weights, (first, second)), shape=(count, count))
        links = (links + links.T)[free]
        diagonal = sparse.diags_array(links.sum(axis=1) * (1 + 1e-13) + 1e-30)
        filled[free] = solve_symmetric(diagonal - links[:, free], links @ filled)
    return filled
