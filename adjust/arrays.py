"""Array types, and the few index manipulations that NumPy lacks."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.floating[Any]]
Integers: TypeAlias = NDArray[np.integer[Any]]
Mask: TypeAlias = NDArray[np.bool_]
Names: TypeAlias = NDArray[np.object_]
# A SciPy sparse array. SciPy ships no annotations.
Sparse: TypeAlias = Any


def ranges(starts: Integers, counts: Integers) -> Integers:
    """All the ranges `start … start + count − 1`, one after another."""
    ends = np.cumsum(counts)
    total = int(ends[-1]) if len(ends) else 0
    indices: Integers = np.arange(total) + np.repeat(starts - (ends - counts), counts)
    return indices


def row_numbers(matrix: Sparse) -> Integers:
    """The row of each entry that a CSR matrix stores."""
    return np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))


def distinct(values: Integers) -> Integers:
    """The sorted distinct values. Several times quicker than `np.unique` on short arrays."""
    ordered = np.sort(values)
    first = np.ones(len(ordered), dtype=bool)
    np.not_equal(ordered[1:], ordered[:-1], out=first[1:])
    return ordered[first]


def number_rows(*columns: NDArray[Any]) -> tuple[Integers, Integers]:
    """Number the distinct rows of a table. Returns each row's number and each number's first row."""
    order = np.lexsort(columns[::-1])
    first = np.zeros(len(order), dtype=bool)
    first[:1] = True
    for column in columns:
        ordered = column[order]
        first[1:] |= ordered[1:] != ordered[:-1]
    numbers = np.empty(len(order), dtype=np.int64)
    numbers[order] = np.cumsum(first) - 1
    return numbers, order[first]


def any_column(marks: Mask) -> Mask:
    """`marks.any(axis=1)`, several times quicker for a few columns."""
    found = np.zeros(len(marks), dtype=bool)
    for column in marks.T:
        found |= column
    return found


def wrap(angles: Floats) -> Floats:
    """Angles brought into −π … π."""
    wrapped: Floats = angles - 2 * np.pi * np.round(angles / (2 * np.pi))
    return wrapped
