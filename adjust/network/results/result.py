"""The result of a network adjustment."""

from collections.abc import Iterable
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd

from adjust.core.statistics import ellipse
from adjust.exceptions import InputError
from adjust.network.model.kinds import BUILT_IN, code
from adjust.network.results.result_data import Budget, ResultData
from adjust.network.results.system import LinearSystem, system_of
from adjust.network.results.variables import COVARIANCE
from adjust.outcome import Tabulated, attributes, plain_columns
from adjust.tables.labels import frame_of

if TYPE_CHECKING:
    import xarray as xr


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

    _data: ResultData

    def __repr__(self) -> str:
        summary = self._data.record.summary
        return (
            f"<Result: {len(self._data.points):,} points, {summary['observations']:,} observations, "
            f"{summary['dof']:,} degrees of freedom>"
        )

    def _arrays(self) -> dict[str, Any]:
        arrays = super()._arrays()
        if (matrix := self._data.small_covariance) is not None:
            names = self._data.unknown_names()
            arrays |= {"row": ("row", names), "column": ("column", names)}
            arrays["covariance"] = ("row", "column"), matrix.copy(), attributes(*COVARIANCE)
        return arrays

    @property
    def points(self) -> pd.DataFrame:
        """POINTS"""
        return frame_of(plain_columns(self._data.points)).set_index("point").rename_axis("id")

    @property
    def observations(self) -> pd.DataFrame:
        """OBSERVATIONS"""
        return frame_of(plain_columns(self._data.observations))

    def system(self) -> LinearSystem:
        """SYSTEM"""
        return system_of(self._data)

    def covariance(self, points: str | Iterable[str] | None = None) -> "xr.DataArray":
        """The covariance of these points' coordinates or parameters; of all unknowns by default.

        Rows and columns are labelled `A.e`, `A.n` and so on. A fixed component has zeros.
        """
        import xarray as xr

        if points is None:
            rows, names = self._data.unknown_rows, self._data.unknown_names()
        else:
            chosen = [self._data.rows_of(name) for name in ([points] if isinstance(points, str) else points)]
            rows = np.concatenate([np.zeros(0, dtype=int), *chosen])
            names = self._data.names(rows)
        matrix = self._data.precision.covariance.of(self._data.precision.functions[rows])
        return xr.DataArray(
            matrix, {"row": names, "column": names}, ("row", "column"), "covariance", attributes(*COVARIANCE)
        )

    def between(self, start: str, end: str) -> Between:
        """Distance, azimuth and height difference from `start` to `end`, observed or not, with their sigmas."""
        first, second = self._data.point(start), self._data.point(end)
        if first == second:
            raise InputError(f"between needs two different points, not '{start}' twice")
        functions = self._data.precision.functions
        covariance = self._data.precision.covariance.of(
            functions[3 * second : 3 * second + 3] - functions[3 * first : 3 * first + 3]
        )
        line = self._data.coordinates[second] - self._data.coordinates[first]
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
        return self._data.budgets([point])[str(point)]

    def write(self, path: str | PathLike[str], *, covariance: Literal["auto", "full"] = "auto") -> None:
        """Write a file, in the format that its extension asks for.

        With "full", netCDF holds all of D(ΔY) at any size.
        """
        from adjust.export import write

        write(self, Path(path), covariance=covariance)
