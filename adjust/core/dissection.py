"""Nested dissection by position: the fill of a graph partitioner, in a tenth of its time."""

import numpy as np
from scipy import sparse

from adjust.arrays import Floats, Integers, Sparse, ranges
from adjust.core import graphs
from adjust.core.ordering import BLOCK, Ordering, graph


def dissect(structure: Sparse, positions: Floats) -> Ordering:
    """Order unknowns that lie in a plane. Those with NaN positions touch everything and go last. Those with infinite
    positions touch only unknowns that all touch each other, so they go before the first of these, at no fill.

    The unknowns at one position are one node. Nodes are halved again and again, and the
    fewest nodes that cover the edges across each cut are eliminated after both its halves.
    """
    placed, pendant = np.flatnonzero(np.isfinite(positions[:, 0])), np.flatnonzero(np.isinf(positions[:, 0]))
    placed = placed[np.lexsort(positions[placed].T)]
    starts = np.flatnonzero(np.r_[True, np.any(np.diff(positions[placed], axis=0) != 0, axis=1)])
    sizes = np.diff(np.r_[starts, len(placed)])
    membership = sparse.csr_array(
        (np.ones(len(placed), np.float32), (placed, np.repeat(np.arange(len(starts)), sizes))),
        shape=(len(positions), len(starts)),
    )
    touching = structure @ membership
    edges = sparse.triu(touching.T @ touching, k=1, format="coo")

    depth = max(1, int(np.ceil(np.log2((len(placed) + len(pendant) / 2) / BLOCK))))
    leaf, sequence = _halve(_square_up(positions[placed[starts]], edges.row, edges.col), depth)
    swap = leaf[edges.row] > leaf[edges.col]
    left, right = np.where(swap, edges.col, edges.row), np.where(swap, edges.row, edges.col)
    # An edge is cut by the highest bit in which its ends' leaves differ.
    cut = np.frexp(leaf[left] ^ leaf[right])[1]
    left, right, cut = left[cut > 0], right[cut > 0], cut[cut > 0]
    height = np.zeros(len(starts), dtype=np.int64)
    for level in range(depth, 0, -1):
        across = np.flatnonzero(cut == level)
        across = across[(height[left[across]] == 0) & (height[right[across]] == 0)]
        if len(across):
            height[_least_cover(left[across], right[across])] = level

    block = (leaf | ((1 << height) - 1)) * (depth + 1) + height
    order = sequence[np.argsort(block[sequence], kind="stable")]
    unknowns, keys = placed[ranges(starts[order], sizes[order])], np.repeat(block[order], sizes[order])
    if len(pendant):
        neighbours = (structure[:, pendant].T @ touching).tocoo()
        # Each joins the leaf in which its first neighbour lies, even if that neighbour is in a separator above it.
        first = np.full(len(pendant), keys[-1] << depth)
        np.minimum.at(first, neighbours.row, (block << depth | leaf)[neighbours.col])
        keys = np.r_[first % 2**depth * (depth + 1), keys]
        merged = np.argsort(keys, kind="stable")
        unknowns, keys = np.r_[pendant, unknowns][merged], keys[merged]
    everywhere = np.flatnonzero(np.isnan(positions[:, 0]))
    return Ordering.from_keys(np.r_[unknowns, everywhere], np.r_[keys, np.full(len(everywhere), -1)])


def _square_up(points: Floats, first: Integers, second: Integers) -> Floats:
    """Turn the plane so that cuts along the axes cross the least length of edge."""
    stride = max(1, len(first) // 20_000)
    lines = (points[second[::stride]] - points[first[::stride]]) @ np.array([1, 1j])
    turns = np.exp(1j * np.linspace(0, np.pi / 2, 30, endpoint=False))
    # The shorter half are the sides of the mesh; its diagonals would favour a turn of 45°.
    if len(lines):
        lines = lines[np.abs(lines) <= np.median(np.abs(lines))]
    turned = lines[:, None] * turns
    best = turns[np.argmin((np.abs(turned.real) + np.abs(turned.imag)).sum(axis=0))]
    squared: Floats = points @ np.array([[best.real, best.imag], [-best.imag, best.real]])
    return squared


def _halve(points: Floats, depth: int) -> tuple[Integers, Integers]:
    """Split at the median of the longer side, `depth` times. Returns each node's leaf, and nodes by leaf."""
    count = len(points)
    sequence = np.arange(count)
    east, north = points[:, 0].copy(), points[:, 1].copy()
    part = np.zeros(count, dtype=np.int64)
    for _ in range(depth):
        starts = np.flatnonzero(np.r_[True, part[1:] != part[:-1]])
        sizes = np.diff(np.r_[starts, count])
        low = [np.minimum.reduceat(axis, starts) for axis in (east, north)]
        width, length = (np.maximum.reduceat(axis, starts) - low[i] for i, axis in enumerate((east, north)))
        wide = width >= length
        along = np.where(np.repeat(wide, sizes), east, north) - np.repeat(np.where(wide, *low), sizes)
        order = np.argsort(part + along / np.repeat(2 * np.maximum(width, length) + 1e-300, sizes))
        sequence, east, north = sequence[order], east[order], north[order]
        part = 2 * part + (np.arange(count) >= np.repeat(starts + sizes // 2, sizes))
    leaf = np.empty(count, dtype=np.int64)
    leaf[sequence] = part
    return leaf, sequence


def _least_cover(left: Integers, right: Integers) -> Integers:
    """The fewest nodes that touch every edge of a bipartite graph (König's theorem)."""
    left_nodes, left = np.unique(left, return_inverse=True)
    right_nodes, right = np.unique(right, return_inverse=True)
    lefts, rights = len(left_nodes), len(right_nodes)
    edges = sparse.csr_array(
        (np.ones(len(left)), (left.astype(np.int32), right.astype(np.int32))), shape=(lefts, rights)
    )
    partner = graphs.maximum_bipartite_matching(edges, perm_type="column")
    matched, single = np.flatnonzero(partner >= 0), np.flatnonzero(partner < 0)
    # Alternating paths from the unmatched left nodes: out by any edge, back by a matched one.
    source = lefts + rights
    paths = graph(
        np.concatenate([np.full(len(single), source), left, lefts + partner[matched]]),
        np.concatenate([single, lefts + right, matched]),
        source + 1,
    )
    reached = np.zeros(source + 1, dtype=bool)
    reached[graphs.breadth_first_order(paths, source, return_predecessors=False)] = True
    return np.concatenate([left_nodes[~reached[:lefts]], right_nodes[reached[lefts:source]]])
