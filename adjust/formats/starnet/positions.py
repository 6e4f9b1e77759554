"""`P` records: a latitude and a longitude, as coordinates on the job's grid."""

import math
from typing import Any

from adjust.formats.starnet import fields
from adjust.network.model.projection import Projection

# In degrees: how far beyond its area of use a grid may be used.
_MARGIN = 3.0


class Positions:
    def __init__(self, name: str) -> None:
        import pyproj

        # It refuses what is no grid.
        self._unit = Projection(name).unit
        crs: Any = pyproj.CRS.from_user_input(name)
        geodetic, self._area = crs.geodetic_crs, crs.area_of_use
        usual = {axis.direction for axis in crs.axis_info[:2]} == {"east", "north"}
        usual &= geodetic.axis_info[0].unit_name == "degree" and not geodetic.prime_meridian.longitude
        if not usual or self._area is None:
            raise ValueError(f"a latitude and longitude cannot be put on {crs.name}; give grid coordinates with C")
        self._forward = pyproj.Transformer.from_crs(geodetic, crs, always_xy=True)

    def on_grid(self, latitude: str, longitude: str) -> tuple[float, float]:
        """East and north in metres. West may be positive or negative, so the sign that fits the grid is taken."""
        north, size = (math.degrees(fields.angle(text, "packed")[0]) for text in (latitude, longitude))
        area = self._area
        width = (area.east - area.west) % 360 + 2 * _MARGIN
        fitting = [east for east in {size, -size} if (east - area.west + _MARGIN) % 360 <= width]
        if not fitting or not area.south - _MARGIN <= north <= area.north + _MARGIN:
            raise ValueError("this latitude and longitude lie outside the area of the grid; check the crs")
        if len(fitting) > 1:
            raise ValueError("this longitude fits the grid both east and west; give grid coordinates with C")
        plan = self._forward.transform(fitting[0], north)
        return plan[0] * self._unit, plan[1] * self._unit
