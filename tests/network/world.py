"""Marks on the ellipsoid, and readings made between them directly in geocentric coordinates."""

from itertools import permutations

import numpy as np
import pandas as pd
from pyproj import CRS, Transformer

from tests.textbook import point_table

RADIUS = 6_371_008.8
# 20 km across, with 1,000 m of relief.
SHAPE = np.array(
    [[0, 0, 200], [20e3, 1e3, 1200], [19e3, 20e3, 350], [-500, 19e3, 900], [9e3, 11e3, 650], [12e3, 3e3, 1050]]
)
IDS = list("ABCDEF")
UTM = "EPSG:25832", [700e3, 5.4e6, 0]


class World:
    """Marks at known grid coordinates and ellipsoidal heights."""

    def __init__(self, crs, corner, shape=SHAPE):
        self.grid = shape + corner
        crs = CRS(crs)
        unit = crs.axis_info[0].unit_conversion_factor
        to_geodetic = Transformer.from_crs(crs, crs.geodetic_crs, always_xy=True)
        self.longitude, self.latitude = to_geodetic.transform(*self.grid[:, :2].T / unit)
        self.axes = {"a": crs.ellipsoid.semi_major_metre, "b": crs.ellipsoid.semi_minor_metre}
        self.cartesian = Transformer.from_pipeline("+proj=cart +a={a} +b={b}".format(**self.axes))

    def position(self, point, above=0.0):
        return np.array(
            self.cartesian.transform(self.longitude[point], self.latitude[point], self.grid[point, 2] + above)
        )

    def seen(self, station, target, hi, ht):
        """East, north and up of the target in the instrument's horizon."""
        origin = dict(zip(("X_0", "Y_0", "Z_0"), self.position(station, hi), strict=True))
        terms = " ".join(f"+{key}={float(value)!r}" for key, value in (origin | self.axes).items())
        return np.array(Transformer.from_pipeline(f"+proj=topocentric {terms}").transform(*self.position(target, ht)))

    def readings(self, kinds, refraction=0.13):
        rows = []
        for station, target in permutations(range(len(IDS)), 2):
            east, north, up = self.seen(station, target, 1.55, 2.1)
            slope, back = np.linalg.norm([east, north, up]), min({0, 1, 2} - {station, target})
            values = {
                "slope": slope,
                "azimuth": np.arctan2(east, north),
                "direction": np.arctan2(east, north) - station,
                "angle": np.arctan2(east, north) - np.arctan2(*self.seen(station, back, 1.55, 2.1)[:2]),
                "zenith": np.arccos(up / slope) - refraction * np.hypot(east, north) / (2 * RADIUS),
            }
            for kind in kinds:
                row = {"kind": kind, "from": IDS[station], "to": IDS[target], "hi": 1.55, "ht": 2.1}
                if kind == "vector":
                    vector = self.position(target, 2.1) - self.position(station, 1.55)
                    row |= dict(zip(("dx", "dy", "dz"), vector, strict=True), sigma=0.005)
                else:
                    value = values[kind] if kind == "slope" else values[kind] % (2 * np.pi)
                    row |= {"value": value, "sigma": 0.005 if kind == "slope" else 5e-6}
                rows.append(row | ({"back": IDS[back]} if kind == "angle" else {}))
        return pd.DataFrame(rows)

    def control(self, count=2, axes="enh"):
        given = dict(zip(IDS[:count], self.grid[:, : len(axes)], strict=False))
        return point_table(given, fix=dict.fromkeys(given, axes))
