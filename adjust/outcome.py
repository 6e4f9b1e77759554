"""What every result has, whatever was computed: a summary, warnings, files, a figure and a display in notebooks."""

import copy
from collections.abc import Mapping
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd

from adjust.tables.labels import text_of

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.axes import Axes


class Outcome:
    """`record` holds what is not an array, as plain JSON values: at least `title`, `summary`, `warnings`, `notes`,
    `settings` and `checksums`. A table's text is categorical, but for a column that is named as its dimension.
    """

    # Names the module of its report, and its stored files.
    _content: ClassVar[str]
    # The entries of the record that its JSON has, before the tables.
    _findings: ClassVar[tuple[str, ...]] = ()

    def __init__(self, tables: dict[str, pd.DataFrame], record: dict[str, Any], inputs: tuple[Path, ...]) -> None:
        self._tables, self._record, self._inputs = tables, record, inputs

    @property
    def summary(self) -> dict[str, Any]:
        """The counts and headline figures: the `summary` of the JSON output."""
        return copy.deepcopy(dict(self._record["summary"]))

    @property
    def warnings(self) -> list[str]:
        """What must be read before the numbers are used, such as points that were left out."""
        return list(self._record["warnings"])

    def write(self, path: str | PathLike[str]) -> None:
        """Write a file, in the format that its extension asks for."""
        from adjust.export import write

        write(self, Path(path))

    def plot(self, axes: "Axes | None" = None) -> "Axes":
        """Draw the map or the main chart on Matplotlib axes, or on those of a new figure."""
        from adjust.report.figures import plot

        return plot(self, axes)

    def _repr_html_(self) -> str:
        from adjust.report.page import notebook_display

        return notebook_display(self)


class Tabulated(Outcome):
    """An outcome whose tables lie along named dimensions, and so make a Dataset."""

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


def attributes(unit: str, long_name: str) -> dict[str, str]:
    return {"long_name": long_name, **({"units": unit} if unit else {})}
