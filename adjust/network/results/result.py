"""The result of a network adjustment."""

import copy
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, TypeAlias

import numpy as np
import pandas as pd
from scipy import sparse

from adjust.arrays import Floats, Integers, Names, Sparse
from adjust.core.statistics import ellipse
from adjust.exceptions import InputError, suggest
from adjust.network.model.kinds import AXES, BUILT_IN, code
from adjust.network.results.stored_covariance import Precision
from adjust.network.results.variables import COVARIANCE, TABLES
from adjust.outcome import Tabulated, attributes
from adjust.progress import phase

if TYPE_CHECKING:
    import xarray as xr

Budget: TypeAlias = dict[str, dict[str, float]]

# Up to this many unknowns a result holds the full D(ΔY), and up to this many points all their budgets.
FULL_COVARIANCE = 5000
ALL_BUDGETS = 100


@dataclass(frozen=True)
class Between:
    """From one point to another, in metres and radians. What the two do not both have is None.

    `distance` and `azimuth` are on the plane of the coordinates. The ellipse is the standard one of
    their coordinate differences.
    """

    distance: float | None = None
    sigma_distance: float | None = None
    azimuth: float | None = None
    sigma_azimuth: float | None = None
    height_difference: float | None = None
    sigma_height_difference: float | None = None
    ellipse_major: float | None = None
    ellipse_minor: float | None = None
    ellipse_azimuth: float | None = None


