"""What the readers of JobXML and LandXML share: their pointings, and the account of what could not be read."""

import math
import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import groupby
from math import nan
from typing import NamedTuple

import pandas as pd

from adjust.exceptions import Cause, InputError, counted, listing
from adjust.formats.source import InputFile
from adjust.network.input.field_book import STATION, TARGET, FieldBook, carry_forward

_NUMBER = re.compile(r"[+-]?(?:[0-9]++\.?[0-9]*+|\.[0-9]++)(?:[eE][+-]?[0-9]++)?")
_LARGEST = 1e9

# East, north and height.
Place = tuple[float, float, float]
NOWHERE: Place = (nan, nan, nan)


class KnownPoint(NamedTuple):
    """A point whose coordinates were not computed from the file's pointings."""

    id: str
    line: int
    e: float
    n: float
    h: float


@dataclass
class Pointing:
    """A row of a `FieldBook`, in metres and radians.

    The pointings of one `circle` were read from one set-up with one setting of the circle, as far as the file says.
    `group` is the file's own division of these, which may or may not be into rounds.
    """

    line: int
    station: str
    target: str
    circle: int
    group: int = 0
    hi: float = nan
    ht: float = nan
    direction: float = nan
    zenith: float = nan
    slope: float = nan
    distance: float = nan
    rise: float = nan
    face: int = 0
    orientation: float = nan
    oriented: bool = False
    prism: float = nan
    ppm: float = nan
    deleted: bool = False
    description: str = ""
    station_line: int = 0
    station_place: Place = NOWHERE
    computed: Place = NOWHERE

    @property
    def is_empty(self) -> bool:
        return all(map(math.isnan, (self.direction, self.zenith, self.slope, self.distance)))

    @property
    def level_length(self) -> float:
        reduced = self.slope * abs(math.sin(self.zenith))
        return self.distance if math.isnan(reduced) else reduced

    def with_offset(self, right: float, out: float, up: float) -> "Pointing":
        """The readings to a point beside the prism. `right` and `out` are level, and as seen from the instrument."""
        along = self.level_length + out
        level, direction = math.hypot(along, right), self.direction + math.atan2(right, along)
        height = self.slope * math.cos(self.zenith) + up
        if math.isnan(height):
            return replace(self, direction=direction, zenith=nan, slope=nan, distance=level, rise=self.rise + up)
        zenith = math.atan2(level, height)
        zenith = math.tau - zenith if self.zenith > math.pi else zenith
        return replace(self, direction=direction, zenith=zenith, slope=math.hypot(level, height), distance=nan)


class Remarks:
    """Each thing that there is to say of a file is said once, with its lines."""

    def __init__(self) -> None:
        self._lines: dict[tuple[str, Cause | None], list[int]] = defaultdict(list)

    def doubt(self, text: str, line: int, cause: Cause = Cause.NOT_READ) -> None:
        self._lines[text, cause].append(line)

    def note(self, text: str, line: int) -> None:
        self._lines[text, None].append(line)

    def number(self, text: str, what: str, line: int, low: float = -_LARGEST, high: float = _LARGEST) -> float:
        """NaN if the text is empty, and also, with a doubt, if it is damaged."""
        if _NUMBER.fullmatch(text) and low <= (value := float(text)) <= high:
            return value
        if text:
            self.doubt(f"{what} cannot be '{text[:30]}', so this value is left out", line)
        return nan

    def _said(self, text: str, cause: Cause | None) -> str:
        lines = self._lines[text, cause]
        count = f"{counted(len(lines), 'time')}, " if len(lines) > 1 else ""
        return f"{text} ({count}line {listing(dict.fromkeys(lines), 4)})"

    def doubts(self) -> list[str]:
        return [self._said(text, cause) for text, cause in self._lines if cause]

    def report(self, source: InputFile) -> None:
        log = source.content.log
        for text, cause in self._lines:
            said = f"{source.name}: {self._said(text, cause)}."
            if cause:
                log.doubt(said, cause, source.name)
            else:
                log.note(said)


def field_book(
    pointings: Sequence[Pointing], remarks: Remarks, source: InputFile, terms: Mapping[str, str]
) -> FieldBook:
    """The book, with each set-up's pointings together. Reports the remarks."""
    usable = []
    for one in pointings:
        if one.target != one.station and not one.is_empty:
            usable.append(one)
        elif not one.deleted:
            what = "no reading" if one.is_empty else "the id of its own station"
            remarks.doubt(f"a pointing with {what} is left out", one.line)
    if not usable:
        causes = "".join(f"; {text}" for text in remarks.doubts()[:5])
        raise InputError(f"there are no observations: the file has no {terms['pointing']} to use{causes}", source.name)
    remarks.report(source)
    usable.sort(key=lambda one: (one.circle, one.group))
    rows = pd.DataFrame([vars(one) for one in usable])
    rows[STATION], rows[TARGET] = rows.pop("station_place").tolist(), rows.pop("computed").tolist()
    rows = rows.assign(new_setup=rows.circle.diff() != 0, round=_rounds(usable))
    # A height that is absent is unknown in these formats, and not that of the pointing before.
    rows = carry_forward(rows).assign(hi=rows.hi, ht=rows.ht, oriented=rows.oriented)
    rows["hi_from"] = rows.setup
    rows.loc[rows.deleted, ["hi", "ht"]] = rows.loc[rows.deleted, ["hi", "ht"]].fillna(0.0)
    # Where there is a zenith angle, it tells the face.
    rows["face"] = rows.face.where(rows.zenith.isna(), 0)
    rows["bearing"] = (rows.bearing + math.pi * (rows.face == 2)) % math.tau
    book = FieldBook(source.name, rows, source.content.log, terms)
    book.note(f"{counted((~rows.deleted).sum(), 'pointing')} from {counted(rows.station.nunique(), 'station')}.")
    return book.with_heights()


def _rounds(pointings: Sequence[Pointing]) -> list[int]:
    """A group begins a round if it has several targets and returns to one of the round before, which had several too.

    Any other would lose its directions to an orientation of its own, as in a file that has a group for each target.
    """
    rounds: list[int] = []
    for _, of_circle in groupby(pointings, lambda one: one.circle):
        number = 1
        seen: set[str] = set()
        for _, members in groupby(of_circle, lambda one: one.group):
            group = list(members)
            targets = {one.target for one in group if not one.deleted}
            if len(targets) > 1 and len(seen) > 1 and not targets.isdisjoint(seen):
                number, seen = number + 1, set()
            seen |= targets
            rounds += [number] * len(group)
    return rounds


def points_in_use(points: Sequence[KnownPoint], book: FieldBook) -> pd.DataFrame:
    """The records for `add_field_book`. A job may list thousands of points that no pointing touches."""
    records = pd.DataFrame(points, columns=KnownPoint._fields).assign(keyed=True)
    rows = book.rows[~book.rows.deleted]
    used = records.id.isin(rows.station) | records.id.isin(rows.target)
    if len(others := records.id[~used].unique()):
        book.note(f"passed over {counted(len(others), 'point')} with coordinates but no pointing: {listing(others)}.")
    return records[used]
