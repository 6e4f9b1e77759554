"""What every result has, whatever was computed: a summary, warnings, files, a figure and a display in notebooks."""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, fields
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, Protocol, TypeAlias, TypeVar

import numpy as np
import pandas as pd

from adjust._version import __version__
from adjust.tables.labels import text_of

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.axes import Axes

# By dimension and column: the unit and the long name.
Variables: TypeAlias = Mapping[str, Mapping[str, tuple[str, str]]]


@dataclass(frozen=True)
class Conventions:
    """The form in which the input wants its results. Only a Gama file states one."""

    stated: bool = False
    description: str = ""
    angles: str = "left-handed"
    sigma_apriori: float = 1.0
    # How many diagonals of the covariance Gama's result format lists beside the main one; −1 for all.
    band: int = -1
    epoch: float | str | None = None

    @property
    def sense(self) -> int:
        """1 if horizontal angles count clockwise, and −1 if they count anticlockwise."""
        return 1 if self.angles == "left-handed" else -1

    @classmethod
    def from_plain(cls, stored: Mapping[str, Any]) -> "Conventions":
        return cls(bool(stored), **{entry.name: stored[entry.name] for entry in fields(cls) if entry.name in stored})

    def to_plain(self) -> dict[str, Any]:
        return {key: value for key, value in asdict(self).items() if self.stated and key != "stated"}


