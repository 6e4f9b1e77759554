"""The record types. Direction sets, traverses and vectors run over several lines."""

import math
from dataclasses import dataclass

from adjust.exceptions import Log
from adjust.formats.starnet import fields
from adjust.formats.starnet.job import ANGLE, AZIMUTH, DIRECTION, LEVEL, LEVELLED, PLAIN, SIDESHOT, StarnetJob
from adjust.formats.starnet.positions import Positions
from adjust.formats.starnet.sights import MEASURE, add_turned_bearing, read_sight
from adjust.network.model.kinds import code

# The number of stations, the form of the values and the kind of the horizontal angle.
_SIGHTS = {
    "A": (3, "h", ANGLE),
    "B": (2, "h", AZIMUTH),
    "D": (2, "d", ANGLE),
    "V": (2, "v", ANGLE),
    "DV": (2, "dv", ANGLE),
    "M": (3, MEASURE, ANGLE),
    "SS": (3, MEASURE, ANGLE),
    "BM": (2, MEASURE, AZIMUTH),
}
_OF_ONE_STATION = ("DN", "DM", "DB", "C", "CH", "E", "EH", "P", "PH", "TB", "T", "TE")
_GEOCENTRIC = [code("vector", axis) for axis in "xyz"]


@dataclass
class _Traverse:
    place: tuple[str, int]
    back: str | None = None
    bearing: float | None = None
    station: str | None = None
    # The last leg's readings, whose target the next line names.
    waiting: range = range(0)


@dataclass
class _Vector:
    place: tuple[str, int]
    rows: range
    sigmas: list[float] | None = None


