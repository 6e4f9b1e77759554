"""A data collector's journal: records that change its state (station, backsight, heights), and the shots between.

The readers of RW5 and SDR files tell a `Journal` each record, in metres and radians. It makes the `FieldBook`.
"""

import cmath
import math
import re
from collections import defaultdict
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from adjust.exceptions import Cause, InputError, counted, listing
from adjust.formats.recorded_points import add_field_book, with_project_ids
from adjust.formats.source import InputFile
from adjust.network.input.edits import named_by_fix
from adjust.network.input.field_book import STATION, TARGET, FieldBook, carry_forward

Place = tuple[float, float, float]
NOWHERE: Place = (math.nan, math.nan, math.nan)
_NUMBER = re.compile(r"[+-]?(?:[0-9]{1,9}(?:\.[0-9]{0,20})?|\.[0-9]{1,20})")
_READINGS = ("direction", "zenith", "slope", "distance", "rise")
_EARTH_RADIUS = 6.37e6


class DamagedRecord(ValueError):
    """A record that cannot be read. It costs only itself."""


def number(text: str, what: str) -> float:
    """NaN for an empty field."""
    if not (text := text.strip()):
        return math.nan
    if not _NUMBER.fullmatch(text):
        raise DamagedRecord(f"{what} is {text[:24]!r}, which is no number")
    return float(text)


@dataclass
class Circle:
    """One setting of the horizontal circle: its `reading` on the `backsight`, whose `azimuth` may be known."""

    line: int
    backsight: str = ""
    azimuth: float = math.nan
    reading: float = math.nan

    @property
    def orientation(self) -> float:
        return self.azimuth - self.reading


