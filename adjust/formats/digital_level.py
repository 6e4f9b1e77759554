"""The records of a digital level, in any format, gathered into set-ups.

The order of the readings is not needed (BF, BFFB, BBFF, or alternating): a set-up ends with the height that the
instrument computed for it, or where a staff stands on another point.
"""

from dataclasses import dataclass, field
from math import isnan, nan

import pandas as pd

from adjust.exceptions import Cause, counted, listing
from adjust.formats.source import InputFile
from adjust.network.input.level_book import LevelBook
from adjust.network.input.turning_points import BACK, FORE, INTERMEDIATE

# A reading that the instrument gave no role.
SINGLE = "single"


@dataclass
class _Reading:
    line: int
    run: int
    setup: int
    role: str
    target: str | None
    reading: float
    distance: float
    # Within a set-up, a reading replaces an earlier one with this key.
    key: object
    height: float = nan
    height_line: float = nan


@dataclass
class DigitalLevel:
    """A reader calls these methods in the order of its records, and `finish` at the end."""

    source: InputFile
    _readings: list[_Reading] = field(default_factory=list)
    _run: int = 0
    _setup: int = 0
    # By role, the readings of the current set-up and of the one before it.
    _current: dict[str, list[_Reading]] = field(default_factory=dict)
    _previous: dict[str, list[_Reading]] = field(default_factory=dict)
    _closed: bool = False
    # A point's height that waits for its backsight.
    _start: tuple[str | None, float] | None = None
    _replaced: list[int] = field(default_factory=list)
    _singles: list[int] = field(default_factory=list)

    def start_line(self) -> None:
        self._run += 1
        self._open()
        self._previous, self._start = {}, None

    def end_setup(self) -> None:
        """Intermediate sights may still follow."""
        self._closed = True

    def height(self, line: int, target: str | None, height: float) -> None:
        """The result of the last sight to this point, or else the height that the next backsight starts from."""
        # Some levels write a backsight's height beside its reading.
        if self._readings and (own := self._readings[-1]).line == line:
            own.height, own.height_line = height, line
            return
        for role in (INTERMEDIATE, FORE):
            last = self._current.get(role, [])[-1:]
            if last and isnan(last[0].height) and target in (last[0].target, None):
                last[0].height, last[0].height_line = height, line
                self._closed |= role == FORE
                return
        self._start = target, height

    def staff(
        self, line: int, role: str, target: str | None, reading: float, distance: float, key: object = None
    ) -> None:
        starts = self._start is not None and self._start[0] == target
        if role == SINGLE and not starts:
            self._singles.append(line)
            return
        role = BACK if role == SINGLE else role
        if role != INTERMEDIATE and (self._closed or self._has_moved(role, target, key)):
            self._open()
        new = _Reading(line, self._run, self._setup, role, target, reading, distance, key)
        if role == BACK and self._start:
            new.height, self._start = self._start[1] if starts else nan, None
        same = self._current.setdefault(role, [])
        if key is not None and role != INTERMEDIATE:
            self._replace([old for old in same if old.key == key])
        same.append(new)
        self._readings.append(new)
        if role != INTERMEDIATE and self._repeats_setup():
            self._replace(self._previous[FORE])
            if INTERMEDIATE not in self._previous:
                self._replace(self._previous[BACK])
            self._previous = {}

    def repeat_reading(self, role: str, target: str | None) -> None:
        """The instrument says that the next reading repeats the last."""
        if self._readings and (self._readings[-1].role, self._readings[-1].target) == (role, target):
            self._replace(self._readings[-1:])

    def _open(self) -> None:
        self._setup += 1
        self._previous, self._current, self._closed = self._current, {}, False

    def _has_moved(self, role: str, target: str | None, key: object) -> bool:
        same = self._current.get(role)
        if not same or same[0].target != target:
            return bool(same)
        # A backsight that is read again after other sights is that of another set-up, unless it closes a BFFB.
        if role == BACK and INTERMEDIATE in self._current and FORE not in self._current:
            return True
        # Where all turning points have one name, only the keys tell that a set-up is complete.
        names = _names(self._current)
        return key is not None and names is not None and names[0] == names[1] and same[0].key == key

    def _repeats_setup(self) -> bool:
        """A line cannot run twice from one point to the next, so the instrument went back."""
        names = _names(self._current)
        return names is not None and names[0] != names[1] and names == _names(self._previous)

    def _replace(self, readings: list[_Reading]) -> None:
        for old in readings:
            if not isnan(old.reading):
                self._replaced.append(old.line)
            old.reading = nan

    def finish(self) -> None:
        """Add the height differences to the job."""
        name, log = self.source.name, self.source.content.log
        for lines, what in (
            (self._replaced, "that a later one repeats"),
            (self._singles, "that is neither a backsight nor a sight from one"),
        ):
            if lines:
                log.doubt(
                    f"{name}: left out each staff reading {what}: {counted(len(lines), 'reading')} "
                    f"(line {listing(sorted(lines))}).",
                    Cause.LEFT_OUT,
                    name,
                )
        columns = list(_Reading.__annotations__)
        rows = pd.DataFrame([vars(one) for one in self._readings], columns=columns).drop(columns="key")
        rows = rows.astype(dict.fromkeys(("reading", "distance", "height", "height_line"), float) | {"target": object})
        # The height that a line starts from outlives a backsight that is repeated.
        backs = rows[rows.role == BACK]
        stays = (backs.reading.notna().shift(fill_value=True) | (backs.target != backs.target.shift())).cumsum()
        rows.loc[backs.index, "height"] = backs.height.groupby(stays).ffill()
        LevelBook(name, rows, digital=True).add_to(self.source.content, self.source.settings)


def _names(setup: dict[str, list[_Reading]]) -> tuple[str | None, str | None] | None:
    return (setup[BACK][0].target, setup[FORE][0].target) if BACK in setup and FORE in setup else None
