"""An elimination order cut into blocks, which the selected inverse treats as dense."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve_triangular

from adjust.arrays import Floats, Integers, Sparse
from adjust.core import graphs

# Unknowns in a leaf block. Smaller ones spend their time in Python, larger ones on zeros.
BLOCK = 96


@dataclass(frozen=True)
class Ordering:
    """`permutation[k]` is the unknown eliminated k-th; block b is `boundaries[b] … boundaries[b + 1] − 1`."""

    permutation: Integers
    boundaries: Integers

    @classmethod
    def from_keys(cls, permutation: Integers, *keys: Integers) -> "Ordering":
        """A new block starts wherever one of the keys, given in elimination order, changes."""
        change = np.any([key[1:] != key[:-1] for key in keys], axis=0)
        return cls(permutation, np.concatenate([[0], np.flatnonzero(change) + 1, [len(permutation)]]))


def graph(first: Integers, second: Integers, size: int) -> Sparse:
    """The graph with these edges, as the routines of `graphs` take it."""
    return sparse.csr_array((np.ones(len(first)), (first, second)), shape=(size, size))


def components(count: int, first: Integers, second: Integers) -> Integers:
    """The number of the connected part that each node is in."""
    labels: Integers = graphs.connected_components(graph(first, second, count), directed=False)[1].astype(np.int64)
    return labels


def block_order(pattern: Sparse, permutation: Integers) -> Ordering:
    """Rearrange any order, with no more fill, into subtrees and chains of about `BLOCK` unknowns."""
    size = len(permutation)
    rank = np.argsort(permutation)
    edges = sparse.triu(pattern, k=1).tocoo()
    first, second = rank[edges.row], rank[edges.col]
    # The extra last node is the root that joins the forest.
    parent = _elimination_tree(np.minimum(first, second), np.maximum(first, second), size)
    nodes = np.arange(size)
    upward = sparse.eye_array(size + 1, format="csr") - graph(parent, nodes, size + 1)
    subtree = _substitute(upward, np.ones(size + 1), lower=True)

    by_parent = np.argsort(parent, kind="stable")
    before = np.cumsum(subtree[by_parent]) - subtree[by_parent]
    elder_siblings = np.zeros(size + 1)
    elder_siblings[by_parent] = before - before[np.searchsorted(parent[by_parent], parent[by_parent])]
    postorder = _substitute(upward.T.tocsr(), elder_siblings, lower=False) + subtree - 1

    # Nodes of equal level form whole small subtrees (level 0) or chains shorter than BLOCK.
    level = subtree // BLOCK
    level[size] = size
    joined = nodes[level[nodes] == level[parent]]
    top = _component_tops(joined, parent[joined], size + 1)
    small = level[nodes] == 0
    anchor = postorder[np.where(small, top[parent[top[nodes]]], top[nodes])]
    order = np.lexsort((postorder[nodes], ~small, anchor))
    # Small subtrees that hang from one chain share blocks, or a hub would make one for each point.
    bucket = np.where(small, np.argsort(order)[top[nodes]] // BLOCK, -1)
    return Ordering.from_keys(permutation[order], anchor[order], bucket[order])


def _substitute(matrix: Sparse, right: Floats, *, lower: bool) -> Integers:
    solution = spsolve_triangular(graphs.narrowed(matrix), right, lower=lower)
    return np.asarray(np.rint(solution), dtype=np.int64)


def _component_tops(first: Integers, second: Integers, size: int) -> Integers:
    """For each node, the highest node connected to it."""
    count, labels = graphs.connected_components(graph(first, second, size), directed=False)
    top = np.zeros(count, dtype=np.int64)
    np.maximum.at(top, labels, np.arange(size))
    tops: Integers = top[labels]
    return tops


def _elimination_tree(low: Integers, high: Integers, size: int) -> Integers:
    """Each column's parent, or `size` for a root, by halving the index range instead of a loop on columns.

    The parent of j is the lowest k > j that touches j's component among the nodes 0 … j. Only a
    spanning forest of earliest edges matters. An edge across a range's middle gives the parent of its
    lower component, or else is handed on to that parent.
    """
    forest = graphs.minimum_spanning_tree(
        sparse.csr_array((high.astype(float), (low, high)), shape=(size, size))
    ).tocoo()
    low, high = np.minimum(forest.row, forest.col), np.maximum(forest.row, forest.col)
    parent = np.full(size, size)
    for bit in reversed(range(size.bit_length())):
        crossing = (low ^ high) >> bit == 1
        root = _component_tops(low[~crossing], high[~crossing], size)[low[crossing]]
        np.minimum.at(parent, root, high[crossing])
        low = low.copy()
        low[crossing] = parent[root]
        low, high = low[low != high], high[low != high]
    return parent