class Records:
    def __init__(self, job: StarnetJob, log: Log) -> None:
        self.job, self.log = job, log
        self._set: tuple[str, int] | None = None
        self._traverse: _Traverse | None = None
        self._vector: _Vector | None = None
        self._positions: Positions | None = None

    def read(self, record: str, name: str, rest: str) -> str | None:
        """`name` is the field after the code, most often the stations. Returns the point that a descriptor is of."""
        job, items = self.job, fields.items_of(rest)
        if not name and record not in ("DE", "TB", "G0"):
            raise ValueError(
                f"expected a record such as C or M with its stations and values, found only '{record[:40]}'"
            )
        point = None
        if record in _OF_ONE_STATION and name and not (record == "TB" and job.is_bearing(name)):
            point = name = job.named(name)
        if record in _SIGHTS:
            count, form, kind = _SIGHTS[record]
            names = job.stations(name, count)
            ends = names[0], names[-1], names[1] if count == 3 else None
            point = names[-1]
            role = SIDESHOT if record == "SS" else PLAIN
            read_sight(job, form, items, ends, job.occupy(names[0]), kind=kind, role=role)
        elif record in ("DN", "DM"):
            if self._set is None:
                raise ValueError(f"{record} is outside a direction set; begin one with DB")
            form = "h" if record == "DN" else MEASURE
            read_sight(job, form, items, (self._set[0], name, None), self._set[1], kind=DIRECTION)
        elif record == "DB":
            self._set = name, job.occupy(name, anew=True)
            if items:
                raise ValueError("DB takes only the station's name; a description begins with '")
        elif record == "DE":
            self._set = None
        elif record in ("C", "CH", "E", "EH", "P", "PH"):
            self._point(record, name, items)
        elif record == "L":
            self._level(name, items)
        elif record == "TB":
            self._begin_traverse(name, items)
        elif record in ("T", "TE"):
            if record == "TE" and len(words := rest.split()) > 1 and "&" in words[1].strip("&"):
                # Here & is part of the closing station's name.
                items = [*words[:2], *fields.items_of(" ".join(words[2:]))]
            self._traverse_station(record, name, items)
        elif record == "G1":
            self._begin_vector(name, items)
        elif record in ("G2", "G3"):
            self._weigh_vector(record, [name, *items])
        elif record != "G0":
            raise ValueError(f"'{record[:40]}' is not a STAR*NET record that is supported; a comment begins with #")
        return point

    def finish(self) -> None:
        self._close_traverse()
        self._close_vector()
        self._set = None

    def _point(self, record: str, name: str, items: list[str]) -> None:
        job, options = self.job, self.job.options
        count = 1 if record[0] == "E" else 2 if len(items) in (2, 4) else 3
        # Under .2D a third number is more likely a lone standard error than a height.
        if len(items) not in (count, 2 * count) or (len(items) == 3 and options.form == "2D"):
            wanted = "a height" if count == 1 else f"2 {'' if options.form == '2D' else 'or 3 '}coordinates"
            raise ValueError(
                f"expected {wanted}, then a standard error for each or for none; found {len(items)} fields"
            )
        if len(items) == 4 and options.form != "2D" and _is_height(*items[2:]):
            raise ValueError(
                f"'{items[2]}' may be a height or a standard error. Give three coordinates three standard errors, "
                "as in ! ! !, or put .2D above the line"
            )
        geodetic = record[0] == "P"
        axes = (2,) if count == 1 else (0, 1, 2) if options.north_first is False and not geodetic else (1, 0, 2)
        plan = self._on_grid(*items[:2]) if geodetic else ()
        given, sigma = [math.nan] * 3, [math.nan] * 3
        for axis, value, error in zip(axes, items[:count], items[count:] or fields.FREE * count, strict=False):
            given[axis] = plan[axis] if axis < len(plan) else job.length(value)
            sigma[axis] = job.standard_error(error)
            if abs(given[axis]) > 1e9:
                raise ValueError("a coordinate is beyond a million kilometres")
        if count > 1:
            job.used["north_first"] += options.north_first is None and not geodetic
            job.used[f"{count}D points"] += options.form is None
        if count != 2:
            ellipsoidal = record.endswith("H") or options.ellipsoidal
            settings = job.settings
            if ellipsoidal and job.project and settings.geoid and settings.heights == "orthometric":
                given[2], ellipsoidal = given[2] - settings.metres(settings.geoid), False
            if ellipsoidal and settings.heights != "ellipsoidal" and (settings.heights or settings.geoid):
                raise ValueError("this height is ellipsoidal, and the project's are orthometric")
            job.used["ellipsoidal" if ellipsoidal else "orthometric"] += sigma[2] < math.inf
        for axis in range(3):
            if not job.adjusts(axis):
                given[axis] = sigma[axis] = math.nan
        if not all(map(math.isnan, given)):
            job.points += (name, job.file, job.line, *given, *sigma)

    def _on_grid(self, latitude: str, longitude: str) -> tuple[float, ...]:
        if not self.job.settings.crs:
            raise ValueError("a latitude and longitude need a grid; pass --crs, or set crs")
        self._positions = self._positions or Positions(self.job.settings.crs)
        return self._positions.on_grid(latitude, longitude)

    def _level(self, name: str, items: list[str]) -> None:
        job = self.job
        station, target = job.stations(name, 2)
        if not items and job.planned:
            raise ValueError("a planned line needs its length or turns: write 0 for the difference, and then those")
        if len(items) == 2 and items[1] in fields.FLAGS:
            items.insert(1, fields.MISSING)
        if not 1 <= len(items) <= 3:
            raise ValueError("expected a height difference, the line's length, and a standard error or none")
        value, length, error = [*items, *(fields.MISSING, fields.DEFAULT)[len(items) - 1 :]]
        sigma = job.standard_error(error)
        metres = math.nan if length == fields.MISSING else job.length(length)
        if job.project and job.project.per_turn:
            turns, metres = 0 if length == fields.MISSING else fields.number(length), math.nan
            if math.isnan(sigma) and turns > 0:
                sigma = (job.instrument_named(job.instrument).level_sigma or math.nan) * turns**0.5
        elif math.isnan(sigma) and metres > 0 and not job.project:
            job.used["levelled"] += 1
            job.used["like turns"] += length.isdigit() and len(length) < 3
        setup = job.occupy(station)
        job.add(LEVEL, job.length(value), sigma, (station, target, None), setup, length=metres, role=LEVELLED)

    def _close_traverse(self) -> None:
        if self._traverse:
            self.log.refuse("this traverse has no TE line", *self._traverse.place)
        self._traverse = None

    def _begin_traverse(self, name: str, items: list[str]) -> None:
        self._close_traverse()
        job = self.job
        self._traverse = traverse = _Traverse((job.file, job.line), name or None)
        if items or (name and job.options.map_mode):
            raise ValueError("TB takes one backsight, a station or a bearing, and none under .MAPMODE ON")
        if job.is_bearing(name):
            traverse.bearing = fields.bearing(name, job.angle_unit)[0]

    def _traverse_station(self, record: str, name: str, items: list[str]) -> None:
        job, traverse = self.job, self._traverse
        if traverse is None:
            raise ValueError(f"{record} is outside a traverse; begin one with TB")
        job.fill(traverse.waiting, "target", name)
        previous, traverse.station, traverse.waiting = traverse.station, name, range(0)
        if record == "TE":
            self._traverse = None
            if previous is None:
                raise ValueError("this traverse has no T line")
            if items:
                self._closing_angle(name, previous, items)
            return
        first, by_bearings = len(job), job.options.map_mode
        ends = name, "", None if by_bearings else previous or traverse.back
        start = None if previous else traverse.bearing
        kind = AZIMUTH if by_bearings else ANGLE
        read_sight(job, MEASURE, items, ends, job.occupy(name), kind=kind, from_bearing=start)
        traverse.waiting = range(first, len(job))

    def _closing_angle(self, station: str, back: str, items: list[str]) -> None:
        job = self.job
        if job.planned and len(items) == 1:
            items.insert(0, "0-00-00")
        if len(items) not in (2, 3) or job.options.map_mode:
            raise ValueError("after its station, TE takes an angle, the station or bearing turned to, and any error")
        ahead, setup = items.pop(1), job.occupy(station)
        if not job.is_bearing(ahead):
            read_sight(job, "h", items, (station, job.named(ahead), back), setup)
            return
        turned, in_gon = fields.angle(items[0], job.angle_unit)
        sigma = job.standard_error([*items, fields.DEFAULT][1], job.angle_sigma_unit(in_gon))
        add_turned_bearing(job, fields.bearing(ahead, job.angle_unit)[0] - turned, sigma, (station, back, None), setup)

    def _close_vector(self) -> None:
        if self._vector:
            self.log.refuse("this vector needs a G2 and a G3 line", *self._vector.place)
        self._vector = None

    def _begin_vector(self, name: str, items: list[str]) -> None:
        self._close_vector()
        job = self.job
        self._vector = vector = _Vector((job.file, job.line), range(0))
        station, target = job.stations(name, 2)
        first, setup = len(job), job.occupy(station, anew=True)
        for kind, value in zip(_GEOCENTRIC, _triple(items), strict=True):
            job.add(kind, value, math.nan, (station, target, None), setup)
        vector.rows = range(first, len(job))
        job.used["vectors"] += 1
        if job.used["vectors"] == 1 and not job.settings.crs:
            raise ValueError("GPS vectors are geocentric; pass --crs, or set crs, to name the grid of the coordinates")

    def _weigh_vector(self, record: str, items: list[str]) -> None:
        job, vector, options = self.job, self._vector, self.job.options
        if vector is None or (vector.sigmas is None) != (record == "G2"):
            raise ValueError(f"{record} is out of place; a vector is G1, G2 and G3 in that order")
        covariances = options.covariances is not False
        if vector.sigmas is None:
            # Should this line be faulty, G3 is still in its place.
            vector.sigmas = [math.inf] * 3
            values = _triple(items)
            if min(values) < 1e-30:
                raise ValueError("the three values of G2 must be positive")
            vector.sigmas = [value**0.5 for value in values] if covariances else values
            job.used["covariances"] += options.covariances is None
            return
        self._vector = None
        for (one, other), value in zip(((0, 1), (0, 2), (1, 2)), _triple(items), strict=True):
            correlation = value / vector.sigmas[one] / vector.sigmas[other] if covariances else value
            if abs(correlation) >= 1:
                raise ValueError(f"G3 gives a correlation of {correlation:.3g}; check .GPS WEIGHT")
            job.correlations += (vector.rows.start + one, vector.rows.start + other, correlation)
        for row, sigma in zip(vector.rows, vector.sigmas, strict=False):
            job.fill(range(row, row + 1), "sigma", sigma)


def _is_height(third: str, last: str) -> bool:
    """Whether `C name north east third last` is likelier a 3D point with one standard error than a 2D one with two."""
    if third in fields.FLAGS:
        return False
    return abs(fields.number(third)) > max(0.5, 0 if last in fields.FLAGS else 10 * fields.number(last))


def _triple(items: list[str]) -> list[float]:
    if len(items) != 3:
        raise ValueError(f"expected 3 numbers, found {len(items)} fields")
    return [fields.number(item) for item in items]
