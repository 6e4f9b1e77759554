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
    """The line from one point to another. Made by `Result.between`. What the two do not both have is None.

    Attributes
    ----------
    distance, sigma_distance : float or None
        On the plane of the coordinates, in metres.
    azimuth, sigma_azimuth : float or None
        Clockwise from the north of the coordinates, in radians.
    height_difference, sigma_height_difference : float or None
        The end's height less the start's, in metres.
    ellipse_major, ellipse_minor, ellipse_azimuth : float or None
        The standard ellipse of the coordinate differences: its semi-axes in metres, and its azimuth in radians.

    Examples
    --------
    >>> import adjust
    >>> result = adjust.read("networks/four-pillars/network.toml").adjust()
    >>> result.between("A", "C").height_difference is None
    True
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
    """An adjusted network. Made by `Network.adjust` and `open_result`.

    Every number is in metres or radians, on east, north and height, whatever the input used.

    Examples
    --------
    >>> import adjust
    >>> result = adjust.read("networks/four-pillars/network.toml").adjust()
    >>> result
    <Result: 4 points, 6 observations, 2 degrees of freedom>
    """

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
        """The coordinates and their precision.

        Returns
        -------
        pandas.DataFrame
            A copy, with a row for each point, indexed by `id`. A coordinate that the point lacks is NaN.

            - `e`, `n`, `h`, and `sigma_e`, `sigma_n`, `sigma_h`, in metres.
            - `cov_en`, `cov_eh`, `cov_nh`, in square metres.
            - `ellipse_major`, `ellipse_minor` (metres, one sigma) and `ellipse_azimuth` (radians).
            - `confidence_major`, `confidence_minor`, `confidence_radius` and `confidence_h`: the ellipse, the circle
              and the ± of height that hold the truth with the network's `confidence`, in metres.
            - `fix` and `datum`: the letters of the axes that are fixed, and of those that settle a free datum.
            - `description`: what the input says that the point is, or empty.

        Examples
        --------
        >>> import adjust
        >>> result = adjust.read("networks/four-pillars/network.toml").adjust()
        >>> result.points["fix"].to_dict()
        {'A': 'en', 'B': 'n', 'C': 'n', 'D': 'n'}
        """
        return frame_of(plain_columns(self._data.points)).set_index("point").rename_axis("id")

    @property
    def observations(self) -> pd.DataFrame:
        """The readings, with their reductions, residuals and tests.

        Returns
        -------
        pandas.DataFrame
            A copy, with a row for each reading in the input's order, used or not. Text that is absent is empty, and a
            number is NaN. Lengths are in metres and angles in radians.

            - `kind`, `component`, `from`, `to`, `back`, `id`, `instrument`, `file` and `line` say which reading it is.
            - `observed`, a `…_correction` for each reduction that was made, and `reduced`, which is their sum.
            - `residual` is reduced less computed, and `sigma` is that of the reading's own error.
            - `own_residual` is `residual` less the estimated shared errors.
            - `redundancy`, `w`, `tau` and `estimated_blunder` test the reading.
            - `detectable_bias`, `bias_shift` and `bias_to_noise` say what blunder could pass, and what it would do.
            - `robust_weight`, `used`, and the `reason` why a reading is not used.

        Examples
        --------
        >>> import adjust
        >>> result = adjust.read("networks/four-pillars/network.toml").adjust()
        >>> result.observations.loc[0, ["kind", "from", "to"]].tolist()
        ['distance', 'A', 'B']
        """
        return frame_of(plain_columns(self._data.observations))

    def system(self) -> LinearSystem:
        """The matrices A, C and U of the final linearisation, with D(ΔX) = C + U Uᵀ.

        With D = D(ΔX) and N = Aᵀ D⁻¹ A, the unknowns' block of `covariance` is N⁻¹. In a free network N is singular,
        and that block is the upper left one of [[N, E], [Eᵀ, 0]]⁻¹, where E is `datum_conditions`. Under the `weighted`
        estimator it is G D Gᵀ, where G = N⁻¹ Aᵀ C⁻¹ and N = Aᵀ C⁻¹ A.

        Returns
        -------
        LinearSystem
            `design` (A), `own_covariance` (C) and `loadings` (U) as scipy.sparse, in metres and radians, and the labels
            `unknowns` and `sources` of their columns. The rows are the used readings, in the order of `observations`.

        Raises
        ------
        InputError
            If the result is of the `weighted` estimator, and was opened from a file that does not hold U.

        Examples
        --------
        >>> import adjust
        >>> import numpy as np
        >>> result = adjust.read("networks/four-pillars/network.toml").adjust()
        >>> system = result.system()
        >>> A, U = system.design.toarray(), system.loadings.toarray()
        >>> D = system.own_covariance.toarray() + U @ U.T
        >>> np.allclose(np.linalg.inv(A.T @ np.linalg.solve(D, A)), result.covariance(), atol=1e-15)
        True
        """
        return system_of(self._data)

    def covariance(self, points: str | Iterable[str] | None = None) -> "xr.DataArray":
        """The covariance of coordinates and parameters.

        Parameters
        ----------
        points : str or iterable of str, optional
            Names of points or parameters. The default is all unknowns.

        Returns
        -------
        xarray.DataArray, shape (k, k)
            In products of metres and radians. Its `row` and `column` are labelled `A.e`, `A.n` and so on. A fixed
            coordinate has zeros.

        Examples
        --------
        >>> import adjust
        >>> result = adjust.read("networks/four-pillars/network.toml").adjust()
        >>> result.covariance("C")["row"].values.tolist()
        ['C.e', 'C.n']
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
        """The distance, azimuth and height difference from one point to another, with their sigmas.

        Parameters
        ----------
        start, end : str
            Two different points. The line need not be observed.

        Returns
        -------
        Between
            In metres and radians.

        Examples
        --------
        >>> import adjust
        >>> result = adjust.read("networks/four-pillars/network.toml").adjust()
        >>> round(result.between("A", "C").distance, 2)
        199.81
        """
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
        """Where a point's uncertainty comes from.

        Parameters
        ----------
        point : str
            The point's id.

        Returns
        -------
        dict
            By source and then by axis, standard deviations in metres. Their squares add up to the point's variance.

        Examples
        --------
        >>> import adjust
        >>> result = adjust.read("networks/four-pillars/network.toml").adjust()
        >>> list(result.budget("C"))
        ['EDM.distance', 'EDM.scale']
        """
        return self._data.budgets([point])[str(point)]

    def write(self, path: str | PathLike[str], *, covariance: Literal["auto", "full"] = "auto") -> None:
        """Write a file, in the format that its extension asks for.

        Parameters
        ----------
        path : str or path
            `.html`, `.txt` or `.json` for the report; `.nc` to reopen it; `.csv` or `.xlsx` for tables; `.svg`, `.png`,
            `.pdf`, `.geojson` or `.dxf` for the map; `.xml` for Gama's result format. That lists only the kinds of
            observation that Gama has, and a comment at its end names any other.
        covariance : {"auto", "full"}
            A netCDF file holds all of D(ΔY) up to 5,000 unknowns, and with "full" at any size.

        Examples
        --------
        >>> import adjust
        >>> result = adjust.read("networks/four-pillars/network.toml").adjust()
        >>> import tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     result.write(f"{folder}/result.nc")
        ...     adjust.open_result(f"{folder}/result.nc").summary == result.summary
        True
        """
        from adjust.export import write

        write(self, Path(path), covariance=covariance)