class Journal:
    """`terms` are those of a `FieldBook`, and name the `station` and `backsight` records too."""

    def __init__(self, source: InputFile, terms: dict[str, str]) -> None:
        self.source, self.terms, self.log = source, terms, source.content.log
        self.line, self.station = 0, ""
        self.ht = self.hi = self.prism = math.nan
        # From ground to grid. The collector applies it to coordinates, and stores the distances without it.
        self.scale = 1.0
        self.rows: list[dict[str, Any]] = []
        self.records: list[dict[str, Any]] = []
        self.circles = [Circle(0)]
        self.places: dict[str, Place] = {}
        self._setup: dict[str, Any] = {"number": 0}
        self._hi_stated = self._hi_used = False
        # By point whose coordinates come from shots, the first set-up that sighted it and where its shots land.
        self._shots: dict[str, tuple[int, list[tuple[complex, float, float]]]] = {}
        self._named: set[str] = set()
        self._occupied: set[str] = set()
        self._remarks: dict[tuple[str, Cause | None], list[int]] = defaultdict(list)
        self._damaged: list[str] = []
        self._misses: list[str] = []
        # By point, the line that last deleted it.
        self._deletions: dict[str, int] = {}

    @property
    def circle(self) -> Circle:
        return self.circles[-1]

    def remark(self, text: str, cause: Cause | None = None) -> None:
        """Said once, with all its lines: as a note, or with a `cause` as a doubt."""
        self._remarks[text, cause].append(self.line)

    def damaged(self, cause: object) -> None:
        self._damaged.append(f"line {self.line} ({cause})")

    def refuse(self, cause: str) -> InputError:
        return InputError(cause, self.source.name, self.line)

    def set_instrument_height(self, hi: float) -> None:
        if not math.isnan(hi):
            self.hi, self._hi_stated, self._hi_used = hi, True, False

    def point(self, name: str, place: Place, description: str = "", *, keyed: bool = False) -> None:
        if not name:
            raise DamagedRecord("it names no point")
        place_columns = dict(zip(TARGET, place, strict=True))
        self.records.append({"id": name, "line": self.line, "keyed": keyed, "description": description} | place_columns)
        self._named.add(name)
        if keyed:
            self._shots.pop(name, None)
        if not math.isnan(place[0] + place[1]):
            self.places[name] = place

    def occupy(self, name: str, place: Place = NOWHERE, description: str = "") -> None:
        if not name:
            raise DamagedRecord("it names no station")
        if name != self.station and self._hi_used:
            self._hi_stated = False
        if name not in self._occupied:
            self._check_station(name, place)
        self.point(name, NOWHERE, description)
        if not math.isnan(place[0] + place[1]):
            self.places[name] = place
        self.station = name
        self._occupied.add(name)
        self._setup = {"number": self._setup["number"] + 1, "station": name, "station_line": self.line}
        self._setup |= dict(zip(STATION, place, strict=True)) | {"station_computed": name in self._shots}
        self.circles.append(Circle(self.line))

    def stand_on(self, name: str) -> None:
        """A shot or a backsight names its station, which should be the one that is occupied."""
        if name and name != self.station:
            self.occupy(name)
            text = f"a set-up begins with no station record ({self.terms['station']})"
            self.remark(text, Cause.ASSUMED)
        elif not self.station:
            raise DamagedRecord("it names no station")

    def backsight(self, name: str, azimuth: float, reading: float, *, new_circle: bool = True) -> None:
        """The circle is set on a backsight. If it is no `new_circle`, the shots before were read on it too."""
        name = "" if name == self.station else name
        step = _plan(self.places.get(name, NOWHERE)) - _plan(self.places.get(self.station, NOWHERE))
        if abs(step - cmath.rect(abs(step), azimuth)) > 0.02 + 1e-3 * abs(step):
            text = f"the azimuth of a backsight ({self.terms['backsight']}) contradicts the file's coordinates"
            self.remark(text, Cause.CONFLICT)
        if math.isnan(azimuth) and abs(step) > 0:
            azimuth = cmath.phase(step)
        self._named.add(name)
        circle = Circle(self.line, name, azimuth, reading)
        if new_circle:
            self.circles.append(circle)
        else:
            self.circles[-1] = circle

    def new_round(self) -> None:
        """The circle may have been turned. The next shot to the backsight tells its reading."""
        self.circles.append(Circle(self.line, self.circle.backsight, self.circle.azimuth))

    def shot(self, target: str, description: str = "", **columns: Any) -> None:
        """`columns` are those of a `FieldBook`. A reading of zero for a distance or a zenith angle was not measured."""
        row: dict[str, Any] = dict.fromkeys(_READINGS, math.nan)
        row |= {"hi": self.hi if self._hi_stated else math.nan, "ht": self.ht}
        row |= {"face": 0, "deleted": False, "resection": False, "azimuths": False} | columns
        for name in ("zenith", "slope", "distance"):
            row[name] = row[name] or math.nan
        if not target or target == self.station:
            raise DamagedRecord(f"it sights {target} from itself" if target else "it names no target")
        if row["zenith"] < 0 or row["zenith"] > math.tau:
            raise DamagedRecord("its zenith angle is outside the circle")
        if any(row[name] < 0 or row[name] > 1e5 for name in ("slope", "distance")):
            raise DamagedRecord("its distance is negative, or over 100 km")
        if abs(row["direction"]) > 2 * math.tau:
            raise DamagedRecord("its horizontal angle is outside the circle")
        if all(math.isnan(row[name]) for name in _READINGS):
            raise DamagedRecord("it has no reading")
        row |= {"line": self.line, "target": target, "description": description, "round": len(self.circles) - 1}
        self.rows.append(self._setup | {"prism": self.prism, "scale": self.scale} | row)
        if not row["deleted"]:
            self._hi_used = True
            self._follow(target, row)

    def _follow(self, target: str, row: dict[str, Any]) -> None:
        """Do what the collector does with a shot: orient on it, or compute its point."""
        second_face = row["zenith"] > math.pi or (math.isnan(row["zenith"]) and row["face"] == 2)
        bearing, circle = row["direction"] + math.pi * second_face, self.circle
        if target == circle.backsight and math.isnan(circle.reading) and not row["azimuths"]:
            circle.reading = bearing
        if target not in self._named:
            self._shots[target] = (self._setup["number"], [])
        self._named.add(target)
        if target in self._shots and self._shots[target][0] == self._setup["number"]:
            length = row["slope"] * abs(math.sin(row["zenith"])) if math.isnan(row["distance"]) else row["distance"]
            rise = row["slope"] * math.cos(row["zenith"]) + self.hi - self.ht
            azimuth = bearing + (0.0 if row["azimuths"] else circle.orientation)
            here = self.places.get(self.station, NOWHERE)
            there = _plan(here) + cmath.rect(length * self.scale, azimuth)
            if not cmath.isnan(there):
                self._shots[target][1].append((there, here[2] + rise, length))

    def _check_station(self, name: str, place: Place) -> None:
        """The collector has a traverse station from one of the shots to it, or from their mean."""
        if not (shots := self._shots.get(name, (0, []))[1]):
            return
        length = shots[0][2]
        mean = (sum(shot[0] for shot in shots) / len(shots), sum(shot[1] for shot in shots) / len(shots), length)
        in_plan = min(abs(_plan(place) - shot[0]) for shot in (mean, *shots))
        in_height = min(abs(place[2] - shot[1]) for shot in (mean, *shots)) - length**2 / (2 * _EARTH_RADIUS)
        allowed = 0.005 + 5e-5 * length
        if misses := [miss for miss in (in_plan, in_height) if miss > allowed]:
            self._misses.append(f"{name} by {max(misses):,.3f} m (line {self.line})")

    def delete(self, name: str) -> None:
        """The surveyor has deleted this point, and so the shots to it."""
        if name in self._occupied:
            self.remark("a point that was a station is deleted; its readings are still used", Cause.CONFLICT)
            return
        self._deletions[name] = self.line
        self._named.discard(name)
        self._shots.pop(name, None)
        self.places.pop(name, None)

    def finish(self, *, padded_ids: bool = False) -> dict[str, Any]:
        """Add all to the content. Returns the project keys that the file implies."""
        source = self.source
        if not self.rows:
            lost = [f"{text} (line {listing(lines, 3)})" for (text, cause), lines in self._remarks.items() if cause]
            causes = ["the file has no total-station shot", *lost[:3], *self._damaged[:3]]
            raise InputError(f"there are no observations: {'; '.join(causes)}", source.name)
        records = pd.DataFrame(self.records, columns=["id", "line", *TARGET, "keyed", "description"])
        records = records[~(records.line < records.id.map(self._deletions).astype(float))]
        rows = pd.DataFrame(self.rows)
        rows["deleted"] |= rows.line < rows.target.map(self._deletions).astype(float)
        rows = self._with_first_azimuth(self._with_backsights(rows, records), records)
        rows = _without_lone_backsights(rows, self.circles)
        records = self._in_use(records, rows)
        circles = pd.DataFrame([(one.orientation, one.backsight) for one in self.circles], columns=["zero", "name"])
        # A day's file often goes on from the points of the day before.
        earlier = self._observed_earlier()
        computed = rows.station_computed | rows.station.isin(earlier)
        rows = carry_forward(rows.assign(new_setup=rows.number.diff() != 0)).assign(
            resection=rows.resection,
            oriented=rows.azimuths,
            orientation=rows["round"].map(circles.zero).mask(rows.azimuths, 0.0),
            station_computed=computed & _tied(rows, {*records.id[records.e.notna()], *earlier}),
            orients=rows.target.isin(earlier) & (rows.target == rows["round"].map(circles.name)),
            ppm=math.nan,
        )
        self.log.note(
            f"{source.name}: {counted(len(self.rows), 'pointing')} in {counted(rows.setup.nunique(), 'set-up')}."
        )
        self._report()
        implied = self._scale_factor(rows.scale[~rows.deleted].unique().tolist())
        source = replace(source, settings=replace(source.settings, given={**source.settings.given, **implied}))
        book = FieldBook(source.name, rows, self.log, self.terms).with_heights()
        if padded_ids:
            book, records = with_project_ids(book, records, source)
        used = add_field_book(book, records, source).rows
        unoriented = circles.index[circles.zero.isna() & (circles.name != "")]
        if len(guessed := used["round"][used.oriented & ~used.azimuths & used["round"].isin(unoriented)].unique()):
            cases = (f"{self.circles[one].backsight} (line {self.circles[one].line})" for one in guessed)
            book.doubt(
                f"a backsight has neither coordinates nor an azimuth, so the points may be turned about their station: "
                f"{listing(cases)}. Give its coordinates in a table of points."
            )
        return {"title": source.name} | implied

    def _observed_earlier(self) -> set[str]:
        parts = self.source.content.observations
        return {name for part in parts for ids in (part.station, part.target) for name in ids.categories}

    def _with_backsights(self, rows: pd.DataFrame, records: pd.DataFrame) -> pd.DataFrame:
        """Setting the circle on a backsight is a pointing too. It counts where no shot to the backsight repeats it."""
        content, used = self.source.content, rows[~rows.deleted]
        placed = {*records.id[records.e.notna()], *used.station, *used.target, *self._observed_earlier()}
        placed.update(*(points.id for points in content.points))
        directions = used[used.direction.notna() & ~used.azimuths]
        sighted = set(zip(directions["round"], directions.target, strict=True))
        first = directions.drop_duplicates("round")
        added = []
        for index, row in zip(first.index, first.to_dict("records"), strict=True):
            circle = self.circles[row["round"]]
            if (row["round"], circle.backsight) in sighted or not circle.backsight or math.isnan(circle.reading):
                continue
            self.line = circle.line
            if circle.backsight in placed:
                self.remark(f"the circle's reading in a backsight record ({self.terms['backsight']}) is a direction")
                own = {"target": circle.backsight, "line": circle.line, "direction": circle.reading, "face": 1}
                blank = dict.fromkeys((*_READINGS, *TARGET, "description"), math.nan)
                added.append(row | blank | own | {"order": index - 0.5})
            else:
                self.remark("a backsight has no coordinates and no other sight, so it gives no direction")
        both = [rows.assign(order=rows.index), *([pd.DataFrame(added)] if added else [])]
        return pd.concat(both).sort_values("order").reset_index(drop=True)

    def _with_first_azimuth(self, rows: pd.DataFrame, records: pd.DataFrame) -> pd.DataFrame:
        """A job that starts from one point has only its first backsight's azimuth to orient it."""
        content, aimed = self.source.content, rows[rows.direction.notna() & ~rows.deleted]
        if aimed.empty or aimed.azimuths.any() or content.observations or self.source.settings.given.get("control"):
            return rows
        sighted = records.id.map(rows.groupby("target").line.min()).astype(float)
        known = {*records.id[records.e.notna() & (records.keyed | ~(sighted < records.line))]}
        known.update(rows.station[rows.station_e.notna() & ~rows.station_computed])
        theirs = {name for points in content.points for name in points.id[~pd.isna(points.given[:, 0])]}
        first = aimed["round"].iloc[0]
        circle = self.circles[first]
        if len((theirs or known) & {*rows.station, *rows.target}) > 1 or math.isnan(circle.orientation):
            return rows
        self.log.warn(
            f"{self.source.name}: no two known points orient the job, so the backsight's azimuth in line {circle.line} "
            "does. The readings on that circle are used as azimuths."
        )
        on_it = rows["round"] == first
        return rows.assign(direction=rows.direction + circle.orientation * on_it, azimuths=rows.azimuths | on_it)

    def _in_use(self, records: pd.DataFrame, rows: pd.DataFrame) -> pd.DataFrame:
        """A job lists many points that it never sights. They are no control, unless the user fixes them."""
        used = records.id.isin({*rows.station, *rows.target, *named_by_fix(self.source.settings)})
        if len(others := records.id[~used].unique()):
            self.log.note(
                f"{self.source.name}: passed over {counted(len(others), 'stored point')} that no reading names "
                f"({listing(others)})."
            )
        return records[used]

    def _report(self) -> None:
        name = self.source.name
        if self._damaged:
            text = f"{name}: left out {counted(len(self._damaged), 'damaged record')}: {listing(self._damaged, 12)}."
            self.log.doubt(text, Cause.NOT_READ, name)
        if self._misses:
            self.log.doubt(
                f"{name}: the coordinates that the collector recorded for a station differ from what the shots to it "
                f"give: {listing(self._misses)}. The readings are used; check the backsight, heights and scale factor.",
                Cause.CONFLICT,
                name,
            )
        for (text, cause), lines in self._remarks.items():
            if cause:
                self.log.doubt(f"{name}: {text} (line {listing(lines)}).", cause, name)
            else:
                self.log.note(f"{name}: {text} (line {listing(lines, 4)}).")

    def _scale_factor(self, scales: list[float]) -> dict[str, Any]:
        """The file's factor is the job's if the file is the whole job, and the user states no grid."""
        given, name = self.source.settings.given, self.source.name
        if all(scale == 1 for scale in scales):
            return {}
        stated = f"{name}: its scale factor ({listing(f'{scale:.8f}' for scale in scales)}) is not in its distances"
        if own := next((key for key in ("crs", "scale_factor") if given.get(key)), None):
            self.log.note(f"{stated}, and the job's `{own}` takes its place.")
        elif len(scales) == 1 and "observations" not in given:
            self.log.note(f"{stated}, and is applied once, as `scale_factor`.")
            return {"scale_factor": scales[0]}
        else:
            advice = "For coordinates on that grid, give `scale_factor` or `crs`; for ground, `scale_factor = 1`."
            self.log.doubt(f"{stated}, and is not applied. {advice}", Cause.ASSUMED, name)
        return {}


