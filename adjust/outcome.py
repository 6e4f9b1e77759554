"""What every result has, whatever was computed: a summary, warnings, files, a figure and a display in notebooks."""

import copy
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes


class Outcome:
    """`record` holds what is not an array, as plain JSON values: at least `title`, `summary`, `warnings`, `notes`,
    `settings` and `checksums`. A table's text is categorical, but for a column that is named as its dimension.
    """

    # Names the module of its report, and its stored files.
    _content: ClassVar[str]
    # The entries of the record that its JSON has, before the tables.
    _findings: ClassVar[tuple[str, ...]] = ()

    def __init__(self, tables: "dict[str, pd.DataFrame]", record: dict[str, Any], inputs: tuple[Path, ...]) -> None:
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
        from adjust.output import write

        write(self, Path(path))

    def plot(self, axes: "Axes | None" = None) -> "Axes":
        """Draw the map or the main chart on Matplotlib axes, or on those of a new figure."""
        from adjust.report.figures import plot

        return plot(self, axes)

    def _repr_html_(self) -> str:
        from adjust.report.page import notebook_display

        return notebook_display(self)
