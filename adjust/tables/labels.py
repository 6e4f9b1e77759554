"""Text columns, held as codes into a list of distinct words."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from adjust.arrays import Integers, Names

_NO_WORDS = pd.CategoricalDtype(pd.Index([], dtype=object))


def absent(count: int) -> pd.Categorical:
    return pd.Categorical.from_codes(np.full(count, -1, np.int8), dtype=_NO_WORDS, validate=False)


def labels(codes: Integers, names: Iterable[str]) -> pd.Categorical:
    """Text as codes into a list of names, which may repeat. A code of −1 or an empty name is absent."""
    words = np.array([*names, ""], dtype=object)
    words[words == ""] = None
    renumbered, distinct = pd.factorize(words)
    return pd.Categorical.from_codes(renumbered[codes], pd.Index(distinct, dtype=object), validate=False)


def as_labels(cells: Any) -> pd.Categorical:
    """Cells as trimmed text. Only distinct values are touched in Python."""
    codes, distinct = pd.factorize(cells)
    if pd.api.types.infer_dtype(words := np.asarray(distinct, dtype=object)) == "string":
        return labels(codes, map(str.strip, words.tolist()))
    # A column of whole numbers with a gap arrives as floats.
    whole = [int(cell) if isinstance(cell, float) and cell.is_integer() else cell for cell in distinct.tolist()]
    return labels(codes, (str(cell).strip() for cell in whole))


def frame_of(columns: Mapping[str, Any]) -> pd.DataFrame:
    """A table that keeps each array as it is."""
    plain = {name: pd.Series(column, dtype=column.dtype, copy=False) for name, column in columns.items()}
    return pd.DataFrame(plain, copy=False)


def text_of(column: pd.Categorical) -> Names:
    """A text column as strings, empty where absent."""
    words: Names = np.array([*column.categories, ""], dtype=object)[column.codes]
    return words


def positions_in(names: pd.Index, column: pd.Categorical) -> Integers:
    """Where each text of a column stands among distinct names, or −1."""
    positions: Integers = np.r_[names.get_indexer(column.categories), -1][column.codes]
    return positions