def _plan(place: Place) -> complex:
    """North + i·east, so that an azimuth is the phase."""
    return complex(place[1], place[0])


def _tied(rows: pd.DataFrame, known: set[str]) -> pd.Series:
    """Whether readings orient all of a station's set-ups: on a point that is placed otherwise, or on each other."""
    by_target, aimed = rows.groupby("target"), rows.direction.notna() & ~rows.deleted
    placed = rows.target.isin(rows.station) | rows.target.isin(known)
    outward = aimed & (placed | rows.azimuths | (by_target.station.transform("nunique") > 1))
    joined = (outward | aimed & (by_target.number.transform("nunique") > 1)).groupby(rows.number).transform("any")
    return outward.groupby(rows.station).transform("any") & (joined | ~aimed).groupby(rows.station).transform("all")


def _without_lone_backsights(rows: pd.DataFrame, circles: list[Circle]) -> pd.DataFrame:
    """A backsight that is only checked has a direction that tells nothing, and whose loss is no doubt."""
    backsight = rows["round"].map(pd.Series([circle.backsight for circle in circles]))
    alone = rows.direction.mask(rows.deleted).groupby(rows["round"]).transform("count") == 1
    lone = alone & (rows.target == backsight) & ~rows.azimuths & ~rows.deleted
    rows = rows.assign(direction=rows.direction.mask(lone))
    return rows.dropna(subset=list(_READINGS), how="all") if rows[list(_READINGS)].notna().any(axis=None) else rows