class Result(Tabulated):
    """Made by `Network.adjust` and `open_result`. Metres and radians, on east, north and height."""

    _content = "result"
    _variables = TABLES

    def __init__(
        self,
        tables: dict[str, pd.DataFrame],
        record: dict[str, Any],
        precision: Precision,
        inputs: tuple[Path, ...],
        matrix: Floats | None = None,
    ) -> None:
        super().__init__(tables, record, inputs)
        self._points, self._observations, self._parameters = tables["point"], tables["observation"], tables["parameter"]
        self._precision = precision
        self._matrix = matrix

    def __repr__(self) -> str:
        summary = self._record["summary"]
        return (
            f"<Result: {len(self._points):,} points, {summary['observations']:,} observations, "
            f"{summary['dof']:,} degrees of freedom>"
        )

    def _arrays(self) -> dict[str, Any]:
        arrays = super()._arrays()
        if (matrix := self._small_covariance()) is not None:
            names = self._unknown_names()
            arrays |= {"row": ("row", names), "column": ("column", names)}
            arrays["covariance"] = ("row", "column"), matrix.copy(), attributes(*COVARIANCE)
        return arrays

    def covariance(self, points: str | Iterable[str] | None = None) -> "xr.DataArray":
        """The covariance of these points' coordinates or parameters; of all unknowns by default.

        Rows and columns are labelled `A.e`, `A.n` and so on. A fixed component has zeros.
        """
        import xarray as xr

        if points is None:
            rows, names = self._unknown_rows, self._unknown_names()
        else:
            chosen = [self._rows_of(name) for name in ([points] if isinstance(points, str) else points)]
            rows = np.concatenate([np.zeros(0, dtype=int), *chosen])
            names = self._names(rows)
        matrix = self._precision.covariance.of(self._precision.functions[rows])
        return xr.DataArray(
            matrix, {"row": names, "column": names}, ("row", "column"), "covariance", attributes(*COVARIANCE)
        )

    def between(self, start: str, end: str) -> Between:
        """Distance, azimuth and height difference from `start` to `end`, observed or not, with their sigmas."""
        first, second = self._point(start), self._point(end)
        if first == second:
            raise InputError(f"between needs two different points, not '{start}' twice")
        functions = self._precision.functions
        covariance = self._precision.covariance.of(
            functions[3 * second : 3 * second + 3] - functions[3 * first : 3 * first + 3]
        )
        line = self._coordinates[second] - self._coordinates[first]
        values: dict[str, float] = {}
        if not np.isnan(line[:2]).any() and line[:2].any():
            for name in ("distance", "azimuth"):
                value, (_, gradient) = BUILT_IN[code(name)].function(np.zeros((2, 1)), line[:2, None])
                values[name] = float(value[0] % (2 * np.pi) if name == "azimuth" else value[0])
                values[f"sigma_{name}"] = max((gradient.T @ covariance[:2, :2] @ gradient).item(), 0.0) ** 0.5
            axes = ellipse(covariance[0, 0], covariance[1, 1], covariance[0, 1])
            values |= zip(("ellipse_major", "ellipse_minor", "ellipse_azimuth"), map(float, axes), strict=True)
        if not np.isnan(line[2]):
            values["height_difference"] = float(line[2])
            values["sigma_height_difference"] = max(float(covariance[2, 2]), 0.0) ** 0.5
        return Between(**values)

    def budget(self, point: str) -> Budget:
        """Where a point's uncertainty comes from: by source and axis, standard deviations that add in squares."""
        return self._budgets([point])[str(point)]

    def write(self, path: str | PathLike[str], *, covariance: Literal["auto", "full"] = "auto") -> None:
        """Write a file, in the format that its extension asks for.

        With "full", netCDF holds all of D(ΔY) at any size.
        """
        from adjust.export import write

        write(self, Path(path), covariance=covariance)

    @cached_property
    def _coordinates(self) -> Floats:
        return np.column_stack([self._points[axis] for axis in AXES])

    @cached_property
    def _ids(self) -> pd.Index:
        return pd.Index(self._points["point"].to_numpy(), dtype=object)

    def _point(self, name: str) -> int:
        name = str(name)
        if name in self._ids:
            return int(self._ids.get_loc(name))
        if name in self._record["left_out"]:
            raise InputError(f"point '{name}' was left out of the adjustment: {self._record['left_out'][name]}")
        raise InputError(f"there is no point '{name}'; {suggest(name, self._ids[:5000])}")

    def _rows_of(self, name: str) -> Integers:
        """The rows of `Precision.functions` for a point or a parameter."""
        parameter = np.flatnonzero(self._parameters["parameter"] == name)
        if len(parameter) and name not in self._ids:
            return 3 * len(self._points) + parameter
        point = self._point(name)
        return 3 * point + np.flatnonzero(~np.isnan(self._coordinates[point]))

    @cached_property
    def _unknown_rows(self) -> Integers:
        return np.flatnonzero(np.diff(self._precision.functions.indptr))

    def _names(self, rows: Integers) -> Names:
        count = 3 * len(self._points)
        names = np.empty(len(rows), dtype=object)
        point, axis = np.divmod(rows[rows < count], 3)
        names[rows < count] = self._points["point"].to_numpy()[point] + np.array([".e", ".n", ".h"], dtype=object)[axis]
        names[rows >= count] = self._parameters["parameter"].to_numpy()[rows[rows >= count] - count]
        return names

    def _unknown_names(self) -> Names:
        return self._names(self._unknown_rows)

    def _unknown_functions(self) -> Sparse:
        return self._precision.functions[self._unknown_rows]

    def _small_covariance(self) -> Floats | None:
        if self._matrix is None and len(self._unknown_rows) <= FULL_COVARIANCE:
            with phase("covariance"):
                self._matrix = self._precision.covariance.of(self._unknown_functions())
        return self._matrix

    def _uncertain_points(self) -> Integers:
        """Points that have an uncertainty, the weakest first."""
        variance = np.nansum([self._points[f"sigma_{axis}"] ** 2 for axis in AXES], axis=0)
        order: Integers = np.argsort(-variance, kind="stable")[: np.count_nonzero(variance)]
        return order

    def _shares(self, points: Integers) -> Floats:
        """Standard deviations by source, point and axis."""
        with phase("budget"):
            precision = self._precision
            functions = sparse.csr_array(precision.functions[(3 * points[:, None] + np.arange(3)).ravel()])
            return np.sqrt(precision.covariance.budget(functions)).reshape(len(precision.names), -1, 3)

    def _budgets(self, names: Iterable[str] | None = None) -> dict[str, Budget]:
        """Budgets by point, or for "all". The default is all in a small network, else the weakest point."""
        known = self._record.setdefault("budget", {})
        ids = self._points["point"].to_numpy()
        if names is None:
            uncertain = self._uncertain_points()
            points = np.sort(uncertain) if len(uncertain) <= ALL_BUDGETS else uncertain[:1]
        else:
            wanted = [
                np.sort(self._uncertain_points()) if name == "all" and name not in self._ids else [self._point(name)]
                for name in names
            ]
            points = pd.unique(np.concatenate([np.zeros(0, dtype=int), *wanted]))
        new = np.array([point for point in points.tolist() if ids[point] not in known], dtype=int)
        found = {}
        if len(new):
            shares = self._shares(new)
            present = (~np.isnan(self._coordinates[new])).tolist()
            for name, by_source, has in zip(ids[new], shares.transpose(1, 0, 2).tolist(), present, strict=True):
                found[name] = {
                    source: {axis: share[i] for i, axis in enumerate(AXES) if has[i]}
                    for source, share in zip(self._precision.names, by_source, strict=True)
                }
        if names is None:
            known |= found
        return {name: copy.deepcopy(known[name]) if name in known else found[name] for name in ids[points]}
