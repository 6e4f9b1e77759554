"""An outcome whose tables lie along named dimensions, and so make a Dataset."""

from collections.abc import Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd

from adjust.arrays import Names
from adjust.network.variables import attributes
from adjust.outcome import Outcome

if TYPE_CHECKING:
    import xarray as xr


class Tabulated(Outcome):
    # By dimension and column: the unit and the long name.
    _variables: ClassVar[Mapping[str, Mapping[str, tuple[str, str]]]]

    @cached_property
    def dataset(self) -> "xr.Dataset":
        """Every table, with units and long names. The summary is in its attributes."""
        import xarray as xr

        return xr.Dataset(self._arrays(), attrs=self._attributes())

    def _arrays(self) -> dict[str, Any]:
        arrays = {}
        for dimension, table in self._tables.items():
            for name in table:
                column = table[name].array
                values = text_of(column) if isinstance(column, pd.Categorical) else np.array(column)
                arrays[name] = dimension, values, attributes(*self._variables[dimension][name])
        return arrays

    def _attributes(self) -> dict[str, Any]:
        """As netCDF can hold them: it has no null, truth value or list."""

        def storable(value: Any) -> Any:
            if isinstance(value, list):
                return "\n".join(map(str, value))
            return np.nan if value is None else int(value) if isinstance(value, bool) else value

        stated = {"title": self._record["title"], **self._record["summary"], "warnings": self._record["warnings"]}
        return {key: storable(value) for key, value in stated.items()}


def frame_of(columns: Mapping[str, Any]) -> pd.DataFrame:
    """A table that keeps each array as it is."""
    plain = {name: pd.Series(column, dtype=column.dtype, copy=False) for name, column in columns.items()}
    return pd.DataFrame(plain, copy=False)


def text_of(column: pd.Categorical) -> Names:
    """A text column as strings, empty where absent."""
    words: Names = np.array([*column.categories, ""], dtype=object)[column.codes]
    return words
