"""The observations of a LandXML Survey, each with its set-up, its backsight and its target."""

import math
from dataclasses import dataclass, field, replace
from itertools import count
from math import isnan, nan

from adjust.exceptions import Cause
from adjust.formats.landxml.points import CogoPoints
from adjust.formats.landxml.units import LandXmlUnits
from adjust.formats.xml_book import Pointing, Remarks
from adjust.formats.xml_tree import Node

_OBSERVATIONS = ("RawObservation", "ReducedObservation")
_UNREAD = ("GPSVector", "GPSPosition", "LaserSetup", "TestObservation", "ReducedArcObservation")
_UNREAD_PLACES = ("RedHorizontalPosition", "RedVerticalObservation")
# In radians.
_SAME = math.radians(0.05)


def _apart(first: float, second: float) -> float:
    return abs(math.remainder(first - second, math.tau))


@dataclass
class _Circle:
    """One setting of a set-up's circle, with the pointings that its Backsight elements stand for."""

    number: int
    orientation: float = nan
    backsights: dict[str, Pointing] = field(default_factory=dict)
    targets: set[str] = field(default_factory=set)


@dataclass
class _InstrumentSetup:
    line: int
    station: str
    hi: float
    circle: _Circle
    # Azimuths are a set apart from the circle's readings.
    azimuths: int
    groups: dict[tuple[Node, str], int] = field(default_factory=dict)
    # The latest TargetSetup within the InstrumentSetup.
    target: Node = field(default_factory=lambda: Node("TargetSetup"))