@dataclass(frozen=True, kw_only=True)
class Record:
    """All of an outcome that is not an array, in values that JSON can hold."""

    title: str = ""
    version: str = __version__
    summary: Mapping[str, Any] = field(default_factory=dict)
    warnings: Sequence[str] = ()
    notes: Sequence[str] = ()
    # The keys as the user gave them, and the checksum of each input file.
    settings: Mapping[str, Any] = field(default_factory=dict)
    checksums: Mapping[str, str] = field(default_factory=dict)
    conventions: Conventions = Conventions()
    # The fingerprint of a network's own readings, and then those of its control.
    lineage: Sequence[str] = ()
    # The reason for each point that was left out.
    left_out: Mapping[str, str] = field(default_factory=dict)
    # The user's own kinds of observation, for `Kinds.from_plain`.
    kinds: Sequence[Mapping[str, Any]] = ()
    # What a comparison calls its two epochs.
    epochs: Sequence[str] = ()
    # What one sort of outcome alone has, under its stored keys: a curve's `coefficients`, or a result's `budget`.
    findings: Mapping[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        # JSON cannot hold a `Doubt`.
        object.__setattr__(self, "warnings", [str(warning) for warning in self.warnings])

    @classmethod
    def from_plain(cls, stored: Mapping[str, Any]) -> "Record":
        rest = dict(stored)
        known = {entry.name: rest.pop(entry.name) for entry in fields(cls) if entry.name in rest}
        return cls(**known, conventions=Conventions.from_plain(rest.pop("gama", {})), findings=rest)

    def to_plain(self) -> dict[str, Any]:
        stored = {
            key: value for key, value in vars(self).items() if value or key not in ("kinds", "epochs", "findings")
        }
        return {"gama": stored.pop("conventions").to_plain(), **stored.pop("findings", {}), **stored}


@dataclass(frozen=True, eq=False)
class OutcomeData:
    """What an outcome holds. A table's text is categorical, but for a column that is named as its dimension."""

    # Names the module of its report, and its stored files.
    content: str
    tables: Mapping[str, pd.DataFrame]
    record: Record
    inputs: tuple[Path, ...]
    variables: Variables = field(default_factory=dict)

    def attributes(self) -> dict[str, Any]:
        """The title, summary and warnings as netCDF can hold them: it has no null, truth value or list."""

        def storable(value: Any) -> Any:
            if isinstance(value, list | tuple):
                return "\n".join(map(str, value))
            return np.nan if value is None else int(value) if isinstance(value, bool) else value

        stated = {"title": self.record.title, **self.record.summary, "warnings": self.record.warnings}
        return {key: storable(value) for key, value in stated.items()}


_Data = TypeVar("_Data", bound=OutcomeData, covariant=True)


class _Holder(Protocol[_Data]):
    @property
    def _data(self) -> _Data: ...


def data_of(outcome: _Holder[_Data]) -> _Data:
    """The one door to an outcome's insides, for the other packages. Nothing behind it may be changed."""
    return outcome._data  # noqa: SLF001


class Outcome:
    def __init__(self, data: OutcomeData) -> None:
        self._data = data

    @property
    def summary(self) -> dict[str, Any]:
        """The counts and headline figures.

        Returns
        -------
        dict
            A copy of the `summary` of the JSON output. Lengths of a network are in metres.

        Examples
        --------
        >>> import adjust
        >>> result = adjust.read("networks/four-pillars/network.toml").adjust()
        >>> result.summary["estimator"]
        'gls'
        """
        return copy.deepcopy(dict(self._data.record.summary))

    @property
    def warnings(self) -> list[str]:
        """What must be read before the numbers are used, such as points that were left out.

        Returns
        -------
        list of str

        Examples
        --------
        >>> import adjust
        >>> result = adjust.read("networks/four-pillars/network.toml").adjust()
        >>> result.warnings
        []
        """
        return list(self._data.record.warnings)

    def write(self, path: str | PathLike[str]) -> None:
        """Write a file, in the format that its extension asks for.

        Parameters
        ----------
        path : str or path
            `.html`, `.txt` or `.json` for the report, and `.svg`, `.png` or `.pdf` for the figure. The outcomes of a
            network also take `.nc`, `.csv` and `.xlsx`, and those with a map `.geojson` and `.dxf`.

        Examples
        --------
        >>> from adjust import metrology
        >>> import tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     metrology.evaluate([10.1, 10.3, 10.2]).write(f"{folder}/report.html")
        """
        from adjust.export import write

        write(self, Path(path))

    def plot(self, axes: "Axes | None" = None) -> "Axes":
        """Draw the map or the main chart.

        Parameters
        ----------
        axes : matplotlib.axes.Axes, optional
            Where to draw. The default is a new figure.

        Returns
        -------
        matplotlib.axes.Axes

        Examples
        --------
        >>> import adjust
        >>> from matplotlib.figure import Figure
        >>> result = adjust.read("networks/four-pillars/network.toml").adjust()
        >>> axes = result.plot(Figure().add_subplot())
        """
        from adjust.report.figures import plot

        return plot(self, axes)

    def _repr_html_(self) -> str:
        from adjust.report.page import notebook_display

        return notebook_display(self)


class Tabulated(Outcome):
    """An outcome whose tables lie along named dimensions, and so make a Dataset."""

    @cached_property
    def dataset(self) -> "xr.Dataset":
        """Every table, with units and long names.

        Returns
        -------
        xarray.Dataset
            A dimension for each table, such as `point`, in metres and radians. The summary is in its attributes.

        Examples
        --------
        >>> import adjust
        >>> result = adjust.read("networks/four-pillars/network.toml").adjust()
        >>> result.dataset["sigma_e"].attrs["units"]
        'm'
        """
        import xarray as xr

        return xr.Dataset(self._arrays(), attrs=self._data.attributes())

    def _arrays(self) -> dict[str, Any]:
        return {
            name: (dimension, values, attributes(*self._data.variables[dimension][name]))
            for dimension, table in self._data.tables.items()
            for name, values in plain_columns(table).items()
        }


def plain_columns(table: pd.DataFrame) -> dict[str, Any]:
    """A copy of each column, with text as plain strings that are empty where there is none."""
    arrays = {name: table[name].array for name in table}
    return {name: text_of(it) if isinstance(it, pd.Categorical) else np.array(it) for name, it in arrays.items()}


def attributes(unit: str, long_name: str) -> dict[str, str]:
    return {"long_name": long_name, **({"units": unit} if unit else {})}
