"""A projected CRS: grid coordinates to exact geocentric positions and local horizons."""

from typing import Any

import numpy as np

from adjust.arrays import Floats
from adjust.exceptions import SolveError

_COMPASS = {"east": (0, 1), "west": (0, -1), "north": (1, 1), "south": (1, -1)}


class OffGrid(SolveError):
    """Some coordinates lie where the grid cannot serve."""


class Projection:
    """Raises ValueError, with a message for the user, if the CRS cannot serve."""

    def __init__(self, name: str) -> None:
        import pyproj

        try:
            crs = pyproj.CRS.from_user_input(name)
        except pyproj.exceptions.CRSError:
            raise ValueError(f"unknown CRS '{name}'; expected one such as \"EPSG:25832\"") from None
        crs = crs.sub_crs_list[0] if crs.is_compound else crs
        crs = (crs.source_crs or crs) if crs.is_bound else crs
        geodetic: Any = crs.geodetic_crs
        if not crs.is_projected or geodetic is None:
            raise ValueError(f"'{crs.name}' is not a projected CRS; expected a grid of eastings and northings")
        self.name, self.unit = crs.name, crs.axis_info[0].unit_conversion_factor
        self.semi_major = geodetic.ellipsoid.semi_major_metre
        self.eccentricity_squared = 1 - (geodetic.ellipsoid.semi_minor_metre / self.semi_major) ** 2
        self.axes = [_COMPASS.get(axis.direction, (0, 0)) for axis in crs.axis_info[:2]]
        if {axis for axis, _ in self.axes} != {0, 1}:
            # Both axes of a polar grid point south, or both north.
            self.axes = [(int("north" in axis.name.lower()), 1) for axis in crs.axis_info[:2]]
        self._latitude_first = geodetic.axis_info[0].direction == "north"
        self._radians = geodetic.axis_info[0].unit_conversion_factor
        self._meridian = geodetic.prime_meridian.longitude * geodetic.prime_meridian.unit_conversion_factor
        self._inverse = pyproj.Transformer.from_crs(crs, geodetic)

    def horizons(self, plan: Floats) -> tuple[Floats, Floats]:
        """Geocentric positions on the ellipsoid (points, 3), and unit vectors east, north, up (points, 3, 3)."""
        grid = [sign * plan[:, axis] / self.unit for axis, sign in self.axes]
        # pyproj takes an array of one value for a scalar.
        first, second = (axis.tolist() if len(axis) == 1 else axis for axis in grid)
        angles = np.array(self._inverse.transform(first, second))
        if not np.all(np.isfinite(angles)):
            raise OffGrid(f"some coordinates lie outside the grid of {self.name}; check the CRS, the axes and the unit")
        latitude, longitude = (angles if self._latitude_first else angles[::-1]) * self._radians
        longitude = longitude + self._meridian
        sine, cosine = np.sin(latitude), np.cos(latitude)
        east = np.column_stack([-np.sin(longitude), np.cos(longitude), np.zeros(len(plan))])
        up = np.column_stack([cosine * np.cos(longitude), cosine * np.sin(longitude), sine])
        prime_vertical = self.semi_major / np.sqrt(1 - self.eccentricity_squared * sine**2)
        surface = up * prime_vertical[:, None] * [1, 1, 1 - self.eccentricity_squared]
        return surface, np.stack([east, np.cross(up, east), up], axis=1)

    def grid_axes(self, plan: Floats) -> Floats:
        """The geocentric displacement for one metre of grid east, of grid north and of height (points, 3, 3)."""
        steps = [(self.horizons(plan + step)[0] - self.horizons(plan - step)[0]) / 20 for step in 10 * np.eye(2)]
        return np.stack([*steps, self.horizons(plan)[1][:, 2]], axis=1)