class LandXmlReadings:
    def __init__(self, points: CogoPoints, remarks: Remarks) -> None:
        self._points, self._remarks = points, remarks
        self._setups: dict[str, _InstrumentSetup] = {}
        self._targets: dict[str, Node] = {}
        self._circles: list[_Circle] = []
        self._numbers = count()
        self._raw: list[Pointing] = []
        self._reduced: list[Pointing] = []
        self.backsights: set[str] = set()

    def add(self, survey: Node, units: LandXmlUnits) -> None:
        self._targets |= {node.get("id"): node for node in survey.below("TargetSetup")}
        setups = {node: self._setup(node, units) for node in survey.below("InstrumentSetup")}
        # An id that is used again means the latest set-up before, or else the first.
        self._setups |= {node.get("id"): setup for node, setup in reversed(setups.items())}
        for node in survey.below(*_UNREAD, *_UNREAD_PLACES):
            self._remarks.doubt(f"a {node.name} is not read, and is left out", node.line)
        before: list[_InstrumentSetup] = []
        follows_setup = False
        for node in survey.children:
            if node in setups:
                self._setups[node.get("id")] = setups[node]
                before, follows_setup = [*before[-1:], setups[node]] if follows_setup else [setups[node]], True
                self._walk(node, setups[node], units)
            elif node.name in ("ObservationGroup", "ControlChecks", *_OBSERVATIONS):
                # A group that names no set-up is of the one before it, unless there is a list of them.
                holder = node if node.name not in _OBSERVATIONS else Node("", node.line, children=[node])
                self._walk(holder, before[0] if len(before) == 1 else None, units)
                follows_setup = False

    def pointings(self) -> list[Pointing]:
        """A reduced observation or a Backsight counts only where no raw observation says the same."""
        raw = {(one.station, one.target) for one in self._raw}
        found = list(self._raw)
        for one in self._reduced:
            if (one.station, one.target) in raw:
                self._remarks.note("a ReducedObservation is not counted beside the raw ones of its line", one.line)
            else:
                found.append(one)
        circles = {one.circle for one in found if not one.deleted and not isnan(one.direction)}
        sighted = {(one.circle, one.target) for one in found if not isnan(one.direction)}
        backsights = [
            one
            for circle in self._circles
            for one in circle.backsights.values()
            if one.circle in circles and (one.circle, one.target) not in sighted and one.target
        ]
        for one in backsights:
            self._remarks.note("a Backsight has no observation, so its circle is the pointing", one.line)
        return backsights + found

    def _circle(self) -> _Circle:
        self._circles.append(_Circle(next(self._numbers)))
        return self._circles[-1]

    def _setup(self, node: Node, units: LandXmlUnits) -> _InstrumentSetup:
        point = node["InstrumentPoint"]
        station = self._points.name(point, node.get("stationName"))
        self._points.keep(station, self._points.written(point, units), point.line)
        self._points.describe(station, point)
        setup = _InstrumentSetup(
            node.line, station, units.length(node, "instrumentHeight"), self._circle(), next(self._numbers)
        )
        setup.circle.orientation = units.angle(node, "orientationAzimuth") - units.angle(node, "circleAzimuth")
        return setup

    def _walk(self, parent: Node, setup: _InstrumentSetup | None, units: LandXmlUnits) -> None:
        """A setupID holds for the rest of its group."""
        for node in parent.children:
            if node.name in ("ObservationGroup", "ControlChecks"):
                self._walk(node, setup, units)
            elif node.name == "TargetSetup" and setup:
                setup.target = node
            elif node.name in ("Backsight", *_OBSERVATIONS):
                own = self._setups.get(node.get("setupID")) if node.get("setupID") else setup
                setup = own if parent.name != "InstrumentSetup" else setup
                if not own or not own.station:
                    text = f"a {node.name} is left out, as no setupID leads to an InstrumentSetup with a station"
                    self._remarks.doubt(text, node.line)
                elif node.name == "Backsight":
                    self._backsight(node, own, units)
                else:
                    self._observation(node, parent, own, units)

    def _backsight(self, node: Node, setup: _InstrumentSetup, units: LandXmlUnits) -> None:
        point, reading, circle = node["BacksightPoint"], units.angle(node, "circle"), setup.circle
        name = self._points.name(point)
        if name:
            self._points.keep(name, self._points.written(point, units), point.line)
            self.backsights.add(name)
        others = circle.backsights
        if name in others:
            apart = _apart(reading, others[name].direction)
            if apart > math.pi - _SAME or (apart < _SAME and not circle.targets):
                # The other face, or a repetition.
                return
        # A further backsight has another point and another reading, and comes before the other pointings.
        further = name not in others and not any(_apart(reading, one.direction) < _SAME for one in others.values())
        if not further or (others and not circle.targets <= set(others)):
            setup.circle = circle = self._circle()
        stated, computed = units.angle(node, "azimuth"), self._points.azimuth(setup.station, name)
        azimuth = computed if isnan(stated) or _apart(stated, computed) > _SAME else stated
        if not circle.backsights and not isnan(azimuth - reading):
            circle.orientation = azimuth - reading
        one = Pointing(node.line, setup.station, name, circle.number, hi=setup.hi, station_line=setup.line)
        ht = units.length(node, "targetHeight")
        circle.backsights[name] = replace(one, direction=reading, orientation=circle.orientation, ht=ht, group=-1)

    def _target(self, node: Node, group: Node) -> tuple[str, Node]:
        point, other = node["TargetPoint"], self._setups.get(node.get("targetSetupID"))
        name = self._points.name(point) or (other.station if other and node.get("targetSetupID") else "")
        if not name and not point.text:
            point = group["TargetPoint"]
            name = self._points.name(point)
        if not name and point.text:
            name = f"target@{point.line}.{len(self._raw) + len(self._reduced) + 1}"
            self._remarks.note("a TargetPoint with no name is named after its line and its number", point.line)
        return name, point

    def _observation(self, node: Node, group: Node, setup: _InstrumentSetup, units: LandXmlUnits) -> None:
        doubt, circle = self._remarks.doubt, setup.circle
        name, point = self._target(node, group)
        if not name:
            doubt(f"a {node.name} that names no target is left out", node.line)
            return
        for key, choices in (("unused", ("true", "false", "1", "0")), ("status", ("modified", "deleted"))):
            if node.get(key).lower() not in ("", *choices):
                doubt(f"{key} cannot be '{node.get(key)[:30]}', so its {node.name} is left out", node.line)
                return
        one = Pointing(node.line, setup.station, name, circle.number, hi=setup.hi, station_line=setup.line)
        one.group = setup.groups.setdefault((group, node.get("setID")), len(setup.groups))
        one.deleted = node.get("unused").lower() in ("true", "1") or node.get("status").lower() == "deleted"
        one.face = {"true": 1, "1": 1, "false": 2, "0": 2}.get(node.get("directFace").lower(), 0)
        one.description = point.get("desc") or point.get("code")
        one.computed, one.orientation = self._points.written(point, units), circle.orientation
        self._measure(one, node, units)
        if not node.get("horizAngle") and not isnan(one.direction):
            one.circle, one.group, one.oriented, one.orientation = setup.azimuths, 0, True, 0.0
        else:
            circle.targets.add(name)

        reference = node.get("targetSetupID")
        target = self._targets.get(reference, Node("TargetSetup")) if reference else setup.target
        if reference and not target and reference not in self._setups:
            doubt("a targetSetupID leads to no TargetSetup, so no prism constant is known", node.line, Cause.ASSUMED)
        one.prism = units.length(target, "prismConstant")
        one.ht = units.length(node if node.get("targetHeight") else target, "targetHeight")
        if isnan(one.ht) and name in circle.backsights and not node.get("targetHeight"):
            one.ht = circle.backsights[name].ht
        if isnan(one.zenith) and not isnan(one.rise):
            if isnan(one.distance) and isnan(one.slope):
                doubt("a vertDistance with no distance cannot be weighted, and is left out", node.line)
            elif node.name == "RawObservation":
                one.rise += sum(height for height in (one.hi, -one.ht) if not isnan(height))
                text = "the vertDistance of a RawObservation is taken as from the instrument's axis to the prism"
                doubt(text, node.line, Cause.ASSUMED)

        offset = node["OffsetVals"]
        keys = ("offsetLeftRight", "offsetInOut", "offsetUpDown")
        steps = [units.length(offset, key) if offset.get(key) else 0.0 for key in keys]
        if any(steps):
            if isnan(sum(steps) + one.level_length):
                doubt("a pointing is left out, as its OffsetVals need a number each, and a distance", node.line)
                return
            self._remarks.note("a point with OffsetVals is weighted as if it had been sighted", node.line)
            one = one.with_offset(*steps)
        (self._raw if node.name == "RawObservation" else self._reduced).append(one)

    def _measure(self, one: Pointing, node: Node, units: LandXmlUnits) -> None:
        one.direction = units.angle(node, "horizAngle" if node.get("horizAngle") else "azimuth")
        one.zenith = units.angle(node, "zenithAngle", signed=False) or nan
        one.slope = units.length(node, "slopeDistance", signed=False) or nan
        one.distance = units.length(node, "horizDistance", signed=False) or nan
        one.rise = units.length(node, "vertDistance")
        if any(node.get(key) for key in ("rod", "upperStadia", "lowerStadia")):
            self._remarks.doubt("staff readings (rod, upperStadia, lowerStadia) are not read", node.line)
        for key, values in (("azimuthType", ["direction"]), ("distanceType", ["slope", "distance"])):
            if node.get(key).lower() not in ("", "measured"):
                text = f"a value whose {key} is '{node.get(key)[:30]}' was not measured, and is left out"
                self._remarks.doubt(text, node.line, Cause.LEFT_OUT)
                for value in values:
                    setattr(one, value, nan)
