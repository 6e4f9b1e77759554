"""SciPy's graph routines. All calls go through here, because up to SciPy 1.17.0 some take 32-bit indices only."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from adjust.arrays import Sparse


def narrowed(graph: Sparse) -> Sparse:
    """The same matrix as CSR with 32-bit indices, where they fit. Old SciPy's triangular solver needs that too."""
    graph = sparse.csr_array(graph)
    if graph.indices.dtype == np.int32 or max(graph.nnz, *graph.shape) > np.iinfo(np.int32).max:
        return graph
    # SciPy may sort the entries in place, so the values cannot be shared while the indices are not.
    parts = graph.data.copy(), graph.indices.astype(np.int32), graph.indptr.astype(np.int32)
    return sparse.csr_array(parts, shape=graph.shape)


def connected_components(graph: Sparse, **options: Any) -> Any:
    return csgraph.connected_components(narrowed(graph), **options)


def breadth_first_order(graph: Sparse, start: Any, **options: Any) -> Any:
    return csgraph.breadth_first_order(narrowed(graph), start, **options)


def minimum_spanning_tree(graph: Sparse) -> Sparse:
    return csgraph.minimum_spanning_tree(narrowed(graph))


def maximum_bipartite_matching(graph: Sparse, **options: Any) -> Any:
    return csgraph.maximum_bipartite_matching(narrowed(graph), **options)
