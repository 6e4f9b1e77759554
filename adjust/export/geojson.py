"""Points, lines, ellipses and displacements as GeoJSON (RFC 7946)."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import msgspec
import numpy as np
import pandas as pd

from adjust import units
from adjust.arrays import Floats, Integers
from adjust.exceptions import InputError
from adjust.export.json import FORMAT, rows_of
from adjust.network.model.projection import Projection
from adjust.network.results.geometry import Geometry
from adjust.outcome import Record

_FEATURES_AT_ONCE = 10_000


class _Local:
    """With no CRS: east and north in the user's unit."""

    def __init__(self, unit: str) -> None:
        self.size = units.size_of(unit, "length")
        self.description = f"local east and north in {unit}, not longitude and latitude, as there is no crs"
        # RFC 7946 has no way to say this. The member of the format's 2008 edition has.
        system = f'LOCAL_CS["Local grid",UNIT["{unit}",{self.size!r}],AXIS["Easting",EAST],AXIS["Northing",NORTH]]'
        self.members: dict[str, Any] = {"crs": {"type": "name", "properties": {"name": system}}}

    def __call__(self, shapes: Floats) -> Floats:
        return np.round(shapes / self.size, 7) + 0.0


class _Geographic:
    """Every vertex is transformed by itself, so shapes take the grid's convergence and scale."""

    def __init__(self, name: str, sample: Floats) -> None:
        import pyproj

        self.projection = Projection(name)
        crs = pyproj.CRS.from_user_input(name)
        try:
            self.transformer = pyproj.Transformer.from_crs(crs.sub_crs_list[0] if crs.is_compound else crs, "OGC:CRS84")
        except pyproj.exceptions.ProjError:
            raise InputError(f"GeoJSON needs WGS 84, and {self.projection.name} has no transformation to it") from None
        self(sample[None, None])
        accuracy = self.transformer.accuracy
        with suppress(pyproj.exceptions.ProjError):
            accuracy = self.transformer.get_last_used_operation().accuracy
        shift = f"a datum shift good to {accuracy:g} m" if accuracy > 0 else "a datum shift of unknown accuracy"
        self.description = f"WGS 84 longitude and latitude from {self.projection.name}"
        self.description += f", by {shift}" if accuracy else ""
        self.members: dict[str, Any] = {}

    def __call__(self, shapes: Floats) -> Floats:
        """From and to (shapes, vertices, 2)."""
        projection, plan = self.projection, shapes.reshape(-1, 2)
        grid = [sign * plan[:, axis] / projection.unit for axis, sign in projection.axes]
        # pyproj takes an array of one value for a scalar.
        first, second = (axis.tolist() if len(axis) == 1 else axis for axis in grid)
        angles = np.column_stack(self.transformer.transform(first, second)).reshape(shapes.shape)
        if not np.isfinite(angles).all():
            raise InputError(f"some coordinates lie outside the grid of {projection.name}, and have no longitude")
        # A shape across the antimeridian stays in one piece, and does not circle the earth.
        angles[..., 0] = np.unwrap(angles[..., 0], period=360, axis=1)
        return np.asarray(np.round(angles, 11) + 0.0)


def write_geojson(geometry: Geometry, points: pd.DataFrame, record: Record, unit: str, path: Path) -> str:
    """`points` has the properties of each point. Returns what the coordinates are, in words."""
    crs, plan = record.settings.get("crs"), geometry.positions[geometry.placed, :2]
    place = _Geographic(str(crs), plan[0]) if crs else _Local(unit)
    about = {"format": FORMAT, "title": record.title, "coordinate_system": place.description}
    about |= {"ellipses": geometry.meaning, "exaggeration": geometry.exaggeration, "warnings": record.warnings}
    about |= {"verdict": record.summary["verdict"]} if "verdict" in record.summary else {}
    opening = msgspec.json.encode({"type": "FeatureCollection", **place.members, "adjust": about})
    with path.open("wb") as file:
        file.write(opening[:-1] + b',"features":[\n')
        for number, features in enumerate(_features(geometry, points, place)):
            # msgspec writes NaN as null.
            file.write(b",\n" * bool(number) + b",\n".join(map(msgspec.json.encode, features)))
        file.write(b"\n]}\n")
    return place.description


def _features(
    geometry: Geometry, points: pd.DataFrame, place: Callable[[Floats], Floats]
) -> Iterator[list[dict[str, Any]]]:
    def layer(
        name: str, kind: str, table: pd.DataFrame, rows: Integers, shapes: Callable[[Integers], Any]
    ) -> Iterator[list[dict[str, Any]]]:
        for start in range(0, len(rows), _FEATURES_AT_ONCE):
            some = rows[start : start + _FEATURES_AT_ONCE]
            properties = rows_of({"feature": np.full(len(some), name), **dict(table.iloc[some].items())})
            yield [
                {"type": "Feature", "geometry": shape and {"type": kind, "coordinates": shape}, "properties": own}
                for shape, own in zip(shapes(some).tolist(), properties, strict=True)
            ]

    plan, lines, ids = geometry.positions[:, :2], geometry.lines.drop(columns="size"), points["id"].to_numpy()
    ends = lines[["start", "end"]].to_numpy()
    sights = lines.assign(start=ids[ends[:, 0]], end=ids[ends[:, 1]]).rename(columns={"start": "from", "end": "to"})
    marks = points if geometry.displacements is not None else points.assign(control=geometry.control)
    scaled = points.assign(exaggeration=geometry.exaggeration)
    ellipses = scaled.filter(regex="^(id|moved|exaggeration)$|_(major|minor|azimuth) ")
    arrows = scaled.filter(regex=r"^(id|moved|exaggeration)$|^d[enhxy] ")
    shafts = np.stack([plan, geometry.centres], axis=1)

    yield from layer("point", "Point", marks, np.flatnonzero(geometry.placed), lambda r: place(plan[r, None])[:, 0])
    yield from layer("point", "Point", marks, np.flatnonzero(~geometry.placed), lambda r: np.full(len(r), None))
    yield from layer("line", "LineString", sights, np.arange(len(ends)), lambda r: place(plan[ends[r]]))
    yield from layer("displacement", "LineString", arrows, geometry.with_displacement, lambda r: place(shafts[r]))
    yield from layer(
        "ellipse", "Polygon", ellipses, geometry.with_ellipse, lambda r: place(geometry.outlines(r))[:, None]
    )
