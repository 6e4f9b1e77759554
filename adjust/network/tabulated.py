"""What every outcome has: tables along named dimensions, a summary and warnings."""

from collections.abc import Mapping
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd

from adjust.arrays import Names
from adjust.network.variables import attributes

if TYPE_CHECKING:
    import xarray as xr


class Tabulated:
    """`record` holds what is not an array, as plain JSON values: at least `title`, `summary`, `warnings`, `notes`,
    `settings` and `checksums`. A table's text is categorical, but for a column that is named as its dimension.
    """

    # Names the module of its report, and its stored files.
    _content: ClassVar[str]
    # By dimension and column: the unit and the long name.
    _variables: ClassVar[Mapping[str, Mapping[str, tuple[str, str]]]]

    def __init__(self, tables: dict[str, pd.DataFrame], record: dict[str, Any], inputs: tuple[Path, ...]) -> None:
        self._tables, self._record, self._inputs = tables, record, inputs

    @property
    def summary(self) -> dict[str, Any]:
        """The counts and headline figures: the `summary` of the JSON output."""
        return dict(self._record["summary"])

    @property
    def warnings(self) -> list[str]:
        """What must be read before the numbers are used, such as points that were left out."""
        return list(self._record["warnings"])

    @cached_property
    def dataset(self) -> "xr.Dataset":
        """Every table, with units and long names. The summary is in its attributes."""
        import xarray as xr

        return xr.Dataset(self._arrays(), attrs=self._attributes())

    def write(self, path: str | PathLike[str]) -> None:
        """Write `.nc`, `.json`, `.txt`, `.csv` or `.xlsx`; a plan or comparison also `.geojson` or `.dxf`."""
        from adjust.output import write_study

        write_study(self, Path(path))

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
