"""Each reading of a JobXML field book, joined to the station, target, atmosphere and backsight that it refers to."""

import math
from dataclasses import dataclass, replace
from itertools import count
from math import isnan, nan

from adjust.exceptions import Cause
from adjust.formats.jobxml.points import Coordinates, description, is_deleted
from adjust.formats.xml_book import NOWHERE, Pointing, Remarks
from adjust.formats.xml_tree import Node

_DIRECT = ("DirectReading", "AverageMeasurements", "AngleOnly", "HorizontalAngleOnly", "RemoteObjectBasePoint")
# Their Circle is what the controller made of one or two raw readings, and leads to the point itself.
_OFFSETS = ("AngleOffset", "HorizontalAngleOffset", "VerticalAngleOffset", "DistanceOffset", "DualPrismOffset")
_INDIRECT = (*_OFFSETS, "CircularObject", "RemoteObject")
_MEANS = ("MeanTurnedAngle", "MeanTurnedAngleHidden", "MatchedPair", "MatchedPairHidden")
_CIRCLE = ("HorizontalCircle", "VerticalCircle", "EDMDistance")
# In radians. A refined orientation differs by less, and a circle that was set anew by more.
_NEW_CIRCLE = math.radians(0.02)


@dataclass
class _Setup:
    record: Node
    hi: float
    circle: int
    orientation: float = nan
    # Whether this setting of the circle has served for other than backsights.
    has_shots: bool = False


class JobXmlReadings:
    def __init__(self, book: Node, coordinates: Coordinates, remarks: Remarks) -> None:
        self._book, self._coordinates, self._remarks = book, coordinates, remarks
        # An ID that is used again means the latest record before, or else the first.
        self._records = {(record.name, record.get("ID").lower()): record for record in reversed(book.children)}
        self._latest: dict[str, Node] = {}
        self._setups: dict[Node, _Setup] = {}
        self._circles, self._round = count(), 0
        # Each circle with each of its targets, those of deleted pointings too.
        self._sighted: set[tuple[int, str]] = set()
        # By BackBearingRecord: the set-up and the circle of the first pointing that refers to it.
        self._backsights: dict[Node, tuple[_Setup, int]] = {}

    def pointings(self) -> list[Pointing]:
        found: list[Pointing] = []
        means = []
        for record in self._book.children:
            self._records[record.name, record.get("ID").lower()] = self._latest[record.name] = record
            if record.name == "StationRecord":
                self._setup(record)
            elif record.name == "StartRoundRecord":
                self._round += 1
            elif record["MTA"] or record["Method"].text in _MEANS:
                if not is_deleted(record):
                    means.append((record, self._referred(record, "StationID", "StationRecord")))
            elif record["Circle"] and record.name == "PointRecord":
                found += self._pointing(record)
            elif not is_deleted(record):
                self._remark_on_other(record)
        sighted = {(one.station, one.target) for one in found if not one.deleted}
        for record, station in means:
            if (station["StationName"].text, record["Name"].text) in sighted:
                self._remarks.note("the readings are used, and not the means that the controller computed", record.line)
            else:
                self._remarks.doubt("a computed mean is left out, and the file lacks its readings", record.line)
        return [one for record, use in self._backsights.items() for one in self._backsight(record, *use)] + found

    def _remark_on_other(self, record: Node) -> None:
        method, doubt = record["Method"].text, self._remarks.doubt
        if record.name == "ScanningRecord" or record["Circle"]:
            self._remarks.note(f"a {record.name} holds no reading to a named point, and is passed over", record.line)
        elif record.name != "PointRecord":
            return
        elif method.startswith("Gps") or record["ECEFDeltas"]:
            doubt("GNSS measurements are not read from JobXML, and are left out", record.line)
        elif other := record["LevelData"] or record["ReducedLevelData"] or record["LaserOffset"]:
            doubt(f"a measurement of the type {other.name} is not read, and is left out", record.line)
        elif method in (*_DIRECT, *_INDIRECT):
            doubt(f"a PointRecord of the method {method} has no Circle, and is left out", record.line)

    def _number(self, record: Node, name: str, low: float = -1e6, high: float = 1e6) -> float:
        return self._remarks.number(record[name].text, name, record[name].line, low, high)

    def _referred(self, record: Node, key: str, kind: str) -> Node:
        """Older versions have no reference, and mean the latest record of the kind."""
        if not record[key]:
            return self._latest.get(kind, Node(kind))
        return self._records.get((kind, record[key].text.lower()), Node(kind))

    def _setup(self, station: Node) -> _Setup:
        if station not in self._setups:
            self._setups[station] = _Setup(station, self._height(station, "TheodoliteHeight"), next(self._circles))
        return self._setups[station]

    def _height(self, record: Node, name: str) -> float:
        """The true height. One taped to a notch is a slant: h = √(taped² − horizontal offset²) + vertical offset."""
        stated, raw = self._number(record, name), record[f"Raw{name}"]
        taped = self._number(raw, "MeasuredHeight")
        if raw["MeasurementMethod"].text != "TrueHeight":
            square = taped**2 - self._number(raw, "HorizontalOffset") ** 2
            taped = math.sqrt(square) + self._number(raw, "VerticalOffset") if square >= 0 else nan
        if abs(taped - stated) > 0.001:
            text = f"a {name} of {stated:.4f} m is used, though its Raw{name} gives {taped:.4f} m"
            self._remarks.doubt(text, record.line, Cause.CONFLICT)
        return taped if isnan(stated) else stated

    def _start(self, record: Node, setup: _Setup, target: str) -> Pointing:
        station = setup.record["StationName"].text
        place, line = self._coordinates.best.get(station, (NOWHERE, setup.record.line))
        return Pointing(record.line, station, target, setup.circle, hi=setup.hi, station_place=place, station_line=line)

    def _orientation(self, backsight: Node) -> float:
        degrees = self._number(backsight, "OrientationCorrection", -360, 360)
        return math.radians(degrees) if self._coordinates.usable else nan

    def _backsight(self, record: Node, setup: _Setup, circle: int) -> list[Pointing]:
        """Its circle repeats the pointings to the backsight, and counts only where the set-up has none."""
        station, target = setup.record["StationName"].text, record["BackSight"].text
        if not target or (circle, target) in self._sighted or record["Station"].text not in ("", station):
            return []
        self._sighted.add((circle, target))
        start = replace(self._start(record, setup, target), circle=circle, orientation=self._orientation(record))
        circles = {face: self._number(record, f"Face{face}HorizontalCircle", -360, 360) for face in (1, 2)}
        found = [replace(start, direction=math.radians(at), face=face) for face, at in circles.items() if not isnan(at)]
        if found:
            self._remarks.note("a backsight has no PointRecord, so its BackBearingRecord is the pointing", record.line)
        return found

    def _pointing(self, record: Node) -> list[Pointing]:
        if not is_deleted(record):
            return self._read(record)
        # What is wrong with a deleted record is of no interest, but what is wrong with its station is.
        self._setup(self._referred(record, "StationID", "StationRecord"))
        remarks, self._remarks = self._remarks, Remarks()
        found = self._read(record)
        self._remarks = remarks
        return [replace(one, deleted=True) for one in found]

    def _read(self, record: Node) -> list[Pointing]:
        station, doubt = self._referred(record, "StationID", "StationRecord"), self._remarks.doubt
        name, method, circle = record["Name"].text, record["Method"].text, record["Circle"]
        if not station["StationName"].text:
            doubt("a pointing is left out, as its StationID leads to no StationRecord with a name", record.line)
            return []
        setup, backsight = self._setup(station), self._referred(record, "BackBearingID", "BackBearingRecord")
        orientation, is_backsight = self._orientation(backsight), record["Classification"].text == "BackSight"
        if not is_deleted(record):
            self._follow_circle(setup, name, orientation, is_backsight=is_backsight)
            self._backsights.setdefault(backsight, (setup, setup.circle))
        self._sighted.add((setup.circle, name))
        if not name:
            doubt("a pointing with no Name is left out", record.line)
            return []
        if method not in (*_DIRECT, *_INDIRECT):
            doubt(f"the Method '{method[:40]}' is not understood, so its pointing is left out", record.line)
            return []
        if record["Deleted"].text.lower() not in ("", "false", "0", "true", "1"):
            doubt(f"Deleted cannot be '{record['Deleted'].text[:30]}', so its pointing is left out", record.line)
            return []

        one = self._start(record, setup, name)
        one.group, one.orientation, one.description = self._round, orientation, description(record)
        one.face = {"Face1": 1, "Face2": 2}.get(circle["Face"].text, 0)
        one.direction = math.radians(self._number(circle, "HorizontalCircle", -360, 360))
        one.zenith = math.radians(self._number(circle, "VerticalCircle", 0, 360)) or nan
        one.slope = self._number(circle, "EDMDistance", 0) or nan
        self._correct(one, record, station)
        # The controller orients face two by itself, and a backsight has its known place.
        if one.face != 2 and not is_backsight:
            one.computed = self._coordinates.place(record["ComputedGrid"])
        if method in _INDIRECT:
            self._remarks.note(f"a point of the method {method} is weighted as if it had been sighted", record.line)
            return self._with_offset(one, circle, record["DistanceOffset"])
        return [one]

    def _follow_circle(self, setup: _Setup, target: str, orientation: float, *, is_backsight: bool) -> None:
        """Another orientation means that the circle was set anew, unless the backsights are still being gathered."""
        changed = abs(math.remainder(orientation - setup.orientation, math.tau)) > _NEW_CIRCLE
        if changed and (setup.has_shots or (setup.circle, target) in self._sighted):
            setup.circle, setup.has_shots = next(self._circles), False
        setup.has_shots |= not is_backsight
        if not isnan(orientation):
            setup.orientation = orientation

    def _correct(self, one: Pointing, record: Node, station: Node) -> None:
        """Give the pointing its target's height, and its distance the prism constant and the ppm."""
        target, doubt = self._referred(record, "TargetID", "TargetRecord"), self._remarks.doubt
        one.ht = self._height(target, "TargetHeight")
        if isnan(one.slope):
            return
        one.prism = self._number(target, "PrismConstant", -1, 1)
        if isnan(one.prism):
            doubt("a distance is left out, as its TargetID leads to no PrismConstant", record.line)
        air = self._referred(station, "AtmosphereID", "AtmosphereRecord")
        one.ppm, switch = self._number(air, "PPM", -1000, 1000), air["ApplyPPMToRawDistances"].text.lower()
        if switch not in ("false", "0"):
            if isnan(one.ppm) or switch not in ("", "true", "1"):
                text = "a set-up has no AtmosphereRecord with a PPM to apply, so its distances get none"
                doubt(text, record.line, Cause.ASSUMED)
            else:
                one.slope *= 1 + 1e-6 * one.ppm
                self._check_weather(one, record, air)
        one.slope += one.prism
        if one.slope <= 0:
            doubt("a distance is left out, as it is shorter than its prism constant", record.line)
            one.slope = nan

    def _check_weather(self, one: Pointing, record: Node, air: Node) -> None:
        """For any EDM, the correction falls by about 79 ppm for each hPa/K of pressure over temperature."""
        now, then = (
            self._number(where, "Pressure", 0, 2000) / (273.15 + self._number(where, "Temperature", -100, 100))
            for where in (record, air)
        )
        if 79e-6 * abs(now - then) * one.slope > 0.001:
            text = "the set-up's PPM is applied, though the pointing's own weather would change it by over 1 mm"
            self._remarks.doubt(text, record.line, Cause.CONFLICT)

    def _with_offset(self, one: Pointing, circle: Node, offset: Node) -> list[Pointing]:
        """The Circle holds a distance offset already, unless it only repeats the raw reading."""
        raw = offset["RawObservation"]
        if not raw or any(abs(self._number(raw, key) - self._number(circle, key)) > 1e-7 for key in _CIRCLE):
            return [one]
        steps = [self._number(offset, key) for key in ("LeftRightOffset", "InOutOffset", "DownUpOffset")]
        if isnan(sum(steps)):
            # Older files have one offset, with its direction.
            right, out = {"Right": (1, 0), "Left": (-1, 0), "Out": (0, 1), "In": (0, -1)}.get(
                offset["Direction"].text, (nan, nan)
            )
            steps = [right * self._number(offset, "Distance"), out * self._number(offset, "Distance"), 0.0]
        if isnan(sum(steps) + one.level_length):
            self._remarks.doubt("a pointing is left out, as its DistanceOffset is not complete", one.line)
            return []
        return [one.with_offset(*steps)]
